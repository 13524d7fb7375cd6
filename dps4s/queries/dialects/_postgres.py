"""The guard for PostgreSQL, which has no TRY and raises even on a float's underflow.

It evaluates constant parts of a query while planning, even in an arm of CASE that no row takes.
So a test does not go round an operation: it turns an operand that would fail into NULL.
"""

import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._forms import MAX_NUMBER_LENGTH, MOMENT, NUMBER, on_calendar, when
from dps4s.queries.dialects._guard import Arithmetic, Guard, Value

_TYPE_NAMES = {
    "integer": "bigint",
    "float": "float8",
    "text": "text",
    "boolean": "boolean",
    "date": "date",
    "timestamp": "timestamp",
}
TINY = math.ulp(0.0)
_LONGEST_REPEATED = 500
_AGGREGATE = re.compile(r"\b(count|sum|min|max|row_number)\s*\(", re.IGNORECASE)


def float8(value: float) -> str:
    return f"'{float(value)!r}'::float8"


def between(operand: str, low: str, high: str) -> str:
    """The operand, mentioned once, if it lies strictly between the two. NaN is above them all."""
    return f"nullif(nullif(least(greatest({operand}, {low}), {high}), {low}), {high})"


def repeating(body: Callable[..., str], *operands: str) -> str:
    """`body(*operands)`. Long operands are named in a subquery, or nesting would multiply them."""
    joined = ", ".join(operands)
    # In a subquery, `count(*)` would count that subquery's rows.
    if len(joined) <= _LONGEST_REPEATED or _AGGREGATE.search(joined):
        return body(*operands)
    names = [f"x{place}" for place in range(len(operands))]
    return f"(SELECT {body(*names)} FROM (SELECT {joined} OFFSET 0) AS x({', '.join(names)}))"


def _at_least(operand: str, floor: float, power: int) -> str:
    return f"greatest(abs({operand}), {float8(floor)}) * {float8(2.0**power)}"


def _at_most_one(operand: str, power: int) -> str:
    return f"least(abs({operand}), 1) * {float8(2.0**power)}"


# These foresee an overflow or underflow on operands scaled by powers of two, which is exact.


def _float_sum(operator: str, a: str, b: str) -> str:
    # Adding one leaves a huge operand as it is, and lets a tiny one be halved.
    fits = f"abs(({a} + 1) / 2 {operator} ({b} + 1) / 2) < {float8(2.0**1023)}"
    return f"({a} {operator} {when(fits, b)})"


def _float_product(a: str, b: str) -> str:
    overflows = f"({_at_least(a, 1, -512)}) * ({_at_least(b, 1, -512)}) >= 1"
    small_a, small_b = (f"greatest(least(abs({x}), 1), {float8(TINY)})" for x in (a, b))
    underflows = f"{small_a} * {float8(2.0**600)} <= {float8(2.0**-475)} / {small_b}"
    return f"({a} * CASE WHEN {overflows} THEN NULL WHEN {underflows} THEN 0 ELSE {b} END)"


def _float_quotient(a: str, b: str) -> str:
    overflows = f"{_at_least(a, 2.0**-60, -512)} >= {_at_most_one(b, 512)}"
    underflows = f"{_at_most_one(a, 600)} <= {_at_least(b, 1, -475)}"
    dividend = f"CASE WHEN {overflows} THEN NULL WHEN {underflows} THEN 0 ELSE {a} END"
    return f"({dividend} / nullif({b}, 0))"


def float_round(operand: str) -> str:
    # PostgreSQL's own `round` takes a float's ties to the even side.
    return f"(trunc({operand} + sign({operand}) * {float8(math.nextafter(0.5, 0))}) + 0)"


def _numeric_as_float(operand: str) -> str:
    size = f"abs({operand})"
    fitting = f"WHEN {size} < 2.48e-324 THEN 0 WHEN {size} < 1.7976931348623158e308 THEN {operand}"
    return f"CAST(CASE {fitting} END AS float8)"


def timestamp_on_calendar(operand: str) -> str:
    before, after = "'0001-12-31 23:59:59.999999 BC'::timestamp", "'10000-01-01'::timestamp"
    return between(operand, before, after)


class PostgresGuard(Guard):
    dialect = "postgres"

    def lottery(self, operands: Sequence[str]) -> str:
        return f"hashtextextended(concat_ws('|', {', '.join(operands)}) COLLATE \"C\", 0)"

    def type_name(self, type: ColumnType) -> str:
        if type.kind == "decimal":
            return f"numeric({type.precision}, {type.scale})"
        return _TYPE_NAMES[type.kind]

    def literal(self, value: Value, type: ColumnType) -> str:
        text = f"{value:f}" if isinstance(value, Decimal) else str(value)
        constant = "NULL" if value is None else "'" + text.replace("'", "''") + "'"
        typed = f"CAST({constant} AS {self.type_name(type)})"
        return f'({typed} COLLATE "C")' if type.kind == "text" else typed

    def finite(self, operand: str) -> str:
        return f"({between(operand, float8(-math.inf), float8(math.inf))} + 0)"

    def cast(self, operand: str, source: ColumnType, target: ColumnType) -> str:
        if source.kind == "text":
            return self._parsed(operand, target)
        if source.kind in ("date", "timestamp"):
            operand = repeating(on_calendar, operand)
        elif source.kind == "float" and target.kind == "integer":
            below = float8(math.nextafter(-(2.0**63), -math.inf))
            operand = between(repeating(float_round, operand), below, float8(2.0**63))
        elif target.kind in ("integer", "decimal"):
            # The direct cast of a float keeps only 15 digits.
            exact = f"CAST({operand} AS text)" if source.kind == "float" else operand
            return self._fitted(f"CAST({exact} AS numeric)", target)
        converted = f"CAST({operand} AS {self.type_name(target)})"
        return f'({converted} COLLATE "C")' if target.kind == "text" else converted

    def arithmetic(self, operator: Arithmetic, left: str, right: str, type: ColumnType) -> str:
        if type.kind == "float":
            if operator in ("+", "-"):
                return repeating(lambda a, b: _float_sum(operator, a, b), left, right)
            return repeating(_float_product if operator == "*" else _float_quotient, left, right)
        left = f"CAST({left} AS numeric)"
        if operator in ("//", "%"):
            function = "div" if operator == "//" else "mod"
            return self._fitted(f"{function}({left}, nullif({right}, 0))", type)
        return self._fitted(f"{left} {operator} {right}", type)

    def sum(self, operand: str, scale: int) -> str:
        return self._fitted(f"sum({operand})", ColumnType("decimal", 38, scale))

    def _fitted(self, number: str, type: ColumnType) -> str:
        """A numeric, rounded to an integer or a decimal, or NULL if it does not fit."""
        if type.kind == "integer":
            scale, low, high = 0, f"{-(2**63) - 1}", f"{2**63}"
        else:
            scale, high = type.scale, f"1e{type.precision - type.scale}"
            low = f"-{high}"
        return f"CAST({between(f'round({number}, {scale})', low, high)} AS {self.type_name(type)})"

    def _parsed(self, operand: str, target: ColumnType) -> str:
        def matching(text: str) -> str:
            if target.kind in ("date", "timestamp"):
                return when(f"{text} ~ '{MOMENT}'", text)
            return when(f"length({text}) <= {MAX_NUMBER_LENGTH} AND {text} ~ '{NUMBER}'", text)

        text = repeating(matching, operand)
        if target.kind == "date":
            return f"CAST({text} AS date)"
        if target.kind == "timestamp":
            return timestamp_on_calendar(f"timezone('UTC', CAST({text} AS timestamptz))")
        number = f"CAST({text} AS numeric)"
        if target.kind == "float":
            return repeating(_numeric_as_float, number)
        return self._fitted(number, target)


GUARD = PostgresGuard()
