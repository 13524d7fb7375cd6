"""One release on a sample: its exact price, and the noise that is calibrated by it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from mpmath import mp
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import binom

from dps4s import accounting
from dps4s.accounting import Accountant, Laplace, SampledGaussian, SampledLaplace
from dps4s.accounting._ladders import ladder_renyi, ladder_zcdp
from dps4s.accounting._mixture_renyi import _log_moment
from dps4s.accounting._mixtures import Mixture
from dps4s.accounting._records import record_to_dict
from dps4s.accounting._sampled_units import sampled_units
from dps4s.verification import oracle
from tests.accounting.sweep import deltas, epsilons, samplings, spread


def gaussian(max_units, sample_rate, tau, sigma):
    return SampledGaussian(sigma=sigma, tau=tau, max_units=max_units, sample_rate=sample_rate)


@pytest.mark.parametrize(
    "record",
    [
        gaussian(1024, 0.001, 16, 8),
        gaussian(64, 0.001, 8, 3),
        gaussian(2**40, 2.0**-40, 6.5, 5),
        gaussian(3, 0.9, 100, 0.2),
        SampledLaplace(scale=4, tau=16, max_units=1024, sample_rate=0.002),
        SampledLaplace(scale=0.5, tau=2.5, max_units=12, sample_rate=0.01),
    ],
    ids=str,
)
def test_one_release_is_just_above_the_closed_form(record):
    accountant, claim = Accountant([record]), {"records": [record_to_dict(record)]}
    bound = accountant.bound(delta=1e-7)
    assert bound.method == "mixture"
    exact = oracle.composed_epsilon(**claim, delta=1e-7, method="mixture")
    assert exact <= bound.epsilon <= exact * (1 + 1e-8)
    assert accountant.delta(epsilon=bound.epsilon) == pytest.approx(1e-7, rel=1e-5)


def test_the_delta_of_one_release_is_just_above_the_closed_form():
    record = gaussian(8, 0.05, 4, 2)
    for epsilon in (0, 0.5, 30):
        claim = {"records": [record_to_dict(record)], "epsilon": epsilon, "method": "mixture"}
        exact = oracle.composed_delta(**claim)
        assert exact <= Accountant([record]).delta(epsilon=epsilon) <= exact * (1 + 1e-7)


def test_plain_laplace_noise_has_its_textbook_delta():
    found = Accountant([Laplace(scale=1, sensitivity=2)]).delta(epsilon=0.5)
    assert 0 <= found - (1 - math.exp(-0.75)) < 1e-9


@pytest.mark.parametrize(
    ("n", "q", "most"), [(5, 0.3, 9), (1024, 0.01, 20), (10**6, 0.01, 10**6), (2**40, 0.01, 2**40)]
)
def test_the_table_of_sampled_units_is_never_below_the_binomial_and_close_to_it(n, q, most):
    counts, chances = sampled_units(n, q, most=most, rarest=1e-30)
    assert chances.sum() == pytest.approx(1, abs=1e-14)
    above = np.cumsum(chances[::-1])[::-1][1:]
    with np.errstate(under="ignore"):
        assert (above >= binom.sf(counts[:-1], n, q) * (1 - 1e-13)).all()
        mean = n * q if most >= n else binom.sf(np.arange(most), n, q).sum()
    assert counts[-1] == min(n, most)
    assert counts @ chances <= mean * 1.001


def test_the_mixture_bounds_shifts_that_point_in_different_directions():
    """Two rungs, moved one way by one unit and another way by two, against a sum over the plane."""
    ladder = accounting.gaussian_ladder(
        epsilon=1, delta=1e-3, max_units=2, sample_rate=0.3, taus=[1, 2]
    )
    x, y = np.meshgrid(*[np.linspace(-9, 9, 601)] * 2)

    def density(first, second):
        squares = (x - first / ladder.scales[0]) ** 2 + (y - second / ladder.scales[1]) ** 2
        return np.exp(-squares / 2) * 0.03**2 / (2 * np.pi)

    def delta(one, two):
        without = density(0, 0)
        mixed = 0.49 * without + 0.42 * density(*one) + 0.09 * density(*two)
        return max((p - math.e * q).clip(0).sum() for p, q in [(mixed, without), (without, mixed)])

    assert 0.9e-3 < delta((1, 1), (1, 2)) <= 1e-3
    assert delta((-1, 1), (1, -2)) <= 1e-3


SLACKED = {"taus": [1, 2, 4], "slacks": [0.01, 0.02, 0.04], "max_units": 6, "sample_rate": 0.1}


def rungs_of(ladder):
    return {name: getattr(ladder, name) for name in ("taus", "slacks", "scales")}


@pytest.mark.parametrize("changes", [{}, {"max_units": None}, {"sample_rate": 1, "max_units": 3}])
def test_a_gaussian_ladder_spends_its_budget_and_no_more(changes):
    setting, budget = SLACKED | changes, {"epsilon": 1, "delta": 1e-6}
    ladder = accounting.gaussian_ladder(**budget, **setting)
    priced = setting | rungs_of(ladder) | {"delta": 1e-6}
    assert 1 - 1e-6 < oracle.gaussian_ladder_epsilon(**priced) <= ladder.epsilon <= 1
    worst = oracle.gaussian_ladder_epsilon(**priced | {"max_units": None})
    assert worst <= ladder.unconditional_epsilon <= worst * (1 + 1e-9)
    assert ladder.scales[0] < 0.95 * accounting.renyi_ladder(**budget, **setting).scales[0]


@pytest.mark.parametrize("alpha", [1.1, 4, 30])
def test_the_renyi_cost_of_a_ladder_is_just_above_the_integral(alpha):
    ladder = accounting.gaussian_ladder(epsilon=1, delta=1e-6, **SLACKED)
    exact = oracle.gaussian_ladder_rho(alpha=alpha, **SLACKED | rungs_of(ladder))
    assert exact <= ladder_renyi(ladder, 6, 0.1, alpha) <= exact + 1e-6 / (alpha - 1)
    shifts = (
        (mp.mpf(tau) + slack) / b for tau, slack, b in zip(*rungs_of(ladder).values(), strict=True)
    )
    assert ladder_zcdp(ladder) == pytest.approx(float(mp.fsum(shifts, squared=True) / 2), rel=1e-14)


def test_noise_remains_where_delta_covers_the_chance_of_being_sampled():
    ladder = accounting.gaussian_ladder(
        epsilon=1, delta=1e-3, max_units=2, sample_rate=1e-6, taus=[2]
    )
    assert ladder.epsilon == 0
    assert ladder.scales[0] > 0.05


@settings(max_examples=25)
@given(epsilons, deltas, samplings(), spread(1e-3, 1e4))
def test_anywhere_in_the_domain_a_ladder_is_within_the_papers_bounds(epsilon, delta, drawn, order):
    sampling = {name: drawn[name] for name in ("max_units", "sample_rate")}
    setting = {"epsilon": epsilon, "delta": delta, "taus": [drawn["tau"]], **sampling}
    ladder = accounting.gaussian_ladder(**setting)
    assert ladder.epsilon <= epsilon
    assert ladder.scales <= accounting.renyi_ladder(**setting).scales
    rho = ladder_renyi(ladder, *sampling.values(), 1 + order)
    assert 0 < rho <= (1 + order) * ladder_zcdp(ladder) * (1 + 1e-9)


def test_the_best_test_against_one_release_is_a_threshold():
    chances = binom.pmf(range(5), 4, 0.2)
    for false_alarms in (1e-6, 0.05, 0.7):
        exact = chances @ ndtr(ndtri(false_alarms) + np.minimum(range(5), 3) / 1.5)
        found = Accountant([gaussian(4, 0.2, 3, 1.5)]).most_detections(false_alarms=false_alarms)
        assert exact <= found <= exact * 1.005


@pytest.mark.parametrize("power", [-20, -0.5, 1.5, 21])
def test_each_direction_of_the_renyi_cost_is_just_above_its_integral(power):
    """Adding a user is the worse wherever it was tried, and would hide a fault in the other."""
    means, weights, x = np.array([0, 0.2, 1]), np.array([0.7, 0.29, 0.01]), np.arange(-40, 60, 0.01)
    with np.errstate(under="ignore"):
        ratio = np.log(np.exp(np.outer(x, means) - means**2 / 2) @ weights)
        exact = logsumexp(power * ratio - x**2 / 2) + math.log(0.01 / math.sqrt(2 * math.pi))
        found = _log_moment(Mixture("gaussian", means, weights, 1e-290), power)
    assert exact <= found <= exact + 2e-6
