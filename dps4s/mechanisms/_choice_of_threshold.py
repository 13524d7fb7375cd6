"""How `auto` chooses its threshold."""

import math

import numpy as np

from dps4s import accounting
from dps4s._layout import Layout, WeightGrid
from dps4s.mechanisms._heaviness import RUNGS_PER_OCTAVE, SPAN, Heaviness, fine_ladder
from dps4s.mechanisms._noise import to_floats
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._rungs import MANY_UNITS
from dps4s.mechanisms._scores import lowest

_PRIOR = 4.0


class ThresholdChoice:
    def __init__(self, layout: Layout, epsilon: float) -> None:
        bottom, top = _extent(layout.grid)
        self.taus = fine_ladder(bottom, round(math.log2(top / bottom)) * RUNGS_PER_OCTAVE + 1)
        self.scale = accounting.laplace_scale(epsilon=epsilon, sensitivity=SPAN)

    def choose(self, heaviness: Heaviness, randomness: Randomness) -> float:
        prior = np.rint(_PRIOR * self.scale * np.log(self.taus / self.taus[0]))
        offsets = prior - to_floats(randomness.geometric(self.scale, len(self.taus)), 1.0)
        return 1.5 * float(self.taus[lowest(heaviness, offsets, 0.0)])


def _extent(grid: WeightGrid) -> tuple[float, float]:
    if not grid.declared:
        return max(grid.step, 2.0**-24), 2.0**80
    least = max(grid.low, -grid.high, grid.step, grid.bound * 2.0**-24)
    return least, grid.bound * MANY_UNITS
