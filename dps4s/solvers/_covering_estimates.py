"""Feasible points and prices for a reduced cone program, without a backend."""

from collections.abc import Iterator

import numpy as np

from dps4s._data.sample import Floats
from dps4s.solvers._covering import Covering, CoveringCertificate, Prices
from dps4s.solvers._first_order import Iterate, Saddle, run_lengths

_QUICK_ITERATIONS = 200


def estimate(covering: Covering) -> CoveringCertificate:
    """The best that a few hundred passes give. It is exact if the heavy users are independent."""
    for best in improvements(covering, _QUICK_ITERATIONS):
        # The larger the optimum, the further it is from any threshold that it is compared with.
        if best.gap <= 0.25 + best.lower * min(0.02 + best.lower / 2000, 1):
            break
    return best


def improvements(covering: Covering, limit: int) -> Iterator[CoveringCertificate]:
    """Ever better certificates, for about `limit` iterations."""
    n_users, n_cells = len(covering.heavy), len(covering.cell_users)
    best = covering.greedy_certificate()
    yield best
    saddle = _saddle(covering)
    primal = np.concatenate([best.above, covering.kept(best.above)])
    point = Iterate(primal, np.zeros(n_cells + len(covering.weights)))
    for length in run_lengths(limit):
        point = saddle.run(point, length)
        prices = Prices(point.dual[:n_cells], point.dual[n_cells:])
        best = best.joined(covering.certificate(point.primal[:n_users], prices))
        yield best


def _saddle(covering: Covering) -> Saddle:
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
    return Saddle(
        descend,
        ascend,
        1 / np.concatenate([owners @ weights, weights * (1 + covering.cells.sizes())]),
        np.concatenate([1 / largest[users], weights / (1 + covering.incidence.sizes())]),
    )
