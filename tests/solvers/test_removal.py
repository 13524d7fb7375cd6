import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s import Units
from dps4s.solvers import _covering_solver
from dps4s.solvers._choice import choose
from dps4s.solvers._covering import Covering, Prices
from dps4s.solvers._removal import Removal
from tests.solvers.literal import literal_e
from tests.solvers.strategies import counting, random_units, sample_of, small_units

ON_GRID = st.integers(0, 2**9).map(lambda n: n / 2**6)
SLACK, STEP = 2.0**-10, 2.0**-20


def assert_right(units, tau, solver=None):
    optimum, removal = literal_e(units, tau), Removal(sample_of(units), choose(solver))
    assert optimum - 1e-6 <= removal.value(tau, SLACK, STEP)[0] <= optimum + SLACK
    for lower, upper in (np.ravel(removal.rough_bounds([tau])), removal.tight_bounds(tau)):
        assert lower - 1e-6 <= optimum <= upper + 1e-6


@settings(max_examples=150)
@given(small_units(weights=ON_GRID), st.sampled_from([0.3, 1.0, 2.0, 5.0, 9.0]))
def test_the_reduced_program_has_the_optimum_of_the_literal_one(units, tau):
    assert_right(units, tau)


@pytest.mark.parametrize("seed", range(8))
def test_restrictions_reach_the_optimum_of_the_whole(monkeypatch, seed):
    monkeypatch.setattr(_covering_solver, "_SMALL", 0)
    assert_right(random_units(seed, 300, 60, 2 + seed % 3, 1 + seed % 4), 2.0 + 2 * seed)


def test_entangled_users_go_first_to_the_first_order_method(monkeypatch):
    monkeypatch.setattr(_covering_solver, "_ENTRIES_PER_ITERATION", 0.125)
    backend, calls = counting("clarabel")
    assert_right(random_units(1, 500, 20, 2, 3), 20.0, backend)
    assert not calls


def test_a_light_co_owner_is_removed_when_that_relieves_many():
    heavy = np.arange(1, 401)
    owners = np.vstack([np.column_stack([heavy, np.full(400, other)]) for other in (0, -1)])
    units = Units(owners, np.repeat([1 / 32, 63 / 64], 400), np.tile(heavy - 1, 2), 400)
    removed, totals = Removal(sample_of(units), choose()).value(1, SLACK, STEP)
    assert 0.5 <= removed <= 0.5 + SLACK
    assert totals * STEP == pytest.approx(np.ones(400), abs=1e-4)


def test_a_hub_needs_no_backend_and_fools_no_bound():
    units = Units(np.column_stack([np.zeros(9000, dtype=int), 1 + np.arange(9000) // 3]))
    backend, calls = counting("clarabel")
    removal = Removal(sample_of(units), choose(backend))
    removed, totals = removal.value(1, SLACK, STEP)
    assert removal.rough_bounds([1])[0][0] <= 1 - 1 / 9000 <= removed <= 1
    assert totals[0] * STEP == pytest.approx(1, abs=1e-5)
    assert not calls


def test_rough_bounds_dismiss_a_rung_where_everyone_is_heavy():
    random = np.random.default_rng(0)
    units = Units(random.integers(0, 2000, (40_000, 2)), None, random.integers(0, 5, 40_000), 5)
    assert Removal(sample_of(units), choose()).rough_bounds([4])[0][0] > 300


@pytest.mark.parametrize("seed", range(6))
def test_any_points_are_repaired_to_a_true_certificate(seed):
    random, tau = np.random.default_rng(seed), 6.0
    units = random_units(seed, 120, 25, 3, 3)
    rows = sample_of(units).reduce_cone(tau)
    covering = Covering.of_reduction(rows, tau, 3)
    sizes = len(covering.heavy), len(covering.cell_users), len(rows.weights)
    shares, *prices = (random.normal(0.1, 10.0 ** (seed - 3), size) for size in sizes)
    certificate = covering.certificate(shares, Prices(*prices))
    assert certificate.lower <= literal_e(units, tau) <= certificate.upper
    shares = certificate.above
    kept = rows.weights * np.maximum(1 - np.append(shares, 0)[rows.owners].sum(axis=1), 0)
    assert shares.min() >= 0 and shares.sum() <= certificate.upper
    for user in range(len(shares)):
        owned = (rows.owners == user).any(axis=1)
        assert np.linalg.norm(np.bincount(rows.groups, kept * owned)) <= tau


@pytest.mark.parametrize("seed", range(5))
def test_a_neighbour_moves_the_answer_by_no_more_than_its_local_sensitivity(seed):
    units, tau = random_units(seed, 200, 30, 2, 3), 25.0
    others = (units.owners != 0).all(axis=1)
    neighbour = Units(units.owners[others], units.weights[others], units.groups[others], 3)
    (more, totals), (fewer, fewer_totals) = (
        Removal(sample_of(each), choose()).value(tau, SLACK, STEP) for each in (units, neighbour)
    )
    assert -SLACK <= more - fewer <= 1 + SLACK
    distance = np.linalg.norm((totals - fewer_totals).astype(float)) * STEP
    assert distance <= np.sqrt(2) * tau * (fewer + 1 + SLACK)


def test_a_value_does_not_depend_on_earlier_questions():
    units = random_units(2, 2000, 200, 3, 4)
    asked, fresh = (Removal(sample_of(units), choose()) for _ in range(2))
    for tau in (30, 10, 60):
        asked.tight_bounds(tau)
    first, second = (each.value(30, SLACK, 2.0**-40) for each in (asked, fresh))
    assert first[0] == second[0] and first[1].tolist() == second[1].tolist()


@pytest.mark.parametrize("giant", [1e5, 1e9, 2.0**60])
def test_enormous_weights_among_ordinary_ones(giant):
    units = random_units(4, 150, 20, 2, 2)
    owners = np.vstack([units.owners, [[0, 1], [2, 3], [3, 30]]])
    groups = np.append(units.groups, [0, 1, 1])
    moderate, enormous = (
        Units(owners, np.append(units.weights, [weight] * 3), groups, 2) for weight in (1e4, giant)
    )
    removed, _ = Removal(sample_of(enormous), choose()).value(8, SLACK, STEP)
    assert -1e-5 <= removed - literal_e(moderate, 8) <= SLACK + 3 * 8 / 1e4


@pytest.mark.parametrize("tau", [5, 5 + 1e-9, 6])
def test_a_user_at_the_threshold_loses_nothing(tau):
    units = Units([[0, -1], [0, 1]], [3, 4], [0, 1], 2)
    removed, totals = Removal(sample_of(units), choose()).value(tau, SLACK, STEP)
    assert removed < 1e-9 and (totals * STEP).tolist() == [3, 4]
