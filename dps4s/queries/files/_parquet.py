"""A table in one or more Parquet files, which DuckDB scans itself."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dps4s._errors import EngineError, PolicyError
from dps4s.queries._names import NameMap, quoted
from dps4s.queries._types import ColumnType
from dps4s.queries.files._arrow import from_numpy
from dps4s.queries.files._conversion import converted, duckdb_column_type, sql_type
from dps4s.queries.files._parquet_cells import can_be_mended, faulty_files, mended
from dps4s.queries.files._parquet_parts import (
    FileNames,
    Group,
    ParquetColumn,
    common_types,
    grouped,
)
from dps4s.queries.files._spellings import literal
from dps4s.queries.files._stored import file_version
from dps4s.queries.policy._records import TablePolicy

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

VIEW_PREFIX = "dps4s_parquet_"
_BATCH = "dps4s_batch"
_NANOSECONDS = ("TIMESTAMP_NS", "TIMESTAMPTZ_NS")
# As a frame's are.
_TYPES = {'"NULL"': ColumnType("text"), "TIMESTAMPTZ_NS": ColumnType("timestamp")}
# For text inside a nested column. Any other has been checked.
_LENIENT = "utf8_validation = 'replace'"


class ParquetTable:
    """The schema of some files, as they were when it was made."""

    def __init__(self, files: Sequence[Path], table: TablePolicy, names: FileNames) -> None:
        import duckdb

        self.policy = table
        self._version = _version(files)
        partitioned = all("=" in file.parent.name for file in files) and table.file not in files
        try:
            with duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}) as db:
                self.groups = grouped(db, files, names, partitioned=partitioned)
                stored = common_types(db, self.groups)
        except (duckdb.Error, UnicodeDecodeError):
            where = files[0] if len(files) == 1 else os.path.commonpath(files)
            raise PolicyError(f"cannot read {where} as Parquet: it may be damaged") from None
        self.types = {
            name: _TYPES.get(text) or duckdb_column_type(text) for name, text in stored.items()
        }
        self.stored_types = {name: self._names_of_types(name) for name in stored}

    def _names_of_types(self, name: str) -> str:
        """Those of all the parts, since the common one would hide how their ids are spelt."""
        stored = {group.columns[name].stored for group in self.groups if name in group.columns}
        return " | ".join(sorted(stored - {'"NULL"'})).lower() or "null"

    def describes(self, files: Sequence[Path]) -> bool:
        return _version(files) == self._version


class ParquetView:
    """The columns that queries use, as a temporary view.

    It starts as a plain scan, so that SQL can be bound before a row is read. `fill` then looks for
    cells that do not fit their types, and replaces those columns of those files with mended copies.
    """

    def __init__(self, number: int, stored: ParquetTable) -> None:
        self._name = f"{VIEW_PREFIX}{number}"
        self._used: list[tuple[str, ColumnType]] = []
        self._connection: DuckDBPyConnection | None = None
        self._copies: dict[tuple[int, str], str] = {}
        self.follow(stored)

    def follow(self, stored: ParquetTable) -> None:
        """Read these files from now on."""
        self._stored = stored
        self._faulty: dict[tuple[int, str], list[str]] = {}
        self._stale = True
        self._bound = self._filled = False

    def relation(self, connection: "DuckDBPyConnection", types: Mapping[str, ColumnType]) -> str:
        names = NameMap(self._stored.types)
        wanted = {alias: (names.spelling(alias), kind) for alias, kind in types.items()}
        for name, kind in wanted.values():
            self._check(name, kind)
        if new := [pair for pair in dict.fromkeys(wanted.values()) if pair not in self._used]:
            self._used += new
            self._bound = self._filled = False
        self._move_to(connection)
        if not self._bound:
            groups = self._stored.groups
            self._create(connection, [self._select(group, group.files, {}) for group in groups])
        selected = [f"v{self._used.index(pair)} AS {quoted(name)}" for name, pair in wanted.items()]
        return f"(SELECT {', '.join(selected) or 'NULL AS nothing'} FROM temp.{self._name})"

    def fill(self, connection: "DuckDBPyConnection") -> None:
        import pyarrow as pa

        self._move_to(connection)
        if self._filled:
            return
        if self._stale:
            for table in self._copies.values():
                connection.execute(f"DROP TABLE IF EXISTS temp.{table}")
            self._copies, self._stale = {}, False
        try:
            groups = range(len(self._stored.groups))
            selects = [select for number in groups for select in self._selects(connection, number)]
        except (pa.ArrowException, OSError):
            selects = []  # The message could quote a cell, so it is not even kept as a context.
        if not selects:
            raise EngineError(f"cannot read the Parquet files of {self._stored.policy.name}")
        self._create(connection, selects)
        self._filled = True

    def _check(self, name: str, wanted: ColumnType) -> None:
        columns = (group.columns[name] for group in self._stored.groups if name in group.columns)
        table = self._stored.policy
        if not (table.public or wanted.kind == "other" or all(map(can_be_mended, columns))):
            raise PolicyError(
                f"{table.name}.{name} has a nested type in which one bad cell would fail a query: "
                "store what is needed of it as a plain column"
            )

    def _move_to(self, connection: "DuckDBPyConnection") -> None:
        if connection is not self._connection:
            self._connection, self._copies = connection, {}
            self._bound = self._filled = False

    def _create(self, connection: "DuckDBPyConnection", selects: Sequence[str]) -> None:
        connection.execute(
            f"CREATE OR REPLACE TEMP VIEW {self._name} AS {' UNION ALL '.join(selects)}"
        )
        self._bound = True

    def _selects(self, connection: "DuckDBPyConnection", number: int) -> list[str]:
        """One SELECT for each set of a group's files that have faults in the same columns."""
        group = self._stored.groups[number]
        faults: dict[str, list[str]] = {file: [] for file in group.files}
        for name in dict.fromkeys(name for name, _ in self._used if name in group.columns):
            if (number, name) not in self._faulty:
                self._faulty[number, name] = faulty_files(connection, group, group.columns[name])
            for file in self._faulty[number, name]:
                faults[file].append(name)
            if self._faulty[number, name] and (number, name) not in self._copies:
                table = f"{self._name}_mended_{len(self._copies)}"
                _copy(connection, table, group, group.columns[name], self._faulty[number, name])
                self._copies[number, name] = table
        alike: dict[tuple[str, ...], list[str]] = {}
        for file, names in faults.items():
            alike.setdefault(tuple(names), []).append(file)
        return [
            self._select(group, files, {name: self._copies[number, name] for name in names})
            for names, files in alike.items()
        ]

    def _select(self, group: Group, files: Sequence[str], copies: Mapping[str, str]) -> str:
        values = []
        for name, wanted in self._used:
            column = group.columns.get(name)
            if column and (self._stored.policy.public or can_be_mended(column)):
                cell = f"{copies[name]}.cell" if name in copies else column.sql
                values.append(self._converted(cell, column.stored, wanted))
            else:
                values.append(f"CAST(NULL AS {sql_type(wanted)})")
        selected = [f"{value} AS v{place}" for place, value in enumerate(values)]
        joins = [
            f" JOIN temp.{table} ON {table}.file = stored.filename"
            f" AND {table}.place = stored.file_row_number"
            for table in copies.values()
        ]
        source = group.scan(files, _LENIENT) + "".join(joins)
        return f"SELECT {', '.join(selected) or 'NULL AS nothing'} FROM {source}"

    def _converted(self, cell: str, stored: str, wanted: ColumnType) -> str:
        if stored in _NANOSECONDS and wanted.kind in ("date", "timestamp"):
            cell, stored = _in_microseconds(cell, stored), "TIMESTAMP"
        return converted(cell, stored, wanted, self._stored.policy.form)


def _version(files: Sequence[Path]) -> object:
    return [(file, file_version(file)) for file in files]


def _in_microseconds(cell: str, stored: str) -> str:
    """As in a frame. A cast would round, perhaps into the next day, and keep two infinities."""
    if stored != "TIMESTAMP_NS":
        cell = f"TRY_CAST({cell} AS TIMESTAMP_NS)"
    epoch = "TIMESTAMP_NS '1970-01-01'"
    infinite = f"CASE WHEN {cell} > {epoch} THEN 1 WHEN {cell} < {epoch} THEN -1 END"
    return f"make_timestamp(coalesce(epoch_ns({cell}), {infinite} * {2**63 - 1}) // 1000)"


def _copy(
    connection: "DuckDBPyConnection",
    table: str,
    group: Group,
    column: ParquetColumn,
    files: Sequence[str],
) -> None:
    import pyarrow as pa

    stored = "VARCHAR" if column.stored == "JSON" else column.stored
    connection.execute(
        f"CREATE OR REPLACE TEMP TABLE {table} (file VARCHAR, place BIGINT, cell {stored})"
    )
    for file in files:
        # DuckDB may spell the name in its own way.
        listed = connection.execute(f"SELECT filename FROM {group.scan([file])} LIMIT 1").fetchall()
        name, start = listed[0][0] if listed else file, 0
        for cells in mended(file, column):
            places = from_numpy(np.arange(start, start + len(cells)))
            start += len(cells)
            connection.register(_BATCH, pa.table([places, cells], names=["place", "cell"]))
            try:
                connection.execute(
                    f"INSERT INTO temp.{table} SELECT {literal(name)}, place, cell FROM {_BATCH}"
                )
            finally:
                connection.unregister(_BATCH)
