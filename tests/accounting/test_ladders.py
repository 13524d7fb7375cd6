import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, laplace

from dps4s import accounting
from dps4s.verification import oracle
from tests.accounting.sweep import (
    assert_just_above,
    deltas,
    epsilons,
    rates,
    spread,
    thresholds,
    unit_bounds,
)


@st.composite
def ladders(draw):
    max_units, sample_rate = draw(unit_bounds), draw(rates)
    taus = sorted(draw(st.sets(thresholds(max_units, sample_rate), min_size=1, max_size=4)))
    share = draw(st.sampled_from([1 / 1024, 0, 0.25]))
    return {
        "taus": taus,
        "slacks": [share * min(tau, 1 + max_units * sample_rate) for tau in taus],
        "max_units": draw(st.sampled_from([max_units] * 5 + [None])),
        "sample_rate": sample_rate,
    }


@settings(max_examples=25)
@given(epsilons, ladders())
def test_pure_ladder_fits_and_reports_its_cost(epsilon, setting):
    ladder = accounting.pure_ladder(epsilon=epsilon, **setting)
    setting["scales"] = ladder.scales
    assert ladder.epsilon <= min(epsilon, ladder.unconditional_epsilon)
    assert_just_above(ladder.epsilon, oracle.pure_ladder_epsilon(**setting))
    assert_just_above(
        ladder.unconditional_epsilon, oracle.pure_ladder_epsilon(**setting | {"max_units": None})
    )
    if len(ladder.taus) == 1:
        assert ladder.epsilon > 0.999 * epsilon


@settings(max_examples=30)
@given(epsilons, deltas, ladders())
def test_renyi_ladder_fits_and_reports_its_cost(epsilon, delta, setting):
    ladder = accounting.renyi_ladder(epsilon=epsilon, delta=delta, **setting)
    setting["scales"] = ladder.scales
    assert ladder.epsilon <= min(epsilon, ladder.unconditional_epsilon)
    assert_just_above(ladder.rho, oracle.renyi_ladder_rho(alpha=ladder.alpha, **setting))
    assert_just_above(
        ladder.epsilon, oracle.renyi_to_epsilon(alpha=ladder.alpha, rho=ladder.rho, delta=delta)
    )
    zcdp = oracle.renyi_ladder_rho(alpha=2, **setting | {"max_units": None}) / 2
    assert ladder.unconditional_epsilon >= oracle.zcdp_to_epsilon(rho=zcdp, delta=delta)


@pytest.mark.parametrize("fall", [False, True])
def test_the_cost_covers_the_true_loss_of_the_maximum_and_its_rung(fall):
    """The exact densities, when a user moves each rung as far up, or as far down, as it can go."""
    taus, slacks, counts = np.array([1, 2, 4, 8]), np.full(4, 0.1), np.arange(9)
    ladder = accounting.pure_ladder(epsilon=2, max_units=8, sample_rate=0.3, slacks=slacks)
    outputs = np.linspace(-400, 400, 1601)[:, None]

    def density(values, winner):
        factors = laplace.cdf(outputs, values, ladder.scales)
        factors[:, winner] = laplace.pdf(outputs, values, ladder.scales)[:, winner]
        return factors.prod(axis=1)

    worst = 0
    for winner in range(4):
        moves = [(np.minimum(k, taus) + slacks) * (k > 0) for k in counts]
        if fall:
            moves = [np.where(taus == taus[winner], m, -slacks * m.any()) for m in moves]
        mixed = binom.pmf(counts, 8, 0.3) @ np.array([density(m, winner) for m in moves])
        worst = max(worst, np.abs(np.log(mixed / density(0, winner))).max())
    assert worst <= ladder.epsilon
    if not fall:
        assert worst == pytest.approx(ladder.epsilon, rel=1e-6)


def test_slack_that_would_pass_the_budget_scales_the_ladder():
    setting = {"taus": [1, 2, 4], "slacks": [4, 8, 16], "max_units": 1, "sample_rate": 0.1}
    ladder = accounting.pure_ladder(epsilon=8, **setting)
    top_scale_as_allocated = (4 + 16) / (8 / 3)
    assert ladder.scales[-1] > 1.05 * top_scale_as_allocated
    assert_just_above(8, oracle.pure_ladder_epsilon(scales=ladder.scales, **setting))


def test_without_a_bound_the_split_is_even_and_pays_for_slack():
    ladder = accounting.pure_ladder(
        epsilon=3, max_units=None, sample_rate=0.01, taus=[0.5, 4, 9], slacks=[0.5, 1, 1]
    )
    assert ladder.scales == (1, 5, 10)
    assert ladder.epsilon == ladder.unconditional_epsilon == 3


@pytest.mark.parametrize(
    ("base", "max_units", "top", "count"),
    [(2, 1, 1, 1), (2, 2**50 - 1, 2**49, 50), (10, 1000, 1000, 4), (5.5, 1024, 915.0625, 5)],
)
def test_default_thresholds(base, max_units, top, count):
    taus = accounting.pure_ladder(epsilon=1, max_units=max_units, ladder_base=base).taus
    assert (taus[0], taus[-1], len(taus)) == (1, top, count)


@pytest.mark.parametrize("tau", [1, 16, 1024])
def test_no_other_order_needs_less_noise(tau):
    setting = {"max_units": 1024, "sample_rate": 0.01}
    ladder = accounting.renyi_ladder(epsilon=1, delta=1e-7, taus=[tau], **setting)

    def sigma(alpha):
        target = 2 - accounting.renyi_to_epsilon(alpha=alpha, rho=1, delta=1e-7)
        rho = accounting.largest_rho(target=target, alpha=alpha, tau=tau, **setting)
        return tau * math.sqrt(alpha / (2 * rho))

    assert ladder.scales[0] == pytest.approx(sigma(ladder.alpha), rel=1e-8)
    assert ladder.scales[0] <= min(map(sigma, np.geomspace(14, 100, 25))) * (1 + 1e-4)


def test_two_hundred_rungs():
    taus = [2 ** (i / 4 - 10) for i in range(200)]
    setting = {"taus": taus, "slacks": [tau / 1024 for tau in taus]}
    setting |= {"max_units": 40, "sample_rate": 0.01}
    pure = accounting.pure_ladder(epsilon=1, **setting)
    assert_just_above(pure.epsilon, oracle.pure_ladder_epsilon(scales=pure.scales, **setting))
    renyi = accounting.renyi_ladder(epsilon=1, delta=1e-7, **setting)
    assert_just_above(
        renyi.rho, oracle.renyi_ladder_rho(alpha=renyi.alpha, scales=renyi.scales, **setting)
    )


@settings(max_examples=40)
@given(
    spread(1e-40, 1e40),
    deltas,
    st.sets(spread(1e-40, 1e40), min_size=1, max_size=3),
    spread(1e-40, 1),
    st.integers(0, 64),
)
def test_the_edges_of_the_domain_give_finite_noise(epsilon, delta, taus, sample_rate, bits):
    setting = {"taus": sorted(taus), "max_units": 2**bits, "sample_rate": sample_rate}
    for ladder in (
        accounting.pure_ladder(epsilon=epsilon, **setting),
        accounting.renyi_ladder(epsilon=epsilon, delta=delta, **setting),
    ):
        assert 0 <= ladder.epsilon <= epsilon
        assert all(0 < scale < math.inf for scale in ladder.scales)
