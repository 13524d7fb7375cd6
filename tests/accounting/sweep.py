"""The domain that the accountant is swept over, with extra weight on its corners."""

import math

from hypothesis import strategies as st
from mpmath import mp


def spread(low, high):
    """Either end, or a number between them that is uniform in its logarithm."""
    between = st.integers(0, 10**6).map(
        lambda i: min(high, low * math.exp((math.log(high) - math.log(low)) * i / 10**6))
    )
    return st.one_of(between, between, between, st.sampled_from([low, high]))


epsilons = spread(1e-9, 1e3)
deltas = st.one_of(spread(1e-300, 0.5), spread(1e-12, 0.999))
alphas = spread(1e-3, 9999).map(lambda order: 1 + order)
dims = spread(1, 1e6).map(round)
unit_bounds = st.one_of(spread(1, 2**50), spread(1, 2**12)).map(round)
rates = st.one_of(spread(1e-9, 1), spread(1e-9, 1), spread(1e-16, 0.5).map(lambda gap: 1 - gap))


def thresholds(max_units, sample_rate):
    """From below 1 to above Δ: anywhere, near the mean of K, in its tail, and near Δ."""
    mean = max_units * sample_rate
    deviation = math.sqrt(mean * (1 - sample_rate))
    return st.one_of(
        spread(0.01, 8 * max_units),
        st.integers(-100, 400).map(lambda tenths: mean + deviation * tenths / 10),
        spread(1, 1000).map(lambda factor: mean * factor),
        st.integers(-4, 200).map(lambda halves: max_units - halves / 2),
    ).map(lambda tau: max(tau, 0.01))


@st.composite
def samplings(draw):
    max_units, sample_rate = draw(unit_bounds), draw(rates)
    tau = draw(thresholds(max_units, sample_rate))
    return {"tau": tau, "max_units": max_units, "sample_rate": sample_rate}


def assert_just_above(value, exact):
    """Never below the exact value, but for its own 55th digit, and at most 1e-9 above."""
    with mp.workdps(100):
        assert exact * (1 - mp.mpf("1e-55")) <= value <= exact * (1 + mp.mpf("1e-9"))
