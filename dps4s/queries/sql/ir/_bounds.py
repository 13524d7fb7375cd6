"""Interval arithmetic: the range of an expression, from the ranges of its parts."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import reduce

from dps4s.queries.dialects._guard import Value
from dps4s.queries.sql.ir._tree import (
    DATE,
    INTEGER,
    MOMENTS,
    NUMBERS,
    Call,
    Column,
    Constant,
    Expr,
    Released,
)

LAST_DAY = date.max.toordinal()
_PARTS = {"quarter": 4, "month": 12, "week": 53, "day": 31, "isodow": 7, "doy": 366}
_CLOCK = {"hour": 23, "minute": 59, "second": 59}
_DAYS = {"year": 366, "quarter": 92, "month": 31, "week": 7, "day": 1, "hour": 1, "minute": 1}


@dataclass(frozen=True)
class ValueRange:
    """Holds every value that is not NULL. A moment is a number of days, and a truth is 0 or 1."""

    low: float = -math.inf
    high: float = math.inf

    def __or__(self, other: "ValueRange") -> "ValueRange":
        return ValueRange(min(self.low, other.low), max(self.high, other.high))

    def __and__(self, other: "ValueRange") -> "ValueRange":
        return ValueRange(max(self.low, other.low), min(self.high, other.high))

    @property
    def empty(self) -> bool:
        return self.low > self.high


NOTHING = ValueRange(math.inf, -math.inf)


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


def hull(parts: Iterable[ValueRange]) -> ValueRange:
    return reduce(ValueRange.__or__, parts, NOTHING)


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
    if call.operator == "case":
        found = NOTHING
        for test, result in zip(call.operands[:-1:2], call.operands[1::2], strict=True):
            truth = of(test)
            found |= of(result) if truth.high >= 1 else NOTHING
            if truth == ValueRange(1, 1):
                return found
        return found | of(call.operands[-1])
    parts = [of(operand) for operand in call.operands]
    if call.operator in ("least", "greatest"):
        return _extreme(call, parts)
    if call.operator == "coalesce":
        return hull(parts)
    if any(part.empty for part in parts):
        return NOTHING
    if call.operator == "*" and call.operands[0] == call.operands[1]:
        parts = [_unary("abs", parts[0], call)] * 2
    bounds = _binary(call.operator, *parts) if len(parts) == 2 else None
    bounds = bounds or _unary(call.operator, parts[0], call)
    return ValueRange() if math.isnan(bounds.low) or math.isnan(bounds.high) else bounds


def _extreme(call: Call, parts: list[ValueRange]) -> ValueRange:
    """An operand that may be NULL is then passed over, so it can only widen the range."""
    pairs = zip(call.operands, parts, strict=True)
    sure, whole = [bounds for expr, bounds in pairs if _never_null(expr)], hull(parts)
    if call.operator == "least":
        return ValueRange(whole.low, min((bounds.high for bounds in sure), default=whole.high))
    return ValueRange(max((bounds.low for bounds in sure), default=whole.low), whole.high)


def _never_null(expr: Expr) -> bool:
    if isinstance(expr, Column):
        return isinstance(expr.source.relation, Released) and expr.name.startswith("a")
    return isinstance(expr, Constant) and expr.value is not None


def _binary(operator: str, left: ValueRange, right: ValueRange) -> ValueRange | None:
    match operator:
        case "+":
            return ValueRange(left.low + right.low, left.high + right.high)
        case "-":
            return ValueRange(left.low - right.high, left.high - right.low)
        case "*":
            ends = [
                a * b if a and b else 0.0
                for a in (left.low, left.high)
                for b in (right.low, right.high)
            ]
            return ValueRange(min(ends), max(ends))
        case "/" | "//":
            if right.low < 0 < right.high or right == ValueRange(0, 0):
                return ValueRange()
            ends = [
                a / b if b else a and math.copysign(math.inf, a * (right.low + right.high))
                for a in (left.low, left.high)
                for b in (right.low, right.high)
                if math.isfinite(a) or math.isfinite(b)
            ]
            quotient = ValueRange(min(ends), max(ends))
            return rounded(quotient, math.trunc) if operator == "//" else quotient
        case "%":
            reach = max(abs(right.low), abs(right.high)) - 1
            return ValueRange(-reach, reach) & (left | ValueRange(0, 0))
        case "at_least":
            return ValueRange(max(left.low, right.low), max(left.high, right.high))
        case "at_most":
            return ValueRange(min(left.low, right.low), min(left.high, right.high))
        case "add_seconds":
            return ValueRange(left.low + right.low / 86_400, left.high + right.high / 86_400)
        case "add_months":
            days = hull(ValueRange(n * m, n * m) for n in (28, 31) for m in (right.low, right.high))
            return ValueRange(left.low + days.low - 3, left.high + days.high + 3)
        case "power":
            return _power(left, right)
    return None


def _power(base: ValueRange, exponent: ValueRange) -> ValueRange:
    if exponent.low == exponent.high > 0 and exponent.low % 2 == 0:
        base = _magnitude(base)
    if base.low < 0:
        return ValueRange()
    try:
        ends = [a**b for a in (base.low, base.high) for b in (exponent.low, exponent.high)]
    except (OverflowError, ZeroDivisionError):
        return ValueRange(0, math.inf)
    return ValueRange(min(ends), max(ends))


def _magnitude(bounds: ValueRange) -> ValueRange:
    return ValueRange(max(bounds.low, -bounds.high, 0), max(-bounds.low, bounds.high))


def rounded(bounds: ValueRange, function: Callable[[float], float]) -> ValueRange:
    return ValueRange(*(function(e) if math.isfinite(e) else e for e in (bounds.low, bounds.high)))


def _nearest(value: float, scale: int = 0) -> float:
    scaled = abs(value) * 10**scale
    return math.copysign(math.floor(scaled + 0.5), value) / 10**scale if scaled < 2**52 else value


def _unary(operator: str, bounds: ValueRange, call: Call) -> ValueRange:
    low, high = bounds.low, bounds.high
    match operator:
        case "abs":
            return _magnitude(bounds)
        case "floor" | "ceil" | "round":
            return rounded(bounds, getattr(math, operator, _nearest))
        case "sqrt":
            return ValueRange(math.sqrt(max(low, 0)), math.sqrt(max(high, 0)))
        case "ln":
            return ValueRange(*(math.log(end) if end > 0 else -math.inf for end in (low, high)))
        case "exp":
            return ValueRange(math.exp(min(low, 709)), math.exp(high) if high < 709 else math.inf)
        case "length" | "strpos":
            return ValueRange(0, math.inf)
        case "date_trunc":
            return ValueRange(math.floor(low) - _DAYS[call.detail] if low > 0 else low, high)
        case "date_part":
            return _date_part(call.detail, bounds)
        case "cast" if call.type == DATE:
            return rounded(bounds, math.floor)
        case "cast" if call.type.kind in ("integer", "decimal"):
            scale = 0 if call.type == INTEGER else call.type.scale
            return rounded(bounds, lambda end: _nearest(end, scale))
        case "cast" | "finite":
            return bounds
    return ValueRange()


def _date_part(part: str, days: ValueRange) -> ValueRange:
    if part == "year":
        return rounded(days, lambda day: date.fromordinal(min(max(int(day), 1), LAST_DAY)).year)
    if part == "epoch":
        return rounded(days, lambda day: round((day - date(1970, 1, 1).toordinal()) * 86_400))
    return ValueRange(1, _PARTS[part]) if part in _PARTS else ValueRange(0, _CLOCK[part])
