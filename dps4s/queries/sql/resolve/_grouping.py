"""The keys of a GROUP BY, and the counts, sums and extremes that its aggregates ask for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dps4s._errors import QueryError
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects.functions._sizes import ValueRange
from dps4s.queries.sql.ir._casts import MAX_DIGITS, cast, to_float
from dps4s.queries.sql.ir._operations import ZERO, arithmetic
from dps4s.queries.sql.ir._operators import Operator, Primitive
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    DECIMAL,
    FLOAT,
    INTEGER,
    Aggregate,
    Block,
    Column,
    Constant,
    Derived,
    Expr,
    Released,
    Role,
    Source,
    Subquery,
    free_columns,
    made_column,
    output_column,
    substitute,
    walk,
)
from dps4s.queries.sql.resolve._syntax import Node

_SUMMED_DIGITS = 28


@dataclass(frozen=True)
class GroupKey:
    """`node` is the syntax that stands for the key later on, if it is more than a column."""

    value: Expr
    text: str = ""
    node: Node = None


class Grouping:
    """The keys and the aggregates of one SELECT, which the engine computes exactly."""

    def __init__(self, keys: Sequence[GroupKey] = ()) -> None:
        texts = {key.value: key.text for key in keys}
        self.keys = tuple(texts)
        self.written = {key.node: key.value for key in keys if key.node is not None}
        self._key_texts = tuple(texts.values())
        self._source = Source(Derived(()))
        self._columns: dict[tuple[Primitive, Expr], Column] = {}
        self._texts: list[str] = []
        self._major: set[int] = set()

    def count(self, value: Expr, text: str, *, distinct: bool = False, minor: bool = False) -> Expr:
        function = Primitive.COUNT_DISTINCT if distinct else Primitive.COUNT
        text = f"count of {'distinct ' * distinct}{text}"
        return self._column(function, value, INTEGER, text, minor=minor)

    def sum(self, value: Expr, text: str) -> Expr:
        # A sum of floats would depend on the order of the rows, and so on other users' rows.
        type = value.type
        scale = {"integer": 0, "decimal": min(type.scale, 14)}.get(type.kind, DECIMAL.scale)
        summand = cast(value, ColumnType("decimal", _SUMMED_DIGITS, scale))
        total = self._column(Primitive.SUM, summand, ColumnType("decimal", MAX_DIGITS, scale))
        return total if type.kind == "decimal" else cast(total, type)

    def centre(self, value: Expr, text: str) -> Expr:
        return ZERO

    def deviations(self, value: Expr, text: str, *, minor: bool = False) -> Expr:
        return self.sum(value, text)

    def squares(self, value: Expr, text: str) -> Expr:
        return self.sum(arithmetic(Operator.MULTIPLY, to_float(value), to_float(value)), text)

    def extreme(self, function: Primitive, value: Expr) -> Expr:
        plain = cast(value, INTEGER) if value.type == BOOLEAN else value
        return cast(self._column(function, plain, plain.type), value.type)

    def range_of(self, value: Expr) -> ValueRange:
        return ValueRange()

    def _column(
        self,
        function: Primitive,
        value: Expr,
        type: ColumnType,
        text: str = "",
        *,
        minor: bool = False,
    ) -> Column:
        if (function, value) not in self._columns:
            column = made_column(self._source, Role.AGGREGATE, len(self._columns), type)
            if function.picks and isinstance(value, Column):
                column = replace(column, spelling=value.spelling)
            self._columns[function, value] = column
            self._texts.append(text)
        if not minor:
            self._major.add(self._columns[function, value].position)
        return self._columns[function, value]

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
        source = replace(self._source, relation=self._relation(grouped))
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
                name = f"the column {column.name}" if column.role is Role.STORED else "a column"
                raise QueryError(f"{name} must be in GROUP BY or inside an aggregate")
        return block

    def _relation(self, grouped: Derived) -> Derived | Released:
        return grouped


class ReleasedGrouping(Grouping):
    """A grouping whose counts and sums get noise. `range_of` gives a value's public range."""

    def __init__(self, keys: Sequence[GroupKey], range_of: Callable[[Expr], ValueRange]) -> None:
        super().__init__(keys)
        self._range_of = range_of

    def sum(self, value: Expr, text: str) -> Expr:
        return self._column(Primitive.SUM, value, FLOAT, f"sum of {text}")

    def centre(self, value: Expr, text: str) -> Expr:
        return self._column(Primitive.CENTRE, value, FLOAT, text)

    def deviations(self, value: Expr, text: str, *, minor: bool = False) -> Expr:
        return self._column(Primitive.DEVIATIONS, value, FLOAT, f"sum of {text}", minor=minor)

    def squares(self, value: Expr, text: str) -> Expr:
        return self._column(Primitive.SQUARES, value, FLOAT, f"sum of the square of {text}")

    def extreme(self, function: Primitive, value: Expr) -> Expr:
        raise AssertionError("only counts and sums are released")

    def range_of(self, value: Expr) -> ValueRange:
        return self._range_of(value)

    def over(self, branches: Sequence[Block], after: Block, inputs: set[Source]) -> Block:
        block = super().over(branches, after, inputs)
        if any(isinstance(part, Subquery) for part in walk(block)):
            raise QueryError("a subquery's column must be in GROUP BY or inside an aggregate")
        return block

    def _relation(self, grouped: Derived) -> Released:
        minor = frozenset(range(len(self._texts))) - self._major
        return Released(grouped, self._key_texts, tuple(self._texts), minor)
