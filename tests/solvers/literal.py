"""The paper's two programs, written out with no reduction."""

import numpy as np
from scipy.optimize import linprog


def weights_of(units):
    return np.ones(len(units.owners)) if units.weights is None else units.weights


def ownership(units):
    """A row for each user and a column for each unit."""
    users = np.unique(units.owners[units.owners >= 0])
    return (units.owners[None] == users[:, None, None]).any(axis=2).astype(float)


def literal_f(units, tau, weights=None):
    weights, owns = weights_of(units) if weights is None else weights, ownership(units)
    if not len(owns):
        return weights.sum()
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    bounds = np.column_stack([0 * weights, weights])
    capacities = np.full(len(owns), tau)
    return -linprog(-np.ones(len(weights)), owns, capacities, bounds=bounds, options=tight).fun


def literal_e(units, tau):
    import cvxpy

    owns = ownership(units)
    if not len(owns):
        return 0.0
    groups = np.zeros(owns.shape[1]) if units.groups is None else units.groups
    by_group = (groups == np.arange(units.n_groups)[:, None]) * weights_of(units)
    y, z = cvxpy.Variable(len(owns)), cvxpy.Variable(owns.shape[1])
    constraints = [y >= 0, y <= 1, z >= 0, z <= 1, owns.T @ (y - 1) <= z - 1]
    constraints += [cvxpy.norm((by_group * row) @ z) <= tau for row in owns]
    return len(owns) - cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(y)), constraints).solve("CLARABEL")
