"""Dates, timestamps and intervals."""

import re
from dataclasses import dataclass

from dps4s._errors import QueryError
from dps4s.queries.dialects.functions import _dates as entries
from dps4s.queries.dialects.functions._text import CONCAT, SUBSTRING
from dps4s.queries.sql.ir._casts import cast, constant, require, untyped_columns
from dps4s.queries.sql.ir._local import call
from dps4s.queries.sql.ir._operations import apply, arithmetic, number
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import (
    DATE,
    INTEGER,
    MOMENTS,
    TEXT,
    TIMESTAMP,
    Call,
    Constant,
    Expr,
    operands,
)

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
_TIME_OF_DAY = ("hour", "minute", "second")
_FROM_DATE_SHIFT = ("from a date shift",)
"""Marks the cast back to a date that ends a shift, whose operand is a midnight."""
_SYNONYMS = {"dayofweek": "dow", "dayofyear": "doy", "dayofmonth": "day", "mon": "month"}
_FIELDS = {"%Y": ("year", 4), "%m": ("month", 2), "%d": ("day", 2), "%H": ("hour", 2)}


@dataclass(frozen=True)
class IntervalTerm:
    """One term of an interval."""

    amount: Expr
    unit: str


def unit_name(text: str) -> str:
    name = text.strip().lower().removesuffix("s")
    return _SYNONYMS.get(name, name)


def parse_interval(text: str) -> list[IntervalTerm]:
    """The terms of text such as `1 year 2 months`."""
    term = r"\s*([+-]?\d{1,18})\s*([a-zA-Z]+)\s*"
    if len(text) > 200 or re.sub(term, "", text) or not text:
        raise QueryError(f"{text[:60]!r} is not an interval: write whole numbers, as in '68 days'")
    return [
        IntervalTerm(constant(int(amount)), unit_name(unit))
        for amount, unit in re.findall(term, text)
    ]


def _moment(expr: Expr, unit: str, construct: str) -> Expr:
    return require(expr, TIMESTAMP if unit in _TIME_OF_DAY else DATE, construct)


def shift(moment: Expr, step: IntervalTerm, sign: int) -> Expr:
    """A date stays a date, unless the step is less than a day."""
    if step.unit not in _MONTHS | _SECONDS:
        raise QueryError(f"an interval's unit is one of {', '.join(_MONTHS | _SECONDS)}")
    moment = _moment(moment, step.unit, "an interval")
    size = constant(sign * (_MONTHS | _SECONDS)[step.unit])
    amount = arithmetic(Operator.MULTIPLY, cast(number(step.amount, "an interval"), INTEGER), size)
    function = entries.ADD_MONTHS if step.unit in _MONTHS else entries.ADD_SECONDS
    # Guards repeat their operands, so a chain of steps stays a timestamp until its end.
    chained = isinstance(moment, Call) and moment.options == _FROM_DATE_SHIFT
    start = operands(moment)[0] if chained else cast(moment, TIMESTAMP)
    shifted = apply(function, start, amount)
    if step.unit in _TIME_OF_DAY or moment.type == TIMESTAMP:
        return shifted
    return call(Operator.CAST, (shifted,), DATE, _FROM_DATE_SHIFT)


def add(operator: Operator, left: Expr, right: Expr) -> Expr:
    """`+` or `-`, on numbers, on a date and a number of days, or between two dates."""
    if operator is Operator.ADD and right.type.kind in MOMENTS:
        left, right = right, left
    if operator is Operator.SUBTRACT and right.type.kind in MOMENTS:
        left = require(left, DATE, "subtracting a date")
    if left.type.kind not in MOMENTS:
        return arithmetic(operator, left, right)
    if operator is Operator.SUBTRACT and (
        right.type.kind in MOMENTS or untyped_columns(right) is not None
    ):
        if TIMESTAMP in (left.type, right.type):
            raise QueryError("timestamps cannot be subtracted: use date_diff('hour', start, end)")
        return difference("day", right, left)
    return shift(left, IntervalTerm(right, "day"), 1 if operator is Operator.ADD else -1)


def part(name: str, moment: Expr) -> Expr:
    if name == "dow":
        return arithmetic(Operator.REMAINDER, part("isodow", moment), constant(7))
    if name not in (names := entries.DATE_PARTS + entries.TIME_PARTS):
        raise QueryError(f"a date's part is one of {', '.join(names)} or dow")
    function = entries.DATE_PART if name in entries.DATE_PARTS else entries.TIME_PART
    return apply(function, _moment(moment, name, f"the {name} of a date"), options=(name,))


def start_of(unit: str, moment: Expr) -> Expr:
    if unit not in entries.UNITS:
        raise QueryError(f"date_trunc's unit is one of {', '.join(entries.UNITS)}")
    moment = _moment(moment, unit, "date_trunc")
    return cast(apply(entries.DATE_TRUNC, moment, options=(unit,)), moment.type)


def difference(unit: str, start: Expr, end: Expr) -> Expr:
    """How many boundaries of `unit` lie between two moments. Weeks are counted whole."""
    if unit == "week":
        return arithmetic(Operator.QUOTIENT, difference("day", start, end), constant(7))
    if unit in _MONTHS:
        first, last = (_count_months(moment, unit) for moment in (start, end))
        return arithmetic(Operator.SUBTRACT, last, first)
    if unit not in _SECONDS:
        raise QueryError(f"date_diff's unit is one of {', '.join(_MONTHS | _SECONDS)}")
    first, last = (
        part("epoch", _moment(m, unit, "date_diff") if unit == "second" else start_of(unit, m))
        for m in (start, end)
    )
    return arithmetic(
        Operator.QUOTIENT, arithmetic(Operator.SUBTRACT, last, first), constant(_SECONDS[unit])
    )


def _count_months(moment: Expr, unit: str) -> Expr:
    years = arithmetic(Operator.MULTIPLY, part("year", moment), constant(12 // _MONTHS[unit]))
    return years if unit == "year" else arithmetic(Operator.ADD, years, part(unit, moment))


def formatted(moment: Expr, layout: str) -> Expr:
    """`strftime`."""
    result: Expr = Constant("", TEXT)
    for piece in filter(None, re.split("(%.?)", layout[:100])):
        text: Expr = constant(piece)
        if piece.startswith("%"):
            if piece not in _FIELDS:
                raise QueryError(f"strftime knows only {', '.join(_FIELDS)}, not {piece}")
            name, width = _FIELDS[piece]
            padded = cast(arithmetic(Operator.ADD, part(name, moment), constant(10**width)), TEXT)
            text = apply(SUBSTRING, padded, options=(2, width))
        result = apply(CONCAT, result, text)
    return result
