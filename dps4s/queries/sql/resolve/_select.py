"""Resolving a parsed query into blocks of typed expressions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries._names import fold
from dps4s.queries.sql.ir._casts import unify
from dps4s.queries.sql.ir._limits import MAX_BRANCHES, MAX_TABLES, check_limit
from dps4s.queries.sql.ir._operations import condition
from dps4s.queries.sql.ir._tree import Block, Constant, Expr, Inline, Source, output_column
from dps4s.queries.sql.resolve._aggregate_calls import is_aggregate
from dps4s.queries.sql.resolve._contexts import Clause
from dps4s.queries.sql.resolve._grouping import Grouping, GroupKey, ReleasedGrouping
from dps4s.queries.sql.resolve._joins import derived, expand, resolve_from, usable
from dps4s.queries.sql.resolve._public import reads_only_public, run_public
from dps4s.queries.sql.resolve._scope import Field, Rows, Scope
from dps4s.queries.sql.resolve._syntax import (
    Node,
    Unsupported,
    allow_only,
    excerpt,
    refusal,
    refused,
)
from dps4s.queries.sql.schema._database import Database
from dps4s.queries.sql.schema._ranges import bounds_in

_CLAUSES = ("expressions", "from_", "joins", "where", "group", "having", "distinct")


@dataclass(frozen=True)
class _Item:
    """One column of a select list: an expression, or a column that `*` stands for."""

    name: str
    node: Node = None
    value: Expr | None = None

    def resolve(self, clause: Clause) -> Expr:
        return clause.translate(self.node) if self.value is None else self.value


class Resolver:
    """Resolves one query. The values that it sorts by come after the outputs that have names."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self._tables = 0

    def count_table(self) -> None:
        self._tables += 1
        check_limit(self._tables, MAX_TABLES, "tables joined or read, with each use of a CTE")

    def expression(self, node: Node, scope: Scope, clause: str) -> Expr:
        context = Clause(clause, scope, self, released=scope.released)
        value = context.translate(node)
        if context.totals:
            raise refused(f"a subquery in the outer {clause}", "it needs a release", "use WHERE")
        return value

    def subquery(self, node: Node, scope: Scope) -> Rows:
        try:
            return self.query(node, scope)
        except Unsupported:
            if scope.released or not reads_only_public(node, scope, self.database.catalog):
                raise
            if (rows := run_public(node, scope, self.database)) is None:
                raise
            return rows

    def query(self, node: Node, scope: Scope, order: Sequence[Node] = ()) -> Rows:
        scope = scope.with_ctes(node)
        if isinstance(node, exp.Select):
            allow_only(node, *_CLAUSES, "with_", "order")
            return self._select(node, scope, order)
        if isinstance(node, exp.Subquery):
            allow_only(node, "this", "with_", "order")
            return self.query(node.this, scope, order)
        if isinstance(node, exp.Values):
            return self._values(node, scope)
        if not isinstance(node, exp.Union):
            raise refusal(node)
        allow_only(node, "this", "expression", "distinct", "with_", "order")
        rows = _union([self.subquery(side, scope) for side in (node.this, node.expression)])
        if node.args["distinct"]:
            rows = _distinct(rows, scope)
        whole = derived(rows.branches)
        items = [_Item(name, value=v) for name, v in zip(rows.names, whole.outputs, strict=True)]
        fields = [Field("", name, v) for name, v in zip(rows.names, whole.outputs, strict=True)]
        clause = Clause("ORDER BY", Scope(fields), self, released=scope.released)
        sorted_by = [_sort_value(key, items, whole.outputs, clause) for key in order]
        return Rows(rows.names, expand(whole.select((*whole.outputs, *sorted_by))))

    def _values(self, node: Node, scope: Scope) -> Rows:
        allow_only(node, "expressions", "alias", "joins")
        clause = Clause("VALUES", Scope(ctes=scope.ctes), self, released=scope.released)
        rows = [[clause.translate(cell) for cell in row.expressions] for row in node.expressions]
        if len({len(row) for row in rows}) != 1 or not rows[0]:
            raise QueryError("the rows of VALUES must all have the same number of columns")
        columns = [unify(column, "VALUES") for column in zip(*rows, strict=True)]
        values = [[c.value for c in column if isinstance(c, Constant)] for column in columns]
        if any(len(column) < len(rows) for column in values):
            raise refused("VALUES that are not constants", "they are no table", "use UNION ALL")
        types = tuple(column[0].type for column in columns)
        source = Source(Inline(list(zip(*values, strict=True)), types))
        outputs = [output_column(source, position) for position in range(len(types))]
        return Rows([f"col{i}" for i in range(len(types))], [Block((source,)).select(outputs)])

    def _select(self, node: Node, scope: Scope, order: Sequence[Node]) -> Rows:
        having = node.args["having"].this if node.args.get("having") else None
        grouped = any(map(_has_aggregate, (*node.expressions, *order)))
        grouped |= bool(node.args.get("group") or having)
        released = scope.released
        for window in (part for each in node.expressions for part in _own_parts(each)):
            if isinstance(window, exp.Window) and released and grouped:
                why = "the outer query has only plain expressions of released values"
                raise refused(
                    "a window function", why, "for a total, use (SELECT count(*) FROM ...)"
                )
            if isinstance(window, exp.Window):
                raise refusal(window)
        scope = replace(scope, released=released and not grouped)
        joined = resolve_from(node, scope, self)
        block, scope = joined.block, replace(scope, fields=joined.fields)
        items = [item for each in node.expressions for item in _items(each, scope)]
        if not items:
            raise QueryError("the SQL has a syntax error: SELECT lists nothing")
        aliases = {fold(e.alias): e.this for e in node.expressions if isinstance(e, exp.Alias)}
        rows = Clause("WHERE", scope, self, aliases, released=scope.released)
        if where := node.args.get("where"):
            block = block.where(condition(rows.translate(where.this), "WHERE"))

        grouping = None
        if grouped:
            keys = _keys(node.args.get("group"), items, replace(rows, name="GROUP BY"))
            range_of = partial(bounds_in, block=block, database=self.database)
            grouping = ReleasedGrouping(keys, range_of) if released else Grouping(keys)
        clause = replace(rows, name="SELECT", grouping=grouping, released=released)
        outputs = [item.resolve(clause) for item in items]
        sorting = replace(clause, name="ORDER BY")
        outputs += [_sort_value(key, items, outputs, sorting) for key in order]
        tests = [replace(clause, name="HAVING").translate(having)] if having else []
        after = Block(tuple(clause.totals)).where(*(condition(test, "HAVING") for test in tests))
        if grouping:
            inputs = expand(block.select(grouping.operands))
            branches = [grouping.over(inputs, after.select(outputs), set(block.all_sources))]
        else:
            branches = expand(block.times(after).select(outputs))
        result = Rows([item.name for item in items], branches)
        if distinct := node.args.get("distinct"):
            allow_only(distinct)
            if grouping and set(grouping.keys) <= set(outputs[: len(items)]):
                return result
            return _distinct(result, replace(scope, released=released))
        return result


def _own_parts(node: Node) -> Iterator[Node]:
    """The parts of an expression, but not those of its subqueries."""
    yield from node.walk(prune=lambda part: isinstance(part, exp.Query))


def _has_aggregate(node: Node) -> bool:
    return any(map(is_aggregate, _own_parts(node)))


def _items(node: Node, scope: Scope) -> Iterator[_Item]:
    if isinstance(node, exp.Alias):
        yield _Item(node.alias, node.this)
    elif isinstance(node, exp.Star | exp.Column) and node.is_star:
        star, table = (node.this, node.table) if isinstance(node, exp.Column) else (node, "")
        allow_only(star)
        if not scope.of(table):
            raise QueryError(f"`{excerpt(node)}` matches no table in FROM")
        yield from (_Item(each.name, value=each.value) for each in scope.of(table))
    elif isinstance(node, exp.Column):
        yield _Item(node.name, node)
    else:
        text = excerpt(node, 200)
        yield _Item(text if "'" in text or '"' in text else text.lower(), node)


def _position(node: Node, items: Sequence[_Item], clause: str) -> int | None:
    if not (isinstance(node, exp.Literal) and node.is_int):
        return None
    if not (len(node.name) < 9 and 1 <= int(node.name) <= len(items)):
        raise QueryError(f"{clause} {node.name[:20]} is not between 1 and {len(items)}")
    return int(node.name) - 1


def _keys(group: Node, items: Sequence[_Item], clause: Clause) -> list[GroupKey]:
    if group is None:
        return []
    allow_only(group, "expressions", "all")
    chosen = []
    if group.args.get("all"):
        chosen = [item for item in items if item.node is None or not _has_aggregate(item.node)]
    for part in group.expressions:
        for node in part.expressions if isinstance(part, exp.Tuple) else [part]:
            chosen.append(_grouped_item(node, items, clause.scope))
    return [
        GroupKey(
            usable(item.resolve(clause)),
            item.name,
            None if isinstance(item.node, exp.Column | exp.Literal) else item.node,
        )
        for item in chosen
    ]


def _grouped_item(node: Node, items: Sequence[_Item], scope: Scope) -> _Item:
    """In GROUP BY, a column's name comes before an alias."""
    if (position := _position(node, items, "GROUP BY")) is not None:
        return items[position]
    if isinstance(node, exp.Column) and not node.table and scope.here("", node.name) is None:
        for item in items:
            if fold(item.name) == fold(node.name):
                return item
    return _Item(excerpt(node), node)


def _sort_value(node: Node, items: Sequence[_Item], values: Sequence[Expr], clause: Clause) -> Expr:
    if (position := _position(node, items, "ORDER BY")) is not None:
        return values[position]
    if isinstance(node, exp.Column) and not node.table:
        for item, value in zip(items, values, strict=False):
            if fold(item.name) == fold(node.name):
                return value
    return clause.translate(node)


def _union(parts: Sequence[Rows]) -> Rows:
    if len({len(part.names) for part in parts}) > 1:
        raise QueryError("the parts of a UNION must have the same number of columns")
    branches = [branch for part in parts for branch in part.branches]
    check_limit(len(branches), MAX_BRANCHES, "UNION ALL branches, multiplied out")
    columns = [
        unify([usable(output) for output in column], "UNION")
        for column in zip(*(branch.outputs for branch in branches), strict=True)
    ]
    rows = zip(branches, zip(*columns, strict=True), strict=True)
    return Rows(parts[0].names, [branch.select(outputs) for branch, outputs in rows])


def _distinct(rows: Rows, scope: Scope) -> Rows:
    if scope.released:
        why = "noisy rows are never equal, and rows that are not aggregated cannot be released"
        raise refused("DISTINCT or UNION in the outer query", why, "use GROUP BY or UNION ALL")
    whole = derived([branch.select(map(usable, branch.outputs)) for branch in rows.branches])
    grouping = Grouping([GroupKey(output) for output in whole.outputs])
    return Rows(rows.names, [grouping.over(expand(whole), Block(outputs=whole.outputs), set())])
