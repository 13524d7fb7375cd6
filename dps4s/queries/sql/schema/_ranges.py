"""The public range of a value in a block's rows."""

import math
from functools import reduce

from dps4s.queries.dialects.functions._sizes import ValueRange, hull, rounded
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._bounds import around, of_call
from dps4s.queries.sql.ir._equalities import Equalities
from dps4s.queries.sql.ir._operators import ABOVE, BELOW, CONNECTIVES, Operator, Primitive
from dps4s.queries.sql.ir._tree import (
    DATE,
    INTEGER,
    MOMENTS,
    NUMBERS,
    TIMESTAMP,
    Aggregate,
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Inline,
    Role,
    Source,
    Subquery,
    aggregate_of,
    is_call,
    made_column,
    operands,
)
from dps4s.queries.sql.schema._database import Database

_MIRRORED = dict(zip((*BELOW, *ABOVE), (*ABOVE, *BELOW), strict=True))
_BOUNDING = (*_MIRRORED, Operator.EQUAL, Operator.IN)
# A filter's end beyond this says little, and would make a sum's grid coarse.
_LOOSEST_FILTER = 1e7


def bounds_in(expr: Expr, block: Block, database: Database) -> ValueRange:
    """The public range of `expr` in a block's rows: from the policy, public tables and filters."""
    equalities = Equalities(block.conditions)

    def of(part: Expr) -> ValueRange:
        if isinstance(part, Constant) or part.type.kind not in (*NUMBERS, *MOMENTS):
            return around([part.value]) if isinstance(part, Constant) else ValueRange()
        if isinstance(part, Subquery):
            return hull(bounds_in(b.outputs[0], b, database) for b in part.branches)
        own = of_call(part, of) if isinstance(part, Call) else _stored(part, database)
        narrow = own
        for member in equalities.members(part):
            for test in block.conditions:
                narrow &= _filtered(member, test)
        # Values outside a declared range are clamped to it, so a filter may select only those.
        return own if narrow.empty else narrow

    return of(expr)


def _stored(column: Column, database: Database) -> ValueRange:
    relation = column.source.relation
    if isinstance(relation, Inline):
        return around(row[column.position] for row in relation.rows)
    if isinstance(relation, Derived):
        aggregate = aggregate_of(column)
        if aggregate and aggregate.function.counts:
            return ValueRange(0, math.inf)
        place = (aggregate or column).position
        each = hull(bounds_in(b.outputs[place], b, database) for b in relation.branches)
        if aggregate and aggregate.function is Primitive.SUM:
            return ValueRange(0 if each.low >= 0 else -math.inf, 0 if each.high <= 0 else math.inf)
        return each
    for declared in database.catalog.declared(column):
        if declared.range or declared.values:
            return around(declared.range or declared.values or ())
    if isinstance(relation, TablePolicy) and relation.public and column.type.kind in NUMBERS:
        rows = Block((column.source,), outputs=(column,))
        extremes = Aggregate(Primitive.MIN, 0), Aggregate(Primitive.MAX, 0)
        ends = Source(Derived((rows,), (), extremes))
        both = Block((ends,)).select(
            made_column(ends, Role.AGGREGATE, i, column.type) for i in (0, 1)
        )
        return around(database.fetch_public(both, limit=1)[0])
    return ValueRange()


def _filtered(expr: Expr, test: Expr) -> ValueRange:
    """What a filter that holds says of `expr`."""
    parts = operands(test)
    if is_call(test, *CONNECTIVES):
        combine = ValueRange.__and__ if is_call(test, Operator.AND) else ValueRange.__or__
        return reduce(combine, (_filtered(expr, part) for part in parts))
    operator = test.operator if isinstance(test, Call) else None
    if not isinstance(operator, Operator) or operator not in _BOUNDING:
        return ValueRange()
    if isinstance(parts[0], Constant) and operator is not Operator.IN:
        operator, parts = _MIRRORED.get(operator, operator), parts[::-1]
    subject, values = parts[0], [part.value for part in parts[1:] if isinstance(part, Constant)]
    widened = is_call(subject, Operator.CAST) and subject.type not in (INTEGER, DATE)
    if expr not in (
        subject,
        operands(subject)[0] if widened and expr.type in (INTEGER, DATE) else None,
    ):
        return ValueRange()
    ends = around(values)
    if len(values) < len(parts) - 1 or ends.empty or max(-ends.low, ends.high) > _LOOSEST_FILTER:
        return ValueRange()
    whole = expr.type in (INTEGER, DATE)
    # A moment just before midnight must not count as the next day.
    gap = 1e-6 if whole or expr.type == TIMESTAMP else 0
    low = ends.low + gap * (operator is Operator.GREATER and whole)
    high = ends.high - gap * (operator is Operator.LESS)
    low, high = -math.inf if operator in BELOW else low, math.inf if operator in ABOVE else high
    if whole:
        return ValueRange(
            rounded(ValueRange(low), math.ceil).low, rounded(ValueRange(high=high), math.floor).high
        )
    return ValueRange(low, high)
