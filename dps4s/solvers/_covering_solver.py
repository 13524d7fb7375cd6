"""Feasible points and prices for a reduced cone program: rough ones, and certified ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dps4s._sample import Floats
from dps4s.solvers._choice import Attempt, SolverChoice
from dps4s.solvers._covering import Covering, Prices
from dps4s.solvers._first_order import Saddle, approach
from dps4s.solvers._restriction import Restriction

_SMALL = 300
_ROUNDS = 8
_NEARLY = 0.9


@dataclass(frozen=True, repr=False, eq=False)
class Certificate:
    """Feasible `shares`, and bounds on the optimum of which `upper` is at least their sum."""

    shares: Floats
    prices: Prices
    lower: float
    upper: float

    @classmethod
    def of(cls, covering: Covering, shares: Floats, prices: Prices) -> "Certificate":
        shares = covering.repaired(shares)
        return cls(shares, prices, covering.lower_bound(prices), covering.removed(shares))

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def joined(self, other: "Certificate") -> "Certificate":
        """The better primal point of the two, with the better dual point."""
        primal = self if self.upper <= other.upper else other
        dual = self if self.lower >= other.lower else other
        return Certificate(primal.shares, dual.prices, dual.lower, primal.upper)


def estimate(covering: Covering) -> Certificate:
    """A certificate without a backend. It is exact when the heavy users are independent."""
    best = Certificate.of(covering, np.zeros(len(covering.heavy)), covering.own_prices())
    better = _improvements(covering, best, 200)
    while not _is_close(best) and (certificate := next(better, None)):
        best = best.joined(certificate)
    return best


def _is_close(certificate: Certificate) -> bool:
    # The larger the optimum, the further it is from any threshold that it will be compared with.
    lower = certificate.lower
    return certificate.gap <= 0.25 + lower * min(0.02 + lower / 2000, 1)


def solve(covering: Covering, start: Certificate, choice: SolverChoice, gap: float) -> Certificate:
    """A certificate with at most this gap."""
    attempts = choice.attempts("cone")
    best = start
    while best.gap > gap:
        best = _generate(covering, start, next(attempts), gap)
    return best


def _generate(covering: Covering, start: Certificate, attempt: Attempt, gap: float) -> Certificate:
    """Solve ever larger restrictions, until one certifies the whole or none is left."""
    incidence = covering.incidence
    active, kinked = covering.heavy.copy(), np.zeros(len(covering.weights), dtype=np.bool_)
    best, shares, prices = start, start.shares, start.prices
    for rounds in range(_ROUNDS + 1):
        before = np.count_nonzero(active) + np.count_nonzero(kinked)
        everything = rounds == _ROUNDS or len(kinked) <= _SMALL
        active |= everything | (shares > 0) | (incidence.loads(prices.units) > _NEARLY)
        kinked |= everything | (incidence.sums(shares) > _NEARLY)
        if rounds and np.count_nonzero(active) + np.count_nonzero(kinked) == before:
            break
        restriction = Restriction(covering, active, kinked)
        answer = attempt.solve(restriction.program())
        if answer is None:
            break
        shares, prices = restriction.expanded(*answer)
        best = best.joined(Certificate.of(covering, shares, prices))
        if best.gap <= gap:
            break
    return best


def _improvements(covering: Covering, start: Certificate, limit: int) -> Iterator[Certificate]:
    """The primal point is the shares and then `z`; the dual, the cell prices and unit values."""
    owners, cells, weights = covering.incidence.matrix(), covering.cells.matrix(), covering.weights
    by_unit, cells_by_unit = owners.T, cells.T
    n_users, n_cells, users = owners.shape[0], cells.shape[0], covering.cell_users

    def descend(primal: Floats, dual: Floats, steps: Floats) -> Floats:
        values = dual[n_cells:]
        worth = weights * (cells_by_unit @ dual[:n_cells])
        moved = np.concatenate([owners @ values - 1, values - worth])
        moved *= steps
        moved += primal
        return np.clip(moved, 0, 1, out=moved)

    def ascend(dual: Floats, primal: Floats, steps: Floats) -> Floats:
        kept = primal[n_users:]
        moved = np.concatenate([cells @ (weights * kept), 1 - kept - by_unit @ primal[:n_users]])
        moved *= steps
        moved += dual
        np.maximum(moved, 0, out=moved)
        norms = covering.norms(moved[:n_cells])[users]
        moved[:n_cells] *= 1 - steps[:n_cells] / np.maximum(norms, steps[:n_cells])
        return moved

    largest = np.zeros(covering.n_heavy)
    np.maximum.at(largest, users, cells @ weights)
    saddle = Saddle(
        descend,
        ascend,
        1 / np.concatenate([owners @ weights, weights * (1 + covering.cells.sizes())]),
        np.concatenate([1 / largest[users], weights / (1 + covering.incidence.sizes())]),
    )
    primal = np.concatenate([start.shares, covering.kept(start.shares)])
    dual = np.zeros(n_cells + len(weights))
    for x, y in approach(saddle, primal, dual, limit):
        yield Certificate.of(covering, x[:n_users], Prices(y[:n_cells], y[n_cells:]))
