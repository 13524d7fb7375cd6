"""The tables of a policy that live in files or in memory, as relations for DuckDB."""

import glob
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING

from dps4s._errors import InputError, PolicyError
from dps4s.queries._names import NameMap, suggestion
from dps4s.queries._types import ColumnType
from dps4s.queries.files._databases import database_kind
from dps4s.queries.files._folders import find_files, is_parquet, table_files
from dps4s.queries.files._frames import FrameTable
from dps4s.queries.files._parquet import ParquetTable, ParquetView
from dps4s.queries.files._parquet_parts import FileNames
from dps4s.queries.files._sqlite import SqliteFile, SqliteTable
from dps4s.queries.files._staging import Staging
from dps4s.queries.files._stored import StoredTable
from dps4s.queries.files._text_table import TextTable
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import TablePolicy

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
            self._stored[table.name] = (
                frame if isinstance(frame, FrameTable) else FrameTable(frame, table)
            )
        self._columns: dict[str, dict[str, ColumnType | None]] = {}
        self._stagings: dict[str, Staging] = {}
        self._views: dict[str, ParquetView] = {}
        self._names = FileNames()
        path = policy.source.path
        self.database_kind = database_kind(path) if path else None
        self._sqlite = SqliteFile(path) if path and self.database_kind == "sqlite" else None

    @property
    def frames(self) -> dict[str, FrameTable]:
        return {name: t for name, t in self._stored.items() if isinstance(t, FrameTable)}

    @property
    def paths(self) -> list[str]:
        """The files that DuckDB reads itself."""
        paths: list[str] = []
        for name, table in self._policy.tables.items():
            if not isinstance(self._stored.get(name), FrameTable) and (
                table.file or not self.database_kind
            ):
                # A table that is missing is reported when it is used.
                with suppress(PolicyError):
                    paths += map(self._names.of, filter(is_parquet, find_files(self._policy, name)))
        # DuckDB takes a name as a pattern, and checks both the pattern and what it matches.
        return list(dict.fromkeys([*paths, *map(glob.escape, paths)]))

    def refresh(self) -> None:
        """Read again the schemas that have changed. A fault is reported when its table is used."""
        for name, stored in list(self._stored.items()):
            if not self._is_current(name, stored):
                del self._stored[name]
                self._columns.pop(name, None)
                self._stagings.pop(name, None)
                if view := self._views.pop(name, None):
                    with suppress(InputError):
                        if isinstance(again := self.stored(name), ParquetTable):
                            view.follow(again)
                            self._views[name] = view

    def collations(self, table: str) -> Mapping[str, str]:
        stored = self.stored(table)
        return stored.collations() if isinstance(stored, SqliteTable) else {}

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
        """SQL for these columns. That of a private table must not be run until `load`."""
        declared, stored = self._declared(table), self.stored(table)
        names = NameMap(stored.types)
        for name in types:
            if name not in names:
                raise PolicyError(
                    f"the table {table} has no column {name}{suggestion(name, names)}"
                )
        number = list(self._policy.tables).index(declared.name)
        staging: Staging | ParquetView
        if isinstance(stored, ParquetTable):
            staging = self._views.setdefault(declared.name, ParquetView(number, stored))
        else:
            fresh = Staging(f"dps4s_staged_{number}", stored)
            staging = self._stagings.setdefault(declared.name, fresh)
        sql = staging.relation(connection, types)
        if declared.public:
            staging.fill(connection)
        return sql

    def load(self, connection: "DuckDBPyConnection") -> None:
        """Read the rows of the relations so far, unless their files are as they were last time."""
        with self._sqlite.snapshot() if self._sqlite else nullcontext():
            for staging in self._stagings.values():
                staging.fill(connection)
        for view in self._views.values():
            view.fill(connection)

    def release(self) -> None:
        """Let go of a SQLite file until it is next read.

        An idle reader would keep its owner from folding the log into it, which would then be
        played onto any file that took its place.
        """
        if self._sqlite:
            self._sqlite.close()

    def close(self) -> None:
        self.release()
        self._names.close()

    def _is_current(self, name: str, stored: StoredTable | ParquetTable) -> bool:
        try:
            if isinstance(stored, ParquetTable):
                return stored.describes(find_files(self._policy, name))
            return not isinstance(stored, SqliteTable) or stored.is_current()
        except PolicyError:
            return False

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
            return ParquetTable(files, table, self._names)
        return TextTable(files[0], table, self._policy)
