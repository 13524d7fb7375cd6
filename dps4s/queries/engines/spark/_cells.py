"""SQL that makes any stored cell a value of its type, and any value one that Python can hold."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from dps4s.queries._decoding import decode_cell
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.dialects._conversion import converted
from dps4s.queries.dialects._forms import on_calendar, when
from dps4s.queries.dialects._spark import GUARD
from dps4s.queries.engines.spark._tables import column_type

_TEXT = ColumnType("text")
# Windows-1252, which Spark does not know, is Latin-1 but for these bytes.
_BYTES = [bytes([byte]) for byte in range(0x80, 0xA0)]
_AS_LATIN_1 = f"decode(X'{b''.join(_BYTES).hex()}', 'ISO-8859-1')"
_AS_WINDOWS = GUARD.literal("".join(map(decode_cell, _BYTES)), _TEXT)

# A cell that Python cannot hold would fail the fetch.
_FETCHED: Mapping[Kind, Callable[[str], str]] = {
    "text": "make_valid_utf8({})".format,
    "date": on_calendar,
    "timestamp": lambda column: f"CAST({on_calendar(column)} AS TIMESTAMP_NTZ)",
}


def read(column: str, stored: Any, wanted: ColumnType) -> str:
    """A column of Spark's type `stored`, as the type `wanted`."""
    type = column_type(stored)
    if type.kind == "other":
        type = _TEXT
    # A cast to plain STRING also drops a collation.
    value = f"CAST({column} AS {GUARD.type_name(type)})"
    if type.kind == "text":
        # Spark's functions assume UTF-8, and its reader does not check.
        legacy = f"decode(CAST({value} AS BINARY), 'ISO-8859-1')"
        legacy = f"translate({legacy}, {_AS_LATIN_1}, {_AS_WINDOWS})"
        value = f"(CASE WHEN is_valid_utf8({value}) THEN {value} ELSE {legacy} END)"
    elif type.kind == "decimal" and stored.precision <= 18:
        # Nor does it count these digits. A later step would make such a cell NULL, or fail.
        most = GUARD.literal(Decimal(10**stored.precision - 1).scaleb(-stored.scale), type)
        value = when(f"{value} BETWEEN -{most} AND {most}", value)
    return converted(GUARD, value, type, wanted)


def rows(frame: Any) -> list[tuple[Any, ...]]:
    kinds = [column_type(field.dataType).kind for field in frame.schema]
    names = [f"c{place}" for place in range(len(kinds))]
    cells = [
        f"{_FETCHED.get(kind, str)(name)} AS {name}"
        for name, kind in zip(names, kinds, strict=True)
    ]
    table = frame.toDF(*names).selectExpr(*cells).toArrow()
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))
