"""Solving a reduced cone program to a given gap."""

import numpy as np

from dps4s.solvers._choice import Attempt, SolverChoice
from dps4s.solvers._covering import Covering, CoveringCertificate
from dps4s.solvers._restriction import Restriction

_SMALL = 300
_ROUNDS = 8
_NEARLY = 0.9


def solve(
    covering: Covering, start: CoveringCertificate, choice: SolverChoice, gap: float
) -> CoveringCertificate:
    """A certificate with at most this gap."""
    attempts = choice.attempts("cone")
    best = start
    while best.gap > gap:
        best = _generate(covering, start, next(attempts), gap)
    return best


def _generate(
    covering: Covering, start: CoveringCertificate, attempt: Attempt, gap: float
) -> CoveringCertificate:
    """Solve ever larger restrictions, until one certifies the whole or none is left."""
    incidence = covering.incidence
    active, kinked = covering.heavy.copy(), np.zeros(len(covering.weights), dtype=np.bool_)
    best, shares, prices = start, start.above, start.below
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
        best = best.joined(covering.certificate(shares, prices))
        if best.gap <= gap:
            break
    return best
