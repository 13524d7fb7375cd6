"""Aggregates, as expressions of counts, sums and extremes. Equal ones are computed once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects.functions._numbers import SQRT
from dps4s.queries.dialects.functions._sizes import ValueRange
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._casts import cast, constant, to_float
from dps4s.queries.sql.ir._id_uses import spelling_of
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    DECIMAL,
    FLOAT,
    INTEGER,
    ONE,
    TRUE,
    Aggregate,
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Released,
    Source,
    Subquery,
    free_columns,
    output_column,
    substitute,
    walk,
)
from dps4s.queries.sql.resolve._syntax import (
    Node,
    allow_only,
    excerpt,
    function_name,
    refusal,
    refused,
)

_VARIANCES = {exp.Variance: 1, exp.VariancePop: 0}
_DEVIATIONS = {exp.Stddev: 1, exp.StddevSamp: 1, exp.StddevPop: 0}
_NAMES = {"count": "count of", "distinct": "count of distinct", "sum": "sum of"}
_SUMMED_DIGITS = 28


@dataclass(frozen=True)
class GroupKey:
    """`node` is the syntax that stands for the key later on, if it is more than a column."""

    value: Expr
    text: str = ""
    node: Node = None


class Grouping:
    """The keys and the aggregates of one SELECT.

    `bounds` is given where the grouping is released, and then keeps noisy averages in range.
    """

    def __init__(
        self, keys: Sequence[GroupKey] = (), bounds: Callable[[Expr], ValueRange] | None = None
    ) -> None:
        texts = {key.value: key.text for key in keys}
        self.keys = tuple(texts)
        self.written = {key.node: key.value for key in keys if key.node is not None}
        self._key_texts = tuple(texts.values())
        self._bounds = bounds
        self._source = Source(Derived(()))
        self._columns: dict[tuple[Any, Expr], Column] = {}
        self._texts: list[str] = []

    def aggregate(self, node: Node, translate: Callable[[Node], Expr]) -> Expr:
        """The value of an aggregate call, whose operands `translate` resolves."""
        test: Expr = TRUE
        suffix = ""
        if isinstance(node, exp.Filter):
            test = op.condition(translate(node.expression.this), "FILTER")
            node, suffix = node.this, f" where {excerpt(node.expression.this)}"
        name = function_name(node) if isinstance(node, exp.Func) else ""
        extremes = () if self._bounds else (exp.Min, exp.Max)
        known = (exp.Count, exp.CountIf, exp.Sum, exp.Avg, *_VARIANCES, *_DEVIATIONS, *extremes)
        if type(node) not in known and name != "MEAN":
            raise refusal(node.this if isinstance(node, exp.WithinGroup) else node)
        given = [node.this, *node.expressions] if name != "MEAN" else node.expressions
        allow_only(node, "this", "expressions", "big_int")
        distinct = isinstance(given[0], exp.Distinct) if given else False
        given = given[0].expressions if distinct else given
        if distinct and len(given) == 1 and isinstance(given[0], exp.Tuple):
            given = given[0].expressions
        if distinct and name == "COUNT" and len(given) > 1 and self._bounds:
            row = Call(Operator.ROW, tuple(map(translate, given)), BOOLEAN)
            text = ", ".join(map(excerpt, given)) + suffix
            return self.primitive("distinct", row if test == TRUE else op.case([(test, row)]), text)
        if len(given) != 1:
            raise QueryError(f"`{excerpt(node)}` needs exactly one argument")
        if distinct and name != "COUNT":
            why = "whether a value is new depends on other users' rows"
            raise refused(f"{name}(DISTINCT ...)", why, "leave out DISTINCT")
        every_row = name == "COUNT" and (given[0] is None or type(given[0]) is exp.Star)
        value = ONE if every_row else translate(given[0])
        text = ("rows" if every_row else excerpt(given[0])) + suffix
        if isinstance(node, exp.CountIf):
            value, test = ONE, op.all_of([test, op.condition(value, name)])
        if name == "SUM" and value.type == BOOLEAN:
            value = cast(value, INTEGER)
        if not isinstance(node, exp.Count | exp.Min | exp.Max):
            value = op.number(value, name)
        if test != TRUE:
            value = op.case([(test, value)])
        if isinstance(node, exp.Count | exp.CountIf):
            return self.primitive("distinct" if distinct else "count", value, text)
        if isinstance(node, exp.Min | exp.Max):
            op.needs_type(value)
            return self.extreme(name.lower(), value)
        if isinstance(node, exp.Sum):
            return self._sum(value, text)
        if type(node) in _VARIANCES:
            return self._variance(value, text, _VARIANCES[type(node)])
        if type(node) in _DEVIATIONS:
            return op.apply(SQRT, self._variance(value, text, _DEVIATIONS[type(node)]))
        return self._mean(value, text)

    def primitive(self, function: str, value: Expr, text: str = "") -> Column:
        """The column for one of the functions of `Aggregate`."""
        if (function, value) not in self._columns:
            type = INTEGER if function in ("count", "distinct") else value.type
            if function == "sum":
                type = FLOAT if self._bounds else replace(type, precision=38)
            is_id = function in ("min", "max") and isinstance(value, Column)
            spelling = spelling_of(value) if is_id else None
            name = f"a{len(self._texts)}"
            self._columns[function, value] = Column(self._source, name, type, spelling=spelling)
            self._texts.append(f"{_NAMES.get(function, function)} {text}")
        return self._columns[function, value]

    def extreme(self, function: str, value: Expr) -> Expr:
        plain = cast(value, INTEGER) if value.type == BOOLEAN else value
        return cast(self.primitive(function, plain), value.type)

    def _sum(self, value: Expr, text: str) -> Expr:
        if self._bounds:
            return self.primitive("sum", value, text)
        # A sum of floats would depend on the order of the rows, and so on other users' rows.
        type = value.type
        scale = {"integer": 0, "decimal": min(type.scale, 14)}.get(type.kind, DECIMAL.scale)
        total = self.primitive("sum", cast(value, ColumnType("decimal", _SUMMED_DIGITS, scale)))
        return total if type.kind == "decimal" else cast(total, type)

    def _mean(self, value: Expr, text: str) -> Expr:
        count = self.primitive("count", value, text)
        mean = op.arithmetic(Operator.DIVIDE, self._sum(value, text), count)
        if self._bounds:
            bounds = self._bounds(value)
            mean = _clamp(mean, bounds.low, bounds.high)
        return op.case([(op.compare(Operator.GREATER, count, op.ZERO), mean)])

    def _variance(self, value: Expr, text: str, lost: int) -> Expr:
        """With `lost` degrees of freedom taken from the count."""
        count, mean = self.primitive("count", value, text), self._mean(value, text)
        square = op.arithmetic(Operator.MULTIPLY, to_float(value), to_float(value))
        squares = op.arithmetic(Operator.DIVIDE, self._sum(square, f"the square of {text}"), count)
        spread = op.arithmetic(
            Operator.SUBTRACT, squares, op.arithmetic(Operator.MULTIPLY, mean, mean)
        )
        bounds = self._bounds(value) if self._bounds else ValueRange()
        width = bounds.high - bounds.low
        spread = _clamp(spread, 0, width * width / 4)
        factor = op.arithmetic(
            Operator.DIVIDE, count, op.arithmetic(Operator.SUBTRACT, count, constant(lost))
        )
        enough = op.compare(Operator.GREATER, count, constant(lost))
        return op.case([(enough, op.arithmetic(Operator.MULTIPLY, spread, factor))])

    @property
    def operands(self) -> tuple[Expr, ...]:
        """What each grouped row must give: the keys, and then each aggregate's operand."""
        return (*self.keys, *(value for _, value in self._columns))

    def over(self, branches: Sequence[Block], after: Block, inputs: set[Source]) -> Block:
        """The block `after`, on the groups of `branches`, whose outputs are `operands`."""
        width = len(self.keys)
        functions = (function for function, _ in self._columns)
        aggregates = (Aggregate(name, width + index) for index, name in enumerate(functions))
        grouped = Derived(tuple(branches), tuple(range(width)), tuple(aggregates))
        released = Released(grouped, self._key_texts, tuple(self._texts))
        source = replace(self._source, relation=released if self._bounds else grouped)
        columns: dict[Expr, Expr] = {
            key: output_column(source, position) for position, key in enumerate(self.keys)
        }
        columns |= {column: replace(column, source=source) for column in self._columns.values()}
        columns = {
            expr: column for expr, column in columns.items() if not isinstance(expr, Constant)
        }
        conditions = [substitute(expr, columns) for expr in after.conditions]
        outputs = [substitute(expr, columns) for expr in after.outputs]
        block = Block((source, *after.sources)).where(*conditions).select(outputs)
        for column in free_columns(block):
            if column.source in inputs:
                name = "a column" if column.name[1:].isdigit() else f"the column {column.name}"
                raise QueryError(f"{name} must be in GROUP BY or inside an aggregate")
        if self._bounds and any(isinstance(part, Subquery) for part in walk(block)):
            raise QueryError("a subquery's column must be in GROUP BY or inside an aggregate")
        return block


def _clamp(value: Expr, low: float, high: float) -> Expr:
    for operator, end in ((Operator.AT_LEAST, low), (Operator.AT_MOST, high)):
        if math.isfinite(end):
            value = Call(operator, (value, constant(float(end))), FLOAT)
    return value
