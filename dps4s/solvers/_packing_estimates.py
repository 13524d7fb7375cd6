"""Feasible points and prices for a presolved truncation LP, without a backend."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dps4s._data.sample import Floats
from dps4s.solvers._first_order import Iterate, Saddle, run_lengths
from dps4s.solvers._packing import Packing, PackingCertificate

_QUICK_ITERATIONS = 60
_SETTLING_ITERATIONS = 40
_NEAR_TIE = 1e-3
_LEAST_FREE_LOAD = 0.01


def estimate(packing: Packing) -> PackingCertificate:
    """The best that a few dozen passes over the program give."""
    for best in improvements(packing, _QUICK_ITERATIONS):
        if best.gap <= max(0.25, 0.005 * best.lower):
            break
    return best


def improvements(packing: Packing, limit: int) -> Iterator[PackingCertificate]:
    """Ever better certificates, for about `limit` iterations.

    A unit whose owners' prices add up to clearly more or less than 1 is soon dropped or kept
    whole. Each run holds those still, and iterates on the others.
    """
    sizes, limits = packing.incidence.sizes(), packing.limits
    best = packing.certificate(limits, np.full(len(packing.capacities), 1 / sizes.min()))
    yield best
    matrix = packing.incidence.matrix()
    least_loads = _LEAST_FREE_LOAD * (matrix @ limits)
    kept, prices, balance = best.below.copy(), np.zeros(len(least_loads)), 1.0
    free: Any = slice(None)
    columns, capacities, done = matrix, packing.capacities, 0
    for length in run_lengths(limit):
        saddle = _saddle(columns, limits[free], sizes[free], capacities, least_loads)
        old_prices = prices
        kept[free], prices, balance = saddle.run(Iterate(kept[free], prices, balance), length)
        best = best.joined(packing.certificate(kept, prices))
        yield best
        done += length
        if done >= _SETTLING_ITERATIONS:
            profits = 1 - matrix.T @ prices
            unsure = np.abs(profits) <= matrix.T @ np.abs(prices - old_prices) + _NEAR_TIE
            free = np.flatnonzero(unsure | (kept != limits * (profits > 0)))
            columns = matrix[:, free]
            capacities = packing.capacities - matrix @ kept + columns @ kept[free]


def _saddle(
    matrix: Any, limits: Floats, sizes: Any, capacities: Floats, least_loads: Floats
) -> Saddle:
    transposed = matrix.T

    def descend(kept: Floats, prices: Floats, steps: Floats) -> Floats:
        moved: Floats = transposed @ prices
        np.subtract(1, moved, out=moved)
        moved *= steps
        moved += kept
        return np.minimum(np.maximum(moved, 0, out=moved), limits, out=moved)

    def ascend(prices: Floats, kept: Floats, steps: Floats) -> Floats:
        moved: Floats = prices + steps * (matrix @ kept - capacities)
        return np.minimum(np.maximum(moved, 0), 1)

    return Saddle(descend, ascend, limits / sizes, 1 / np.maximum(matrix @ limits, least_loads))
