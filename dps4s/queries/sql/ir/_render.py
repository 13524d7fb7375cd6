"""Writing the tree as one engine's SQL, with a guard on each operation that could fail."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, cast

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._guard import Arithmetic, Guard
from dps4s.queries.dialects.functions._entry import ScalarFunction
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._id_uses import is_spelt, spelling_of
from dps4s.queries.sql.ir._limits import MAX_REWRITTEN_LENGTH, check_limit
from dps4s.queries.sql.ir._operators import (
    ARITHMETIC,
    CHOICES,
    COMPARISONS,
    CONNECTIVES,
    EQUALITIES,
    Operator,
    Primitive,
    SubqueryKind,
)
from dps4s.queries.sql.ir._tree import (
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
    Role,
    Source,
    Subquery,
    free_sources,
    is_call,
    opaque_use,
    walk,
)

Reader: TypeAlias = Callable[[Source, Mapping[str, ColumnType]], str]
"""Gives the SQL for some columns of a source that is stored outside the query."""

_KEEPING_IDS = (*EQUALITIES, *CHOICES, Operator.IN, Operator.IS_NULL)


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
        names = names or [Role.OUTPUT.column_name(place) for place in range(len(outputs))]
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
        keys = [f"g.{Role.OUTPUT.column_name(position)}" for position in derived.keys]
        aggregates = [
            f"{self._aggregate(each, derived.branches[0])} AS {Role.AGGREGATE.column_name(index)}"
            for index, each in enumerate(derived.aggregates)
        ]
        listed = ", ".join(keys + aggregates) or "count(*) AS a0"
        grouping = f" GROUP BY {', '.join(keys)}" if keys else ""
        return f"(SELECT {listed} FROM {rows} AS g{grouping})"

    def _aggregate(self, aggregate: Aggregate, branch: Block) -> str:
        operand = f"g.{Role.OUTPUT.column_name(aggregate.position)}"
        if aggregate.function is Primitive.SUM:
            return self._guard.sum(operand, branch.outputs[aggregate.position].type.scale)
        if aggregate.function is Primitive.COUNT_DISTINCT:
            return f"count(DISTINCT {operand})"
        return f"{aggregate.function.value}({operand})"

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
        if subquery.kind is SubqueryKind.MAY_REPEAT:
            return self._guard.may_repeat(rows)
        if subquery.kind is SubqueryKind.IN:
            return f"({self._expression(subquery.operands[0])} IN {rows})"
        return f"(EXISTS {rows})" if subquery.kind is SubqueryKind.EXISTS else rows

    def _float_chain(self, expr: Expr) -> str:
        """Float arithmetic in which an overflow carries on, to be caught once at the end."""
        if not (isinstance(expr, Call) and expr.operator in ARITHMETIC):
            return self._value(expr)
        left, right = expr.operands
        second = self._value(right) if is_call(expr, Operator.DIVIDE) else self._float_chain(right)
        sql = self._guard.arithmetic(_sign(expr), self._float_chain(left), second, FLOAT)
        check_limit(len(sql), MAX_REWRITTEN_LENGTH, "characters in one expression, with its guards")
        return sql

    def _call(self, call: Call) -> str:
        guard, operator = self._guard, call.operator
        if operator in ARITHMETIC and call.type == FLOAT:
            return guard.finite(self._float_chain(call))
        write = self._expression if operator in _KEEPING_IDS or is_spelt(call) else self._value
        parts = [write(operand) for operand in call.operands]
        first = parts[0]
        if isinstance(operator, ScalarFunction):
            return operator.sql(guard, *parts, *call.options)
        if operator in (*COMPARISONS, *CONNECTIVES):
            return f"({f' {operator.value} '.join(parts)})"
        if operator in ARITHMETIC:
            return guard.arithmetic(_sign(call), first, parts[1], call.type)
        match operator:
            case Operator.ADD_SMALL:
                return f"({' + '.join(parts)})"
            case Operator.NOT:
                return f"(NOT {first})"
            case Operator.IS_NULL:
                return f"({first} IS NULL)"
            case Operator.IN:
                return f"({first} IN ({', '.join(parts[1:])}))"
            case Operator.CASE:
                pairs = zip(parts[:-1:2], parts[1::2], strict=True)
                whens = " ".join(f"WHEN {test} THEN {result}" for test, result in pairs)
                return f"(CASE {whens} ELSE {parts[-1]} END)"
            case Operator.ABS:
                return f"(CASE WHEN {first} >= {parts[1]} THEN {first} ELSE {parts[1]} END)"
            case Operator.AT_LEAST | Operator.AT_MOST:
                beyond = "<" if operator is Operator.AT_LEAST else ">"
                return f"(CASE WHEN {first} {beyond} {parts[1]} THEN {parts[1]} ELSE {first} END)"
            case Operator.COALESCE | Operator.LEAST | Operator.GREATEST:
                return f"{operator.value}({', '.join(parts)})"
            case Operator.CAST if is_spelt(call):
                return str(call.options[0].sql(guard, first))
            case Operator.CAST:
                return guard.cast(first, call.operands[0].type, call.type)
            case Operator.FINITE:
                return guard.finite(first)
        raise AssertionError(operator)


def _sign(call: Call) -> Arithmetic:
    assert isinstance(call.operator, Operator)
    return cast(Arithmetic, call.operator.value)


def _join_order(block: Block) -> tuple[list[tuple[Source, list[Expr]]], list[Expr]]:
    """The sources with the equalities that join each to those before it, and the other filters.

    Some engines keep to the written order of a long join, so it must hold no needless product.
    """
    waiting = list(block.sources)
    joining = {
        condition: sources
        for condition in block.conditions
        if is_call(condition, Operator.EQUAL)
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
