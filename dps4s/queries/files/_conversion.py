"""Between DuckDB's types and the column types of a query. A value that does not fit is NULL."""

import re

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._duckdb import TYPE_NAMES
from dps4s.queries.files import _spellings
from dps4s.queries.policy._records import FileForm

_STORED_TYPES = {
    "U?(TINYINT|SMALLINT|INTEGER)|BIGINT": ColumnType("integer"),
    "UBIGINT": ColumnType("decimal", 20, 0),
    "U?HUGEINT": ColumnType("decimal", 38, 0),
    "FLOAT|DOUBLE": ColumnType("float"),
    r"VARCHAR( COLLATE .*)?|UUID|ENUM\(.*\)": ColumnType("text"),
    "BOOLEAN": ColumnType("boolean"),
    "DATE": ColumnType("date"),
    "TIMESTAMP(_S|_MS|_NS| WITH TIME ZONE)?": ColumnType("timestamp"),
}
_NUMBERS, _TIMES = ("integer", "decimal", "float", "boolean"), ("date", "timestamp")


def duckdb_column_type(stored: str) -> ColumnType:
    """The column type for the name of a DuckDB type.

    >>> duckdb_column_type("DECIMAL(15,2)")
    ColumnType(kind='decimal', precision=15, scale=2)
    """
    if match := re.fullmatch(r"DECIMAL\((\d+), ?(\d+)\)", stored):
        return ColumnType("decimal", int(match[1]), int(match[2]))
    known = (kind for name, kind in _STORED_TYPES.items() if re.fullmatch(name, stored, re.DOTALL))
    return next(known, ColumnType("other"))


def sql_type(column_type: ColumnType) -> str:
    """DuckDB's name for a column type."""
    if column_type.kind == "decimal":
        return f"DECIMAL({column_type.precision},{column_type.scale})"
    return TYPE_NAMES.get(column_type.kind, "VARCHAR")


def converted(column: str, stored: str, wanted: ColumnType, form: FileForm | None = None) -> str:
    """SQL for a column of the DuckDB type `stored`, as the type `wanted`.

    A column that has that type already stays a plain reference, so that filters reach the scan.
    """
    target, kind = sql_type(wanted), duckdb_column_type(stored).kind
    if stored == target:
        return column
    if stored in ("TIMESTAMP_S", "TIMESTAMP_MS"):
        # A far moment fails, past TRY, on its way to any other type.
        return converted(f"TRY(CAST({column} AS TIMESTAMP))", "TIMESTAMP", wanted)
    if stored == "TIMESTAMP WITH TIME ZONE":
        return converted(_spellings.in_utc(column), "TIMESTAMP", wanted)
    if kind == wanted.kind == "integer":
        return f"CAST({column} AS BIGINT)"
    if wanted.kind == "integer" and kind in ("decimal", "float"):
        return f"CASE WHEN {column} = trunc({column}) THEN TRY_CAST({column} AS BIGINT) END"
    if any(kind in family and wanted.kind in family for family in (_NUMBERS, _TIMES)):
        return f"TRY(CAST({column} AS {target}))"
    text = column if stored == "VARCHAR" else f"TRY(CAST({column} AS VARCHAR))"
    return _parsed(text, wanted, form or FileForm())


def _parsed(text: str, wanted: ColumnType, form: FileForm) -> str:
    mark, order = form.decimal_mark or ".", form.date_order or "ymd"
    match wanted.kind:
        case "integer":
            return _spellings.integer(text, mark)
        case "decimal":
            return f"TRY_CAST({_spellings.number_text(text, mark)} AS {sql_type(wanted)})"
        case "float":
            number = f"TRY_CAST({_spellings.number_text(text, mark)} AS DOUBLE)"
            return f"nullif(nullif({number}, 'inf'::DOUBLE), '-inf'::DOUBLE)"
        case "boolean":
            return _spellings.boolean(text)
        case "date":
            return _spellings.date(text, order)
        case "timestamp":
            return _spellings.timestamp(text, order)
        case _:
            return text
