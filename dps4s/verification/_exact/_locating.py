"""Exact audits of the steps that release a value's centre and scale."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from dps4s._data.sample import Floats, Ints
from dps4s._data.values import LEVEL_RATIO, LEVELS, Summaries
from dps4s._options import Options
from dps4s.accounting._costs import AllOf, OneOf, Step, admit
from dps4s.accounting._zcdp import zcdp_within
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._scores import exact_scores
from dps4s.mechanisms.auto._locating import Locator, Operand
from dps4s.mechanisms.auto._median import Median, from_ordinal, ordinals
from dps4s.solvers._choice import SolverChoice
from dps4s.verification._exact._driving import FAR, Scripted
from dps4s.verification._exact._pricing import Case, Publication, audit_costs
from dps4s.verification._exact._recording import Path
from dps4s.verification._findings import Finding

# Enough noise in the count for each way, and then the default or another point at each choice.
_PATHS = tuple(itertools.starmap(Path, itertools.product((0, 8, 40, 200), (0, 1))))
_OTHERS = (-3.0, -1.0, 0.3, 0.3, 0.6, 0.9, 2.5, 1e30)
_NEWCOMERS = (-3.5, 0.3, 0.7, 3.0, 1e-300)


class _Entries:
    """A `ValueSource` with one row to an entry."""

    def __init__(self, owners: Ints, values: Floats) -> None:
        self.owners, self.values = owners, values

    def most_users(self) -> Ints:
        return np.array([len(self.summaries(LEVEL_RATIO**j).owners) for j in range(LEVELS)])

    def summaries(self, one_in: int) -> Summaries:
        kept = self.owners[:, 0] % one_in == 0
        return Summaries(self.owners[kept], *[self.values[kept]] * 3)


def _pairs(n_owners: int) -> Iterator[tuple[_Entries, _Entries]]:
    """With the user 0 and without. With several owners, they bring other users along."""
    others = 1 + np.arange(len(_OTHERS) * n_owners).reshape(-1, n_owners)
    without = _Entries(others, np.array(_OTHERS))
    for value in _NEWCOMERS:
        own = np.array([[0]] if n_owners == 1 else [[0, 100], [0, 101], [2, 0], [0, 102]])
        values = np.array([value, value, -value, value])[: len(own)]
        yield _Entries(np.vstack([others, own]), np.append(_OTHERS, values)), without


def audit_locating(
    n_owners: int, epsilon: float, delta: float, solvers: SolverChoice
) -> list[Finding]:
    """The price of every draw. With δ, the steps are in zCDP."""
    allowance = Allowance(zcdp_within(epsilon, delta), 0, True) if delta else Allowance(epsilon)
    locator = Locator(Operand(-math.inf, math.inf, n_owners, centring=True), allowance)
    ways = OneOf(tuple(way.cost for way, _ in locator.ways if way))
    admit(AllOf((locator.counter.cost, ways)), epsilon=epsilon, delta=delta)

    def run(entries: _Entries, randomness: Randomness) -> Publication:
        placed = locator.locate(entries, solvers, randomness)
        return Publication(placed, Step("", epsilon, delta, epsilon), ())

    cases = (Case(partial(run, one), partial(run, other), True) for one, other in _pairs(n_owners))
    return audit_costs(cases, Options(epsilon=epsilon, delta=delta), _PATHS)


def audit_median(n_owners: int, epsilon: float, solvers: SolverChoice) -> Iterator[Finding]:
    """Its runs differ between neighbours, so the chances of single floats are compared."""
    median, found = Median(-math.inf, math.inf, Allowance(epsilon)), 0.0
    for pair in _pairs(n_owners):
        places = ordinals(np.concatenate([pair[0].values, [0, 1, -1e300, 1e300, 2.0**-12]]))
        points = np.unique([places - 1, places, places + 1])
        first, second = (_log_chances(median, entries, points, solvers) for entries in pair)
        found = max(found, float(np.nan_to_num(np.ptp(first - second), nan=math.inf)))
    yield Finding(check="range of the loss", claimed=epsilon, found=found)


def _log_chances(median: Median, entries: _Entries, points: Ints, solvers: SolverChoice) -> Floats:
    given = entries.values, entries.owners, solvers
    starts, lengths, priors, scores = median.runs(*given)
    costs, recorder = exact_scores(scores) - priors, Scripted()
    median.choose(*given, recorder)
    # Noise that levels all the runs, and one point more for one of them, must choose that one.
    for run in range(0, len(starts), 3):
        noise = costs + FAR + (np.arange(len(starts)) == run)
        if median.choose(*given, Scripted([noise])) != from_ordinal(int(starts[run])):
            return np.full(len(points), np.nan)
    weights = -costs / recorder.draws[0].scale
    inside = (starts <= points[:, None]) & (points[:, None] <= starts + (lengths - 1))
    each = np.where(inside, weights - np.log(lengths), -np.inf)
    return np.asarray(np.logaddexp.reduce(each, axis=1) - np.logaddexp.reduce(weights))
