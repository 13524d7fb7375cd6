"""Writing the tree as one engine's SQL, with a guard on each operation that could fail."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, get_args

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._guard import Guard, MathFunction, Operator, TextFunction
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._id_uses import EQUALITIES, is_spelt, spelling_of
from dps4s.queries.sql.ir._limits import MAX_REWRITTEN_LENGTH, check_limit
from dps4s.queries.sql.ir._tree import (
    COMPARISONS,
    FLOAT,
    ONE,
    Aggregate,
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Inline,
    LeftJoin,
    Source,
    Subquery,
    free_sources,
    is_call,
    opaque_use,
    walk,
)

Reader: TypeAlias = Callable[[Source, Mapping[str, ColumnType]], str]
"""Gives the SQL for some columns of a source that is stored outside the query."""

_ARITHMETIC = get_args(Operator)
_KEEPING_IDS = (*EQUALITIES, "is_null", "case", "coalesce")


class Renderer:
    """Writes one statement."""

    def __init__(self, guard: Guard, read: Reader) -> None:
        self._guard = guard
        self._read = read
        self._aliases: dict[Source, str] = {}
        self._used: dict[Source, dict[str, ColumnType]] = defaultdict(dict)

    def union(self, branches: Sequence[Block], names: Sequence[str] | None = None) -> str:
        """A SELECT. Without `names`, its columns are `c0`, `c1`, ..."""
        return " UNION ALL ".join(self._select(branch, names) for branch in branches)

    def _select(self, block: Block, names: Sequence[str] | None) -> str:
        outputs = [self._expression(output) for output in block.outputs or (ONE,)]
        names = names or [f"c{position}" for position in range(len(outputs))]
        listed = ", ".join(f"{sql} AS {name}" for sql, name in zip(outputs, names, strict=True))
        inner, filters = _join_order(block)
        # A table is written last, once it is known which of its columns are used.
        ons = [self._all(conditions) for _, conditions in inner]
        left = [(join.source, *self._split(join)) for join in block.left_joins]
        where = f" WHERE {self._all(filters)}" if filters else ""
        tables: list[str] = []
        for (source, conditions), on in zip(inner, ons, strict=True):
            table = self._source(source)
            joined = f"JOIN {table} ON {on}" if conditions else f"CROSS JOIN {table}"
            tables.append(joined if tables else f"FROM {table}")
        if not tables:
            tables.append("FROM (SELECT 1 AS c0) AS one")
        for source, own, on in left:
            table = f"(SELECT * FROM {self._source(source)} WHERE {own}) AS {self._alias(source)}"
            tables.append(f"LEFT JOIN {table} ON {on}")
        return f"SELECT {listed} {' '.join(tables)}{where}"

    def _split(self, join: LeftJoin) -> tuple[str, str]:
        """The conditions on the joined table alone, and the rest."""
        own = [part for part in join.conditions if free_sources(part) == {join.source}]
        return self._all(own), self._all([part for part in join.conditions if part not in own])

    def _all(self, conditions: Sequence[Expr]) -> str:
        return " AND ".join(map(self._expression, conditions)) or "TRUE"

    def _alias(self, source: Source) -> str:
        return self._aliases.setdefault(source, f"t{len(self._aliases)}")

    def _source(self, source: Source) -> str:
        relation = source.relation
        if isinstance(relation, Inline):
            sql = self._inline(relation)
        elif isinstance(relation, Derived):
            sql = self._derived(relation)
        else:
            sql = self._read(source, self._used[source])
        return f"{sql} AS {self._alias(source)}"

    def _inline(self, inline: Inline) -> str:
        rows = inline.rows or [[None] * len(inline.types)]
        table = self._guard.table([list(map(self._guard.literal, r, inline.types)) for r in rows])
        return table if inline.rows else f"(SELECT * FROM {table} AS v WHERE FALSE)"

    def _derived(self, derived: Derived) -> str:
        rows = f"({self.union(derived.branches)})"
        if derived.keys is None:
            return rows
        keys = [f"g.c{position}" for position in derived.keys]
        aggregates = [
            f"{self._aggregate(aggregate, derived.branches[0])} AS a{index}"
            for index, aggregate in enumerate(derived.aggregates)
        ]
        listed = ", ".join(keys + aggregates) or "count(*) AS a0"
        grouping = f" GROUP BY {', '.join(keys)}" if keys else ""
        return f"(SELECT {listed} FROM {rows} AS g{grouping})"

    def _aggregate(self, aggregate: Aggregate, branch: Block) -> str:
        operand = f"g.c{aggregate.position}"
        if aggregate.function == "sum":
            return self._guard.sum(operand, branch.outputs[aggregate.position].type.scale)
        if aggregate.function == "distinct":
            return f"count(DISTINCT {operand})"
        return f"{aggregate.function}({operand})"

    def _expression(self, expr: Expr) -> str:
        if isinstance(expr, Constant):
            return self._guard.literal(expr.value, expr.type)
        if isinstance(expr, Column):
            return self._column(expr)
        sql = self._subquery(expr) if isinstance(expr, Subquery) else self._call(expr)
        check_limit(len(sql), MAX_REWRITTEN_LENGTH, "characters in one expression, with its guards")
        return sql

    def _value(self, expr: Expr) -> str:
        """An operand of which more is used than who it is."""
        sql = self._expression(expr)
        if (spelling := spelling_of(expr)) is None:
            return sql
        if spelling.opaque:
            raise opaque_use("a function or an order of ids")
        return spelling.without_stand_ins(self._guard, sql)

    def _column(self, column: Column) -> str:
        self._used[column.source][column.name] = column.type
        sql = f"{self._alias(column.source)}.{self._guard.quote(column.name)}"
        stored = isinstance(column.source.relation, TablePolicy)
        return self._guard.finite(sql) if stored and column.type == FLOAT else sql

    def _subquery(self, subquery: Subquery) -> str:
        rows = f"({self.union(subquery.branches)})"
        if subquery.kind == "may repeat":
            return self._guard.may_repeat(rows)
        if subquery.kind == "IN":
            return f"({self._expression(subquery.operands[0])} IN {rows})"
        return f"(EXISTS {rows})" if subquery.kind == "EXISTS" else rows

    def _float_chain(self, expr: Expr) -> str:
        """Float arithmetic in which an overflow carries on, to be caught once at the end."""
        if not (isinstance(expr, Call) and expr.operator in _ARITHMETIC):
            return self._value(expr)
        operator: Any = expr.operator
        left, right = expr.operands
        second = self._value(right) if operator == "/" else self._float_chain(right)
        sql = self._guard.arithmetic(operator, self._float_chain(left), second, FLOAT)
        check_limit(len(sql), MAX_REWRITTEN_LENGTH, "characters in one expression, with its guards")
        return sql

    def _call(self, call: Call) -> str:
        guard = self._guard
        operator: Any = call.operator
        if operator in _ARITHMETIC and call.type == FLOAT:
            return guard.finite(self._float_chain(call))
        write = self._expression if operator in _KEEPING_IDS or is_spelt(call) else self._value
        parts = [write(operand) for operand in call.operands]
        first = parts[0]
        if operator in (*COMPARISONS, "and", "or"):
            return f"({f' {operator.upper()} '.join(parts)})"
        if operator in _ARITHMETIC:
            return guard.arithmetic(operator, first, parts[1], call.type)
        if operator in get_args(MathFunction):
            return guard.math(operator, first)
        if operator in get_args(TextFunction):
            return guard.text(operator, *parts)
        match operator:
            case "plus":  # Of the planner's own small integers.
                return f"({' + '.join(parts)})"
            case "not":
                return f"(NOT {first})"
            case "is_null":
                return f"({first} IS NULL)"
            case "in":
                return f"({first} IN ({', '.join(parts[1:])}))"
            case "case":
                pairs = zip(parts[:-1:2], parts[1::2], strict=True)
                whens = " ".join(f"WHEN {test} THEN {result}" for test, result in pairs)
                return f"(CASE {whens} ELSE {parts[-1]} END)"
            case "abs":
                # The second operand is the first negated, and NULL if that overflows.
                return f"(CASE WHEN {first} >= {parts[1]} THEN {first} ELSE {parts[1]} END)"
            case "at_least" | "at_most":
                beyond = "<" if operator == "at_least" else ">"
                return f"(CASE WHEN {first} {beyond} {parts[1]} THEN {parts[1]} ELSE {first} END)"
            case "coalesce" | "least" | "greatest":
                return f"{operator}({', '.join(parts)})"
            case "cast" if is_spelt(call):
                return str(call.detail.sql(guard, first))
            case "cast":
                return guard.cast(first, call.operands[0].type, call.type)
            case "substring":
                return guard.substring(first, *call.detail)
            case "like":
                return guard.like(first, call.detail)
            case "date_part":
                return guard.date_part(call.detail, first)
            case "date_trunc":
                return guard.date_trunc(call.detail, first)
            case "finite" | "power" | "add_months" | "add_seconds":
                return str(getattr(guard, operator)(*parts))
        raise AssertionError(operator)


def _join_order(block: Block) -> tuple[list[tuple[Source, list[Expr]]], list[Expr]]:
    """The sources with the equalities that join each to those before it, and the other filters.

    Some engines keep to the written order of a long join, so it must hold no needless product.
    """
    waiting = list(block.sources)
    joining = {
        condition: sources
        for condition in block.conditions
        if is_call(condition, "=")
        and len(sources := free_sources(condition)) > 1
        and sources <= set(waiting)
        and not any(isinstance(part, Subquery) for part in walk(condition))
    }
    order: list[tuple[Source, list[Expr]]] = []
    while waiting:
        links = {
            source: [part for part, used in joining.items() if used & set(waiting) == {source}]
            for source in waiting
        }
        source = next((source for source in waiting if links[source]), waiting[0])
        order.append((source, links[source]))
        waiting.remove(source)
    return order, [condition for condition in block.conditions if condition not in joining]
