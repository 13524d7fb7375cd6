"""Several releases, composed by their privacy-loss distributions."""

import json
import math
import random

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from benchmarks import composition
from dps4s import accounting
from dps4s._errors import InputError
from dps4s.accounting import (
    Accountant,
    ApproximateDP,
    ConcentratedDP,
    Gaussian,
    Laplace,
    PureDP,
    RenyiDP,
    SampledGaussian,
    SampledLaplace,
    _convolution,
)
from dps4s.accounting._losses import Losses
from dps4s.accounting._mixtures import ADDING, REMOVING, Mixture
from dps4s.accounting._record_costs import mixture_of
from dps4s.verification import oracle
from dps4s.verification.oracle import _attack
from dps4s.verification.oracle._mixtures import sampled_pair

SAMPLING = {"tau": 3, "max_units": 6, "sample_rate": 0.05}


def entries(accountant):
    return json.loads(accountant.to_json())["records"]


def mixed():
    accountant = Accountant([PureDP(epsilon=0.1), ApproximateDP(epsilon=0.05, delta=1e-9)])
    accountant.add(SampledGaussian(sigma=4, **SAMPLING), count=2)
    return accountant.add(SampledLaplace(scale=5, **SAMPLING))


@pytest.mark.parametrize(
    ("row", "theirs"),
    list(zip(composition.TABLE, [0.79211, 0.59777, 0.19927, 0.79590, 2.41165], strict=True)),
)
def test_sampled_gaussians_cost_what_dp_accounting_found(row, theirs):
    """Its figures are recorded, since it takes over half a minute to find them."""
    ours = composition.our_epsilon([composition.sampled_gaussian(*row)], composition.TABLE_DELTA)
    assert ours == pytest.approx(theirs, rel=2e-4)


@pytest.mark.parametrize("seed", range(2, 8))
def test_a_drawn_mix_is_within_one_per_cent_of_dp_accounting(seed):
    pytest.importorskip("dp_accounting")
    records, delta = composition.drawn(random.Random(seed))
    # Its mixtures are slow, so there are few parts, on a coarser grid.
    records = [r | {"tau": min(r["tau"], 2)} if "tau" in r else r for r in records]
    with np.errstate(all="ignore"):
        theirs = composition.their_epsilon(records, delta, interval=1e-3)
    assert composition.our_epsilon(records, delta) <= 1.01 * theirs


def test_a_short_composition_is_just_above_a_real_test():
    accountant = mixed()
    claim = {"records": entries(accountant), "method": "pld"}
    bound = accountant.bound(delta=1e-8)
    least = oracle.composed_epsilon(**claim, delta=1e-8)
    assert bound.method == "pld"
    assert least <= bound.epsilon <= least * 1.002
    least = oracle.composed_delta(**claim, epsilon=0.5)
    assert least <= accountant.delta(epsilon=0.5) <= least * 1.02
    least = oracle.composed_detections(records=claim["records"], false_alarms=0.01)
    assert least <= accountant.most_detections(false_alarms=0.01) <= least * 1.01


@pytest.mark.parametrize("direction", [ADDING, REMOVING])
@pytest.mark.parametrize(("kind", "noise"), [(SampledGaussian, "sigma"), (SampledLaplace, "scale")])
def test_each_direction_is_just_above_a_real_test(kind, noise, direction):
    """Adding a user is nearly always the worse, and would hide a fault in the other."""
    losses = mixture_of(kind(**{noise: 2}, **SAMPLING), 1e-15).losses(direction)
    pair = sampled_pair(noise == "sigma", [(3, 0, 2)], 6, 0.05, 1e-30)
    with np.errstate(under="ignore", divide="ignore"):
        least = _attack.together([(_attack.of_pair(pair, direction), 8)]).epsilon(1e-6)
        assert least <= _convolution.composed_epsilon([(losses, 8)], 1e-6) <= least * 1.005


@pytest.mark.parametrize("delta", [0.1, 1e-6, 1e-30, 1e-200])
@pytest.mark.parametrize(("shift", "count"), [(1e-6, 2), (0.5, 30), (0.002, 10**5)])
def test_the_transform_keeps_to_the_closed_form_of_gaussians_at_any_delta(shift, count, delta):
    exact = accounting.gaussian_epsilon(sigma=1, sensitivity=shift * count**0.5, delta=delta)
    with np.errstate(under="ignore"):
        parts = [(Mixture.shifted("gaussian", shift, delta * 1e-12).losses(ADDING), count)]
        assert exact <= _convolution.composed_epsilon(parts, delta) <= exact * 1.005
        assert not exact or delta * (1 - 1e-9) <= _convolution.composed_delta(parts, exact)


@pytest.mark.parametrize("delta", [1e-3, 1e-12, 1e-100])
def test_the_transform_keeps_to_the_closed_form_of_randomised_responses(delta):
    bound = Accountant().add(PureDP(epsilon=0.03), count=1500).bound(delta=delta)
    assert bound.method == "optimal"
    with np.errstate(under="ignore"):
        found = _convolution.composed_epsilon([(Losses.of_pure(0.03), 1500)], delta)
    assert bound.epsilon <= found <= bound.epsilon * 1.002


def test_a_delta_too_small_for_a_grid_falls_back():
    accountant = Accountant().add(SampledGaussian(sigma=40, **SAMPLING), count=1000)
    assert accountant.bound(delta=1e-240).method == "pld"
    bound = accountant.bound(delta=1e-300)
    assert bound.method == "renyi"
    assert bound.epsilon > accountant.epsilon(delta=1e-240)
    assert 0 < accountant.delta(epsilon=bound.epsilon) < 1.001e-300


@pytest.mark.parametrize("record", [ConcentratedDP(rho=0.02), RenyiDP(alpha=60, rho=0.3)])
def test_a_renyi_record_in_a_mix_covers_every_release_with_that_cost(record):
    """Randomised response has such a cost too, and at some δ is worse than Gaussian noise."""
    others = [SampledGaussian(sigma=2, **SAMPLING)] * 3
    response = PureDP(epsilon=0.2 if record.kind == "zcdp" else 0.3)
    noise = Gaussian(sigma=math.sqrt(getattr(record, "alpha", 1) / (2 * record.rho)))
    for delta in (0.05, 1e-7):
        bound = Accountant([record, *others]).bound(delta=delta)
        assert bound.method == "pld"
        assert bound.epsilon >= max(
            Accountant([real, *others]).epsilon(delta=delta) for real in (response, noise)
        )


def test_the_order_of_the_renyi_bound_is_still_given():
    for count in (1, 5):
        accountant = Accountant().add(SampledGaussian(sigma=4, **SAMPLING), count=count)
        bound = accountant.bound(delta=1e-6)
        rho = accountant.renyi(alpha=bound.alpha)
        assert bound.method != "renyi"
        assert accounting.renyi_to_epsilon(alpha=bound.alpha, rho=rho, delta=1e-6) > bound.epsilon


@pytest.mark.parametrize(
    ("counted", "epsilon", "method"),
    [
        ([], 0, "basic"),
        ([(ApproximateDP(epsilon=0.5, delta=1e-7), 10)], 5, "basic"),
        ([(PureDP(epsilon=0.1), 30), (ApproximateDP(epsilon=0.2, delta=1e-9), 3)], 2, "optimal"),
        ([(Gaussian(sigma=3), 10)], 4, "gaussian"),
        ([(RenyiDP(alpha=8, rho=0.5), 1)], 2, "renyi"),
    ],
)
def test_delta_is_just_above_the_oracle(counted, epsilon, method):
    accountant = Accountant([record for record, count in counted for _ in range(count)])
    bound = accountant.bound_at(epsilon=epsilon)
    assert bound.method == method
    exact = oracle.composed_delta(
        records=entries(accountant), epsilon=epsilon, method=method, alpha=bound.alpha
    )
    # The records' own δ are decimals.
    assert exact * (1 - 1e-15) <= bound.delta <= exact * (1 + 1e-9)
    assert accountant.epsilon(delta=bound.delta) <= epsilon * (1 + 1e-9)


def test_delta_is_never_above_one():
    assert Accountant([ApproximateDP(epsilon=1, delta=0.6)] * 2).delta(epsilon=0) == 1


@pytest.mark.parametrize(
    ("accountant", "delta"), [(mixed(), 1e-6), (Accountant([Laplace(scale=1)] * 4), 0)]
)
def test_the_noise_for_a_composition_is_the_least_that_fits(accountant, delta):
    factor = accountant.noise_factor(epsilon=0.5, delta=delta)
    assert accountant.scaled(factor=factor).epsilon(delta=delta) <= 0.5
    assert accountant.scaled(factor=factor * 0.999).epsilon(delta=delta) > 0.5


@pytest.mark.parametrize(
    ("records", "delta", "cause"),
    [
        ([PureDP(epsilon=0.1)], 0, "no noise to choose"),
        ([PureDP(epsilon=2), Laplace(scale=1)], 0, "out of reach"),
        ([Gaussian(sigma=1)], 0, "delta must be above 0"),
        ([SampledGaussian(sigma=1, **SAMPLING)], 0.5, "no noise at all"),
    ],
)
def test_noise_that_cannot_be_chosen_is_refused(records, delta, cause):
    with pytest.raises(InputError, match=cause):
        Accountant(records).noise_factor(epsilon=1, delta=delta)


@pytest.mark.parametrize("false_alarms", [0, 1e-5, 0.05, 0.9, 1])
def test_the_tradeoff_is_that_of_the_closed_forms(false_alarms):
    guarantee = {"epsilon": 1, "delta": 0.01}
    exact = oracle.most_detections(**guarantee, false_alarms=false_alarms)
    found = accounting.most_detections(**guarantee, false_alarms=false_alarms)
    assert exact <= found <= exact * (1 + 1e-9)
    found = Accountant([ApproximateDP(**guarantee)]).most_detections(false_alarms=false_alarms)
    assert exact <= found <= exact * (1 + 1e-9)
    exact = ndtr(ndtri(false_alarms) + 1)
    found = Accountant([Gaussian(sigma=1)]).most_detections(false_alarms=false_alarms)
    assert exact <= found <= exact * 1.005 + 2e-15


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("delta", "epsilon"),
        ("most_detections", "false_alarms"),
        ("scaled", "factor"),
        ("noise_factor", "epsilon"),
    ],
)
def test_a_bad_argument_is_refused_by_name(method, name):
    for value in (-1, math.nan, math.inf, "1", True):
        with pytest.raises(InputError, match=f"^{name} "):
            getattr(Accountant([Laplace(scale=1)]), method)(**{name: value})


@pytest.mark.parametrize(("name", "value"), [("epsilon", -1), ("delta", 2), ("false_alarms", 1.1)])
def test_a_bad_guarantee_has_no_tradeoff(name, value):
    with pytest.raises(InputError, match=f"^{name} "):
        accounting.most_detections(**{"epsilon": 1, name: value})


def test_the_chance_of_an_infinite_loss_counts_against_delta():
    leaky = Losses.from_tails(np.array([-0.1, 0.1]), np.array([0.55, 1e-4]))
    with np.errstate(under="ignore"):
        assert _convolution.composed_delta([(leaky, 10)], 50) >= 1 - (1 - 1e-4) ** 10
        assert _convolution.composed_epsilon([(leaky, 10)], 9e-4) == math.inf


def test_the_losses_of_a_zcdp_record_keep_to_its_conversion():
    with np.errstate(under="ignore"):
        losses = Losses.of_renyi(0.02, 0, 1e40, 1e-15)
    for delta in (0.01, 1e-6, 1e-12):
        converted = accounting.zcdp_to_epsilon(rho=0.02, delta=delta)
        assert converted <= losses.epsilon(delta) <= converted * 1.002
