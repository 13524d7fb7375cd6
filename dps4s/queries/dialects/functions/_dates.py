"""Functions of moments. Each gives NULL if its operand or result is outside the years 1 to 9999."""

import math
from dataclasses import replace
from datetime import date

from dps4s.queries.dialects._duckdb import is_on_calendar
from dps4s.queries.dialects._forms import on_calendar, when
from dps4s.queries.dialects._postgres import between, repeating, timestamp_on_calendar
from dps4s.queries.dialects.functions._entry import FixedText, ScalarFunction
from dps4s.queries.dialects.functions._sizes import ValueRange, hull, rounded

LAST_DAY = date.max.toordinal()
# No longer step ends on the calendar.
_MONTHS, _SECONDS = 12 * 10_000, 366 * 86_400 * 10_000
_COUNTS = {"quarter": 4, "month": 12, "week": 53, "day": 31, "isodow": 7, "doy": 366}
_CLOCK = {"hour": 23, "minute": 59, "second": 59}
_DAYS = {"year": 366, "quarter": 92, "month": 31, "week": 7, "day": 1, "hour": 1, "minute": 1}
DATE_PARTS, TIME_PARTS, UNITS = ("year", *_COUNTS), (*_CLOCK, "epoch"), tuple(_DAYS)
"""These words are written into the SQL as they are, so no other may be passed."""
_SPARK_PARTS = {
    "week": "weekofyear({})",
    "isodow": "weekday({}) + 1",
    "doy": "dayofyear({})",
    "epoch": "unix_seconds(CAST({} AS TIMESTAMP))",
}


def _duckdb_part(moment: str, part: str) -> str:
    epoch = f"TRY_CAST(epoch(date_trunc('second', {moment})) AS BIGINT)"
    value = epoch if part == "epoch" else f"date_part('{part}', {moment})"
    return when(is_on_calendar(moment), value)


def _part_bounds(days: ValueRange, part: str) -> ValueRange:
    if part == "year":
        return rounded(days, lambda day: date.fromordinal(min(max(int(day), 1), LAST_DAY)).year)
    if part == "epoch":
        return rounded(days, lambda day: round((day - date(1970, 1, 1).toordinal()) * 86_400))
    return ValueRange(1, _COUNTS[part]) if part in _COUNTS else ValueRange(0, _CLOCK[part])


# `week` and `isodow` (Monday is 1) follow ISO 8601.
DATE_PART = ScalarFunction(
    name="date_part",
    syntax={"Extract": ("this", "expression")}
    | dict.fromkeys(("date_part", "datepart"), ("expressions",)),
    takes=(("date", "timestamp"),),
    options=(FixedText("a date's part"),),
    gives="integer",
    duckdb=_duckdb_part,
    postgres=lambda x, part: (
        f"CAST(floor(extract({part} FROM {repeating(on_calendar, x)})) AS bigint)"
    ),
    spark=lambda x, part: (
        f"CAST({_SPARK_PARTS.get(part, part + '({})').format(on_calendar(x))} AS BIGINT)"
    ),
    bounds=_part_bounds,
)
# `second` and `epoch`, the seconds since 1970, are rounded down.
TIME_PART = replace(DATE_PART, syntax={}, takes=("timestamp",))

# A week starts on Monday.
DATE_TRUNC = ScalarFunction(
    name="date_trunc",
    syntax=dict.fromkeys(("DateTrunc", "TimestampTrunc"), ("unit", "this")),
    takes=("timestamp",),
    options=(FixedText("a date's part"),),
    gives="timestamp",
    duckdb=lambda x, unit: when(is_on_calendar(x), f"CAST(date_trunc('{unit}', {x}) AS TIMESTAMP)"),
    postgres=lambda x, unit: f"date_trunc('{unit}', {timestamp_on_calendar(x)})",
    spark=lambda x, unit: f"date_trunc('{unit}', {on_calendar(x)})",
    bounds=lambda x, unit: replace(x, low=math.floor(x.low) - _DAYS[unit]) if x.low > 0 else x,
)


def _duckdb_shift(moment: str, amount: str, limit: int, interval: str) -> str:
    fits = f"{is_on_calendar(moment)} AND {amount} BETWEEN -{limit} AND {limit}"
    shifted = when(fits, f"{moment} + {interval.format(amount)}")
    return when(is_on_calendar(shifted), shifted)


def _postgres_shift(moment: str, amount: str, limit: int, interval: str) -> str:
    step = f"make_interval({interval.format(between(amount, f'-{limit}', f'{limit}'))})"
    # Timestamps begin in 4713 BC, so the step is taken 10,000 years on, where leap years agree.
    detour = "interval '10000 years'"
    moved = f"{timestamp_on_calendar(moment)} + {detour} + {step}"
    ends = "'10000-12-31 23:59:59.999999'::timestamp", "'20000-01-01'::timestamp"
    return f"({between(moved, *ends)} - {detour})"


def _spark_shift(moment: str, amount: str, limit: int, moved: str) -> str:
    amount = when(f"{amount} BETWEEN -{limit} AND {limit}", amount)
    return on_calendar(moved.format(on_calendar(moment), amount))


def _months_later(moment: ValueRange, months: ValueRange) -> ValueRange:
    days = hull(ValueRange(n * m, n * m) for n in (28, 31) for m in (months.low, months.high))
    return ValueRange(moment.low + days.low - 3, moment.high + days.high + 3)


# A day past the month's end becomes its last.
ADD_MONTHS = ScalarFunction(
    name="add_months",
    takes=("timestamp", "integer"),
    gives="timestamp",
    duckdb=lambda x, n: _duckdb_shift(x, n, _MONTHS, "to_months(TRY_CAST({} AS INTEGER))"),
    postgres=lambda x, n: _postgres_shift(x, n, _MONTHS, "months => CAST({} AS integer)"),
    spark=lambda x, n: _spark_shift(x, n, _MONTHS, "({} + make_ym_interval(0, CAST({} AS INT)))"),
    bounds=_months_later,
)

ADD_SECONDS = ScalarFunction(
    name="add_seconds",
    takes=("timestamp", "integer"),
    gives="timestamp",
    duckdb=lambda x, n: _duckdb_shift(x, n, _SECONDS, "to_seconds({})"),
    postgres=lambda x, n: _postgres_shift(x, n, _SECONDS, "secs => {}"),
    spark=lambda x, n: _spark_shift(
        x, n, _SECONDS, "timestamp_micros(unix_micros({}) + {} * 1000000L)"
    ),
    bounds=lambda x, n: ValueRange(x.low + n.low / 86_400, x.high + n.high / 86_400),
)
