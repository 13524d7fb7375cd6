"""The paper's two programs as it writes them: a variable for each unit, and every rung solved.

These stand in for the product's `Truncation` and `Removal` under its own mechanisms, and go to its
own backends. They certify nothing, so they are a baseline for time and are not private.
"""

import math
from contextlib import nullcontext
from unittest import mock

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dps4s import Release, Units
from dps4s._data.sample import Floats, Side, Totals
from dps4s._options import Options
from dps4s.mechanisms._randomness import randomness_for
from dps4s.mechanisms._registry import plan
from dps4s.mechanisms._scores import Scores
from dps4s.mechanisms.paper import _sparse_vector
from dps4s.solvers import ConeProgram, LinearProgram
from dps4s.solvers._choice import choose
from dps4s.units import MemorySource

_TOLERANCE = 1e-8


def literal_release(units: Units, options: Options, *, seed: int) -> Release:
    """`r2t` on one group or `pmsja`, for non-negative weights and with no sampling."""
    programs = _Programs(units)
    planned = plan(MemorySource(units).layout, options)
    with mock.patch.object(_sparse_vector, "first_at_most", _climb):
        return planned.trace(lambda _: nullcontext(programs), randomness_for(seed))[0]


def _climb(scores: Scores, limits: Floats) -> int:
    """The sparse vector as it is written: solve each rung from the lowest, until one passes."""
    for index, limit in enumerate(limits):
        while (bounds := scores.bounds())[0][index] < bounds[1][index]:
            scores.refine(index)
        if bounds[1][index] <= limit:
            break
    return index


class _Literal:
    """A program that knows no bound on its optimum."""

    def __init__(self, units: Units) -> None:
        self.n_units, self.n_groups = len(units.owners), units.n_groups
        self.weights = np.ones(self.n_units) if units.weights is None else units.weights
        self.groups = np.zeros(self.n_units, dtype=int) if units.groups is None else units.groups
        owned = units.owners >= 0
        starts = np.append(0, np.cumsum(owned.sum(axis=1))).astype(np.int32)
        users = units.owners[owned].astype(np.int32)
        self.owns = sparse.csc_array((np.ones(len(users)), users, starts))
        self.owns.sum_duplicates()
        self.owns.data[:] = 1

    def rough_bounds(self, taus: ArrayLike) -> tuple[Floats, Floats]:
        return np.zeros(np.shape(taus)), np.full(np.shape(taus), math.inf)

    def tight_bounds(self, tau: float) -> tuple[float, float]:
        return 0.0, math.inf


class LiteralTruncation(_Literal):
    def value(self, tau: float, slack: float, step: float) -> Totals:
        program = LinearProgram(self.owns, np.full(self.owns.shape[0], tau), self.weights)
        # The product turns HiGHS's presolve off, since it has its own. Here it is the default.
        solution = choose().backends["lp"].solve_lp(program, _TOLERANCE, {"presolve": "choose"})
        return np.array([math.floor(np.sum(solution.primal) / step)], dtype=object)


class LiteralRemoval(_Literal):
    def __init__(self, units: Units) -> None:
        super().__init__(units)
        self._solved: dict[float, tuple[float, Floats]] = {}

    def value(self, tau: float, slack: float, step: float) -> tuple[float, Totals]:
        if tau not in self._solved:
            solution = choose().backends["cone"].solve_cone(self._program(tau), _TOLERANCE, {})
            shares = np.clip(solution.primal[: self.owns.shape[0]], 0, 1)
            kept = self.weights * np.maximum(1 - self.owns.T @ shares, 0)
            self._solved[tau] = float(shares.sum()), np.bincount(self.groups, kept, self.n_groups)
        removed, totals = self._solved[tau]
        return removed, np.array([round(total / step) for total in totals], dtype=object)

    def _program(self, tau: float) -> ConeProgram:
        """The variables are the share removed of each user, and the share kept of each unit."""
        n_users = self.owns.shape[0]
        users, units = self.owns.tocoo().coords
        keys = users.astype(np.int64) * self.n_groups + self.groups[units]
        cells, cell_of = np.unique(keys, return_inverse=True)
        _, cone_of, sizes = np.unique(
            cells // self.n_groups, return_inverse=True, return_counts=True
        )
        # Each user's cone has a row for its radius, and then one for each of their groups.
        cell_rows = np.arange(len(cells)) + cone_of + 1
        radii = np.full(len(cells) + len(sizes), float(tau))
        radii[cell_rows] = 0
        loads = sparse.csc_array(
            (self.weights[units], (cell_rows[cell_of], units)), shape=(len(radii), self.n_units)
        )
        n_variables = n_users + self.n_units
        each = sparse.eye_array(n_variables)
        covers = sparse.hstack([self.owns.T, sparse.eye_array(self.n_units)])
        cones = sparse.hstack([sparse.csc_array((len(radii), n_users)), loads])
        linear = np.repeat([-1.0, 0.0, 1.0], [self.n_units, n_variables, n_variables])
        return ConeProgram(
            costs=np.repeat([1.0, 0.0], [n_users, self.n_units]),
            matrix=sparse.vstack([-covers, -each, each, -cones], format="csc"),
            offsets=np.concatenate([linear, radii]),
            n_linear=len(linear),
            cone_sizes=sizes + 1,
        )


class _Programs:
    def __init__(self, units: Units) -> None:
        self._units = units

    def truncation(self, side: Side) -> LiteralTruncation:
        return LiteralTruncation(self._units)

    def removal(self, side: Side) -> LiteralRemoval:
        return LiteralRemoval(self._units)
