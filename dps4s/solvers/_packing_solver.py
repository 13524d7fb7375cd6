"""Feasible points and prices for a presolved truncation LP: rough ones, and certified ones."""

from collections.abc import Iterator

import numpy as np

from dps4s._sample import Floats
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._first_order import Saddle, approach
from dps4s.solvers._packing import Packing


def estimates(packing: Packing, limit: int) -> Iterator[tuple[Floats, Floats]]:
    """Ever better feasible points and prices, without a backend."""
    matrix, limits = packing.incidence.matrix(), packing.limits
    transposed = matrix.T

    def descend(kept: Floats, prices: Floats, steps: Floats) -> Floats:
        moved: Floats = transposed @ prices
        np.subtract(1, moved, out=moved)
        moved *= steps
        moved += kept
        return np.minimum(np.maximum(moved, 0, out=moved), limits, out=moved)

    def ascend(prices: Floats, kept: Floats, steps: Floats) -> Floats:
        return np.asarray(np.clip(prices + steps * (matrix @ kept - packing.capacities), 0, 1))

    saddle = Saddle(descend, ascend, limits / packing.incidence.sizes(), 1 / (matrix @ limits))
    start = packing.repaired(limits), np.zeros(len(packing.capacities))
    for kept, prices in approach(saddle, *start, limit):
        yield packing.repaired(kept), prices


def solve(packing: Packing, choice: SolverChoice, gap: float) -> tuple[Floats, Floats]:
    """A feasible point, and prices that show it to be within `gap` of the optimum."""
    attempts = choice.attempts("lp")
    while True:
        if answer := next(attempts).solve(packing.program()):
            kept, prices = packing.repaired(answer[0]), np.clip(answer[1], 0, 1)
            if packing.gap(kept, prices)[1] <= gap:
                return kept, prices


def estimate(packing: Packing) -> tuple[Floats, Floats]:
    """A feasible point and prices, for a few dozen passes over the program."""
    for kept, prices in estimates(packing, 60):
        lower, gap = packing.gap(kept, prices)
        if gap <= max(0.25, 0.01 * lower):
            break
    return kept, prices
