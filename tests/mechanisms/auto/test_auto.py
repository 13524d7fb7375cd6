import numpy as np
import pytest

import dps4s
from dps4s import Units
from dps4s.mechanisms._randomness import SeededRandomness
from dps4s.mechanisms.auto import _pilot as _auto_rate
from dps4s.mechanisms.auto._heaviness import SPAN
from tests.mechanisms.helpers import Recording, market, measure, plan_for, programs_of


@pytest.mark.parametrize("scale", [0.001, 1, 1e9])
@pytest.mark.parametrize("n_owners", [1, 2])
@pytest.mark.parametrize(("n_users", "error"), [(400, 0.15), (5000, 0.01)])
def test_weights_of_any_size_need_no_range(scale, n_owners, n_users, error):
    units = market(n_users, n_owners, weights=lambda random, n: scale * random.uniform(0.5, 1.5, n))
    assert measure(units, 40, epsilon=1).error < error


def test_a_tiny_table_is_not_dragged_to_zero():
    units = market(60, 1, weights=lambda random, n: random.uniform(1, 10, n))
    assert measure(units, epsilon=1).error < 0.2


def test_a_loose_range_costs_little():
    def error(high):
        units = market(5000, 1, weights=lambda r, n: r.uniform(0, 10, n), weight_range=(0, high))
        return measure(units, epsilon=1).error

    assert error(1e6) < 1.5 * error(10)


@pytest.mark.parametrize("epsilon", [0.1, 1, 10])
@pytest.mark.parametrize("n_owners", [1, 2])
def test_it_beats_r2t_on_a_thousand_users(epsilon, n_owners):
    units = market(1000, n_owners, per_user=4)
    auto, r2t = (
        measure(units, 100, epsilon=epsilon, mechanism=name, max_units=1024).error
        for name in ("auto", "r2t")
    )
    assert auto < r2t


def test_no_wild_answers():
    found = measure(market(5000, 1), 1000, epsilon=1)
    assert found.worst < 10 * found.error


@pytest.mark.parametrize("n_users", [30, 3000])
def test_the_noise_drawn_costs_epsilon_on_both_paths(n_users):
    units, randomness = market(n_users, 1), Recording()
    auto = plan_for(units, epsilon=1)
    with programs_of(units) as programs:
        tau = auto.estimate(programs, randomness).thresholds[0]
    *choices, answer = (scale for _, scale, _ in randomness.draws)
    assert len(choices) == (3 if n_users == 30 else 2)
    step = (auto.small_releaser if n_users == 30 else auto.releaser).noise(tau).step
    assert 0.99 < sum(SPAN / scale for scale in choices) + tau / (answer * step) <= 1.001


def test_the_family_with_less_error_is_chosen():
    def family(n_groups, delta):
        return plan_for(market(5, 2, n_groups), epsilon=1, delta=delta).releaser.family

    assert [family(1, 1e-7), family(100, 1e-7), family(100, 0)] == [
        "laplace",
        "gaussian",
        "laplace",
    ]


def test_one_owners_signs_net_out_before_clipping():
    units = Units([[0], [0], [0]], weights=[50, -50, -8], groups=[0, 1, 0], n_groups=2)
    release = dps4s.release(units, epsilon=1e6, tau=9.2, seed=0)
    assert release.values == pytest.approx([4.2, -5.0], abs=0.01)


def test_the_automatic_rate_comes_from_the_pilot_release(monkeypatch):
    monkeypatch.setattr(_auto_rate, "_ENOUGH_UNITS", 1e4)
    small, large = (Units(np.arange(n)[:, None]) for n in (1000, 500_000))
    assert dps4s.release(small, epsilon=4, sample_rate="auto", seed=0).sample_rate == 1
    release = dps4s.release(large, epsilon=4, sample_rate="auto", seed=0)
    assert (release.sample_rate, release.epsilon) == (1 / 32, 4)
    assert release.values == pytest.approx([500_000], rel=0.03)


def test_the_steps_add_up_to_the_budget():
    signed = market(5, weights=lambda random, n: random.normal(size=n))
    for options in ({}, {"sample_rate": 0.5}, {"sample_rate": "auto"}, {"tau": 3}):
        spent = sum(step.epsilon for _, step in plan_for(signed, epsilon=2, **options).steps)
        assert spent == pytest.approx(2)


def test_a_chosen_threshold_is_on_the_ladder_whatever_the_data():
    units = market(3000)
    auto = plan_for(units, epsilon=1)
    with programs_of(units) as programs:
        chosen = {auto.choose(auto.heaviness(programs), SeededRandomness(s))[0] for s in range(30)}
    assert len(chosen) > 1
    assert chosen <= set(auto.ladder.taus)
