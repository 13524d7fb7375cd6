"""The embedded engine: a private, locked-down DuckDB over files and data frames."""

import itertools
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

import duckdb

from dps4s._errors import EngineError, QueryError
from dps4s.queries._names import NameMap
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.dialects._exact_sums import DUCKDB
from dps4s.queries.engines._declarations import declared
from dps4s.queries.engines._failures import first_line, replacing_errors
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.engines.duckdb._file import DuckDBFile
from dps4s.queries.engines.duckdb._instance import Instance
from dps4s.queries.engines.pushdown._sample import PushedUnits
from dps4s.queries.files import duckdb_column_type, open_source
from dps4s.queries.files._parquet import VIEW_PREFIX
from dps4s.queries.policy._policy import Policy

if TYPE_CHECKING:
    import pyarrow as pa

_Result = TypeVar("_Result")

# A join with more units is run again for each pass, which is cheaper than spilling it.
MAX_STORED_UNITS = 2**25
# An interrupt reaches Python as a RuntimeError, and a message that quotes bad text as the last.
_ERRORS = (duckdb.Error, RuntimeError, UnicodeDecodeError)


class DuckDBEngine:
    """Its own database is in memory, and holds nothing but temporary tables."""

    dialect = "duckdb"

    def __init__(self, policy: Policy, frames: Mapping[str, Any] | None) -> None:
        self._policy = policy
        self._source = open_source(policy, frames)
        self._frames = NameMap(frames)
        self._stamps: list[object] | None = None
        self._loaded = False
        self._names = (f"dps4s_kept_{number}" for number in itertools.count())
        path = policy.source.path
        self._database = (
            path.absolute() if path and self._source.database_kind == "duckdb" else None
        )
        self._closed = False
        try:
            self._paths = self._source.paths
            self._instance = Instance(self._paths, self._database)
        except BaseException:
            self._source.close()
            raise

    def columns(self, table: str) -> Mapping[str, ColumnType | None]:
        with self.snapshot():
            if file := self._file_of(table):
                return file.columns(self._policy, table)
            return self._source.columns(table)

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        with self.snapshot():
            if file := self._file_of(table):
                return file.relation(self._policy, table, types)
            self._loaded = False
            return self._source.relation(self._connection, table, types)

    def unique_keys(self, table: str) -> Collection[frozenset[str]]:
        with self.snapshot():
            file = self._file_of(table)
            return file.unique_keys(self._policy, table) if file else ()

    def collations(self, table: str) -> Mapping[str, str]:
        """The collation of each text column that its source compares other than byte for byte."""
        with self.snapshot():
            file = self._file_of(table)
            return file.collations(self._policy, table) if file else self._source.collations(table)

    def stored_types(self, table: str) -> Mapping[str, str]:
        """The source's own name for each column's type, in lower case, whatever the policy says."""
        with self.snapshot():
            if file := self._file_of(table):
                return file.stored_types(self._policy, table)
            return self._source.stored(table).stored_types

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """It starts from the files and the schemas as they are now.

        A DuckDB file is locked against writers, and staged rows are loaded once. Parquet files are
        read in place, so a read fails if one of them has changed.
        """
        if self._stamps is not None:
            yield
            return
        try:
            self._paths = self._source.paths
            self._stamps, self._loaded = self._stamped(), False
            if not (self._closed or self._instance.serves(self._paths)):
                self._instance.close()
                self._instance = Instance(self._paths, self._database)
            self._source.refresh()
            yield
        finally:
            self._stamps = None
            self._source.release()

    def fetch_public(self, sql: str) -> list[tuple[Any, ...]]:
        def fetch() -> list[tuple[Any, ...]]:
            return self._connection.execute(sql).fetchall()

        return self._publicly(sql, lambda: self._interruptibly(fetch))

    def validate(self, sql: str) -> None:
        self.kinds(sql)

    def fetch_private(self, sql: str) -> list[tuple[Any, ...]]:
        with self.snapshot():
            self._publicly(sql, lambda: None)
            return self.execute(sql)

    def execute(self, sql: str) -> list[tuple[Any, ...]]:
        """Run a statement of our own, within a snapshot."""
        return self._privately(sql, lambda: self._connection.execute(sql).fetchall())

    def fetch_arrow(self, sql: str) -> "pa.Table":
        with self.snapshot():
            return self._privately(sql, lambda: self._connection.sql(sql).to_arrow_table())

    def units(self, query: UnitQuery) -> PushedUnits:
        return PushedUnits(query, self._workspace)

    def close(self) -> None:
        self._closed = True
        self._source.close()
        self._instance.close()

    def reopened(self) -> "DuckDBEngine":
        """A new engine for a forked child. Frames are not read again, since a stream cannot be."""
        return DuckDBEngine(self._policy, self._source.frames)

    def kinds(self, sql: str) -> dict[str, Kind]:
        rows = self._publicly(sql, lambda: self._connection.execute(f"DESCRIBE {sql}").fetchall())
        return {name: duckdb_column_type(stored).kind for name, stored, *_ in rows}

    @property
    def _connection(self) -> duckdb.DuckDBPyConnection:
        return self._instance.connection

    def _privately(self, sql: str, action: Callable[[], _Result]) -> _Result:
        def run() -> _Result:
            if not self._loaded:
                self._source.load(self._connection)
                self._connection.complete()
                self._loaded = True
            return self._interruptibly(action)

        result = replacing_errors(run, _ERRORS, _private_error)
        if VIEW_PREFIX in sql and self._stamped() != self._stamps:
            raise EngineError("a Parquet file changed while it was being read")
        if self._instance.was_written_to():
            raise EngineError("the DuckDB file changed while it was being read")
        return result

    @contextmanager
    def _workspace(self) -> Iterator["_DuckDBWorkspace"]:
        workspace = _DuckDBWorkspace(self, self._names)
        try:
            with self.snapshot():
                yield workspace
        finally:
            for name in workspace.tables:
                with suppress(duckdb.Error):
                    self._connection.execute(f"DROP TABLE IF EXISTS {name}").fetchall()

    def _file_of(self, table: str) -> DuckDBFile | None:
        elsewhere = declared(self._policy, table).file or table in self._frames
        return None if elsewhere else self._instance.file

    def _publicly(self, sql: str, action: Callable[[], _Result]) -> _Result:
        def run() -> _Result:
            statements = self._connection.extract_statements(sql)
            if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                raise QueryError("only one SELECT can be run")
            return action()

        return replacing_errors(run, _ERRORS, _public_error)

    def _interruptibly(self, action: Callable[[], _Result]) -> _Result:
        """DuckDB may not look for Ctrl-C until a scan ends, so this thread waits for it instead."""
        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(action)
            try:
                while not wait([running], timeout=0.2).done:
                    pass
            finally:
                while not running.done():
                    self._connection.interrupt()
                    wait([running], timeout=0.05)
        return running.result()

    def _stamped(self) -> list[object]:
        return [_stamp(path) for path in self._paths]


class _DuckDBWorkspace:
    dialect = DUCKDB

    def __init__(self, engine: DuckDBEngine, names: Iterator[str]) -> None:
        self._engine, self._names = engine, names
        self.tables: list[str] = []

    def kinds(self, sql: str) -> Mapping[str, Kind]:
        return self._engine.kinds(sql)

    def secret(self, text: str) -> str:
        return f"'{text}'"

    def keep(self, sql: str, *, if_small: bool = False) -> str:
        name = next(self._names)
        self.tables.append(name)
        rows = f"SELECT * FROM ({sql}) LIMIT {MAX_STORED_UNITS + 1}" if if_small else sql
        n_rows = self._engine.execute(f"CREATE TEMP TABLE {name} AS {rows}")[0][0]
        if if_small and n_rows > MAX_STORED_UNITS:
            self._engine.execute(f"DROP TABLE {name}")
            return f"({sql})"
        return name

    def fetch(self, sql: str) -> "pa.Table":
        return self._engine.fetch_arrow(sql)


def _stamp(path: str) -> object:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _interrupted(error: Exception) -> bool:
    return isinstance(error, duckdb.InterruptException) or isinstance(
        error.__cause__ or error.__context__, KeyboardInterrupt
    )


def _public_error(error: Exception) -> BaseException:
    if _interrupted(error):
        return KeyboardInterrupt()
    return QueryError(f"DuckDB cannot run the query: {first_line(error)}")


def _private_error(error: Exception) -> BaseException:
    if _interrupted(error):
        return KeyboardInterrupt()
    if isinstance(error, duckdb.OutOfMemoryException):
        return EngineError("DuckDB ran out of memory or disk: set DPS4S_MEMORY_LIMIT or TMPDIR")
    return EngineError("DuckDB failed; its message is withheld, since it may quote private rows")
