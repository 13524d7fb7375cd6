"""Measuring the error of mechanisms against the exact answer. Nothing here is private."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from dps4s._data.sample import Floats, Sampling, UnitSource
from dps4s._display.progress import listening, stage
from dps4s._errors import InputError
from dps4s._options import Options
from dps4s.mechanisms._noise import to_floats
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness, randomness_for
from dps4s.mechanisms._registry import plan
from dps4s.solvers._choice import SolverChoice


@dataclass(frozen=True)
class Evaluation:
    """One mechanism's errors over many runs, as shares of the true answer's L2 norm.

    `error` and its parts are means of the middle 60% of runs. If the true answer is zero, they
    are absolute.

    Attributes:
        worst: the 99th percentile of the error.
        bias: the mean signed error, or with groups the norm of the mean error.
        noise: includes the safety margin that the paper's ladders take off.
        holds_truncated, holds_truth: how often an interval holds the answer less what truncation
            took from it, and how often the answer itself.
        threshold: the median threshold released at, on the scale of the sample.
        seconds: the median time of the runs that reused nothing, without the join.
    """

    mechanism: str
    epsilon: float
    sample_rate: float | str
    error: float
    worst: float
    bias: float
    sampling: float
    truncation: float
    noise: float
    holds_truncated: float
    holds_truth: float
    threshold: float
    seconds: float


def typical(errors: Floats) -> float:
    """The mean of the middle 60%, as in the paper.

    >>> typical(np.array([0, 1, 2, 3, 1000]))
    2.0
    """
    cut = len(errors) // 5
    return float(np.sort(errors)[cut : len(errors) - cut].mean())


def evaluate(
    source: UnitSource, settings: Sequence[Options], *, runs: int, solvers: SolverChoice, seed: int
) -> list[Evaluation]:
    """Run each setting `runs` times. Runs that do not sample share their solves."""
    plans = [plan(source.layout, options) for options in settings]
    return evaluate_plans(source, plans, runs=runs, solvers=solvers, seed=seed)


def evaluate_plans(
    source: UnitSource, plans: Sequence[Plan], *, runs: int, solvers: SolverChoice, seed: int
) -> list[Evaluation]:
    if runs < 1:
        raise InputError(f"runs must be at least 1, not {runs}")
    solvers.require({kind for planned in plans for kind in planned.programs})
    randomness = randomness_for(seed)
    evaluations = []
    with source.sample(Sampling()) as whole:
        sampler = _ReusingSampler(source, Programs(whole, solvers), solvers)
        truth = to_floats(whole.totals(), source.layout.grid.step)
        for planned in plans:
            options = planned.options
            stage(f"{options.mechanism} at ε = {options.epsilon:g}, rate {options.sample_rate}")
            with listening(lambda _: None):
                evaluations.append(_measure(planned, sampler, truth, runs, randomness))
    return evaluations


class _ReusingSampler:
    """Keeps the programs of the whole data, and the totals of the last sample."""

    def __init__(self, source: UnitSource, whole: Programs, solvers: SolverChoice) -> None:
        self._source, self._whole, self._solvers = source, whole, solvers
        self.may_reuse = self.reused = False
        self.totals = np.zeros(0)

    @contextmanager
    def __call__(self, sampling: Sampling) -> Iterator[Programs]:
        self.reused = self.may_reuse and sampling.rate == 1
        with ExitStack() as stack:
            programs = self._whole
            if not self.reused:
                sample = stack.enter_context(self._source.sample(sampling))
                programs = Programs(sample, self._solvers)
            yield programs
            self.totals = to_floats(programs.sample.totals(), self._source.layout.grid.step)


def _measure(
    planned: Plan, sampler: _ReusingSampler, truth: Floats, runs: int, randomness: Randomness
) -> Evaluation:
    trials, seconds = [], []
    for run in range(runs):
        # The first run starts from nothing, so that it can be timed.
        sampler.may_reuse = run > 0
        start = time.perf_counter()
        release, estimate = planned.trace(sampler, randomness)
        if not sampler.reused:
            seconds.append(time.perf_counter() - start)
        exact = sampler.totals / release.sample_rate, estimate.truncated / release.sample_rate
        trials.append((*exact, release.values, *release.intervals.T, estimate.thresholds))
    sampled, truncated, values, low, high, thresholds = np.array(trials).transpose(1, 0, 2)
    size = float(np.linalg.norm(truth)) or 1.0

    def shares(errors: Floats) -> Floats:
        return np.asarray(np.linalg.norm(errors, axis=1) / size)

    def held(target: Floats) -> float:
        return float(((low <= target) & (target <= high)).mean())

    bias = (values - truth).mean(axis=0) / size
    return Evaluation(
        mechanism=planned.options.mechanism,
        epsilon=planned.options.epsilon,
        sample_rate=planned.options.sample_rate,
        error=typical(shares(values - truth)),
        worst=float(np.quantile(shares(values - truth), 0.99)),
        bias=float(bias[0] if len(bias) == 1 else np.linalg.norm(bias)),
        sampling=typical(shares(sampled - truth)),
        truncation=typical(shares(truncated - sampled)),
        noise=typical(shares(values - truncated)),
        holds_truncated=held(truth + truncated - sampled),
        holds_truth=held(truth),
        threshold=float(np.median(thresholds)),
        seconds=float(np.median(seconds)),
    )
