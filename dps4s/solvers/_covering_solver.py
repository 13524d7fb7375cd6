"""Solving a reduced cone program to a given gap."""

import numpy as np

from dps4s.solvers._certificate import first_within
from dps4s.solvers._choice import Attempt, SolverChoice
from dps4s.solvers._covering import Covering, CoveringCertificate
from dps4s.solvers._covering_estimates import improvements
from dps4s.solvers._restriction import Restriction

# A program of so few units goes to the backend whole.
_SMALL = 300
_ROUNDS = 12
_NEARLY = 0.9
# An interior-point method factors a dense matrix of the users who share many units with each
# other. The larger that matrix is, the longer the first-order method is tried first.
_MANY_UNITS, _ENTRIES_PER_ITERATION = 16, 1000
_FEWEST_ITERATIONS, _MOST_ITERATIONS = 100, 30_000


def solve(
    covering: Covering, start: CoveringCertificate, choice: SolverChoice, gap: float, aim: float
) -> CoveringCertificate:
    """A certificate with at most this gap, and if that is easy `aim` times as much."""
    if start.gap <= aim * gap:
        return start
    limit = min(_entangled(covering, start) ** 2 // _ENTRIES_PER_ITERATION, _MOST_ITERATIONS)
    if limit >= _FEWEST_ITERATIONS and (
        found := first_within(improvements(covering, limit), gap, aim)
    ):
        return found
    attempts = choice.attempts("cone")
    while True:
        if (found := _generate(covering, start, next(attempts), aim * gap)).gap <= gap:
            return found


def _entangled(covering: Covering, start: CoveringCertificate) -> int:
    """How many of the users who seem to be removed share many units with others of them."""
    removed = covering.incidence.of_users(start.above > 0)
    return int(np.count_nonzero(removed.counts(removed.sizes() > 1) >= _MANY_UNITS))


def _generate(
    covering: Covering, start: CoveringCertificate, attempt: Attempt, gap: float
) -> CoveringCertificate:
    """Solve ever larger restrictions, until one certifies the whole or nothing is left to add."""
    incidence = covering.incidence
    masks = active, kinked, tight = [
        np.zeros(size, dtype=np.bool_)
        for size in (incidence.n_users, len(covering.weights), covering.n_heavy)
    ]
    best, shares, prices = start, start.above, start.below
    for rounds in range(_ROUNDS + 1):
        before = sum(map(np.count_nonzero, masks))
        everything = rounds == _ROUNDS or len(kinked) <= _SMALL
        tight |= everything | (shares[covering.heavy] > 0) | (covering.norms_at(shares) > _NEARLY)
        active |= everything | (shares > 0) | (incidence.loads(prices.units) > _NEARLY)
        active[covering.heavy] |= tight
        kinked |= everything | (incidence.sums(shares) > _NEARLY)
        if sum(map(np.count_nonzero, masks)) == before:
            break
        restriction = Restriction(covering, active, kinked, tight)
        answer = attempt.solve(restriction.program())
        if answer is None:
            break
        shares, prices = restriction.expanded(*answer)
        best = best.joined(covering.certificate(shares, prices))
        if best.gap <= gap:
            break
    return best
