import math

import numpy as np
import pytest

import dps4s
from dps4s import Units
from dps4s.mechanisms._registry import MECHANISMS
from tests.mechanisms.helpers import market, measure

EVERY = pytest.mark.parametrize("mechanism", MECHANISMS)
BOUNDED = {"delta": 1e-6, "max_units": 256}


@EVERY
@pytest.mark.parametrize(("n_owners", "n_groups"), [(1, 1), (2, 1), (1, 3), (2, 3)])
@pytest.mark.parametrize("signed", [False, True])
def test_the_answer_nears_the_truth_as_epsilon_grows(mechanism, n_owners, n_groups, signed):
    weights = (lambda random, n: random.uniform(-1, 3, n)) if signed else None
    units = market(60, n_owners, n_groups, 4, weights, weight_range=(-1, 3))
    release = dps4s.release(units, epsilon=1e6, mechanism=mechanism, seed=0, **BOUNDED)
    assert release.values == pytest.approx(np.bincount(units.groups, units.weights), rel=0.02)
    assert release.intervals.shape == (n_groups, 2)
    assert (release.intervals[:, 0] <= release.values).all()
    assert (release.values <= release.intervals[:, 1]).all()


@EVERY
@pytest.mark.parametrize("n_groups", [1, 2])
def test_empty_data_gives_a_noisy_answer(mechanism, n_groups):
    units = Units(np.zeros((0, 2), dtype=int), groups=[], n_groups=n_groups)
    releases = [dps4s.release(units, epsilon=1, mechanism=mechanism, **BOUNDED) for _ in range(2)]
    assert (releases[0].values != releases[1].values).all()
    assert releases[0].private
    assert (releases[0].epsilon, releases[0].delta) == (1, 1e-6)


@EVERY
@pytest.mark.parametrize("n_groups", [1, 3])
@pytest.mark.parametrize("rate", [1, 0.25])
def test_intervals_hold_the_truncated_answer(mechanism, n_groups, rate):
    units = market(1500, 1, n_groups)
    found = measure(units, 120, epsilon=4, mechanism=mechanism, sample_rate=rate, **BOUNDED)
    assert found.holds_truncated >= 0.9


def test_intervals_cover_sampling_where_signs_cancel():
    units = market(
        4000, 1, weights=lambda random, n: random.choice([-1, 1], n), weight_range=(-1, 1)
    )
    found = measure(units, epsilon=100, sample_rate=0.25)
    assert found.sampling > 10 * found.noise
    assert found.holds_truncated >= 0.9


@pytest.mark.filterwarnings("error")
def test_a_secret_noise_scale_with_no_public_bound_gives_an_infinite_interval():
    release = dps4s.release(market(5, 2, 2), epsilon=1, delta=1e-6, mechanism="s4s", tau=1)
    assert release.intervals.tolist() == [[-math.inf, math.inf]] * 2


def test_a_seed_repeats_the_release_and_marks_it():
    first, second = (dps4s.release(market(50), epsilon=1, sample_rate=0.5, seed=3) for _ in "ab")
    assert first.values == second.values
    assert not first.private


def test_a_gain_from_sampling_is_reported_with_its_condition():
    options = {"epsilon": 1, "mechanism": "s4s", "sample_rate": 0.001}
    gaining = dps4s.release(market(50), max_units=1024, **options)
    assert gaining.unconditional_epsilon > 2
    assert "no user owns more than 1024 units" in gaining.assumptions
    assert dps4s.release(market(50), **options).unconditional_epsilon == 1
    unbounded = market(50, weights=lambda random, n: random.random(n))
    assert dps4s.release(unbounded, max_units=1024, **options).unconditional_epsilon == 1


@pytest.mark.parametrize("mechanism", ["auto", "r2t", "pmsja", "sample-explore"])
def test_the_other_mechanisms_claim_no_gain(mechanism):
    release = dps4s.release(market(50), epsilon=1, mechanism=mechanism, sample_rate=0.01, **BOUNDED)
    assert release.unconditional_epsilon == 1


def test_global_truncates_a_user_who_breaks_the_bound():
    options = {"epsilon": 1e4, "mechanism": "global", "max_units": 10}
    assert dps4s.release(Units([[0, 1]] * 500), **options).values == pytest.approx([10], abs=0.5)
    grouped = Units([[0, 1]] * 500, groups=[0, 1] * 250, n_groups=2)
    assert dps4s.release(grouped, **options).unconditional_epsilon == pytest.approx(2e4)


def test_sample_explore_keeps_or_drops_a_users_units_together():
    units = Units([[0, other] for other in range(1, 101)])
    options = {"epsilon": 1e5, "mechanism": "sample-explore", "sample_rate": 0.5}
    answers = {round(dps4s.release(units, seed=s, **options).values[0]) for s in range(12)}
    assert answers == {0, 200}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"epsilon": 0}, "epsilon"),
        ({"epsilon": -1}, "epsilon"),
        ({"epsilon": math.nan}, "epsilon"),
        ({"epsilon": math.inf}, "epsilon"),
        ({"epsilon": "1"}, "epsilon"),
        ({"epsilon": True}, "epsilon"),
        ({"delta": 1}, "delta"),
        ({"delta": -0.1}, "delta"),
        ({"sample_rate": 0}, "sample_rate"),
        ({"sample_rate": 1.5}, "sample_rate"),
        ({"sample_rate": "auto", "mechanism": "s4s"}, "sample_rate"),
        ({"sample_rate": "auto", "mechanism": "global", "max_units": 2}, "sample_rate"),
        ({"max_units": 0}, "max_units"),
        ({"max_units": 2.5}, "max_units"),
        ({"tau": 0}, "tau"),
        ({"ladder_base": 1}, "ladder_base"),
        ({"beta": 1}, "beta"),
        ({"confidence": 95}, "confidence"),
        ({"calibration": "loose"}, "calibration"),
        ({"mechanism": "laplace"}, "choose from auto"),
        ({"mechanism": "pmsja"}, "needs delta"),
        ({"mechanism": "global"}, "needs max_units"),
        ({"solver": "abacus"}, "abacus"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(dps4s.InputError, match=cause):
        dps4s.release(Units([[0]]), **{"epsilon": 1} | options)
