"""The public shape of a set of units. It comes from the query and the policy, never the rows."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A weight spans at most 92 bits, so a sum of 2**33 of them fits an engine's 38-digit integer.
_UNDECLARED_CAP = 2.0**60
_UNDECLARED_STEP = 2.0**-32
_DECLARED_BITS = 40
_MOST_BITS = 92
_INTEGER_CAP = 2.0**63


@dataclass(frozen=True)
class WeightGrid:
    """The fixed-point grid that weights are put on before anything is summed.

    A weight is clamped to `[low, high]` and then cut towards zero to a multiple of `step`, a
    power of two. `declared` says whether the range describes the data, or is only a type's cap.
    `least_threshold` is set if the weights are in units of a scale that was released for them.
    """

    low: float
    high: float
    step: float
    declared: bool
    least_threshold: float = 0.0

    @classmethod
    def for_range(
        cls, low: float = -math.inf, high: float = math.inf, *, whole: bool = False
    ) -> "WeightGrid":
        """The grid for a public range, which may be open. `whole` is for integer columns."""
        bound = max(abs(low), abs(high))
        if math.isinf(bound):
            cap = _INTEGER_CAP if whole else _UNDECLARED_CAP
            low, high = (min(max(end, -cap), cap) for end in (low, high))
            return cls(low, high, 1.0 if whole else _UNDECLARED_STEP, declared=False)
        # A loose range must not make the grid coarser than none would, while the bits last.
        top = math.ldexp(1.0, math.frexp(bound)[1])
        step = max(min(top * 2.0**-_DECLARED_BITS, _UNDECLARED_STEP), top * 2.0**-_MOST_BITS)
        return cls(float(low), float(high), max(step, 1.0) if whole else step, declared=True)

    @property
    def bound(self) -> float:
        """The paper's `W`: no weight is larger in magnitude. Always positive."""
        return max(abs(self.low), abs(self.high), self.step)

    @property
    def signed(self) -> bool:
        """Whether a weight may be negative."""
        return self.low < 0

    def snap(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """Finite weights as whole numbers of steps, each of which a float holds exactly."""
        return np.trunc(np.clip(weights, self.low, self.high) / self.step)


COUNT_GRID = WeightGrid(1.0, 1.0, 1.0, declared=True)


@dataclass(frozen=True)
class Placing:
    """A value `x` is summed as `(x - centre) / scale`, where the scale is a power of two.

    `fitted` says that the scale was released for these values, and is no default.
    """

    centre: float = 0.0
    scale: float = 1.0
    fitted: bool = False


@dataclass(frozen=True)
class Layout:
    """The paper's `l` and `d`, and the grid of the weights.

    `max_groups`, if given, has for each owner column the most groups in which any of its users has
    units, in all columns together, or None for no bound. Whoever makes the units makes that true.
    `one_each` says that each user is expected to have one unit, and `busy_groups` about how many
    groups hold most units. Those two bear on accuracy alone.
    """

    n_owners: int
    n_groups: int = 1
    grid: WeightGrid = COUNT_GRID
    max_groups: tuple[int | None, ...] = ()
    one_each: bool = False
    busy_groups: int | None = None
