"""The guard for Spark.

The engine turns ANSI mode off, so that a slip here would give a wrong value and not an error. That
mode would let integers wrap round, so the `try_` functions are used all the same. It also keeps
the scale of decimal results, and reads a backslash in a string as an escape.
"""

from decimal import Decimal

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._forms import (
    MAX_NUMBER_LENGTH,
    MOMENT,
    MONTHS_OF_CALENDAR,
    NUMBER,
    SECONDS_OF_CALENDAR,
    checked_pattern,
    on_calendar,
    when,
)
from dps4s.queries.dialects._guard import (
    DatePart,
    DateUnit,
    Guard,
    MathFunction,
    Operator,
    TextFunction,
    Value,
)
from dps4s.queries.dialects._like import linear_regex

_TYPE_NAMES = {
    "integer": "BIGINT",
    "float": "DOUBLE",
    "text": "STRING",
    "boolean": "BOOLEAN",
    "date": "DATE",
    "timestamp": "TIMESTAMP",
}
_FUNCTIONS = {
    "+": "try_add",
    "-": "try_subtract",
    "*": "try_multiply",
    "/": "try_divide",
    "%": "try_mod",
}
_DATE_PARTS = {
    "week": "weekofyear({})",
    "isodow": "weekday({}) + 1",
    "doy": "dayofyear({})",
    "epoch": "unix_seconds(CAST({} AS TIMESTAMP))",
}


def _string(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def _within(operand: str, limit: int) -> str:
    return when(f"{operand} BETWEEN -{limit} AND {limit}", operand)


class SparkGuard(Guard):
    dialect = "spark"

    def quote(self, name: str) -> str:
        return "`" + name.replace("`", "``") + "`"

    def type_name(self, type: ColumnType) -> str:
        if type.kind == "decimal":
            return f"DECIMAL({type.precision}, {type.scale})"
        return _TYPE_NAMES[type.kind]

    def literal(self, value: Value, type: ColumnType) -> str:
        if isinstance(value, str):
            return _string(value)
        text = f"{value:f}" if isinstance(value, Decimal) else str(value)
        return f"CAST({'NULL' if value is None else _string(text)} AS {self.type_name(type)})"

    def finite(self, operand: str) -> str:
        # NaN is above infinity.
        return when(f"abs({operand}) < double('inf')", f"{operand} + 0D")

    def cast(self, operand: str, source: ColumnType, target: ColumnType) -> str:
        if source.kind == "text":
            return self._parsed(operand, target)
        if source.kind in ("date", "timestamp"):
            operand = on_calendar(operand)
        elif source.kind == "float" and target.kind == "integer":
            # Spark would take 2**63 for the largest integer.
            operand = when(f"{operand} < {2**63}D", f"round({operand})")
        elif target.kind == "integer":
            operand = f"TRY_CAST({operand} AS DECIMAL(19, 0))"
        return f"TRY_CAST({operand} AS {self.type_name(target)})"

    def arithmetic(self, operator: Operator, left: str, right: str, type: ColumnType) -> str:
        if operator == "//":
            # `div` wraps round. This quotient has 19 decimals, too many to round to the next whole.
            left, right = (f"CAST({operand} AS DECIMAL(19, 0))" for operand in (left, right))
            return f"TRY_CAST(try_divide({left}, {right}) AS BIGINT)"
        result = f"{_FUNCTIONS[operator]}({left}, {right})"
        return f"TRY_CAST({result} AS {self.type_name(type)})" if type.kind == "decimal" else result

    def math(self, function: MathFunction, operand: str) -> str:
        if function in ("floor", "ceil"):
            # These give 64-bit integers. Larger floats are whole already.
            whole = f"CAST({function}({operand}) AS DOUBLE)"
            return f"(CASE WHEN abs({operand}) < {2**53}D THEN {whole} ELSE {operand} END)"
        domain = {"sqrt": ">= 0", "exp": "< 709.78D"}.get(function)
        return f"({function}({when(f'{operand} {domain}', operand) if domain else operand}) + 0D)"

    def power(self, base: str, exponent: str) -> str:
        return self.finite(f"power({base}, {exponent})")

    def text(self, function: TextFunction, *operands: str) -> str:
        call = f"{'instr' if function == 'strpos' else function}({', '.join(operands)})"
        return f"CAST({call} AS BIGINT)" if function in ("length", "strpos") else call

    def substring(self, operand: str, start: int, length: int) -> str:
        return f"substring({operand}, {start}, {length})"

    def like(self, operand: str, pattern: str) -> str:
        if regex := linear_regex(checked_pattern(pattern)):
            return f"({operand} RLIKE {_string(regex)})"
        return f"({operand} LIKE {_string(pattern)})"

    def date_part(self, part: DatePart, operand: str) -> str:
        value = _DATE_PARTS.get(part, f"{part}({{}})").format(on_calendar(operand))
        return f"CAST({value} AS BIGINT)"

    def date_trunc(self, unit: DateUnit, operand: str) -> str:
        return f"date_trunc('{unit}', {on_calendar(operand)})"

    def add_months(self, operand: str, months: str) -> str:
        interval = f"make_ym_interval(0, CAST({_within(months, MONTHS_OF_CALENDAR)} AS INT))"
        return on_calendar(f"({on_calendar(operand)} + {interval})")

    def add_seconds(self, operand: str, seconds: str) -> str:
        step = f"{_within(seconds, SECONDS_OF_CALENDAR)} * 1000000L"
        return on_calendar(f"timestamp_micros(unix_micros({on_calendar(operand)}) + {step})")

    def sum(self, operand: str, scale: int) -> str:
        return f"TRY_CAST(try_sum({operand}) AS DECIMAL(38, {scale}))"

    def _parsed(self, operand: str, target: ColumnType) -> str:
        name = self.type_name(target)
        if target.kind in ("date", "timestamp"):
            parsed = f"TRY_CAST({when(f'{operand} RLIKE {_string(MOMENT)}', operand)} AS {name})"
            return parsed if target.kind == "date" else on_calendar(parsed)
        fits = f"length({operand}) <= {MAX_NUMBER_LENGTH} AND {operand} RLIKE {_string(NUMBER)}"
        text = when(fits, operand)
        if target.kind == "integer":
            return f"TRY_CAST(TRY_CAST({text} AS DECIMAL(19, 0)) AS BIGINT)"
        parsed = f"TRY_CAST({text} AS {name})"
        return self.finite(parsed) if target.kind == "float" else parsed


GUARD = SparkGuard()
