import math

import numpy as np
import pytest

from dps4s import Units
from tests.mechanisms.helpers import measure

# The middle 60% of |x| has this mean for a standard normal x, and that for a unit Laplace x.
NORMAL, LAPLACE = 0.7029, 0.7390


def test_the_parts_of_the_error_are_those_of_theory():
    one_each_and_a_hub = Units(np.r_[np.arange(9000), np.zeros(1000, dtype=int)][:, None])
    whole = measure(one_each_and_a_hub, 2000, epsilon=0.1, tau=1)
    assert (whole.sampling, whole.truncation) == (0, pytest.approx(0.1))
    assert whole.noise == pytest.approx(LAPLACE * 10 / 10_000, rel=0.1)
    assert whole.bias == pytest.approx(-0.1, abs=0.001)
    assert (whole.holds_truncated, whole.holds_truth) == (pytest.approx(0.95, abs=0.015), 0)

    sampled = measure(one_each_and_a_hub, 600, epsilon=1e6, tau=2000, sample_rate=0.2)
    assert sampled.truncation == 0
    assert sampled.error == pytest.approx(NORMAL * math.sqrt(4 / 10_000), rel=0.15)
    assert sampled.holds_truth == pytest.approx(0.95, abs=0.03)
