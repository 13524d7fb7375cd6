"""Resolving a whole statement, with the ORDER BY, LIMIT and OFFSET that only it may have."""

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries.sql._answer import OuterQuery
from dps4s.queries.sql.ir._limits import MAX_MEASURES, check_limit
from dps4s.queries.sql.ir._tree import Released
from dps4s.queries.sql.resolve._functions import fixed_integer
from dps4s.queries.sql.resolve._scope import Scope
from dps4s.queries.sql.resolve._select import Resolver
from dps4s.queries.sql.resolve._syntax import Node, allow_only
from dps4s.queries.sql.schema._database import Database
from dps4s.queries.sql.schema._typings import settle_types


def resolve(tree: Node, database: Database) -> OuterQuery:
    """The typed query. It is resolved again until each untyped column has the type of its uses."""
    while True:
        outer = _outer_query(tree.copy(), database)
        if not settle_types(database.catalog.typings):
            return outer


def find_releases(outer: OuterQuery) -> list[Released]:
    """The groupings whose noisy rows a query reads."""
    found = [source.relation for source in outer.releases if isinstance(source.relation, Released)]
    if not found:
        raise QueryError("the query has no aggregate to release: use COUNT, SUM or AVG")
    n_measures = sum(len(released.measured) for released in found)
    check_limit(n_measures, MAX_MEASURES, "counts and sums")
    return found


def _outer_query(tree: Node, database: Database) -> OuterQuery:
    while isinstance(tree, exp.Subquery) and not any(
        map(tree.args.get, ("order", "limit", "with_"))
    ):
        allow_only(tree, "this")
        tree = tree.this
    resolver = Resolver(database)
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
