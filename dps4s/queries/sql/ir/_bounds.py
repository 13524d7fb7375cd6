"""Interval arithmetic: the range of an expression, from the ranges of its parts."""

import math
from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal

from dps4s.queries.dialects._guard import Value
from dps4s.queries.dialects.functions._entry import ScalarFunction
from dps4s.queries.dialects.functions._sizes import NOTHING, ValueRange, hull, nearest, rounded
from dps4s.queries.sql.ir._operators import EXTREMES, Operator
from dps4s.queries.sql.ir._tree import (
    DATE,
    INTEGER,
    MOMENTS,
    NUMBERS,
    Call,
    Constant,
    Expr,
    is_released,
)


def position(value: Value) -> float:
    if isinstance(value, datetime):
        return 1 + (value - datetime.min) / timedelta(days=1)
    if isinstance(value, date):
        return value.toordinal()
    return float(value) if isinstance(value, int | float | Decimal) else math.nan


def around(values: Iterable[Value]) -> ValueRange:
    places = [position(value) for value in values if value is not None]
    if any(map(math.isnan, places)):
        return ValueRange()
    return ValueRange(min(places), max(places)) if places else NOTHING


def evaluate(expr: Expr, known: Callable[[Expr], ValueRange | None]) -> ValueRange:
    """The range of `expr`, given those of the parts that `known` answers for."""
    if isinstance(expr, Constant):
        return around([expr.value])
    if (bounds := known(expr)) is not None:
        return bounds
    return (
        of_call(expr, lambda part: evaluate(part, known))
        if isinstance(expr, Call)
        else ValueRange()
    )


def of_call(call: Call, of: Callable[[Expr], ValueRange]) -> ValueRange:
    """The range of an operation, where `of` gives those of its operands."""
    if call.type.kind not in (*NUMBERS, *MOMENTS):
        return ValueRange()
    if call.operator is Operator.CASE:
        found = NOTHING
        for test, result in zip(call.operands[:-1:2], call.operands[1::2], strict=True):
            truth = of(test)
            found |= of(result) if truth.high >= 1 else NOTHING
            if truth == ValueRange(1, 1):
                return found
        return found | of(call.operands[-1])
    parts = [of(operand) for operand in call.operands]
    if call.operator in EXTREMES:
        return _extreme(call, parts)
    if call.operator is Operator.COALESCE:
        return hull(parts)
    if any(part.empty for part in parts):
        return NOTHING
    if call.operator is Operator.MULTIPLY and call.operands[0] == call.operands[1]:
        parts = [abs(parts[0])] * 2
    if isinstance(call.operator, ScalarFunction):
        bounds = call.operator.bounds(*parts, *call.options)
    else:
        binary = _binary(call.operator, *parts) if len(parts) == 2 else None
        bounds = binary or _unary(call, parts[0])
    return ValueRange() if math.isnan(bounds.low) or math.isnan(bounds.high) else bounds


def _extreme(call: Call, parts: list[ValueRange]) -> ValueRange:
    """An operand that may be NULL is then passed over, so it can only widen the range."""
    pairs = zip(call.operands, parts, strict=True)
    sure, whole = [bounds for expr, bounds in pairs if _never_null(expr)], hull(parts)
    if call.operator is Operator.LEAST:
        return ValueRange(whole.low, min((bounds.high for bounds in sure), default=whole.high))
    return ValueRange(max((bounds.low for bounds in sure), default=whole.low), whole.high)


def _never_null(expr: Expr) -> bool:
    return is_released(expr) or (isinstance(expr, Constant) and expr.value is not None)


def _binary(operator: Operator, left: ValueRange, right: ValueRange) -> ValueRange | None:
    match operator:
        case Operator.ADD:
            return ValueRange(left.low + right.low, left.high + right.high)
        case Operator.SUBTRACT:
            return ValueRange(left.low - right.high, left.high - right.low)
        case Operator.MULTIPLY:
            ends = [
                a * b if a and b else 0.0
                for a in (left.low, left.high)
                for b in (right.low, right.high)
            ]
            return ValueRange(min(ends), max(ends))
        case Operator.DIVIDE | Operator.QUOTIENT:
            if right.low < 0 < right.high or right == ValueRange(0, 0):
                return ValueRange()
            ends = [
                a / b if b else a and math.copysign(math.inf, a * (right.low + right.high))
                for a in (left.low, left.high)
                for b in (right.low, right.high)
                if math.isfinite(a) or math.isfinite(b)
            ]
            quotient = ValueRange(min(ends), max(ends))
            return rounded(quotient, math.trunc) if operator is Operator.QUOTIENT else quotient
        case Operator.REMAINDER:
            reach = max(abs(right.low), abs(right.high)) - 1
            return ValueRange(-reach, reach) & (left | ValueRange(0, 0))
        case Operator.AT_LEAST:
            return ValueRange(max(left.low, right.low), max(left.high, right.high))
        case Operator.AT_MOST:
            return ValueRange(min(left.low, right.low), min(left.high, right.high))
    return None


def _unary(call: Call, bounds: ValueRange) -> ValueRange:
    match call.operator:
        case Operator.ABS:
            return abs(bounds)
        case Operator.CAST if call.type == DATE:
            return rounded(bounds, math.floor)
        case Operator.CAST if call.type.kind in ("integer", "decimal"):
            scale = 0 if call.type == INTEGER else call.type.scale
            return rounded(bounds, lambda end: nearest(end, scale))
        case Operator.CAST | Operator.FINITE:
            return bounds
    return ValueRange()
