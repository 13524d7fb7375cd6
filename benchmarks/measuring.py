"""Measuring time and error."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

import dps4s
from benchmarks.isolation import Figures
from dps4s._data.sample import Sample, Sampling, UnitSource
from dps4s._options import Options
from dps4s.solvers._choice import choose
from dps4s.verification._evaluation import evaluate

SEED = 1
PAPER_LADDER: Figures = {"ladder_base": 5.5, "beta": 0.3}
"""The settings behind the paper's plots of scalar queries."""

_FEWEST_RUNS = 10


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def warm_times(action: Callable[[], object], *, runs: int, budget: float) -> list[float]:
    """The times of up to `runs` runs after a first one, ending early once `budget` is spent.

    If the first run spends it all, warming is too small to matter, and that run is the only one.
    """
    times = [seconds(action)]
    while len(times) <= runs and sum(times) < budget:
        times.append(seconds(action))
    return times[1:] or times


def load_libraries() -> None:
    """Import the solvers and samplers, so that a single timed run does not pay for that."""
    generator = np.random.default_rng(SEED)
    units = dps4s.Units(generator.integers(30, size=(300, 2)))
    dps4s.release(units, epsilon=1, tau=19)
    dps4s.release(units, epsilon=1, delta=1e-7, mechanism="pmsja", tau=19)


def errors(
    source: UnitSource, *, runs: int, budget: float | None = None, **options: Any
) -> Figures:
    """An `Evaluation` of one mechanism, with the number of `runs`.

    Runs that sample share no solve. With a `budget`, there are as many as fit in those seconds.
    """
    setting = Options(**options)

    def evaluation(count: int) -> Figures:
        (found,) = evaluate(source, [setting], runs=count, solvers=choose(), seed=SEED)
        return asdict(found) | {"runs": count}

    if budget is not None and setting.sample_rate != 1:
        runs = min(runs, max(int(budget / evaluation(1)["seconds"]), _FEWEST_RUNS))
    return evaluation(runs)


class SharedSource:
    """A source whose users' loads are computed once for many evaluations. It is not for timing."""

    def __init__(self, source: UnitSource) -> None:
        self.layout = source.layout
        self._source, self._stack = source, ExitStack()
        self.whole = self._stack.enter_context(source.sample(Sampling()))

    @contextmanager
    def sample(self, sampling: Sampling) -> Iterator[Sample]:
        if sampling.rate == 1:
            yield self.whole
        else:
            with self._source.sample(sampling) as sample:
                yield sample
