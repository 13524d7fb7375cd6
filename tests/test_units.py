import math

import numpy as np
import pytest

from dps4s import InputError, Units
from dps4s._data.layout import WeightGrid


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"owners": [0, 1]}, r"shape \(n, l\)"),
        ({"owners": [[0, 1], [2]]}, "rectangular"),
        ({"owners": [[0.5]]}, "integers"),
        ({"owners": [["a"]]}, "integers"),
        ({"owners": [[-2]]}, "-1 for padding"),
        ({"owners": np.array([[2**63]], dtype=np.uint64)}, r"below 2\*\*63"),
        ({"weights": [1, 2]}, "one number for each row"),
        ({"weights": [math.nan]}, "finite"),
        ({"weights": [1j]}, "real"),
        ({"weights": ["heavy"]}, "real"),
        ({"groups": [1]}, "between 0 and"),
        ({"groups": [0, 0]}, "one integer for each row"),
        ({"n_groups": 2}, "groups must be given"),
        ({"n_groups": 0}, "n_groups"),
        ({"n_groups": 1.5}, "n_groups"),
        ({"weights": [1], "weight_range": (2, 1)}, "low <= high"),
        ({"weights": [1], "weight_range": (0, math.nan)}, "low <= high"),
        ({"weights": [1], "weight_range": 5}, "two numbers"),
        ({"weight_range": (2, 3)}, "include 1"),
    ],
)
def test_bad_units_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Units(**{"owners": [[0]]} | arguments)


def test_nothing_public_depends_on_the_rows():
    one = Units([[0, -1]], weights=[1], groups=[0], n_groups=3)
    other = Units([[5, 6], [7, 8]], weights=[-2.5, 1e9], groups=[2, 2], n_groups=3)
    assert (repr(one), one._layout) == (repr(other), other._layout)


def test_weights_are_clamped_and_never_pass_the_bound():
    grid = WeightGrid.for_range(-0.1, 0.3)
    weights = grid.snap(np.array([-5, -0.1, 0.2, 0.3, 5])) * grid.step
    assert weights == pytest.approx([-0.1, -0.1, 0.2, 0.3, 0.3], abs=1e-11)
    assert np.abs(weights).max() <= grid.bound
