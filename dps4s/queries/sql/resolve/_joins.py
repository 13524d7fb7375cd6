"""The FROM clause."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries._names import fold
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._limits import MAX_BRANCHES, check_limit
from dps4s.queries.sql.ir._operations import compare, condition
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import (
    NULL,
    Block,
    Column,
    Derived,
    Expr,
    LeftJoin,
    Source,
    output_column,
    substitute_block,
    tighten_joins,
)
from dps4s.queries.sql.resolve._scope import Field, Rows, Scope, renamed
from dps4s.queries.sql.resolve._syntax import Node, allow_only, excerpt, refusal, refused
from dps4s.queries.sql.schema._database import Database


class SubqueryResolver(Protocol):
    """What a clause needs of the whole query's resolver."""

    database: Database

    def subquery(self, node: Node, scope: Scope) -> Rows: ...

    def expression(self, node: Node, scope: Scope, clause: str) -> Expr: ...

    def count_table(self) -> None: ...


@dataclass(frozen=True)
class Joined:
    block: Block
    fields: Sequence[Field] = ()


def resolve_from(select: Node, scope: Scope, resolver: SubqueryResolver) -> Joined:
    if not (clause := select.args.get("from_")):
        return Joined(Block())
    allow_only(clause, "this")
    joiner = _Joiner(scope, resolver)
    return joiner.join_all(joiner.item(clause.this), select.args.get("joins") or ())


def derived(rows: Sequence[Block]) -> Block:
    """Branches as the outputs of one source."""
    source = Source(Derived(tuple(rows)))
    columns = (output_column(source, position) for position in range(len(rows[0].outputs)))
    return Block((source,)).select(columns)


def expand(block: Block) -> list[Block]:
    """Multiply a join out over the UNION ALLs in it, so that each branch has owners of its own."""
    block = tighten_joins(block)
    for source in block.sources:
        if isinstance(union := source.relation, Derived) and union.keys is None:
            rest = replace(block, sources=tuple(s for s in block.sources if s != source))
            branches: list[Block] = []
            for branch in union.branches:
                values: dict[Expr, Expr] = {
                    output_column(source, position): output
                    for position, output in enumerate(branch.outputs)
                }
                outer = substitute_block(rest, values)
                branches += expand(branch.times(outer).select(outer.outputs))
                check_limit(len(branches), MAX_BRANCHES, "UNION ALL branches, multiplied out")
            return branches
    return [block]


class _Joiner:
    def __init__(self, scope: Scope, resolver: SubqueryResolver) -> None:
        self._scope = scope
        self._resolver = resolver

    def item(self, node: Node) -> Joined:
        if isinstance(node, exp.Table):
            joined = self._named(self._table(node), node)
        elif isinstance(node, exp.Subquery) and _is_parenthesised_join(node):
            allow_only(node, "this", "alias", "joins")
            joined = self.item(node.this)
            if node.alias:
                shown = [each for each in joined.fields if not each.merged]
                joined = Joined(joined.block, [replace(each, table=node.alias) for each in shown])
        elif isinstance(node, exp.Subquery):
            allow_only(node, "this", "alias", "joins")
            joined = self._named(self._resolver.subquery(node.this, self._scope), node)
        elif isinstance(node, exp.Values):
            joined = self._named(self._resolver.subquery(node, self._scope), node)
        else:
            raise refusal(node)
        return self.join_all(joined, node.args.get("joins") or ())

    def _table(self, node: Node) -> Rows:
        if not isinstance(node.this, exp.Identifier):
            raise QueryError(
                f"`{excerpt(node)}` is refused: a query reads only the tables that the policy "
                "declares, and never a file or a table function"
            )
        if node.db:
            raise QueryError(f"{excerpt(node)} is not declared: name tables as the policy does")
        allow_only(node, "this", "alias", "joins")
        self._resolver.count_table()
        if fold(node.name) in self._scope.ctes:
            cte, scope = self._scope.ctes[fold(node.name)]
            rows = self._resolver.subquery(cte.this, replace(scope, released=self._scope.released))
            return Rows(renamed(rows.names, cte), rows.branches)
        catalog = self._resolver.database.catalog
        table = catalog.table(node.name)
        if self._scope.released:
            raise refused(
                f"a query that returns rows of {table.name}",
                "only aggregates can be released privately",
                "use COUNT, SUM or AVG, and join every table inside the aggregating query",
            )
        source, names = Source(table), catalog.column_names(table)
        return Rows(names, [Block((source,)).select(catalog.columns(source, names))])

    def _named(self, rows: Rows, node: Node) -> Joined:
        block = rows.branches[0] if len(rows.branches) == 1 else derived(rows.branches)
        table = node.alias or (node.name if isinstance(node, exp.Table) else "")
        columns = zip(renamed(rows.names, node), block.outputs, strict=True)
        return Joined(block, [Field(table, name, value) for name, value in columns])

    def join_all(self, left: Joined, joins: Sequence[Node]) -> Joined:
        after_comma = False
        for join in joins:
            allow_only(join, "this", "on", "using", "side", "kind", "method")
            if join.side == "FULL" or (join.side == "RIGHT" and after_comma):
                construct = "FULL JOIN" if join.side == "FULL" else "RIGHT JOIN after a comma"
                why = "one user's rows could remove the padded rows of other users"
                raise refused(construct, why, "use a LEFT JOIN from the side that has the users")
            if join.method not in ("", "NATURAL") or join.kind not in (
                "",
                "INNER",
                "OUTER",
                "CROSS",
            ):
                why = "only inner and outer joins are checked for whose rows they depend on"
                raise refused(f"{join.method or join.kind} JOIN", why, "use [NOT] EXISTS")
            after_comma |= not any(
                join.args.get(name) for name in ("on", "using", "kind", "method")
            )
            left = self._join(left, self.item(join.this), join)
        return left

    def _join(self, left: Joined, right: Joined, join: Node) -> Joined:
        if join.side == "LEFT":
            right = _as_one_source(right)
        elif join.side == "RIGHT":
            left = _as_one_source(left)
        fields, conditions = self._using(left, right, join)
        if on := join.args.get("on"):
            scope = replace(self._scope, fields=fields)
            conditions.append(condition(self._resolver.expression(on, scope, "ON"), "ON"))
        if not join.side:
            return Joined(left.block.times(right.block).where(*conditions), fields)
        kept, optional = (left, right) if join.side == "LEFT" else (right, left)
        added = LeftJoin(optional.block.sources[0], optional.block.where(*conditions).conditions)
        return Joined(replace(kept.block, left_joins=(*kept.block.left_joins, added)), fields)

    def _using(self, left: Joined, right: Joined, join: Node) -> tuple[list[Field], list[Expr]]:
        names = [name.name for name in join.args.get("using") or ()]
        first, second = Scope(left.fields), Scope(right.fields)
        if join.method == "NATURAL":
            shown = (each.name for each in first.of(""))
            names = [name for name in shown if second.here("", name) is not None]
        conditions = []
        for name in names:
            values = first.here("", name), second.here("", name)
            if values[0] is None or values[1] is None:
                raise QueryError(f"USING ({name}) needs that column on both sides of the join")
            conditions.append(compare(Operator.EQUAL, values[0], values[1]))
        shared = set(map(fold, names))

        def merged(fields: Sequence[Field]) -> list[Field]:
            return [replace(f, merged=True) if fold(f.name) in shared else f for f in fields]

        if join.side == "RIGHT":
            return [*merged(left.fields), *right.fields], conditions
        return [*left.fields, *merged(right.fields)], conditions


def _is_parenthesised_join(node: Node) -> bool:
    inside = node.this
    if isinstance(inside, exp.Subquery):
        return bool(inside.alias or inside.args.get("joins")) or _is_parenthesised_join(inside)
    return isinstance(inside, exp.Table)


def _as_one_source(side: Joined) -> Joined:
    """The optional side of an outer join, whose values must all be NULL in a padded row."""
    block, values = side.block, [each.value for each in side.fields]
    sources = block.all_sources
    bare = all(isinstance(value, Column) and value.source in sources for value in values)
    if (
        bare
        and len(sources) == len(block.sources) == 1
        and isinstance(sources[0].relation, TablePolicy)
    ):
        return side
    wrapped = derived(expand(block.select(map(usable, values))))
    fields = zip(side.fields, wrapped.outputs, strict=True)
    kept = [f if f.value.type.kind == "other" else replace(f, value=value) for f, value in fields]
    return Joined(wrapped, kept)


def usable(value: Expr) -> Expr:
    """A column of a type that dps4s cannot read is carried as NULL, and refused if it is named."""
    return NULL if value.type.kind == "other" else value
