"""The calls that a query may make on a row: of an entry, or of what is written with entries."""

import inspect
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial, reduce
from itertools import starmap, zip_longest
from typing import TypeAlias

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects.functions import _text as text
from dps4s.queries.dialects.functions._dates import DATE_PART, DATE_TRUNC
from dps4s.queries.dialects.functions._entry import FixedInteger, FixedText, ScalarFunction
from dps4s.queries.dialects.functions._numbers import LN, ROUND
from dps4s.queries.dialects.functions._table import FUNCTIONS
from dps4s.queries.sql.ir import _dates as dates
from dps4s.queries.sql.ir._casts import MAX_DIGITS, cast, constant, read_as
from dps4s.queries.sql.ir._limits import MAX_PATTERN, check_limit
from dps4s.queries.sql.ir._operations import (
    ZERO,
    absolute,
    apply,
    arithmetic,
    case,
    compare,
    negative,
    pick,
    rounded,
    truncate,
)
from dps4s.queries.sql.ir._operators import Operator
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

Callee: TypeAlias = ScalarFunction | Callable[..., Expr]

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


def fixed_integer(expr: Expr, what: str, low: int, high: int = text.LONGEST) -> int:
    if not (isinstance(expr, Constant) and type(expr.value) is int and low <= expr.value <= high):
        construct = f"{what} other than a constant from {low} to {high:,}"
        raise refused(construct, "a row could make it fail", "write such a number")
    return expr.value


def _option(option: FixedInteger | FixedText, given: Expr | None) -> str | int:
    given = given or constant(option.default)
    if isinstance(option, FixedText):
        return fixed_text(given, option.what)
    return fixed_integer(given, option.what, option.low, option.high)


def _entry(function: ScalarFunction, *arguments: Expr) -> Expr:
    count = len(function.takes)
    options = tuple(starmap(_option, zip_longest(function.options, arguments[count:])))
    return apply(function, *arguments[:count], options=options)


def called(callee: Callee, arguments: Sequence[Expr]) -> Expr | None:
    """The call, or None if it has the wrong number of arguments."""
    if isinstance(callee, ScalarFunction):
        optional = sum(o.default is not None for o in callee.options)
        missing = len(callee.takes) + len(callee.options) - len(arguments)
        return _entry(callee, *arguments) if 0 <= missing <= optional else None
    try:
        inspect.signature(callee).bind(*arguments)
    except TypeError:
        return None
    return callee(*arguments)


def like(expr: Expr, pattern: str, escape: str = "") -> Expr:
    check_limit(len(pattern), MAX_PATTERN, "characters in a LIKE pattern")
    pieces = re.findall(f"{re.escape(escape)}.|." if escape else ".", pattern, re.DOTALL)
    if len(escape) > 1 or (pieces and pieces[-1] == escape):
        raise QueryError("LIKE's escape must be one character, and cannot end the pattern")
    plain = "".join(piece if piece in ("%", "_") else _escaped(piece[-1]) for piece in pieces)
    return apply(text.LIKE, expr, options=(plain,))


def _escaped(plain: str) -> str:
    return re.sub(r"([%_\\])", r"\\\1", plain)


def _ends_with(expr: Expr, end: Expr) -> Expr:
    return like(expr, "%" + _escaped(fixed_text(end, "a suffix")), "\\")


def _found(operator: Operator, place: Expr) -> Callee:
    return lambda expr, part: compare(operator, apply(text.STRPOS, expr, part), place)


def _replace(expr: Expr, old: Expr, new: Expr) -> Expr:
    before, after = fixed_text(old, "a part to REPLACE"), fixed_text(new, "a replacement")
    if len(after) > len(before) > 0:
        why = "repeated, it lets one row use up the memory"
        raise refused("REPLACE with longer text", why, "use CASE")
    return _entry(text.REPLACE, expr, old, new) if before else expr


def _join(*exprs: Expr) -> Expr:
    texts = (cast(read_as(expr, TEXT), TEXT) for expr in exprs)
    return reduce(partial(apply, text.CONCAT), texts)


def _concat(first: Expr, *rest: Expr) -> Expr:
    return _join(*(_pick(Operator.COALESCE, _join(expr), constant("")) for expr in (first, *rest)))


def _pick(operator: Operator, first: Expr, *rest: Expr) -> Expr:
    return pick(operator, (first, *rest))


def _log(first: Expr, second: Expr | None = None) -> Expr:
    base, operand = (constant(10), first) if second is None else (first, second)
    return arithmetic(Operator.DIVIDE, apply(LN, operand), apply(LN, base))


def _sign(expr: Expr) -> Expr:
    signs = {Operator.GREATER: 1, Operator.LESS: -1, Operator.EQUAL: 0}
    return case([(compare(test, expr, ZERO), constant(sign)) for test, sign in signs.items()])


def _round(expr: Expr, places: Expr = ZERO) -> Expr:
    return rounded(expr, fixed_integer(places, "a number of places", -30, 30))


def _unit(expr: Expr) -> str:
    return dates.unit_name(fixed_text(expr, "a date's part"))


def _strftime(moment: Expr, layout: Expr) -> Expr:
    if isinstance(moment, Constant) and not isinstance(layout, Constant):
        moment, layout = layout, moment
    return dates.formatted(moment, fixed_text(layout, "a format"))


_CHECKED: dict[ScalarFunction, Callee] = {
    ROUND: _round,
    text.CONCAT: _join,
    text.REPLACE: _replace,
    DATE_PART: lambda unit, moment: dates.part(_unit(unit), moment),
    DATE_TRUNC: lambda unit, moment: dates.start_of(_unit(unit), moment),
}
"""The entries whose arguments need more than their types and options say."""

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

CALLS: dict[object, tuple[Callee, Sequence[str]]] = {
    **{
        node if node.islower() else getattr(exp, node): (_CHECKED.get(entry, entry), arguments)
        for entry in FUNCTIONS.values()
        for node, arguments in entry.syntax.items()
    },
    exp.Mul: (partial(arithmetic, Operator.MULTIPLY), _TWO),
    exp.Div: (partial(arithmetic, Operator.DIVIDE), _TWO),
    exp.IntDiv: (partial(arithmetic, Operator.QUOTIENT), _TWO),
    exp.Mod: (partial(arithmetic, Operator.REMAINDER), _TWO),
    exp.Neg: (negative, _ONE),
    exp.Abs: (absolute, _ONE),
    exp.Sign: (_sign, _ONE),
    exp.Trunc: (truncate, _ONE),
    exp.Log: (_log, _TWO),
    exp.Coalesce: (partial(_pick, Operator.COALESCE), _MANY),
    exp.Least: (partial(_pick, Operator.LEAST), _MANY),
    exp.Greatest: (partial(_pick, Operator.GREATEST), _MANY),
    exp.Nullif: (
        lambda expr, other: case([(compare(Operator.EQUAL, expr, other), NULL)], expr),
        _TWO,
    ),
    exp.If: (lambda test, yes, no=NULL: case([(test, yes)], no), ("this", "true", "false")),
    exp.Contains: (_found(Operator.GREATER, ZERO), _TWO),
    exp.StartsWith: (_found(Operator.EQUAL, ONE), _TWO),
    exp.EndsWith: (_ends_with, _TWO),
    exp.Left: (lambda expr, length: _entry(text.SUBSTRING, expr, ONE, length), _TWO),
    exp.Concat: (_concat, ("expressions",)),
    exp.Date: (lambda expr: convert(expr, DATE), _ONE),
    exp.DateDiff: (
        lambda unit, start, end: dates.difference(_unit(unit), start, end),
        ("unit", "expression", "this"),
    ),
    "now": (lambda: constant(datetime.now(UTC)), ()),
    exp.TimeToStr: (_strftime, ("this", "format")),
    **{node: (partial(dates.part, name), _ONE) for node, name in _PARTS.items()},
}
"""By the node's class, or by name where the parser has none: what to call, on which arguments."""
