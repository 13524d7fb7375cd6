from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s import SolverError, Units
from dps4s.solvers import _packing_solver
from dps4s.solvers._choice import choose
from dps4s.solvers._truncation import Truncation
from tests.solvers.literal import literal_f, weights_of
from tests.solvers.strategies import counting, random_units, sample_of, small_units

ON_GRID = st.integers(0, 2**15).map(lambda n: n / 2**12)
TAUS = st.sampled_from([0.3, 1.0, 2.0, 2.5, 5.5, 9.0])


def by_group(units, tau):
    groups = range(units.n_groups)
    return np.array(
        [literal_f(units, tau, weights_of(units) * (units.groups == g)) for g in groups]
    )


def assert_right(units, tau):
    optima, slack, step = by_group(units, tau), tau / 1024, 2.0**-14
    truncation = Truncation(sample_of(units), choose())
    values = truncation.value(tau, slack, step)
    assert all(type(value) is int for value in values)
    assert (optima - slack <= values * step).all() and (values * step <= optima + 1e-9).all()
    for lower, upper in (np.ravel(truncation.rough_bounds([tau])), truncation.tight_bounds(tau)):
        assert lower - 1e-9 <= optima.sum() <= upper + 1e-9


@settings(max_examples=200)
@given(small_units(weights=ON_GRID, max_units=24), TAUS)
def test_the_reduced_program_has_the_optimum_of_the_literal_one(units, tau):
    assert_right(units, tau)


@pytest.mark.parametrize("seed", range(12))
def test_programs_that_presolve_cannot_finish(seed):
    assert_right(random_units(seed, 400, 40, 2 + seed % 3, 1 + seed % 2), 3.0 + seed)


@pytest.mark.parametrize("iterations", [60_000, 10])
def test_large_parts_go_first_to_the_first_order_method(monkeypatch, iterations):
    monkeypatch.setattr(_packing_solver, "_BACKEND_COLUMNS", 50)
    monkeypatch.setattr(_packing_solver, "_FIRST_ORDER_ITERATIONS", iterations)
    large = random_units(1, 900, 60, 3)
    triangles = np.array([[0, 1, -1], [1, 2, -1], [0, 2, -1]])
    small = np.vstack([np.where(triangles < 0, -1, triangles + 100 + 3 * i) for i in range(40)])
    units = Units(np.vstack([large.owners, small]), np.append(large.weights, np.full(120, 8.0)))
    backend, calls = counting("highs")
    value = Truncation(sample_of(units), choose(backend)).value(8, 2**-7, 2**-12)[0] * 2**-12
    assert 0 <= literal_f(units, 8) - value <= 2**-7
    assert len(calls) >= 3
    assert (max(calls) > 100) == (iterations == 10)


def test_a_value_does_not_depend_on_earlier_questions_or_on_row_order():
    units = random_units(3, 3000, 100, 3, 2)
    order = np.random.default_rng(0).permutation(3000)
    renamed = np.where(units.owners < 0, -1, units.owners * 2**40 + 5)
    other = Truncation(
        sample_of(Units(renamed[order], units.weights[order], units.groups[order], 2)), choose()
    )
    for tau in (2, 30, 11):
        other.tight_bounds(tau)
        other.value(tau, 0.5, 2**-40)
    fresh = Truncation(sample_of(units), choose())
    assert fresh.value(11, 0.01, 2**-40).tolist() == other.value(11, 0.01, 2**-40).tolist()


@pytest.mark.parametrize("width", [1, 2])
def test_enormous_weights_cost_no_precision(width):
    owners = np.array([[-1, -1], [-1, -1], [0, 1], [2, -1]])[:, :width]
    units = Units(owners, [2.0**60, 2.0**-20, 2.0**60, 0.25])
    optimum = 2**60 + Fraction(1, 2**20) + Fraction(1.1) + Fraction(1, 4)
    truncation = Truncation(sample_of(units), choose())
    value = Fraction(truncation.value(1.1, 2**-22, 2**-24)[0], 2**24)
    assert optimum - Fraction(1, 2**22) <= value <= optimum
    for lower, upper in (np.ravel(truncation.rough_bounds([1.1])), truncation.tight_bounds(1.1)):
        assert Fraction(lower) <= optimum <= Fraction(upper)


def test_rough_bounds_allow_for_the_rounding_of_the_histogram():
    loads = np.array([4097.0, 4099.0, 8191.5, 2.0**12, 1e6 + 1])
    taus = np.array([1, 4095, 4096, 4097, 4098, 4100, 8191, 8192, 1e6, 1e7])
    truncation = Truncation(sample_of(Units(np.arange(5)[:, None], loads)), choose())
    lower, upper = truncation.rough_bounds(taus)
    optima = np.minimum(loads, taus[:, None]).sum(axis=1)
    assert (lower <= optima).all() and (optima <= upper).all()
    assert (optima - lower <= optima / 1024).all() and (upper - optima <= loads.sum() / 1024).all()


def test_tight_bounds_are_tight_and_call_no_backend():
    units = random_units(5, 4000, 300, 3)
    backend, calls = counting("highs")
    lower, upper = Truncation(sample_of(units), choose(backend)).tight_bounds(20)
    assert 0.99 * upper < lower <= literal_f(units, 20) <= upper
    assert not calls


def test_a_slack_below_rounding_is_an_error_and_never_a_wrong_value():
    with pytest.raises(SolverError, match="slack"):
        Truncation(sample_of(random_units(0, 99, 9, 2)), choose()).value(1, 2.0**-50, 2.0**-52)
