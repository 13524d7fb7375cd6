"""Exact audits of the choice of the largest groups."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from dps4s._data.layout import COUNT_GRID
from dps4s._data.sample import Floats
from dps4s._options import Options
from dps4s.accounting._costs import Step
from dps4s.accounting._zcdp import zcdp_within
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.auto._top import TopGroups
from dps4s.solvers._choice import SolverChoice
from dps4s.units import Units
from dps4s.verification._exact._divergences import Divergences
from dps4s.verification._exact._driving import programs_of
from dps4s.verification._exact._pricing import Case, Publication, audit_costs
from dps4s.verification._exact._recording import Path
from dps4s.verification._findings import Finding

_GROUPS, _SIZE = 5, 2
# The cap is the highest, one of the lowest, or the last.
_PATHS = (Path(0, 0), Path(0, 39), Path(0, 40))


def audit_top(n_owners: int, epsilon: float, delta: float, solvers: SolverChoice) -> list[Finding]:
    """The price of every draw, on public groups. With δ, the steps are in zCDP."""
    rho = zcdp_within(epsilon, delta) if delta else 0
    top = TopGroups(COUNT_GRID, _SIZE, Allowance(rho, 0, True) if delta else Allowance(epsilon))

    def run(programs: Programs, randomness: Randomness) -> Publication:
        chosen = tuple(top.choose(programs, randomness))
        return Publication(chosen, Step("", epsilon, delta, epsilon), ())

    def holding(rows: list[tuple[int, int]], erring: bool = False) -> Programs:
        """Each row's further owners have no other row."""
        users, groups = np.array(rows).T
        strangers = 100 + np.arange(len(rows) * (n_owners - 1)).reshape(len(rows), -1)
        units = Units(np.column_stack([users, strangers]), None, groups, _GROUPS)
        return programs_of(units, solvers, erring=erring)

    others = [(1 + group, group) for group in range(_GROUPS)] * 3
    cases = (
        Case(
            partial(run, holding(others + [(0, group) for group in range(width)] * depth)),
            partial(run, holding(others, erring=True)),
            bounded=True,
        )
        for width, depth in itertools.product((1, 3, _GROUPS), (1, 9))
    )
    return audit_costs(cases, Options(epsilon=epsilon, delta=delta), _PATHS)


def audit_secret_keys(epsilon: float, delta: float) -> Iterator[Finding]:
    """One round among keys that only occur, where a user changes which of them are rivals."""
    top = TopGroups(COUNT_GRID, 1, Allowance(epsilon, delta))
    assert top.rivals
    record, size, crowd = top.round.cost, 3 * top.rivals, top.margin // SCORE_PER_USER
    few = np.arange(size) < 2
    # The scores without the user, in users, and the keys that the user adds to.
    pairs = [
        (np.zeros(size), np.ones(size)),
        (np.full(size, crowd), np.arange(size) >= size - top.rivals),
        (np.full(size, crowd), np.ones(size)),
        (few * crowd, ~few),
        (few * crowd, few),
    ]
    loss = alone = 0.0
    for scores, raised in pairs:
        laws = np.array([_law(top, (scores + n * raised) * SCORE_PER_USER) for n in (1, 0)])
        loss = max(loss, Divergences(laws).epsilon(record.delta))
        alone = max(alone, *(math.fsum(a[b == 0]) for a, b in (laws, laws[::-1])))
    yield Finding(check="ε", claimed=record.epsilon, found=loss)
    yield Finding(check="chance of one user's keys", claimed=record.delta, found=alone)


def _law(top: TopGroups, scores: Floats) -> Floats:
    """The chance of each key, and then that of none."""
    rivals, own = top.contest(scores, top.contenders(scores))
    law = np.zeros(len(scores) + 1)
    law[rivals] = np.exp((own - own.max()) / top.round.scale)
    return np.asarray(law / law.sum())
