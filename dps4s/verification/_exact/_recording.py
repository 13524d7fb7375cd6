"""Running the production code on two neighbours, with noise that makes up their difference.

The first run notes each step, the values that it hides and the noise that it draws. The second gets
the same noise, shifted by what the user changed. If every step is private, both runs then publish
exactly the same, and the shifts say what each draw cost.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dps4s._data.sample import Totals
from dps4s._options import Options
from dps4s.accounting._costs import Step
from dps4s.mechanisms._randomness import Family, Hidden, Randomness
from dps4s.verification._exact._driving import FAR, NO_NOISE, Departure, Draw


class Path(NamedTuple):
    """Noise that leads down one of a plan's paths.

    Attributes:
        scales: how many times its scale is added to a value.
        rung: the one that a choice ends on.
    """

    scales: int
    rung: int


def paths_for(options: Options) -> tuple[Path, ...]:
    """A small table at two rungs, and a large one, which a pilot would go on to sample."""
    small, higher, large = Path(0, 0), Path(0, 1), Path(2**20, 0)
    if options.tau is None:
        return small, higher, large
    return (small, large) if options.sample_rate == "auto" else (large,)


@dataclass
class Recorded:
    """One step of one run."""

    cost: Step
    use: str
    values: Totals
    draws: list[Draw] = field(default_factory=list)
    noise: list[int] = field(default_factory=list)


class Recorder(Randomness):
    """Notes the steps of a run. Given those of a neighbour's, it keeps their noisy values."""

    # So that a session with a ledger takes it. It sees only made-up rows.
    private = True

    def __init__(self, path: Path, neighbour: list[Recorded] | None = None) -> None:
        self._path, self._neighbour = path, neighbour
        self.steps: list[Recorded] = []
        self.keys: list[bytes] = []

    def begin(self, step: Step, hidden: Hidden) -> None:
        values = np.frompyfunc(int, 1, 1)(np.ravel(hidden.values()))
        self.steps.append(Recorded(step, hidden.use, values))
        expected = (self._neighbour or [])[len(self.steps) - 1 : len(self.steps)]
        if self._neighbour is not None and [each.cost for each in expected] != [step]:
            raise Departure(f"the data decides whether it takes the step: {step.name}")

    def key(self) -> bytes:
        self.keys.append(b"key %d" % len(self.keys))
        return self.keys[-1]

    def noise(self, family: Family, scale: float, size: int) -> Totals:
        return self._next(Draw(family, max(scale, NO_NOISE), size))

    def geometric(self, scale: float, size: int) -> Totals:
        return self._next(Draw("geometric", max(scale, NO_NOISE), size))

    def gumbel(self, scale: float, size: int) -> Totals:
        return self._next(Draw("gumbel", max(scale, NO_NOISE), size))

    def _next(self, draw: Draw) -> Totals:
        if not self.steps:
            raise Departure("noise is drawn that no step pays for")
        step = self.steps[-1]
        noise = self._added(step, draw) if step.use == "added" else self._deciding(step, draw)
        step.draws.append(draw)
        step.noise += noise.tolist()
        return noise

    def _added(self, step: Recorded, draw: Draw) -> Totals:
        places = slice(len(step.noise), len(step.noise) + draw.size)
        if places.stop > len(step.values):
            raise Departure(f"more noise is drawn than there are values in: {step.cost.name}")
        if self._neighbour is None:
            return np.full(draw.size, self._path.scales * int(draw.scale), dtype=object)
        other = self._neighbour[len(self.steps) - 1]
        if len(other.noise) < places.stop or len(other.values) != len(step.values):
            raise Departure(f"the data decides how many values there are in: {step.cost.name}")
        noisy = other.values[places] + np.array(other.noise[places], dtype=object)
        return np.asarray(noisy - step.values[places])

    def _deciding(self, step: Recorded, draw: Draw) -> Totals:
        """Noise that settles a choice by far. The audits of distributions test the near cases."""
        noise = np.zeros(draw.size, dtype=object)
        lead = int(FAR) * (1 if draw.family in ("geometric", "gumbel") else -1)
        if step.use == "first" and not step.draws:
            noise[:] = lead
        elif step.use != "keys":
            noise[min(self._path.rung, draw.size - 1)] = 4 * lead
        return noise
