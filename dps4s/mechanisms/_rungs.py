"""Public ladders of thresholds."""

import math

import numpy as np

from dps4s._data.layout import WeightGrid
from dps4s._data.sample import Floats

MANY_UNITS = 2**40
"""More than any user owns."""

# With no declared range, the paper's mechanisms search these loads.
_UNSCALED_LOADS = (2.0**-10, 2.0**50)


def geometric_ladder(bottom: float, top: float, base: float) -> Floats:
    """`bottom * base**i`, for as long as that is at most `top`."""
    count = math.floor(math.log(top / bottom, base) + 1e-9) + 1
    return bottom * base ** np.arange(count, dtype=np.float64)


def paper_ladder(grid: WeightGrid, max_units: int, base: float) -> Floats:
    """The paper's ladder, from one unit's largest weight `W` to a user's largest load."""
    if grid.declared:
        return geometric_ladder(grid.bound, grid.bound * max_units, base)
    return geometric_ladder(max(grid.step, _UNSCALED_LOADS[0]), _UNSCALED_LOADS[1], base)
