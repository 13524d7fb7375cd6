"""From SQL and a policy to the counts and sums that answer it.

No private row is read, except by the engine, to guess a text file's unpinned form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries.engines._interface import Engine, UnitQuery
from dps4s.queries.policy._policy import Policy
from dps4s.queries.sql._answer import OuterQuery
from dps4s.queries.sql.ir._limits import MAX_GROUPS, MAX_MEASURES, TOO_DEEP, check_limit
from dps4s.queries.sql.ir._tree import Released
from dps4s.queries.sql.ownership._owners import complete, follows_keys, owner_columns
from dps4s.queries.sql.plan._domains import Factor, Key, count, in_order, product, public_factors
from dps4s.queries.sql.plan._growth import check_growth
from dps4s.queries.sql.plan._key_choice import key_choice
from dps4s.queries.sql.plan._measures import measure, unit_query
from dps4s.queries.sql.resolve._functions import fixed_integer
from dps4s.queries.sql.resolve._scope import Scope
from dps4s.queries.sql.resolve._select import Resolver
from dps4s.queries.sql.resolve._syntax import Node, allow_only, parse, refused
from dps4s.queries.sql.schema._catalog import Catalog


@dataclass(frozen=True)
class Groups:
    """The keys of a grouping's groups, in the order of their numbers, and each measure's units."""

    keys: list[Key]
    units: list[UnitQuery]


class Aggregation:
    """One released GROUP BY: its owners, its groups and its measures."""

    def __init__(self, released: Released, catalog: Catalog) -> None:
        grouping = released.grouping
        check_growth(grouping)
        self._grouping, self._catalog = grouping, catalog
        self.key_texts = released.key_texts
        self.branches = [complete(branch, catalog) for branch in grouping.branches]
        self.owner_kinds = owner_columns(self.branches)[0]
        self.measures = [
            measure(text, aggregate, grouping, self.branches, catalog)
            for text, aggregate in zip(released.aggregate_texts, grouping.aggregates, strict=True)
        ]
        if not self.measures:
            why = "only counts and sums are released"
            raise refused("GROUP BY with no aggregate", why, "add count(*)")
        positions = grouping.keys or ()
        self.factors = public_factors(grouping.branches, positions, catalog)
        public = {position for factor in self.factors for position in factor.positions}
        private = [position for position in positions if position not in public]
        self.choice = (
            key_choice(grouping.branches, private, self.key_texts, catalog) if private else None
        )

    @cached_property
    def follows_keys(self) -> bool:
        """It may read a public table, so it waits until a charge needs it."""
        [first, *others] = self._grouping.branches
        return not others and follows_keys(first, self._catalog)

    def groups(self, chosen: Sequence[Key] = ()) -> Groups:
        """The groups, given the keys that were chosen.

        A layout has spare groups if it needs them, so that however few keys are chosen, the
        mechanism is the one for vectors that was priced before the choice.
        """
        factors = self._factors(chosen)
        keys = product(factors)
        n_groups = max(len(keys), 2 if self.choice else 1)
        units = [
            unit_query(measure, self.branches, factors, n_groups, self._catalog)
            for measure in self.measures
        ]
        return Groups(keys, units)

    def _factors(self, chosen: Sequence[Key]) -> list[Factor]:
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
        tree, catalog = parse(sql), Catalog(policy, engine)
        outer = _outer_query(tree.copy(), catalog)
        while catalog.settle_types():
            outer = _outer_query(tree.copy(), catalog)
        released = [s.relation for s in outer.releases if isinstance(s.relation, Released)]
        if not released:
            raise QueryError("the query has no aggregate to release: use COUNT, SUM or AVG")
        n_measures = sum(len(each.grouping.aggregates) for each in released)
        check_limit(n_measures, MAX_MEASURES, "counts and sums")
        return CompiledQuery([Aggregation(each, catalog) for each in released], outer)
    except RecursionError:
        raise QueryError(TOO_DEEP) from None


def _outer_query(tree: Node, catalog: Catalog) -> OuterQuery:
    while isinstance(tree, exp.Subquery) and not any(
        map(tree.args.get, ("order", "limit", "with_"))
    ):
        allow_only(tree, "this")
        tree = tree.this
    resolver = Resolver(catalog)
    offset, limit = (
        _row_count(tree.args.pop(name, None), resolver) for name in ("offset", "limit")
    )
    terms = list(tree.args["order"].expressions) if tree.args.get("order") else []
    for term in terms:
        allow_only(term, "this", "desc", "nulls_first")
    if terms and isinstance(terms[0].this, exp.Var):  # ORDER BY ALL
        numbers = [exp.Literal.number(index + 1) for index in range(len(tree.selects))]
        terms = [exp.Ordered(**{**terms[0].args, "this": number}) for number in numbers]
    rows = resolver.query(tree, Scope(released=True), [term.this for term in terms])
    order = [
        ("DESC" if term.args.get("desc") else "ASC")
        + (" NULLS FIRST" if term.args.get("nulls_first") else " NULLS LAST")
        for term in terms
    ]
    return OuterQuery(tuple(rows.names), rows.branches, order, offset or 0, limit)


def _row_count(clause: Node, resolver: Resolver) -> int | None:
    if clause is None:
        return None
    allow_only(clause, "expression", "count", "direction", "limit_options")
    if options := clause.args.get("limit_options"):
        allow_only(options, "rows")
    node = clause.args.get("expression") or clause.args.get("count") or exp.Literal.number(1)
    value = resolver.expression(node, Scope(released=True), "LIMIT")
    return fixed_integer(value, "a LIMIT or OFFSET", 0, 2**63 - 1)
