"""Types, and the conversions between them. Every conversion becomes a guarded cast."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from decimal import Decimal

from dps4s._errors import QueryError
from dps4s.queries._types import TRUTH_WORDS, ColumnType
from dps4s.queries.dialects._guard import Value
from dps4s.queries.dialects.functions._text import LOWER, TRIM
from dps4s.queries.sql.ir._local import call
from dps4s.queries.sql.ir._operators import CHOICES, Operator
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    DATE,
    DECIMAL,
    FALSE,
    FLOAT,
    INTEGER,
    MOMENTS,
    NULL,
    NUMBERS,
    TEXT,
    TIMESTAMP,
    TRUE,
    Call,
    Column,
    Constant,
    Expr,
    Untyped,
    results,
)

MAX_DIGITS = 38
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,9})?", re.IGNORECASE | re.ASCII)


def constant(value: Value) -> Constant:
    """A value, with the narrowest type that holds it. NaN and the infinities are NULL."""
    if isinstance(value, bool):
        return Constant(value, BOOLEAN)
    if isinstance(value, int):
        return Constant(value, INTEGER) if -(2**63) <= value < 2**63 else constant(Decimal(value))
    if isinstance(value, Decimal):
        exponent = value.as_tuple().exponent
        if isinstance(exponent, int):
            scale = max(-exponent, 0)
            digits = max(max(value.adjusted() + 1, 0) + scale, 1)
            if digits <= MAX_DIGITS:
                return Constant(value, ColumnType("decimal", digits, scale))
        value = float(value)
    if isinstance(value, float):
        return Constant(value + 0.0 if math.isfinite(value) else None, FLOAT)
    if isinstance(value, datetime):
        naive = value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
        return Constant(naive, TIMESTAMP)
    if isinstance(value, date):
        return Constant(value, DATE)
    return NULL if value is None else Constant(value, TEXT)


def parse_number(text: str) -> Constant | None:
    """The number that `text` spells, if it is one."""
    if not _NUMBER.fullmatch(text := text.strip()):
        return None
    if "e" in text.lower() or len(text) > 2 * MAX_DIGITS:
        return constant(float(text))
    return constant(Decimal(text) if "." in text else int(text))


def parse_moment(text: str) -> Constant | None:
    """The date or timestamp that `text` spells, if it is one."""
    if match := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)([ T].+)?", text.strip()):
        day = f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}"
        with suppress(ValueError, OverflowError):
            return constant((datetime if match[4] else date).fromisoformat(day + (match[4] or "")))
    return None


def exactly(given: Constant, type: ColumnType) -> Constant | None:
    """The same value in another type, if that type holds it."""
    value = given.value
    if value is None or given.type == type:
        return Constant(value, type)
    if given.type.kind in NUMBERS and type.kind in NUMBERS:
        number = Decimal(str(value))
        if type == FLOAT:
            return constant(float(number))
        top, bottom = number.as_integer_ratio()
        if type == INTEGER:
            return Constant(top, type) if bottom == 1 and -(2**63) <= top < 2**63 else None
        steps, rest = divmod(top * 10**type.scale, bottom)
        fits = not rest and abs(steps) < 10**type.precision
        return Constant(Decimal(f"{steps}e-{type.scale}"), type) if fits else None
    if isinstance(value, datetime):
        return Constant(value.date(), type) if type == DATE and value.time() == time() else None
    if isinstance(value, date) and type == TIMESTAMP:
        return Constant(datetime.combine(value, time()), type)
    if given.type == INTEGER and type == BOOLEAN and value in (0, 1):
        return Constant(bool(value), type)
    return None


def untyped_columns(expr: Expr) -> tuple[Untyped, ...] | None:
    """The untyped columns in text that takes its type from its use, or None for anything else."""
    if isinstance(expr, Constant):
        return () if expr.type == TEXT or expr.value is None else None
    if isinstance(expr, Call) and expr.operator in CHOICES and expr.type == TEXT:
        parts = [untyped_columns(result) for result in results(expr)]
        return None if None in parts else tuple(each for part in parts for each in part or ())
    return expr.untyped if isinstance(expr, Column) else None


def read_as(expr: Expr, type: ColumnType) -> Expr:
    """Read untyped text as the family of `type`. Anything else is left as it is."""
    untyped = untyped_columns(expr)
    if untyped is None:
        return expr
    if isinstance(expr, Constant):
        return _read_constant(expr, type)
    type = DECIMAL if type.kind in NUMBERS else type
    for column in untyped:
        column.uses.add(type)
    return cast(expr, type)


def _read_constant(text: Constant, type: ColumnType) -> Constant:
    if text.value is None or type == TEXT:
        return Constant(text.value, type)
    spelling = str(text.value)
    if type == BOOLEAN:
        truths = [truth for truth, words in TRUTH_WORDS.items() if spelling.lower() in words]
        value = constant(truths[0]) if truths else None
    else:
        value = parse_number(spelling) if type.kind in NUMBERS else parse_moment(spelling)
    if value is None:
        wanted = "number" if type.kind in NUMBERS else type.kind
        hint = ": write it as '2024-01-31'" if type.kind in MOMENTS else ""
        raise QueryError(f"{spelling[:60]!r} is not a {wanted}{hint}")
    return value


def cast(expr: Expr, type: ColumnType) -> Expr:
    """`expr` as `type`, with NULL where a value does not convert."""
    if expr.type == type:
        return expr
    if isinstance(expr, Constant) and (same := exactly(expr, type)):
        return same
    source, target = expr.type.kind, type.kind
    if source == "boolean" and target in (*NUMBERS, "text"):
        no, yes = ("false", "true") if type == TEXT else (0, 1)
        return _choose(expr, cast(constant(yes), type), cast(constant(no), type))
    if target == "boolean" and source in NUMBERS:
        return call(Operator.UNEQUAL, (expr, cast(constant(0), expr.type)), BOOLEAN)
    if target == "boolean" and source == "text":
        word = call(LOWER, (call(TRIM, (expr,), TEXT),), TEXT)
        true, false = (
            call(Operator.IN, (word, *map(constant, TRUTH_WORDS[truth])), BOOLEAN)
            for truth in (True, False)
        )
        return call(Operator.CASE, (true, TRUE, false, FALSE, Constant(None, BOOLEAN)), BOOLEAN)
    if (
        (source == "text" and target != "other")
        or _family(expr.type) == _family(type)
        or (target == "text" and source in ("integer", "date"))
    ):
        return call(Operator.CAST, (expr,), type)
    raise QueryError(f"a value of type {source} cannot be converted to {target}")


def _choose(test: Expr, yes: Expr, no: Expr) -> Expr:
    parts = (test, yes, call(Operator.NOT, (test,), BOOLEAN), no, Constant(None, yes.type))
    return call(Operator.CASE, parts, yes.type)


def _family(type: ColumnType) -> str:
    return "number" if type.kind in NUMBERS else "date" if type.kind in MOMENTS else type.kind


def require(expr: Expr, type: ColumnType, construct: str) -> Expr:
    """`expr` in the family of `type`, or an error that names `construct`."""
    expr = read_as(expr, type)
    if _family(expr.type) != _family(type):
        raise QueryError(
            f"{construct} needs a {_family(type)} value, not {expr.type.kind}: add a CAST, "
            "or declare the column's type in the policy"
        )
    return expr


def digits(expr: Expr) -> ColumnType:
    """The decimal type that holds an integer or a decimal."""
    if isinstance(expr, Constant) and isinstance(expr.value, int | Decimal):
        return constant(Decimal(expr.value)).type
    return expr.type if expr.type.kind == "decimal" else ColumnType("decimal", 19, 0)


def decimal_type(whole: int, scale: int) -> ColumnType:
    """The decimal with so many digits before and after the point, or a float if none has."""
    return ColumnType("decimal", whole + scale, scale) if whole + scale <= MAX_DIGITS else FLOAT


def unify(exprs: Sequence[Expr], construct: str) -> list[Expr]:
    """Values as one type. Constants take the others' type if they can, to spare a cast."""
    firm = [expr.type for expr in exprs if untyped_columns(expr) is None]
    if not firm:
        nulls = all(isinstance(expr, Constant) and expr.value is None for expr in exprs)
        return [cast(expr, exprs[0].type if nulls else TEXT) for expr in exprs]
    exprs = [read_as(expr, firm[0]) for expr in exprs]
    varying = [expr for expr in exprs if not isinstance(expr, Constant)]
    type = _common_type(varying or exprs, construct)
    if not all(exactly(expr, type) for expr in exprs if isinstance(expr, Constant)):
        type = _common_type(exprs, construct)
    return [cast(expr, type) for expr in exprs]


def _common_type(exprs: Sequence[Expr], construct: str) -> ColumnType:
    known = [e for e in exprs if not (isinstance(e, Constant) and e.value is None)] or exprs[:1]
    types = {expr.type for expr in known}
    if len(types) == 1:
        return types.pop()
    families = sorted({_family(type) for type in types})
    if len(families) > 1:
        raise QueryError(
            f"{construct} mixes {families[0]} and {families[1]} values: add a CAST, "
            "or declare the column's type in the policy"
        )
    if families == ["date"]:
        return TIMESTAMP
    if FLOAT in types:
        return FLOAT
    sizes = [digits(expr) for expr in known]
    whole = max(size.precision - size.scale for size in sizes)
    return decimal_type(whole, max(size.scale for size in sizes))


def to_float(expr: Expr) -> Expr:
    """A number as a float. Decimal arithmetic is done in floats too, which is much faster."""
    if isinstance(expr, Call) and expr.type.kind == "decimal":
        parts = expr.operands
        if expr.operator in (Operator.ADD, Operator.SUBTRACT, Operator.MULTIPLY, Operator.COALESCE):
            return Call(expr.operator, tuple(map(to_float, parts)), FLOAT)
        if expr.operator is Operator.CASE:
            changed = (part if part.type == BOOLEAN else to_float(part) for part in parts)
            return Call(Operator.CASE, tuple(changed), FLOAT)
        if expr.operator is Operator.CAST and _widens(parts[0], expr.type):
            return to_float(parts[0])
    return cast(expr, FLOAT)


def _widens(expr: Expr, type: ColumnType) -> bool:
    if expr.type.kind not in ("integer", "decimal"):
        return False
    size = digits(expr)
    return size.scale <= type.scale and size.precision - size.scale <= type.precision - type.scale
