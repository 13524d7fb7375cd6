"""Running the production code with scripted noise, to see what it draws and what it publishes."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dps4s._data.caps import Caps
from dps4s._data.sample import Floats, Sample, Sampling, Totals
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Family, Randomness
from dps4s.mechanisms._release import Release
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._truncation import Truncation
from dps4s.units import MemorySource, Units
from dps4s.verification._exact._laws import Axis, Noisy

FAR = 2.0**40
"""A lead, in points of a score, that no tiny database can make up."""

NO_NOISE = 1e-6
"""Stands in for a scale of zero."""

_CHOOSING = ("geometric", "gumbel")


class Departure(Exception):
    """The code does not do what its model says."""


class Draw(NamedTuple):
    """One request for noise. The scale is in steps."""

    family: str
    scale: float
    size: int


class Scripted(Randomness):
    """Notes each request for noise, and answers from a script, or with zeros once that ends."""

    private = False

    def __init__(self, script: Sequence[ArrayLike] = ()) -> None:
        self._script = iter(script)
        self.draws: list[Draw] = []

    def key(self) -> bytes:
        return b""

    def noise(self, family: Family, scale: float, size: int) -> Totals:
        return self._next(Draw(family, max(scale, NO_NOISE), size))

    def geometric(self, scale: float, size: int) -> Totals:
        return self._next(Draw("geometric", max(scale, NO_NOISE), size))

    def gumbel(self, scale: float, size: int) -> Totals:
        return self._next(Draw("gumbel", max(scale, NO_NOISE), size))

    def _next(self, draw: Draw) -> Totals:
        self.draws.append(draw)
        steps = np.ravel(next(self._script, 0))
        if len(steps) not in (1, draw.size):
            raise Departure(f"draw {len(self.draws)} has {draw.size} numbers, not {len(steps)}")
        return np.array([int(step) for step in np.broadcast_to(steps, draw.size)], dtype=object)


class Run(NamedTuple):
    """One scripted release."""

    release: Release
    draws: list[Draw]
    samplings: list[Sampling]
    thresholds: Floats

    @property
    def values(self) -> Floats:
        return np.asarray(self.release.values, dtype=np.float64)

    @property
    def marks(self) -> Hashable:
        """All that the release shows besides its values."""
        return shown({name: each for name, each in vars(self.release).items() if name != "values"})


def shown(fields: Mapping[str, object]) -> Hashable:
    """The fields of a release, in a form that is equal only if every bit is."""
    return tuple(
        value.tobytes() if isinstance(value, np.ndarray) else repr(value)
        for value in fields.values()
    )


def drive(plan: Plan, programs: Programs, script: Sequence[ArrayLike] = ()) -> Run:
    """Release from this sample, whatever sampling the plan asks for."""
    randomness, samplings = Scripted(script), []

    def sampler(sampling: Sampling) -> nullcontext[Programs]:
        samplings.append(sampling)
        return nullcontext(programs)

    release, estimate = plan.trace(sampler, randomness)
    return Run(release, randomness.draws, samplings, estimate.thresholds)


def added_noise(
    plan: Plan, programs: Programs, script: Sequence[ArrayLike] = ()
) -> tuple[tuple[Axis, ...], Run]:
    """What follows the script, if each number drawn after it is just added to one output.

    The run that is returned has the noise that makes every value zero. If its marks differ between
    two databases, then they tell more than the values do.
    """
    silent = drive(plan, programs, script)
    draws = silent.draws[len(script) :]
    sizes = [draw.size for draw in draws]
    if sum(sizes) != silent.values.size or any(d.family in _CHOOSING for d in draws):
        raise Departure("the answer does not have one draw of noise for each value")

    def with_noise(steps: Floats) -> Run:
        run = drive(plan, programs, [*script, *np.split(steps, np.cumsum(sizes)[:-1])])
        if run.draws != silent.draws:
            raise Departure("the noise that is asked for depends on the noise in the answer")
        return run

    scales = np.repeat([draw.scale for draw in draws], sizes)
    nudge = np.ceil(scales) * 2**10
    step = (with_noise(nudge).values - silent.values) / nudge
    if not (step > 0).all():
        raise Departure("the noise that is drawn is not added to the answer")
    zeroed = with_noise(np.rint(-silent.values / step))
    if zeroed.values.any():
        raise Departure("the answer is not a whole number of the noise's steps")
    families = [draw.family for draw in draws for _ in range(draw.size)]
    noisy = map(Noisy, families, silent.values.tolist(), (scales * step).tolist())
    return tuple((number,) for number in noisy), zeroed


def programs_of(units: Units, solvers: SolverChoice, *, erring: bool = False) -> Programs:
    """The programs on all these units. If `erring`, the LP's values are as low as is allowed."""
    with MemorySource(units).sample(Sampling()) as sample:
        return (_ErringPrograms if erring else Programs)(sample, solvers)


class _ErringTruncation(Truncation):
    """Uses up the slack wherever a user is heavy, as the worst certified solver could."""

    def __init__(self, sample: Sample, choice: SolverChoice, caps: Caps) -> None:
        super().__init__(sample, choice, caps)
        self._heaviest = sample.load_histogram().values.max(initial=0)

    def value(self, tau: float, slack: float, step: float) -> Totals:
        if self._heaviest <= tau or slack < 2**10 * step * self._layout.n_groups**self.pooled:
            return super().value(tau, slack, step)
        spare = int(slack * 63 / 64 / step)
        low = super().value(tau, slack / 64, step)
        if self.pooled:
            low[low.argmax()] -= spare // 2
        else:
            low -= spare
        return np.asarray(np.maximum(low, 0))


class _ErringPrograms(Programs):
    def _truncation(self, sample: Sample, caps: Caps) -> Truncation:
        return _ErringTruncation(sample, self._solvers, caps)
