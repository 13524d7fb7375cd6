"""The truncation LP with a cap for each kind of owner."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from dps4s import Units
from dps4s._data.caps import Caps
from dps4s._data.layout import Layout
from dps4s.solvers import _packing_solver, _truncation
from dps4s.solvers._choice import choose
from dps4s.solvers._truncation import Truncation
from tests.solvers.strategies import random_units, sample_of

N_USERS, N_GROUPS, STEP = 12, 3, 2.0**-30


def of_kinds(seed, factors):
    """Users below `N_USERS` have the lowest factor, the next as many the next, and so on."""
    units = random_units(seed, 300, N_USERS, len(factors), N_GROUPS)
    firsts = [N_USERS * sorted(set(factors)).index(factor) for factor in factors]
    owners = np.where(units.owners < 0, -1, units.owners + firsts)
    return Units(owners, units.weights, units.groups, N_GROUPS)


def optima(units, tau, factors):
    caps = tau * np.repeat(sorted(set(factors)), N_USERS)
    owns = (units.owners == np.arange(len(caps))[:, None, None]).any(axis=2)
    limits = (units.weights * (units.groups == group) for group in range(N_GROUPS))
    bounds = (np.column_stack([0 * each, each]) for each in limits)
    return np.array([-linprog(-np.ones(300), owns, caps, bounds=b).fun for b in bounds])


@pytest.mark.parametrize("factors", [(2.5, 1.0), (1.0, 32.0), (1.5, 1.0, 1.5), (1.0, 4.0, 2.0)])
@pytest.mark.parametrize("tau", [0.3, 4.0, 15.0, 40.0])
def test_values_and_bounds_hold_the_literal_optimum(factors, tau):
    units = of_kinds(len(factors), factors)
    expected, slack = optima(units, tau, factors), tau / 1024
    truncation = Truncation(sample_of(units), choose(), Caps(N_GROUPS, factors))
    errors = expected - truncation.value(tau, slack, STEP).astype(float) * STEP
    assert (errors > -1e-7).all() and (errors <= slack).all()
    for lower, upper in (np.ravel(truncation.rough_bounds([tau])), truncation.tight_bounds(tau)):
        assert lower - 1e-7 <= expected.sum() <= upper + 1e-7


@pytest.mark.parametrize("factors", [(1.0, 1.0), (1.0, 2.0)])
@pytest.mark.parametrize("step", [STEP, 2.0**-12])
def test_a_pooled_slack_holds_the_errors_of_all_groups_together(monkeypatch, factors, step):
    def worst(packing, choice, gap, aim):
        best = _packing_solver.solve(packing, choice, 1e-8, aim)
        return replace(best, below=best.below * (1 - (gap - 1e-8) / best.lower))

    monkeypatch.setattr(_truncation, "solve", worst)
    units, tau, slack = of_kinds(0, factors), 8.0, 8.0 / 1024
    truncation = Truncation(sample_of(units), choose(), Caps(1, factors))
    errors = optima(units, tau, factors) - truncation.value(tau, slack, step).astype(float) * step
    assert slack / 4 < np.abs(errors).sum() <= slack / 2


@pytest.mark.parametrize("norm", [1, 2])
def test_no_kind_can_move_the_answer_further_than_the_noise_allows(norm):
    for n_groups in (2, 3, 25, 1000, 10**6):
        for bounds in ((1, None), (2, 7), (3, 3), (None, None), (5, 10**7)):
            caps = Caps.of(Layout(2, n_groups, max_groups=bounds), norm)
            for bound, factor in zip(bounds, caps.factors or (1, 1), strict=True):
                moved = min(bound or n_groups, n_groups) * Fraction(factor) ** norm
                assert moved <= caps.groups <= n_groups
                assert factor == 32 or moved > 0.95 * caps.groups
