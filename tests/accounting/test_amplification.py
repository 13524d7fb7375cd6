import decimal
import math

import mpmath
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dps4s import accounting
from dps4s.verification import oracle
from tests.accounting.sweep import (
    alphas,
    assert_just_above,
    deltas,
    epsilons,
    rates,
    samplings,
    spread,
    unit_bounds,
)


def sampling(tau, max_units, sample_rate):
    return {"tau": tau, "max_units": max_units, "sample_rate": sample_rate}


@settings(max_examples=50)
@given(epsilons, samplings())
@example(1 / 31, sampling(2**36, 2**36, 0.001))  # The closed form in floats is 5% low here,
@example(1 / 31, sampling(2**40, 2**40, 0.001))  # and 0 here.
@example(1e-9, sampling(2**51, 1, 1e-9))
@example(1e3, sampling(2**49, 2**50, 0.5))
@example(1e3, sampling(0.5, 2**50, 1e-9))
@example(1e3, sampling(2**50 - 1.5, 2**50, 1 - 2**-50))
@example(3, sampling(2**63, 2**64, 0.5))
def test_pure_cost_is_just_above_the_oracle(epsilon, setting):
    assert_just_above(
        accounting.amplify_pure(epsilon=epsilon, **setting),
        oracle.amplify_pure(epsilon=epsilon, **setting),
    )


@settings(max_examples=70)
@given(alphas, epsilons, samplings())
@example(1.001, 1e-9, sampling(2**50, 2**50, 1e-9))
@example(1e4, 1e3, sampling(2**50, 2**50, 1e-9))
@example(2, 690.8, sampling(1000, 1000, 0.5))
@example(11, 20.0, sampling(100, 100, 0.1))  # A hill at each end.
@example(2, 1998.0, sampling(1000, 1000, 0.12))  # One flat hill, where the two are about to part.
def test_renyi_cost_is_just_above_the_oracle(alpha, rho, setting):
    assert_just_above(
        accounting.amplify_renyi(alpha=alpha, rho=rho, **setting),
        oracle.amplify_renyi(alpha=alpha, rho=rho, **setting),
    )


@settings(max_examples=25)
@given(epsilons, samplings())
def test_largest_epsilon_round_trips(target, setting):
    epsilon = accounting.largest_epsilon(target=target, **setting)
    cost = accounting.amplify_pure(epsilon=epsilon, **setting)
    assert cost <= target < accounting.amplify_pure(epsilon=epsilon * (1 + 1e-9), **setting)
    assert_just_above(cost, oracle.amplify_pure(epsilon=epsilon, **setting))


@settings(max_examples=50)
@given(epsilons, alphas, samplings())
@example(1, 1e4, sampling(2**50, 2**50, 0.01))
@example(1e-3, 32, sampling(2**40, 2**50, 1e-6))
def test_largest_rho_round_trips(target, alpha, setting):
    """It often lands where the far hill takes over, and exponents of up to 1e16 cancel."""
    setting["alpha"] = alpha
    rho = accounting.largest_rho(target=target, **setting)
    cost = accounting.amplify_renyi(rho=rho, **setting)
    assert cost <= target < accounting.amplify_renyi(rho=rho * (1 + 1e-9), **setting)
    assert_just_above(cost, oracle.amplify_renyi(rho=rho, **setting))


@settings(max_examples=50)
@given(epsilons, samplings())
def test_largest_sample_rate_round_trips(epsilon, setting):
    target = accounting.amplify_pure(epsilon=epsilon, **setting)
    known = setting.pop("sample_rate")
    rate = accounting.largest_sample_rate(target=target, epsilon=epsilon, **setting)
    assert rate >= known * (1 - 1e-9)
    assert accounting.amplify_pure(epsilon=epsilon, sample_rate=rate, **setting) <= target
    if (higher := rate * (1 + 1e-9)) <= 1:
        assert accounting.amplify_pure(epsilon=epsilon, sample_rate=higher, **setting) > target


@settings(max_examples=150)
@given(epsilons, alphas, samplings(), spread(1e-12, 1e3))
def test_costs_rise_and_never_pass_the_unamplified_cost(cost, alpha, setting, growth):
    def costs(cost, **changes):
        pure = accounting.amplify_pure(epsilon=cost, **setting | changes)
        renyi = accounting.amplify_renyi(alpha=alpha, rho=cost, **setting | changes)
        assert 0 < pure <= cost
        assert 0 < renyi <= cost
        return pure, renyi

    before = costs(cost)
    for after in (
        costs(cost * (1 + growth)),
        costs(cost, sample_rate=min(1, setting["sample_rate"] * (1 + growth))),
        costs(cost, max_units=math.ceil(setting["max_units"] * (1 + growth))),
    ):
        assert after[0] >= before[0]
        assert after[1] >= before[1]


@given(epsilons, alphas, unit_bounds, spread(1e-15, 1))
def test_no_sampling_gains_nothing(cost, alpha, max_units, share):
    setting = sampling(max_units * share, max_units, 1)
    assert accounting.amplify_pure(epsilon=cost, **setting) == cost
    assert accounting.amplify_renyi(alpha=alpha, rho=cost, **setting) == cost
    assert accounting.largest_epsilon(target=cost, **setting) == pytest.approx(cost, rel=1e-9)


@given(epsilons, deltas, spread(1.001, 1e4), unit_bounds, rates)
def test_vector_cost_is_just_above_the_oracle(epsilon, delta, excess, max_units, sample_rate):
    alpha = 1 + excess * -math.log(delta) / (0.8 * epsilon)
    arguments = {"epsilon": epsilon, "delta": delta, "alpha": alpha, "max_units": max_units}
    cost = accounting.amplify_vector(**arguments, sample_rate=sample_rate)
    assert_just_above(cost, oracle.amplify_vector(**arguments, sample_rate=sample_rate))
    assert cost <= epsilon == accounting.amplify_vector(**arguments, sample_rate=1)


def test_vector_cost_is_above_the_papers_sum_of_two_amplified_stages():
    seen, order, log_delta = 0.01, 9, math.log(1e-7)
    sum_of_stages = math.log1p(seen * math.expm1(0.8))
    sum_of_stages += (math.log1p(seen * math.expm1(order * 3.2 + log_delta)) - log_delta) / order
    cost = accounting.amplify_vector(epsilon=4, delta=1e-7, alpha=10, max_units=1, sample_rate=seen)
    assert sum_of_stages + 0.5 < cost < 4


@settings(max_examples=200)
@given(*[spread(1e-40, 1e40)] * 2, spread(3e-16, 1e40), spread(1e-40, 1), st.integers(0, 64))
def test_the_edges_of_the_domain_give_a_positive_cost(cost, tau, order, sample_rate, bits):
    setting = sampling(tau, 2**bits, sample_rate)
    assert 0 < accounting.amplify_pure(epsilon=cost, **setting) <= cost
    assert 0 < accounting.amplify_renyi(alpha=1 + order, rho=cost, **setting) <= cost


def test_the_callers_precision_settings_change_nothing():
    def figures():
        return (
            accounting.amplify_renyi(alpha=8, rho=0.5, **sampling(2**30, 2**40, 0.001)),
            accounting.smooth_bound(bound=3, gamma=0.001),
        )

    expected = figures()
    hostile = decimal.Context(prec=3, traps=[decimal.Inexact, decimal.FloatOperation])
    with decimal.localcontext(hostile), mpmath.workdps(3):
        assert figures() == expected
