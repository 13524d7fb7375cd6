"""Finding the Parquet files with a cell that DuckDB would fail on or misread, and reading those.

Every cell either has its file read here, or is read alike here and by DuckDB. So no cell changes
how another is read. Waiting for a query to fail would not do: a filter can skip the bad cell's row
group on statistics that the mended cell does not obey.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from dps4s.queries.files import _mending
from dps4s.queries.files._arrow import Array
from dps4s.queries.files._footers import is_within
from dps4s.queries.files._mending import FARTHEST_SECOND, TICKS_PER_SECOND
from dps4s.queries.files._parquet_parts import Group, Leaf, ParquetColumn

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_BATCH_ROWS = 1 << 17
# The two readers disagree on an INT96 before the first Julian day.
_INT96_SECONDS = (-2_440_587 * 86_400, FARTHEST_SECOND - 1)
_NESTED = re.compile(r"(STRUCT|MAP|UNION|TUPLE)\(.*|.*\]", re.DOTALL)
_NARROW_INTEGERS = {
    "TINYINT": (-(2**7), 2**7 - 1),
    "SMALLINT": (-(2**15), 2**15 - 1),
    "UTINYINT": (0, 2**8 - 1),
    "USMALLINT": (0, 2**16 - 1),
}


def can_be_mended(column: ParquetColumn) -> bool:
    """Whether no cell can fail a scan, once its file has been through `faulty_files`."""
    if re.search(r"\b(VARIANT|GEOMETRY)\b", column.stored):
        return False
    return not _NESTED.fullmatch(column.stored) or not any(
        leaf.physical == "INT96" or "JSON" in leaf.annotation or _time_limits(leaf)
        for leaf in column.leaves
    )


def faulty_files(
    connection: "DuckDBPyConnection", group: Group, column: ParquetColumn
) -> list[str]:
    """The files whose cells in this column have to come from `mended`. This reads private rows."""
    if len(column.leaves) != 1 or _NESTED.fullmatch(column.stored):
        return []
    (leaf,) = column.leaves
    if column.stored in ("VARCHAR", "JSON"):
        # DuckDB checks each text as it decodes it. For a length or a maximum it may decode none.
        return _failing(connection, group, f"max(hash({column.sql})) = 0")
    if leaf.physical == "INT96":
        least, most = (seconds // 86_400 for seconds in _INT96_SECONDS)
        days = f"{column.sql}.date - DATE '1970-01-01'"
        outside = f"{days} NOT BETWEEN {least} AND {most - 1} OR hour({column.sql}.time) > 23"
        return _failing(connection, group, f"bool_or({outside})", "int96_as = 'struct'")
    limits = _limits(column, leaf)
    return [file for file in group.files if limits and _exceeds(file, leaf, *limits)]


def mended(file: str, column: ParquetColumn) -> Iterator[Array]:
    """A column in batches, with each cell as it would be in a frame."""
    (leaf,) = column.leaves
    if leaf.physical != "INT96":
        yield from map(_mend, _batches(file, leaf))
        return
    # Microseconds wrap round, and seconds tell where they have.
    for seconds, moments in zip(_batches(file, leaf, "s"), _batches(file, leaf), strict=True):
        yield _mending.null_unless(_mending.ticks_between(seconds, *_INT96_SECONDS), moments)


def _failing(
    connection: "DuckDBPyConnection", group: Group, is_faulty: str, *options: str
) -> list[str]:
    import duckdb

    def fails(files: Sequence[str]) -> bool:
        try:
            sql = f"SELECT {is_faulty} FROM {group.scan(files, *options)}"
            return bool(connection.execute(sql).fetchall()[0][0])
        # DuckDB's message can quote bytes that Python then cannot decode.
        except (duckdb.InvalidInputException, duckdb.DataError, UnicodeDecodeError):
            return True

    return _bisected(group.files, fails)


def _bisected(files: list[str], fails: Callable[[Sequence[str]], bool]) -> list[str]:
    if not fails(files):
        return []
    if not (half := len(files) // 2):
        return files
    return _bisected(files[:half], fails) + _bisected(files[half:], fails)


def _limits(column: ParquetColumn, leaf: Leaf) -> tuple[int, int] | None:
    """The least and the greatest stored integer that fit the column's type, if some do not."""
    if column.stored.startswith("DECIMAL") and leaf.precision:
        return 1 - 10**leaf.precision, 10**leaf.precision - 1
    return _NARROW_INTEGERS.get(column.stored) or _time_limits(leaf)


def _time_limits(leaf: Leaf) -> tuple[int, int] | None:
    # The annotation is like `TIME_MILLIS`, or `TimeType(..., MILLIS=MilliSeconds(), ...)`.
    found = re.search(r"_(MILLI|MICRO)S|=(MILLI|MICRO|NANO)SECONDS", leaf.annotation.upper())
    if not found:
        return None
    unit = {"MILLI": "ms", "MICRO": "us", "NANO": "ns"}[found[1] or found[2]]
    if "TIMESTAMP" not in leaf.annotation.upper():
        return 0, 86_400 * TICKS_PER_SECOND[unit]
    farthest = FARTHEST_SECOND * TICKS_PER_SECOND[unit] - 1
    return (-farthest, farthest) if unit == "ms" else None


def _exceeds(file: str, leaf: Leaf, least: int, most: int) -> bool:
    """The footer usually tells. If it does not, the column is read."""
    import pyarrow.parquet as pq

    with open(file, "rb") as stream:
        footer = pq.read_metadata(stream)
    within = is_within(footer, leaf.number, least, most)
    if within is None:
        return any(_mend(cells).null_count > cells.null_count for cells in _batches(file, leaf))
    return not within


def _batches(file: str, leaf: Leaf, int96_unit: str = "us") -> Iterator[Array]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with open(file, "rb") as stream:
        reader = pq.ParquetFile(stream, coerce_int96_timestamp_unit=int96_unit).reader
        for number in range(reader.num_row_groups):
            for batch in reader.iter_batches(_BATCH_ROWS, [number], column_indices=[leaf.number]):
                cells: Any = batch.column(0)
                cells = cells.storage if isinstance(cells, pa.ExtensionArray) else cells
                yield cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def _mend(cells: Array) -> Array:
    import pyarrow as pa

    stored = cells.type
    if pa.types.is_timestamp(stored):
        return _mending.on_calendar(cells, stored.unit)
    if pa.types.is_time(stored):
        return _mending.within_day(cells)
    if pa.types.is_decimal(stored):
        wide = stored if stored.bit_width >= 128 else pa.decimal128(stored.precision, stored.scale)
        fitting = _mending.within_precision(cells.cast(wide, safe=False))
        return fitting.cast(pa.decimal128(stored.precision, stored.scale))
    if pa.types.is_integer(stored):
        return cells
    return _mending.decodable(cells.cast(pa.large_binary()).view(pa.large_string()))
