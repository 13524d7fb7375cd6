"""The sensitivities that every mechanism rests on, measured on the production code."""

import math
from collections.abc import Iterator

import numpy as np

from dps4s._data.caps import Caps
from dps4s.mechanisms._noise import SLACK, power_of_two, to_floats
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._scores import exact_scores
from dps4s.mechanisms._threshold import AtThreshold
from dps4s.mechanisms.auto._heaviness import SPAN, Heaviness, HeavyUsers, KeptSlope, fine_ladder
from dps4s.mechanisms.paper._sparse_vector import REMOVED_SENSITIVITY, Truncated
from dps4s.solvers._choice import SolverChoice
from dps4s.verification._exact._driving import programs_of
from dps4s.verification._findings import Finding
from dps4s.verification._neighbours import Neighbours, owned_by, rows_of, subset

_TAUS = (0.3, 1.0, 2.5, 6.0)
_N_RUNGS = 14


def kept_weight(solvers: SolverChoice, pair: Neighbours) -> Iterator[Finding]:
    """A user moves each group's computed `f(τ)` by `[-ξ, min(τ, load) + ξ]`."""
    own = rows_of(subset(pair.units, owned_by(pair.units, pair.user)))
    loads = [sum(abs(r.weight) for r in own if r.group == g) for g in range(pair.units.n_groups)]
    truncations = [programs.truncation("absolute") for programs in _both(pair, solvers)]
    for tau in _TAUS:
        slack, step = tau * SLACK, power_of_two(tau) * 2.0**-32
        more, fewer = (truncation.value(tau, slack, step) for truncation in truncations)
        for rise, load in zip(to_floats(more - fewer, step).tolist(), loads, strict=True):
            yield _bound("rise of f", min(tau, load) + slack, rise, tau)
            yield _bound("fall of f", slack, max(0.0, -rise), tau)


def removed_users(solvers: SolverChoice, pair: Neighbours) -> Iterator[Finding]:
    """A user moves `Ê` by at most `1 + ξ`, and either `Ê` bounds the move of the answer."""
    removals = [programs.removal("absolute") for programs in _both(pair, solvers)]
    for tau in _TAUS:
        more, fewer = (Truncated.solve(removal, tau) for removal in removals)
        yield _bound("move of E", REMOVED_SENSITIVITY, abs(more.removed - fewer.removed), tau)
        factor = math.sqrt(2)
        local = factor * tau * min(side.removed + side.headroom(factor) for side in (more, fewer))
        yield _bound("local bound", local, float(np.linalg.norm(more.weights - fewer.weights)), tau)


def scores(solvers: SolverChoice, pair: Neighbours) -> Iterator[Finding]:
    """What `Pick`, `Climb` and the count of users assume about the rungs' heaviness."""
    layout, taus = pair.units._layout, fine_ladder(0.5, _N_RUNGS)
    kind = HeavyUsers if layout.n_owners == 1 else KeptSlope

    def heaviness(programs: Programs) -> Heaviness:
        if kind is HeavyUsers:
            return HeavyUsers(programs.sample.norm_histogram(2), taus)
        # The caps for Laplace noise are the higher.
        return KeptSlope(programs.truncation("absolute", Caps.of(layout, 1)), taus)

    more, fewer = map(heaviness, _both(pair, solvers))
    user_count = exact_scores(more.user_count) - exact_scores(fewer.user_count)
    moves = np.append(exact_scores(more) - exact_scores(fewer), 0)
    yield Finding(check="span of the scores", claimed=SPAN, found=float(np.ptp(moves)))
    yield Finding(check="move of a score", claimed=kind.RISE, found=float(np.abs(moves).max()))
    yield Finding(check="move of the count of users", claimed=SPAN, found=abs(float(user_count[0])))


def truncated_answer(solvers: SolverChoice, pair: Neighbours) -> Iterator[Finding]:
    """A user moves the answer at a threshold by no more than its noise is calibrated for."""
    layout, both = pair.units._layout, _both(pair, solvers)
    if layout.max_groups:
        both[1] = programs_of(pair.without_user, solvers, erring=True)
    for family in ("laplace", "gaussian"):
        releaser = AtThreshold.calibrate(layout, epsilon=1, delta=1e-6, family=family)
        reach = (1 + 2 * SLACK) * AtThreshold.groups_moved(layout) ** (1 / releaser.norm)
        for tau in _TAUS:
            more, fewer = (releaser.truncate(programs, tau) for programs in both)
            move = np.linalg.norm(to_floats(more - fewer, releaser.noise(tau).step), releaser.norm)
            yield _bound(f"L{releaser.norm} move of the answer", reach * tau, float(move), tau)


def _both(pair: Neighbours, solvers: SolverChoice) -> list[Programs]:
    return [programs_of(units, solvers) for units in (pair.units, pair.without_user)]


def _bound(check: str, claimed: float, found: float, tau: float) -> Finding:
    return Finding(check=check, claimed=claimed, found=found, detail=f"at τ = {tau:g}")
