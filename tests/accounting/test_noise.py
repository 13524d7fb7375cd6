import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dps4s import accounting
from dps4s.verification import oracle
from tests.accounting.sweep import assert_just_above, deltas, epsilons, spread

sensitivities = spread(1e-3, 1e12)


@given(epsilons, sensitivities)
def test_laplace_scale(epsilon, sensitivity):
    arguments = {"epsilon": epsilon, "sensitivity": sensitivity}
    assert_just_above(accounting.laplace_scale(**arguments), oracle.laplace_scale(**arguments))


@settings(max_examples=25)
@given(epsilons, deltas, sensitivities)
@example(1e-9, 1e-300, 1)
@example(1e3, 1e-300, 1)
@example(1e-15, 1e-201, 1)
@example(1e9, 0.5, 1)
def test_gaussian_sigma_and_its_inverse(epsilon, delta, sensitivity):
    shared = {"delta": delta, "sensitivity": sensitivity}
    sigma = accounting.gaussian_sigma(epsilon=epsilon, **shared)
    assert_just_above(sigma, oracle.gaussian_sigma(epsilon=epsilon, **shared))
    exact = oracle.gaussian_epsilon(sigma=sigma, **shared)
    assert exact <= epsilon
    assert_just_above(accounting.gaussian_epsilon(sigma=sigma, **shared), exact)


def test_delta_alone_can_cover_a_gaussian():
    assert accounting.gaussian_epsilon(sigma=1000, delta=0.01) == 0


@settings(max_examples=25)
@given(spread(0.1, 1e9), st.sampled_from([0.5, 0.95, 1 - 1e-12]), st.one_of(st.just(0), deltas))
def test_the_budget_for_an_error_meets_it(error, confidence, delta):
    arguments = {"error": error, "confidence": confidence, "delta": delta}
    epsilon = accounting.epsilon_for_error(**arguments)
    assert_just_above(epsilon, max(1e-40, oracle.epsilon_for_error(**arguments)))
    if delta:
        miss = math.erfc(error / accounting.gaussian_sigma(epsilon=epsilon, delta=delta) / 2**0.5)
    else:
        miss = math.exp(-error / accounting.laplace_scale(epsilon=epsilon))
    assert miss <= 1 - confidence


def test_the_gaussian_agrees_with_dp_accounting():
    dp_accounting = pytest.importorskip("dp_accounting")
    for epsilon, delta in [(0.1, 1e-5), (1, 1e-7), (10, 1e-12)]:
        assert accounting.gaussian_sigma(epsilon=epsilon, delta=delta) == pytest.approx(
            dp_accounting.get_sigma_gaussian(epsilon, delta), rel=1e-9
        )
