"""The guard for Spark.

The engine turns ANSI mode off, so that a slip here would give a wrong value and not an error. That
mode would let integers wrap round, so the `try_` functions are used all the same. It also keeps
the scale of decimal results, and reads a backslash in a string as an escape.
"""

from collections.abc import Sequence
from decimal import Decimal

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._forms import MAX_NUMBER_LENGTH, MOMENT, NUMBER, on_calendar, when
from dps4s.queries.dialects._guard import Arithmetic, Guard, Value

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


def string(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


class SparkGuard(Guard):
    dialect = "spark"

    def quote(self, name: str) -> str:
        return "`" + name.replace("`", "``") + "`"

    def lottery(self, operands: Sequence[str]) -> str:
        return f"xxhash64({', '.join(operands)})"

    def type_name(self, type: ColumnType) -> str:
        if type.kind == "decimal":
            return f"DECIMAL({type.precision}, {type.scale})"
        return _TYPE_NAMES[type.kind]

    def literal(self, value: Value, type: ColumnType) -> str:
        if isinstance(value, str):
            return string(value)
        text = f"{value:f}" if isinstance(value, Decimal) else str(value)
        return f"CAST({'NULL' if value is None else string(text)} AS {self.type_name(type)})"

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

    def arithmetic(self, operator: Arithmetic, left: str, right: str, type: ColumnType) -> str:
        if operator == "//":
            # `div` wraps round. This quotient has 19 decimals, too many to round to the next whole.
            left, right = (f"CAST({operand} AS DECIMAL(19, 0))" for operand in (left, right))
            return f"TRY_CAST(try_divide({left}, {right}) AS BIGINT)"
        result = f"{_FUNCTIONS[operator]}({left}, {right})"
        return f"TRY_CAST({result} AS {self.type_name(type)})" if type.kind == "decimal" else result

    def sum(self, operand: str, scale: int) -> str:
        return f"TRY_CAST(try_sum({operand}) AS DECIMAL(38, {scale}))"

    def _parsed(self, operand: str, target: ColumnType) -> str:
        name = self.type_name(target)
        if target.kind in ("date", "timestamp"):
            parsed = f"TRY_CAST({when(f'{operand} RLIKE {string(MOMENT)}', operand)} AS {name})"
            return parsed if target.kind == "date" else on_calendar(parsed)
        fits = f"length({operand}) <= {MAX_NUMBER_LENGTH} AND {operand} RLIKE {string(NUMBER)}"
        text = when(fits, operand)
        if target.kind == "integer":
            return f"TRY_CAST(TRY_CAST({text} AS DECIMAL(19, 0)) AS BIGINT)"
        parsed = f"TRY_CAST({text} AS {name})"
        return self.finite(parsed) if target.kind == "float" else parsed


GUARD = SparkGuard()
