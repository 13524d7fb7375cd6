"""What an aggregate function is given, and what it may ask for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from dps4s.queries.dialects.functions._sizes import ValueRange
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._casts import constant
from dps4s.queries.sql.ir._operators import Operator, Primitive
from dps4s.queries.sql.ir._tree import FLOAT, TRUE, Call, Expr


class Totals(Protocol):
    """The figures of one group. Each is computed once, however often it is asked for.

    In a released grouping each count and sum is a measure, with noise and a share of the budget of
    its own, and what is made of them is post-processing. `text` names the measure in `explain`.
    """

    def count(self, value: Expr, text: str, *, distinct: bool = False, minor: bool = False) -> Expr:
        """Of the values that are not NULL. If `minor`, its noise matters little to the result."""

    def sum(self, value: Expr, text: str) -> Expr: ...

    def centre(self, value: Expr, text: str) -> Expr:
        """Any number, but if the figures are noisy it is near the values."""

    def deviations(self, value: Expr, text: str, *, minor: bool = False) -> Expr:
        """The sum of the values less their centre."""

    def squares(self, value: Expr, text: str) -> Expr:
        """The sum of the squares of the deviations."""

    def extreme(self, function: Primitive, value: Expr) -> Expr:
        """The least or the greatest value, which cannot be released."""

    def range_of(self, value: Expr) -> ValueRange:
        """The public range by which to rein in a noisy result. An exact one gets no limits."""


@dataclass(frozen=True)
class AggregateCall:
    """A call as the query wrote it. `filter` is TRUE if it has no FILTER."""

    name: str
    argument: Expr
    filter: Expr
    text: str
    distinct: bool

    def filtered(self, value: Expr) -> Expr:
        """`value`, with NULL in the rows that the filter leaves out."""
        return value if self.filter == TRUE else op.case([(self.filter, value)])

    def number(self) -> Expr:
        """The filtered argument, which must be a number."""
        return self.filtered(op.number(self.argument, self.name))


@dataclass(frozen=True)
class AggregateFunction:
    syntax: tuple[type | str, ...]
    """Classes of sqlglot's nodes or, where the parser has no class, names in lower case."""
    build: Callable[[AggregateCall, Totals], Expr]
    releasable: bool = True
    """Without this, only a subquery that is grouped by its owners may use it."""
    takes_rows: bool = False
    """It may be given `*` or DISTINCT."""


def clamped(value: Expr, bounds: ValueRange) -> Expr:
    """A float, kept within `bounds`. NULL stays NULL."""
    for operator, end in ((Operator.AT_LEAST, bounds.low), (Operator.AT_MOST, bounds.high)):
        if math.isfinite(end):
            value = Call(operator, (value, constant(float(end))), FLOAT)
    return value
