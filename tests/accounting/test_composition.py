import dataclasses
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s import accounting
from dps4s._errors import InputError
from dps4s.accounting import (
    Accountant,
    ApproximateDP,
    ConcentratedDP,
    Gaussian,
    Laplace,
    PureDP,
    Record,
    RenyiDP,
    SampledGaussian,
    SampledLaplace,
)
from dps4s.verification import oracle
from tests.accounting.sweep import alphas, assert_just_above, epsilons, spread

SAMPLING = {"tau": 16, "max_units": 1024, "sample_rate": 0.002}
ONE_OF_EACH = [
    Laplace(scale=30, sensitivity=2),
    Gaussian(sigma=30),
    SampledLaplace(scale=20, **SAMPLING),
    SampledGaussian(sigma=100, **SAMPLING),
    PureDP(epsilon=0.1),
    ApproximateDP(epsilon=0.1, delta=1e-9),
    RenyiDP(alpha=20, rho=0.01),
    ConcentratedDP(rho=0.001),
]
scales = epsilons.map(lambda epsilon: 1 / epsilon)
records = st.one_of(
    st.builds(Laplace, scale=scales),
    st.builds(Gaussian, sigma=scales),
    st.builds(PureDP, epsilon=epsilons),
    st.builds(ApproximateDP, epsilon=epsilons, delta=st.just(1e-303)),
    st.builds(RenyiDP, alpha=alphas, rho=epsilons),
    st.builds(ConcentratedDP, rho=epsilons),
    st.sampled_from(ONE_OF_EACH[2:4]),
)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(records, st.integers(1, 8)), min_size=1, max_size=3), spread(1e-300, 1e-4)
)
def test_any_mix_is_just_above_the_oracle(counted, delta):
    accountant, earlier = Accountant(), 0
    for record, count in counted:
        bound = accountant.add(record, count=count).bound(delta=delta)
        assert bound.epsilon >= earlier * (1 - 1e-9)
        earlier = bound.epsilon
    assert_priced_safely(accountant, bound)


def assert_priced_safely(accountant, bound):
    """A formula is held to itself. A grid is held to a real test, and to the Rényi bound."""
    claim = {"records": json.loads(accountant.to_json())["records"], "delta": bound.delta}
    exact = oracle.composed_epsilon(**claim, method=bound.method, alpha=bound.alpha)
    if bound.method in ("mixture", "pld"):
        renyi = oracle.composed_epsilon(**claim, method="renyi", alpha=bound.alpha)
        assert exact <= bound.epsilon <= renyi * (1 + 1e-9)
    else:
        assert_just_above(bound.epsilon, exact)


@pytest.mark.parametrize(
    ("counted", "delta", "method"),
    [
        ([], 0, "basic"),
        ([(PureDP(epsilon=0.5), 3)], 0, "basic"),
        ([(ApproximateDP(epsilon=0.5, delta=1e-7), 10)], 1e-6, "basic"),
        ([(PureDP(epsilon=0.1), 100), (PureDP(epsilon=0.2), 3)], 1e-6, "optimal"),
        ([(Gaussian(sigma=3), 10), (Gaussian(sigma=5), 1)], 1e-6, "gaussian"),
        ([(Gaussian(sigma=3), 10), (PureDP(epsilon=0.01), 1)], 1e-280, "gaussian"),
        ([(PureDP(epsilon=1e-6), 10**12)], 1e-6, "renyi"),
        ([(record, 2) for record in ONE_OF_EACH if record.kind != "approximate"], 1e-280, "renyi"),
        ([(ONE_OF_EACH[3], 1)], 1e-6, "mixture"),
        ([(PureDP(epsilon=0.001), 2**20)], 1e-6, "pld"),
        ([(record, 2) for record in ONE_OF_EACH], 1e-6, "pld"),
    ],
)
def test_each_theorem_wins_somewhere(counted, delta, method):
    accountant = Accountant()
    for record, count in counted:
        accountant.add(record, count=count)
    bound = accountant.bound(delta=delta)
    assert bound.method == method
    assert_priced_safely(accountant, bound)


@pytest.mark.parametrize("count", [1, 10, 1000, 10**5])
def test_it_is_no_worse_than_basic_or_advanced_composition(count):
    advanced = 0.1 * math.sqrt(2 * count * math.log(1e6)) + count * 0.1 * math.tanh(0.05)
    accountant = Accountant().add(ApproximateDP(epsilon=0.1, delta=1e-12), count=count)
    assert accountant.epsilon(delta=1e-6 + count * 1e-12) <= min(advanced, count * 0.1)


@pytest.mark.parametrize(("laplaces", "gaussians"), [(1, 0), (100, 0), (0, 1), (0, 100), (50, 20)])
def test_it_agrees_with_dp_accounting(laplaces, gaussians):
    theirs = pytest.importorskip("dp_accounting")
    ours = Accountant([Laplace(scale=10)] * laplaces + [Gaussian(sigma=10)] * gaussians)
    events = [theirs.LaplaceDpEvent(10.0)] * laplaces + [theirs.GaussianDpEvent(10.0)] * gaussians
    renyi = theirs.rdp.RdpAccountant().compose(theirs.ComposedDpEvent(events))
    exact = theirs.pld.PLDAccountant(value_discretization_interval=1e-3)
    for event, count in ((events[0], laplaces), (events[-1], gaussians)):
        if count:
            with np.errstate(all="ignore"):
                exact.compose(event, count)
    assert [ours.renyi(alpha=alpha) for alpha in renyi.orders] == pytest.approx(renyi.rdp, rel=1e-9)
    epsilon, least = ours.epsilon(delta=1e-6), exact.get_epsilon(1e-6)
    assert least * (1 - 1e-4) <= epsilon <= renyi.get_epsilon(1e-6)
    assert epsilon <= least * (1 + 1e-4)


def test_a_sampled_record_costs_its_amplified_price():
    cost = accounting.amplify_pure(epsilon=1, **SAMPLING)
    assert Accountant([SampledLaplace(scale=16, **SAMPLING)]).epsilon() == cost
    rho = accounting.amplify_renyi(alpha=8, rho=1, **SAMPLING)
    assert Accountant([SampledGaussian(sigma=32, **SAMPLING)]).renyi(alpha=8) == rho


def test_a_record_promises_no_more_than_it_says():
    assert Accountant([RenyiDP(alpha=4, rho=1)]).renyi(alpha=5) == math.inf
    assert Accountant([RenyiDP(alpha=4, rho=1)]).bound(delta=1e-9).alpha == 4
    assert Accountant([ApproximateDP(epsilon=1, delta=1e-9)]).renyi(alpha=2) == math.inf
    with pytest.raises(InputError, match="delta must be above 0"):
        Accountant([Gaussian(sigma=1)]).epsilon()
    with pytest.raises(InputError, match="delta must be at least 2e-06"):
        Accountant([ApproximateDP(epsilon=1, delta=1e-6)] * 2).epsilon(delta=1e-6)


def test_records_are_frozen_and_survive_json():
    assert [Record.from_json(record.to_json()) for record in ONE_OF_EACH] == ONE_OF_EACH
    accountant = Accountant(ONE_OF_EACH * 2)
    assert Accountant.from_json(accountant.to_json()).bound(delta=1e-6) == accountant.bound(
        delta=1e-6
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        ONE_OF_EACH[0].scale = 1


def test_an_unknown_record_is_refused():
    class Louder(Gaussian):
        pass

    for record in (Louder(sigma=1), Record(), 1.0):
        with pytest.raises(InputError, match=r"^record "):
            Accountant([record])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[", "not valid JSON"),
        ("3", "must be a list"),
        ("[3]", "must be an object"),
        ('{"version": 2, "records": []}', "version"),
        ('[{"kind": "cauchy"}]', "kind"),
        ('[{"kind": "pure"}]', "needs epsilon"),
        ('[{"kind": "pure", "epsilon": 1, "delta": 0.1}]', "no field 'delta'"),
        ('[{"kind": "pure", "epsilon": 9, "epsilon": 1}]', "repeats"),
        ('[{"kind": "pure", "epsilon": NaN}]', "epsilon"),
        ('[{"kind": "pure", "epsilon": 1, "count": -1}]', "count"),
    ],
)
def test_bad_json_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Accountant.from_json(text)


def test_the_smallest_noise_on_the_largest_threshold_does_not_overflow():
    record = SampledGaussian(sigma=1e-40, tau=1e40, max_units=2, sample_rate=0.5)
    # Both units are sampled often enough, and then shift the answer by 2e40 deviations.
    assert Accountant([record]).renyi(alpha=1e40) == pytest.approx(2e120)
    assert Accountant([record]).epsilon(delta=1e-6) == pytest.approx(2e80)
