"""Solving a presolved truncation LP to a given gap, one independent part at a time."""

from collections.abc import Iterator

import numpy as np

from dps4s._data.sample import Ints
from dps4s.solvers._certificate import Certificate, first_within
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._packing import Packing, PackingCertificate
from dps4s.solvers._packing_estimates import improvements

# Up to this many columns, the dual simplex method beats the first-order one.
_BACKEND_COLUMNS = 30_000
_FIRST_ORDER_ITERATIONS = 60_000


def solve(packing: Packing, choice: SolverChoice, gap: float, aim: float) -> PackingCertificate:
    """A certificate with at most this gap, and if that is easy `aim` times as much."""
    n_columns = len(packing.limits)
    if n_columns <= _BACKEND_COLUMNS:
        return _by_backend(packing, choice, gap)
    kept, prices = np.zeros(n_columns), np.zeros(len(packing.capacities))
    lower = upper = 0.0
    parts = list(_parts(packing))
    for done, (units, large) in enumerate(parts):
        part, users = packing.of_units(units) if len(parts) > 1 else (packing, slice(None))
        # What the earlier parts left of the gap is shared among the rest.
        share = (gap - (upper - lower)) / (len(parts) - done)
        found = (large and _by_first_order(part, share, aim)) or _by_backend(part, choice, share)
        kept[units], prices[users] = found.below, found.above
        lower, upper = lower + found.lower, upper + found.upper
    return Certificate(kept, prices, lower, upper)


def _parts(packing: Packing) -> Iterator[tuple[Ints, bool]]:
    """Batches of small connected components, and then each large one, with whether it is large."""
    components = packing.incidence.components()
    sizes = np.bincount(components)
    large = sizes > _BACKEND_COLUMNS
    batches = np.cumsum(sizes * ~large) // _BACKEND_COLUMNS
    first_large = batches[-1] + 1
    batches[large] = first_large + np.arange(np.count_nonzero(large))
    batches = batches[components]
    order = np.argsort(batches, kind="stable")
    for batch, units in enumerate(np.split(order, np.cumsum(np.bincount(batches))[:-1])):
        if len(units):
            yield units, batch >= first_large


def _by_first_order(packing: Packing, gap: float, aim: float) -> PackingCertificate | None:
    return first_within(improvements(packing, _FIRST_ORDER_ITERATIONS), gap, aim)


def _by_backend(packing: Packing, choice: SolverChoice, gap: float) -> PackingCertificate:
    attempts = choice.attempts("lp")
    while True:
        answer = next(attempts).solve(packing.program())
        if answer and (found := packing.certificate(*answer)).gap <= gap:
            return found
