"""The tables of a policy that live in files or in memory, as relations for DuckDB."""

import glob
import os
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING

from dps4s._errors import InputError, PolicyError
from dps4s.queries._names import NameMap, suggestion
from dps4s.queries._policy import Policy, TablePolicy
from dps4s.queries._types import ColumnType
from dps4s.queries.files._folders import is_parquet, table_files
from dps4s.queries.files._frames import FrameTable
from dps4s.queries.files._parquet import ParquetTable
from dps4s.queries.files._sqlite import SqliteFile, SqliteTable, is_sqlite
from dps4s.queries.files._staging import Staging
from dps4s.queries.files._stored import StoredTable
from dps4s.queries.files._text_table import TextTable

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


def open_source(policy: Policy, tables: Mapping[str, object] | None = None) -> "EmbeddedSource":
    """The policy's files, with the data frames in `tables` taking the place of any of them."""
    return EmbeddedSource(policy, {} if tables is None else tables)


class EmbeddedSource:
    """Until `load`, nothing of a private table is read but its schema and its form."""

    def __init__(self, policy: Policy, frames: Mapping[str, object]) -> None:
        if not isinstance(frames, Mapping):
            raise InputError("tables must map the names of tables to data frames")
        self._policy = policy
        self._stored: dict[str, StoredTable | ParquetTable] = {}
        for name, frame in frames.items():
            table = self._declared(str(name))
            self._stored[table.name] = FrameTable(frame, table)
        self._columns: dict[str, dict[str, ColumnType | None]] = {}
        self._stagings: dict[str, Staging] = {}
        path = policy.source.path
        self._sqlite = SqliteFile(path) if path and path.is_file() and is_sqlite(path) else None

    @property
    def paths(self) -> list[str]:
        """The files that DuckDB reads itself."""
        paths: list[str] = []
        for name, table in self._policy.tables.items():
            if not isinstance(self._stored.get(name), FrameTable) and (
                table.file or not self._sqlite
            ):
                # A table that is missing is reported when it is used.
                with suppress(PolicyError):
                    paths += map(os.fspath, filter(is_parquet, table_files(self._policy, name)))
        # DuckDB takes a name as a pattern, and checks both the pattern and what it matches.
        return list(dict.fromkeys([*paths, *map(glob.escape, paths)]))

    def stored(self, table: str) -> StoredTable | ParquetTable:
        """A declared table as it is stored."""
        declared = self._declared(table)
        if declared.name not in self._stored:
            self._stored[declared.name] = self._open(declared)
        return self._stored[declared.name]

    def columns(self, table: str) -> Mapping[str, ColumnType | None]:
        """The columns and their types. Only those of a public table may come from its cells."""
        declared, stored = self._declared(table), self.stored(table)
        if declared.name in self._columns:
            return self._columns[declared.name]
        types: dict[str, ColumnType | None] = dict(stored.types)
        names = NameMap(types)
        for name in self._policy.named_columns(table):
            if name not in names:
                hint = suggestion(name, names)
                raise PolicyError(f"the table {declared.name} has no column {name}{hint}")
        for name, column in declared.columns.items():
            kept = names[name]
            plain_decimal = column.type == ColumnType("decimal") and kept and kept.kind == "decimal"
            types[names.spelling(name)] = kept if plain_decimal else column.type or kept
        untyped = [name for name, column_type in types.items() if column_type is None]
        if untyped and declared.public and not isinstance(stored, ParquetTable):
            types.update(zip(untyped, stored.infer(untyped), strict=True))
        self._columns[declared.name] = types
        return types

    def relation(
        self, connection: "DuckDBPyConnection", table: str, types: Mapping[str, ColumnType]
    ) -> str:
        """SQL for these columns. That of a private table has no rows until `load`."""
        declared, stored = self._declared(table), self.stored(table)
        names = NameMap(stored.types)
        for name in types:
            if name not in names:
                raise PolicyError(
                    f"the table {table} has no column {name}{suggestion(name, names)}"
                )
        if isinstance(stored, ParquetTable):
            return stored.relation(types)
        name = f"dps4s_staged_{list(self._policy.tables).index(declared.name)}"
        staging = self._stagings.setdefault(declared.name, Staging(name, stored))
        sql = staging.relation(connection, types)
        if declared.public:
            staging.fill(connection)
        return sql

    def load(self, connection: "DuckDBPyConnection") -> None:
        """Read the rows of the relations so far, unless their files are as they were last time."""
        with self._sqlite.snapshot() if self._sqlite else nullcontext():
            for staging in self._stagings.values():
                staging.fill(connection)

    def close(self) -> None:
        if self._sqlite:
            self._sqlite.close()

    def _declared(self, table: str) -> TablePolicy:
        if table not in self._policy.tables:
            hint = suggestion(table, self._policy.tables)
            raise PolicyError(f"the table {table} is not declared in the policy{hint}")
        return self._policy.tables[table]

    def _open(self, table: TablePolicy) -> StoredTable | ParquetTable:
        if self._sqlite and not table.file:
            return SqliteTable(self._sqlite, table)
        files = table_files(self._policy, table.name)
        if is_parquet(files[0]):
            return ParquetTable(files, table)
        return TextTable(files[0], table, self._policy)
