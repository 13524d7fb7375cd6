"""One released GROUP BY: the queries that it needs, and its figures from their answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dps4s._data.layout import Layout, Placing
from dps4s._data.sample import Floats
from dps4s.queries.engines._interface import Engine, UnitQuery
from dps4s.queries.sql._answer import Figures
from dps4s.queries.sql.ir._limits import MAX_GROUPS
from dps4s.queries.sql.ir._operators import Primitive
from dps4s.queries.sql.ir._tree import ONE, Aggregate, Released
from dps4s.queries.sql.ownership._owners import Owned, follows_keys, owner_columns
from dps4s.queries.sql.ownership._spread import bound_spread
from dps4s.queries.sql.plan._candidates import Candidates
from dps4s.queries.sql.plan._domains import Factor, Key, count, in_order, product
from dps4s.queries.sql.plan._key_choice import KeyChoice, KeyPairs
from dps4s.queries.sql.plan._measures import Measure, fixed_by_user
from dps4s.queries.sql.plan._summaries import SqlValues
from dps4s.queries.sql.plan._units import unit_query
from dps4s.queries.sql.schema._database import Database


class Measured(NamedTuple):
    """A measure's figure and its interval in each group, in the units of its `placing`."""

    values: Floats
    intervals: Floats | None = None
    placing: Placing | None = None


@dataclass(frozen=True, eq=False)
class Aggregation:
    """A key is in one of the public `factors`, or in the `choice`."""

    released: Released
    branches: Sequence[Owned]
    measures: Sequence[Measure]
    factors: Sequence[Factor]
    choice: KeyChoice | None
    database: Database
    max_groups: tuple[int | None, ...] = ()

    def capped(self) -> "Aggregation":
        """With the groups of each kind of owner bounded, where that is worth a cap of their own."""
        keys = self.released.grouping.keys or ()
        spread = bound_spread(self.branches, keys, self.factors, self.database)
        return replace(self, branches=spread.branches, max_groups=spread.max_groups)

    @property
    def key_texts(self) -> tuple[str, ...]:
        return self.released.key_texts

    @cached_property
    def owner_kinds(self) -> tuple[tuple[str, int], ...]:
        return owner_columns(self.branches)[0]

    @cached_property
    def follows_keys(self) -> bool:
        """It may read a public table, so it waits until a charge needs it."""
        [first, *others] = self.released.grouping.branches
        return not others and follows_keys(first, self.database)

    @cached_property
    def has_one_group_each(self) -> bool:
        """Whether the declared keys put each user in one group. No privacy may rest on it."""
        fixed, keys = fixed_by_user(self.branches), self.branches[0].block.outputs
        return fixed is not None and all(key in fixed for key in keys[: len(self.key_texts)])

    @cached_property
    def pairs(self) -> KeyPairs:
        """The users under all the keys together. It needs one owner."""
        return KeyPairs.of(self.branches, len(self.key_texts), self.database)

    def groups(self, chosen: Sequence[Key] = (), *, whole_keys: bool = False) -> "Groups":
        """The groups, given the keys that were chosen: the choice's, or else `whole_keys`.

        A layout has spare groups if it needs them, so that however few keys are chosen, the
        mechanism is the one for vectors that was priced before the choice.
        """
        writable = [key for key in chosen if not any("\0" in v for v in key if isinstance(v, str))]
        if whole_keys:
            factors = [Factor(tuple(range(len(self.key_texts))), in_order(writable))]
        elif self.choice:
            room = MAX_GROUPS // max(count(self.factors), 1)
            factors = [*self.factors, Factor(self.choice.positions, in_order(writable)[:room])]
        else:
            return Groups(self, self.factors, max(count(self.factors), 1))
        return Groups(self, factors, max(count(factors), 2))

    def ranking(self, index: int) -> Measure | None:
        """The measure by which to rank the groups for an aggregate, if it is a count or a sum."""
        aggregate, parts = (
            self.released.grouping.aggregates[index],
            self.released.measures_of(index),
        )
        measures = [each for each in self.measures if each.index in parts]
        if not (aggregate.function.counts or aggregate.function is Primitive.SUM):
            return None
        return max(measures, key=lambda each: each.power)

    def values(self, measure: Measure, engine: Engine, *, unusual: bool = False) -> SqlValues:
        return SqlValues(measure, self.branches, self.database, engine, unusual=unusual)

    def candidates(self, measure: Measure | None = None) -> Candidates:
        """A measure's units under whole keys, or else the rows under the keys of the choice."""
        n_keys, branches = len(self.key_texts), self.branches
        positions: Sequence[int] = range(n_keys)
        if measure is None:
            assert self.choice
            branches = [
                replace(each, block=each.block.select((*each.block.outputs[:n_keys], ONE)))
                for each in branches
            ]
            measure = Measure("rows", 0, Aggregate(Primitive.COUNT, n_keys))
            positions = self.choice.positions
        layout = Layout(len(self.owner_kinds), 2, measure.grid_at(Placing()))
        return Candidates(measure, branches, n_keys, positions, self.factors, layout, self.database)


@dataclass(frozen=True)
class Groups:
    """The groups of an aggregation. `size` counts the spare ones, and `busy` those in use."""

    aggregation: Aggregation
    factors: Sequence[Factor]
    size: int
    busy: int | None = None

    @cached_property
    def keys(self) -> list[Key]:
        """In the order of the groups' numbers."""
        return product(self.factors)

    @cached_property
    def units(self) -> list[UnitQuery]:
        """Those of each measure, with no centre."""
        return [self.units_of(measure) for measure in self.aggregation.measures]

    def layout(self, measure: Measure, placing: Placing | None = None) -> Layout:
        n_owners, grid = len(self.aggregation.owner_kinds), measure.grid_at(placing)
        bounds = self.aggregation.max_groups
        return Layout(n_owners, self.size, grid, bounds, measure.one_each, self.busy)

    def units_of(self, measure: Measure, placing: Placing | None = None) -> UnitQuery:
        owned, database = self.aggregation.branches, self.aggregation.database
        layout = self.layout(measure, placing)
        return unit_query(measure, owned, self.factors, layout, database, placing)

    def figures(self, measured: Mapping[Measure, Measured]) -> Figures:
        """Each aggregate's figures, in its own units."""
        released, own, centres = self.aggregation.released, {}, {}
        for measure, (values, intervals, placing) in measured.items():
            ends = np.column_stack([values, values]) if intervals is None else intervals
            own[measure.index], placing = np.column_stack([values, ends]), placing or Placing()
            centres[measure.index] = placing.centre
            with np.errstate(all="ignore"):
                for _ in range(measure.power):
                    own[measure.index] = own[measure.index] * placing.scale
        for index, aggregate in enumerate(released.grouping.aggregates):
            if index in own:
                continue
            deviations = released.sibling(index, Primitive.DEVIATIONS)
            assert deviations is not None
            centre = centres[deviations]
            if aggregate.function is Primitive.CENTRE:
                own[index] = np.full((self.size, 3), centre)
            else:
                counts = own[released.measures_of(index)[0]][
                    :, [0, 2, 1] if centre < 0 else [0, 1, 2]
                ]
                with np.errstate(all="ignore"):
                    own[index] = own[deviations] + (centre * counts if centre else 0)
        ordered = [own[index] for index in sorted(own)]
        return Figures(self.keys, [each[:, 0] for each in ordered], [e[:, 1:] for e in ordered])
