"""The ways in which a release finds its groups, before it measures them."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from dps4s._data.layout import COUNT_GRID, Placing
from dps4s._data.sample import Sampling
from dps4s.accounting._costs import Cost
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._keys import KeySelection
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms.auto._spread import BusyGroups
from dps4s.mechanisms.auto._top import TopGroups
from dps4s.queries.engines import Engine, UnitQuery
from dps4s.queries.sql._aggregation import Aggregation, Groups
from dps4s.queries.sql.plan._domains import Key, in_order, sort_key
from dps4s.queries.sql.plan._measures import Measure
from dps4s.session._bundles import Means

# Where rows have several owners, each key takes a round. More budget buys more and sharper ones.
_ROUNDS_AT_ONE = (30, 400)
"""At an ε of 1, and at a ρ of 1."""
_FEWEST_ROUNDS, _MOST_ROUNDS = 12, 2000


@dataclass(frozen=True)
class Voting:
    """Each user votes for their keys."""

    aggregation: Aggregation
    selection: KeySelection

    @property
    def cost(self) -> Cost:
        return self.selection.cost

    @property
    def statements(self) -> list[str]:
        return [_votes_sql(self.aggregation, self.selection)]

    def groups(self, means: Means) -> Groups:
        votes = count_votes(self.aggregation, self.selection, means.engine)
        kept = self.selection.choose([points for _, points in votes], means.randomness)
        return self.aggregation.groups([key for key, _ in compress(votes, kept)])


@dataclass(frozen=True)
class Ranking:
    """The groups are chosen one by one: the largest by a `measure`, or else all by their rows."""

    aggregation: Aggregation
    top: TopGroups
    measure: Measure | None

    @classmethod
    def of_largest(
        cls, aggregation: Aggregation, measure: Measure, size: int, allowance: Allowance
    ) -> "Ranking":
        return cls(aggregation, TopGroups(measure.grid_at(Placing()), size, allowance), measure)

    @classmethod
    def of_every_key(cls, aggregation: Aggregation, allowance: Allowance) -> "Ranking":
        rounds = round(_ROUNDS_AT_ONE[allowance.concentrated] * math.sqrt(allowance.amount))
        rounds = min(max(rounds, _FEWEST_ROUNDS), _MOST_ROUNDS)
        return cls(aggregation, TopGroups(COUNT_GRID, rounds, allowance, every_key=True), None)

    @property
    def cost(self) -> Cost:
        return self.top.cost

    @property
    def statements(self) -> list[str]:
        if self.aggregation.choice:
            return self.aggregation.candidates(self.measure).statements
        return [self._public_units(self.aggregation.groups()).sql]

    def groups(self, means: Means) -> Groups:
        aggregation, engine = self.aggregation, means.engine
        if aggregation.choice:
            candidates = aggregation.candidates(self.measure)
            keys = candidates.keys(engine, self._chosen(candidates.units(engine), means))
        else:
            listed = aggregation.groups()
            keys = [listed.keys[group] for group in self._chosen(self._public_units(listed), means)]
        return aggregation.groups(keys, whole_keys=self.measure is not None)

    def _public_units(self, groups: Groups) -> UnitQuery:
        assert self.measure
        return groups.units_of(self.measure, Placing())

    def _chosen(self, units: UnitQuery, means: Means) -> list[int]:
        with means.engine.units(units).sample(Sampling()) as sample:
            return self.top.choose(Programs(sample, means.solvers), means.randomness)


@dataclass(frozen=True)
class Surveying:
    """The groups are public, and so many that most may be empty."""

    aggregation: Aggregation
    busy: BusyGroups

    @property
    def cost(self) -> Cost:
        return self.busy.cost

    @property
    def statements(self) -> list[str]:
        return [self.aggregation.pairs.spread, self.aggregation.pairs.most_users]

    def groups(self, means: Means) -> Groups:
        spread, [(most,)] = map(means.engine.fetch_private, self.statements)
        busy = self.busy.estimate(dict(spread), most, means.randomness)
        return replace(self.aggregation.groups(), busy=busy)


def count_votes(
    aggregation: Aggregation, selection: KeySelection, engine: Engine
) -> list[tuple[Key, int]]:
    """The exact points of each key that may be chosen, in order. This is secret.

    Keys that only Python takes for one, such as bytes that are no text, stay apart. Together they
    could hold more of one user's points than any key may.
    """
    rows = engine.fetch_private(_votes_sql(aggregation, selection))
    n_keys, users, ranks = np.array([row[-3:] for row in rows], dtype=np.int64).reshape(-1, 3).T
    _, firsts, places = np.unique(ranks, return_index=True, return_inverse=True)
    points = np.zeros(len(firsts), dtype=np.int64)
    np.add.at(points, places, selection.votes(n_keys) * users)
    votes = zip((rows[first][:-3] for first in firsts), points.tolist(), strict=True)
    return sorted(votes, key=lambda vote: sort_key(vote[0]))


def occurring_keys(aggregation: Aggregation, engine: Engine) -> list[Key]:
    """Every key that could be chosen. This is secret."""
    return in_order(aggregation.candidates().keys(engine)) if aggregation.choice else []


def _votes_sql(aggregation: Aggregation, selection: KeySelection) -> str:
    assert aggregation.choice and aggregation.choice.pairs
    return aggregation.choice.pairs.votes(selection.max_keys)
