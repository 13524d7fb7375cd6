"""From SQL and a policy to the counts and sums that answer it.

No private row is read, except by the engine, to guess a text file's unpinned form.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dps4s._errors import QueryError
from dps4s.queries.engines._interface import Engine, UnitQuery
from dps4s.queries.policy._policy import Policy
from dps4s.queries.sql._answer import OuterQuery
from dps4s.queries.sql._outer import find_releases, resolve
from dps4s.queries.sql.ir._limits import MAX_GROUPS, TOO_DEEP
from dps4s.queries.sql.ir._tree import Released
from dps4s.queries.sql.ownership._owners import Owned, complete, follows_keys, owner_columns
from dps4s.queries.sql.ownership._spread import bound_spread
from dps4s.queries.sql.plan._domains import Factor, Key, count, in_order, product, public_factors
from dps4s.queries.sql.plan._growth import check_growth
from dps4s.queries.sql.plan._key_choice import KeyChoice, key_choice
from dps4s.queries.sql.plan._measures import Measure, plan_measures, unit_query
from dps4s.queries.sql.resolve._syntax import parse
from dps4s.queries.sql.schema._database import Database


@dataclass(frozen=True)
class Groups:
    """The keys of a grouping's groups, in the order of their numbers, and each measure's units."""

    keys: list[Key]
    units: list[UnitQuery]


@dataclass(frozen=True, eq=False)
class Aggregation:
    """One released GROUP BY. A key is in one of the public `factors`, or in the `choice`."""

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

    @property
    def owner_kinds(self) -> tuple[tuple[str, int], ...]:
        return owner_columns(self.branches)[0]

    @cached_property
    def follows_keys(self) -> bool:
        """It may read a public table, so it waits until a charge needs it."""
        [first, *others] = self.released.grouping.branches
        return not others and follows_keys(first, self.database)

    def groups(self, chosen: Sequence[Key] = ()) -> Groups:
        """The groups, given the keys that were chosen.

        A layout has spare groups if it needs them, so that however few keys are chosen, the
        mechanism is the one for vectors that was priced before the choice.
        """
        factors = self._factors(chosen)
        keys = product(factors)
        n_groups = max(len(keys), 2 if self.choice else 1)
        units = [
            unit_query(measure, self.branches, factors, n_groups, self.database, self.max_groups)
            for measure in self.measures
        ]
        return Groups(keys, units)

    def _factors(self, chosen: Sequence[Key]) -> Sequence[Factor]:
        if self.choice is None:
            return self.factors
        writable = [key for key in chosen if not any("\0" in v for v in key if isinstance(v, str))]
        room = MAX_GROUPS // max(count(self.factors), 1)
        return [*self.factors, Factor(self.choice.positions, in_order(writable)[:room])]


@dataclass(frozen=True)
class CompiledQuery:
    """`outer` turns the figures of `aggregations`, in this order, into the answer."""

    aggregations: Sequence[Aggregation]
    outer: OuterQuery


def compile_query(sql: str, policy: Policy, engine: Engine) -> CompiledQuery:
    """Check and rewrite a query, or refuse it."""
    try:
        tree = parse(sql)
        database = Database(policy, engine)
        outer = resolve(tree, database)
        releases = find_releases(outer)
        return CompiledQuery([_plan(released, database) for released in releases], outer)
    except RecursionError:
        raise QueryError(TOO_DEEP) from None


def _plan(released: Released, database: Database) -> Aggregation:
    """The passes over one released grouping."""
    grouping = released.grouping
    check_growth(grouping)
    owned = [complete(branch, database.catalog) for branch in grouping.branches]
    measures = plan_measures(released, owned, database)
    factors = public_factors(grouping.branches, grouping.keys or (), database)
    choice = key_choice(released, factors, database)
    return Aggregation(released, owned, measures, factors, choice, database)
