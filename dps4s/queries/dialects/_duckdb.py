"""The guard for DuckDB.

`TRY` cannot hold a subquery or an aggregate, and it misleads the optimiser's statistics. So each
operation is made total instead: by `TRY_CAST`, by a wider type, or by a test of its operands.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._forms import when
from dps4s.queries.dialects._guard import Arithmetic, Guard, Value

TYPE_NAMES = {
    "integer": "BIGINT",
    "float": "DOUBLE",
    "text": "VARCHAR",
    "boolean": "BOOLEAN",
    "date": "DATE",
    "timestamp": "TIMESTAMP",
}


def is_on_calendar(operand: str) -> str:
    """The ends take the operand's type, since a far date overflows as a timestamp."""
    return f"{operand} BETWEEN '0001-01-01' AND '9999-12-31 23:59:59.999999'"


class DuckDBGuard(Guard):
    dialect = "duckdb"

    def may_repeat(self, rows: str) -> str:
        # Keys are often stored in order, and values that rise in any one order are all distinct.
        pairs = f"SELECT c0, lag(c0) OVER () AS before FROM {rows}"
        return f"(SELECT count(*) > 0 FROM ({pairs}) WHERE c0 <= before)"

    def lottery(self, operands: Sequence[str]) -> str:
        return f"CAST(hash(hash({', '.join(operands)})) >> 1 AS BIGINT)"

    def type_name(self, type: ColumnType) -> str:
        if type.kind == "decimal":
            return f"DECIMAL({type.precision}, {type.scale})"
        return TYPE_NAMES[type.kind]

    def literal(self, value: Value, type: ColumnType) -> str:
        if value is None:
            return f"CAST(NULL AS {self.type_name(type)})"
        if isinstance(value, str):
            return "'" + value.replace("'", "''") + "'"
        if isinstance(value, bool):
            return "TRUE" if value else "FALSE"
        text = f"{value:f}" if isinstance(value, Decimal) else str(value)
        if isinstance(value, date):
            return f"{self.type_name(type)} '{text}'"
        return f"CAST('{text}' AS {self.type_name(type)})"

    def finite(self, operand: str) -> str:
        # The optimiser would drop the addition of an integer zero.
        return when(f"isfinite({operand})", f"{operand} + CAST(0 AS DOUBLE)")

    def cast(self, operand: str, source: ColumnType, target: ColumnType) -> str:
        if (source.kind, target.kind) == ("float", "integer"):
            operand = f"round({operand})"
        converted = f"TRY_CAST({operand} AS {self.type_name(target)})"
        if source.kind in ("date", "timestamp"):
            return when(is_on_calendar(operand), converted)
        if source.kind == "text" and target.kind == "float":
            return self.finite(converted)
        if source.kind == "text" and target.kind in ("date", "timestamp"):
            return when(is_on_calendar(converted), converted)
        return converted

    def arithmetic(self, operator: Arithmetic, left: str, right: str, type: ColumnType) -> str:
        if operator in ("/", "//", "%"):
            right = when(f"{right} <> 0", right)
        if type.kind == "float":
            return f"({left} {operator} {right})"
        # DuckDB keeps a decimal within 18 digits, and overflows there, unless an operand is wider.
        if type.kind == "decimal" and type.precision > 18:
            left = f"({left} * CAST(1 AS DECIMAL(19, 0)))"
        if type.kind == "integer":
            left = f"CAST({left} AS HUGEINT)"
        return f"TRY_CAST({left} {operator} {right} AS {self.type_name(type)})"

    def sum(self, operand: str, scale: int) -> str:
        return f"sum({operand})"


GUARD = DuckDBGuard()
