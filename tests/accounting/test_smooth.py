import math

import numpy as np
import pytest
from hypothesis import example, given, settings

from dps4s import accounting
from dps4s._errors import InputError
from dps4s.verification import oracle
from tests.accounting.sweep import assert_just_above, deltas, dims, epsilons, spread


@settings(max_examples=25)
@given(epsilons, deltas, dims)
@example(1e-9, 1e-300, 10**6)
@example(1e3, 1e-300, 1)
@example(1e9, 1e-7, 1)
def test_the_papers_calibration_is_on_the_safe_side_of_its_roots(epsilon, delta, dim):
    found = accounting.smooth_calibration(epsilon=epsilon, delta=delta, dim=dim, method="paper")
    gamma, eta = oracle.smooth_paper(alpha=found.alpha, rho=found.rho, dim=dim)
    assert_just_above(found.eta, eta)
    assert_just_above(gamma, found.gamma)
    guarantee = {"alpha": found.alpha, "rho": found.rho, "delta": delta}
    assert_just_above(epsilon, oracle.renyi_to_epsilon(**guarantee, method="paper"))


@settings(max_examples=60)
@given(epsilons, deltas, dims, spread(1, 1e9))
@example(1e-9, 1e-300, 10**6, 1)
@example(1e3, 1e-300, 1, 1)
@example(1e9, 1e-7, 1, 1)
def test_the_tight_calibration_spends_its_budget_and_no_more(epsilon, delta, dim, bound):
    found = accounting.smooth_calibration(epsilon=epsilon, delta=delta, dim=dim, bound=bound)
    assert found.accounted_gamma - found.gamma >= 2**-48
    noise = {"alpha": found.alpha, "gamma": found.accounted_gamma, "eta": found.eta}
    assert_just_above(found.rho, oracle.smooth_rho(**noise, dim=dim))
    assert oracle.renyi_to_epsilon(alpha=found.alpha, rho=found.rho, delta=delta) <= epsilon


@pytest.mark.parametrize(
    ("dim", "sigma"), [(1, 196), (8, 221), (64, 335), (512, 702), (4096, 1764)]
)
def test_the_tight_noise(dim, sigma):
    found = accounting.smooth_calibration(epsilon=1, delta=1e-7, dim=dim, method="tight")
    assert round(found.eta * accounting.smooth_bound(bound=1, gamma=found.gamma)) == sigma


def test_a_guess_of_the_bound_is_best_when_it_is_right():
    def sigma(guess, truth):
        found = accounting.smooth_calibration(epsilon=1, delta=1e-7, dim=8, bound=guess)
        return found.eta * accounting.smooth_bound(bound=truth, gamma=found.gamma)

    assert sigma(1, 1) < sigma(1000, 1)
    assert sigma(1000, 1000) < sigma(1, 1000)


@pytest.mark.parametrize("alpha", [65, 300])
def test_an_order_at_which_floats_make_the_papers_denominator_negative(alpha):
    found = accounting.smooth_calibration(epsilon=1, delta=1e-7, dim=1, method="paper", alpha=alpha)
    assert found.alpha == alpha
    assert_just_above(found.eta, oracle.smooth_paper(alpha=alpha, rho=found.rho, dim=1)[1])


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"epsilon": 1, "alpha": 2}, "alpha"),
        ({"epsilon": 1e3, "alpha": 1e4, "method": "paper"}, "alpha"),
        ({"epsilon": 1e-20}, "epsilon"),
    ],
)
def test_noise_that_cannot_be_had_is_refused(arguments, name):
    with pytest.raises(InputError, match=f"^{name} "):
        accounting.smooth_calibration(delta=1e-100, dim=1, **arguments)


@given(spread(1e-3, 1e15), spread(1e-15, 100), spread(0.5, 2))
@example(1e6, 0.05, 1)  # Algorithm 4's k is negative here.
@example(0, 0.3, 1)
def test_smooth_bound(bound, gamma, step):
    arguments = {"bound": bound, "gamma": gamma, "step": step}
    assert_just_above(accounting.smooth_bound(**arguments), oracle.smooth_bound(**arguments))


def test_smooth_bound_is_smooth():
    bounds = 1.5 * np.arange(200)
    values = [accounting.smooth_bound(bound=bound, gamma=0.02, step=1.5) for bound in bounds]
    assert np.all(values >= bounds)
    assert np.abs(np.diff(np.log(values))).max() == pytest.approx(0.02, rel=1e-12)


@pytest.mark.parametrize("delta", [0.5, 1e-7, 1e-300])
@pytest.mark.parametrize("dim", [1, 100, 10**6])
def test_the_baseline_is_private_up_to_the_epsilon_that_it_refuses(delta, dim):
    limit = min((dim + math.log(2 / delta)) / 2, 10 * math.log(2 / delta))
    with pytest.raises(InputError, match=r"^epsilon"):
        accounting.smooth_baseline(epsilon=limit * 1.001, delta=delta, dim=dim)
    for epsilon in (0.01, limit * 0.999):
        arguments = {"epsilon": epsilon, "delta": delta, "dim": dim}
        found = accounting.smooth_baseline(**arguments)
        gamma, eta = oracle.smooth_baseline(**arguments)
        assert_just_above(gamma, found.gamma)
        assert_just_above(found.eta, eta)
        alpha = 1 + 1.5 * math.log(2 / delta) / epsilon
        rho = oracle.smooth_rho(alpha=alpha, gamma=found.gamma, eta=found.eta, dim=dim)
        assert oracle.renyi_to_epsilon(alpha=alpha, rho=rho, delta=delta) <= epsilon
