"""From SQL and a policy to the counts and sums that answer it.

No private row is read, except by the engine, to guess a text file's unpinned form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from dps4s._errors import QueryError
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.sql._aggregation import Aggregation
from dps4s.queries.sql._answer import OuterQuery
from dps4s.queries.sql._outer import find_releases, resolve
from dps4s.queries.sql.ir._limits import TOO_DEEP
from dps4s.queries.sql.ir._tree import Released, is_public
from dps4s.queries.sql.ownership._owners import complete
from dps4s.queries.sql.plan._domains import TooManyGroups, public_factors
from dps4s.queries.sql.plan._growth import check_growth
from dps4s.queries.sql.plan._key_choice import key_choice
from dps4s.queries.sql.plan._measures import plan_measures
from dps4s.queries.sql.resolve._syntax import parse
from dps4s.queries.sql.schema._database import Database


@dataclass(frozen=True)
class CompiledQuery:
    """`outer` turns the figures of `aggregations`, in this order, into the answer."""

    aggregations: Sequence[Aggregation]
    outer: OuterQuery

    @cached_property
    def capped(self) -> "CompiledQuery":
        """As `Aggregation.capped`."""
        return CompiledQuery([each.capped() for each in self.aggregations], self.outer)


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
    try:
        factors = public_factors(grouping.branches, grouping.keys or (), database)
    except TooManyGroups:
        if all(map(is_public, grouping.branches)):
            raise
        factors = None
    choice = key_choice(released, factors, database)
    return Aggregation(released, owned, measures, factors or [], choice, database)
