"""The functions that a query may call on a row."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial, reduce
from typing import TypeAlias

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries._types import ColumnType
from dps4s.queries.sql.ir import _dates as dates
from dps4s.queries.sql.ir._casts import MAX_DIGITS, cast, constant, read_as, require
from dps4s.queries.sql.ir._limits import MAX_PATTERN, check_limit
from dps4s.queries.sql.ir._local import call
from dps4s.queries.sql.ir._operations import (
    ZERO,
    absolute,
    arithmetic,
    case,
    compare,
    math,
    negative,
    pick,
    rounded,
    truncate,
)
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    DATE,
    FLOAT,
    INTEGER,
    NULL,
    ONE,
    TEXT,
    TIMESTAMP,
    Constant,
    Expr,
)
from dps4s.queries.sql.resolve._syntax import Node, excerpt, refused

_LONGEST = 2**30 - 1
_TYPES = {
    **dict.fromkeys(("TINYINT", "SMALLINT", "INT", "BIGINT"), INTEGER),
    **dict.fromkeys(("FLOAT", "DOUBLE"), FLOAT),
    **dict.fromkeys(("TEXT", "VARCHAR", "CHAR", "BPCHAR"), TEXT),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMPNTZ", "TIMESTAMPTZ", "DATETIME"), TIMESTAMP),
    "BOOLEAN": BOOLEAN,
    "DATE": DATE,
}


def named_type(node: Node) -> ColumnType:
    """The type in a CAST."""
    name = getattr(node.this, "name", "")
    if name == "DECIMAL":
        sizes = [int(size.name) if size.name.isdecimal() else -1 for size in node.expressions]
        precision, scale = [*sizes, 0][:2] if sizes else (18, 3)
        if 1 <= precision <= MAX_DIGITS and 0 <= scale <= precision:
            return ColumnType("decimal", precision, scale)
    if name not in _TYPES:
        instead = "use integer, decimal(p,s), double, text, boolean, date or timestamp"
        raise refused(f"a CAST to {excerpt(node)}", "it has no guard against failure", instead)
    return _TYPES[name]


def convert(expr: Expr, type: ColumnType) -> Expr:
    """CAST. A bad date that is written out is a slip, and any other failure is NULL."""
    lenient = isinstance(expr, Constant) and type not in (DATE, TIMESTAMP)
    return cast(expr if lenient else read_as(expr, type), type)


def fixed_text(expr: Expr, what: str) -> str:
    if not (isinstance(expr, Constant) and isinstance(expr.value, str)):
        raise refused(
            f"{what} that is not constant text", "a row could make it fail", "write it out"
        )
    return expr.value


def fixed_integer(expr: Expr, what: str, low: int, high: int = _LONGEST) -> int:
    if not (isinstance(expr, Constant) and type(expr.value) is int and low <= expr.value <= high):
        construct = f"{what} other than a constant from {low} to {high:,}"
        raise refused(construct, "a row could make it fail", "write such a number")
    return expr.value


def _as_text(expr: Expr, construct: str) -> Expr:
    return require(expr, TEXT, construct)


def _text(function: str, *exprs: Expr) -> Expr:
    type = INTEGER if function in ("length", "strpos") else TEXT
    return call(function, tuple(_as_text(expr, function.upper()) for expr in exprs), type)


def like(expr: Expr, pattern: str, escape: str = "") -> Expr:
    check_limit(len(pattern), MAX_PATTERN, "characters in a LIKE pattern")
    pieces = re.findall(f"{re.escape(escape)}.|." if escape else ".", pattern, re.DOTALL)
    if len(escape) > 1 or (pieces and pieces[-1] == escape):
        raise QueryError("LIKE's escape must be one character, and cannot end the pattern")
    plain = "".join(piece if piece in ("%", "_") else _escaped(piece[-1]) for piece in pieces)
    return call("like", (_as_text(expr, "LIKE"),), BOOLEAN, plain)


def _escaped(text: str) -> str:
    return re.sub(r"([%_\\])", r"\\\1", text)


def _ends_with(expr: Expr, end: Expr) -> Expr:
    return like(expr, "%" + _escaped(fixed_text(end, "a suffix")), "\\")


def _substring(expr: Expr, start: Expr = ONE, length: Expr | None = None) -> Expr:
    first = fixed_integer(start, "a start of SUBSTRING", 1)
    count = _LONGEST if length is None else fixed_integer(length, "a length of SUBSTRING", 0)
    return call("substring", (_as_text(expr, "SUBSTRING"),), TEXT, (first, count))


def _replace(expr: Expr, old: Expr, new: Expr) -> Expr:
    before, after = fixed_text(old, "a part to REPLACE"), fixed_text(new, "a replacement")
    if len(after) > len(before) > 0:
        why = "repeated, it lets one row use up the memory"
        raise refused("REPLACE with longer text", why, "use CASE")
    return _text("replace", expr, old, new) if before else expr


def _join(*exprs: Expr) -> Expr:
    texts = (cast(read_as(expr, TEXT), TEXT) for expr in exprs)
    return reduce(partial(_text, "concat"), texts)


def _concat(first: Expr, *rest: Expr) -> Expr:
    return _join(*(_pick("coalesce", _join(expr), constant("")) for expr in (first, *rest)))


def _pick(function: str, first: Expr, *rest: Expr) -> Expr:
    return pick(function, (first, *rest))


def _log(first: Expr, second: Expr | None = None) -> Expr:
    base, operand = (constant(10), first) if second is None else (first, second)
    return arithmetic("/", math("ln", operand), math("ln", base))


def _sign(expr: Expr) -> Expr:
    signs = {">": 1, "<": -1, "=": 0}
    return case([(compare(test, expr, ZERO), constant(sign)) for test, sign in signs.items()])


def _round(expr: Expr, places: Expr = ZERO) -> Expr:
    return rounded(expr, fixed_integer(places, "a number of places", -30, 30))


def _unit(expr: Expr) -> str:
    return dates.unit_name(fixed_text(expr, "a date's part"))


def _strftime(moment: Expr, layout: Expr) -> Expr:
    if isinstance(moment, Constant) and not isinstance(layout, Constant):
        moment, layout = layout, moment
    return dates.formatted(moment, fixed_text(layout, "a format"))


Function: TypeAlias = tuple[Callable[..., Expr], Sequence[str]]
"""What builds a call, and the arguments of the node that it is given, in order."""

_ONE, _TWO, _MANY = ("this",), ("this", "expression"), ("this", "expressions")
_PARTS = {
    exp.Year: "year",
    exp.Quarter: "quarter",
    exp.Month: "month",
    exp.Week: "week",
    exp.WeekOfYear: "week",
    exp.Day: "day",
    exp.DayOfMonth: "day",
    exp.DayOfWeek: "dow",
    exp.DayOfWeekIso: "isodow",
    exp.DayOfYear: "doy",
    exp.Hour: "hour",
    exp.Minute: "minute",
    exp.Second: "second",
}

FUNCTIONS: dict[object, Function] = {
    exp.Mul: (partial(arithmetic, "*"), _TWO),
    exp.Div: (partial(arithmetic, "/"), _TWO),
    exp.IntDiv: (partial(arithmetic, "//"), _TWO),
    exp.Mod: (partial(arithmetic, "%"), _TWO),
    exp.Neg: (negative, _ONE),
    exp.Abs: (absolute, _ONE),
    exp.Sign: (_sign, _ONE),
    exp.Round: (_round, ("this", "decimals")),
    exp.Trunc: (truncate, _ONE),
    exp.Floor: (partial(math, "floor"), _ONE),
    exp.Ceil: (partial(math, "ceil"), _ONE),
    exp.Sqrt: (partial(math, "sqrt"), _ONE),
    exp.Ln: (partial(math, "ln"), _ONE),
    exp.Exp: (partial(math, "exp"), _ONE),
    exp.Log: (_log, _TWO),
    exp.Pow: (partial(math, "power"), _TWO),
    exp.Coalesce: (partial(_pick, "coalesce"), _MANY),
    exp.Least: (partial(_pick, "least"), _MANY),
    exp.Greatest: (partial(_pick, "greatest"), _MANY),
    exp.Nullif: (lambda expr, other: case([(compare("=", expr, other), NULL)], expr), _TWO),
    exp.If: (lambda test, yes, no=NULL: case([(test, yes)], no), ("this", "true", "false")),
    exp.Lower: (partial(_text, "lower"), _ONE),
    exp.Upper: (partial(_text, "upper"), _ONE),
    exp.Length: (partial(_text, "length"), _ONE),
    exp.StrPosition: (partial(_text, "strpos"), ("this", "substr")),
    exp.Contains: (lambda expr, part: compare(">", _text("strpos", expr, part), ZERO), _TWO),
    exp.StartsWith: (lambda expr, part: compare("=", _text("strpos", expr, part), ONE), _TWO),
    exp.EndsWith: (_ends_with, _TWO),
    exp.Substring: (_substring, ("this", "start", "length")),
    exp.Left: (lambda expr, length: _substring(expr, ONE, length), _TWO),
    exp.Replace: (_replace, (*_TWO, "replacement")),
    exp.DPipe: (_join, _TWO),
    exp.Concat: (_concat, ("expressions",)),
    exp.Date: (lambda expr: convert(expr, DATE), _ONE),
    exp.Extract: (lambda unit, moment: dates.part(_unit(unit), moment), _TWO),
    exp.TimestampTrunc: (
        lambda unit, moment: dates.start_of(_unit(unit), moment),
        ("unit", "this"),
    ),
    exp.DateTrunc: (lambda unit, moment: dates.start_of(_unit(unit), moment), ("unit", "this")),
    exp.DateDiff: (
        lambda unit, start, end: dates.difference(_unit(unit), start, end),
        ("unit", "expression", "this"),
    ),
    "now": (lambda: constant(datetime.now(UTC)), ()),
    exp.TimeToStr: (_strftime, ("this", "format")),
    **{node: (partial(dates.part, name), _ONE) for node, name in _PARTS.items()},
    **{
        name: (lambda unit, moment: dates.part(_unit(unit), moment), ("expressions",))
        for name in ("date_part", "datepart")
    },
}
"""By the class of the node, or by name where the parser has no class."""

TRIMS = {
    side: partial(_text, name)
    for side, name in {"BOTH": "trim", "LEADING": "ltrim", "TRAILING": "rtrim"}.items()
}
