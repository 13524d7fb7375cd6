"""SQL that no row can make fail, with one meaning on every engine.

An error that one private row triggers tells the analyst about that row. So each operation that can
fail, or that engines disagree on, is written by a `Guard` or by an entry in `functions/`, and gives
NULL where it would fail.

The planner itself writes only what is safe and the same everywhere: comparisons between values of
one type, AND, OR, NOT, IS NULL, IN, CASE, COALESCE, EXISTS, joins, UNION ALL, GROUP BY, `count`,
`min` and `max` (never of booleans), `least`, `greatest`, `row_number`, `dense_rank` and `ntile`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import ClassVar, Literal, TypeAlias

from dps4s.queries._types import ColumnType

Value: TypeAlias = bool | int | Decimal | float | str | date | datetime | None

Arithmetic: TypeAlias = Literal["+", "-", "*", "/", "//", "%"]


class Guard(ABC):
    """Writes one engine's SQL.

    An operand is SQL that needs no further parentheses, and so is a result. It may be a constant,
    which must not fail while the query is planned either, and it may hold a subquery or an
    aggregate. A method may repeat it. A NULL operand gives NULL. A result has exactly the engine
    type that `type_name` gives for its type.

    Floats are finite, but for those that `arithmetic` passes on. A date operation gives NULL if
    its operand or its result lies outside the years 1 to 9999.
    """

    dialect: ClassVar[str]
    """The engine's name, in `Engine.dialect` and in sqlglot."""

    def quote(self, name: str) -> str:
        """A column's name."""
        return '"' + name.replace('"', '""') + '"'

    def table(self, rows: Sequence[Sequence[str]]) -> str:
        """One or more rows of literals, fit to follow FROM. The columns are `c0`, `c1`, ..."""
        names = ", ".join(f"c{index}" for index in range(len(rows[0])))
        values = ", ".join(f"({', '.join(row)})" for row in rows)
        return f"(SELECT * FROM (VALUES {values}) AS v({names}))"

    def shuffled(self, operands: Sequence[str]) -> str:
        """Text to sort by, which follows from the operands alone but from no order among them."""
        text = self.type_name(ColumnType("text"))
        parts = ", '|', ".join(f"coalesce(CAST({operand} AS {text}), '')" for operand in operands)
        return f"md5(concat({parts}))"

    def may_repeat(self, rows: str) -> str:
        """A cheap test that is false only if no value repeats in the column `c0` of a subquery.

        It spares the search for repeated keys, and so changes the time taken but never the result.
        """
        return "TRUE"

    @abstractmethod
    def lottery(self, operands: Sequence[str]) -> str:
        """A 64-bit integer that follows from the operands alone. It is fast, and no secret."""

    @abstractmethod
    def type_name(self, type: ColumnType) -> str:
        """The engine's type. A decimal has at most 38 digits."""

    @abstractmethod
    def literal(self, value: Value, type: ColumnType) -> str:
        """A constant that fits `type`, or a typed NULL. Text has no NUL, and compares bytewise."""

    @abstractmethod
    def finite(self, operand: str) -> str:
        """A float, with NULL for NaN and the infinities, and 0.0 for -0.0."""

    @abstractmethod
    def cast(self, operand: str, source: ColumnType, target: ColumnType) -> str:
        """A conversion, which is NULL if the value does not parse or fit. The pairs are:

        - among integer, decimal and float, rounding half away from zero;
        - text to those (a sign, digits, a point and an exponent, with spaces around them), and to
          a date or a timestamp (ISO 8601). Engines may differ on other spellings;
        - integer and date to text, and between date and timestamp.
        """

    @abstractmethod
    def arithmetic(self, operator: Arithmetic, left: str, right: str, type: ColumnType) -> str:
        """A result of type `type`, which is NULL on overflow or division by zero.

        - Integers have `+`, `-`, `*`, and `//` and `%`, which cut towards zero.
        - Decimals have `+`, `-` and `*`. The operands' precision and scale may differ, and `type`
          is wide enough to hold any exact result.
        - Floats have `+`, `-`, `*` and `/`. An overflow may give infinity or NaN in place of NULL:
          the planner passes such a result only to `finite`, or here as an operand but no divisor.
        """

    @abstractmethod
    def sum(self, operand: str, scale: int) -> str:
        """The aggregate: the exact sum of decimals of 28 digits, as a decimal of 38."""
