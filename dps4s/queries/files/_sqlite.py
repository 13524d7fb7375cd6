"""Tables in a SQLite file, where any column can hold a value of any type."""

import os
import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from dps4s._errors import PolicyError
from dps4s._process.forks import is_forked
from dps4s._process.live_files import descriptors_of, first_bytes
from dps4s.queries._decoding import decode_cell
from dps4s.queries._names import NameMap, quoted, suggestion
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.files._arrow import Strings
from dps4s.queries.files._databases import database_kind
from dps4s.queries.files._guessing import infer_type
from dps4s.queries.files._sqlite_process import ProcessConnection
from dps4s.queries.files._stored import as_text, file_version, joined
from dps4s.queries.policy._records import FileForm, TablePolicy

_Connection: TypeAlias = sqlite3.Connection | ProcessConnection

_BATCH_ROWS = 100_000
_HEADER_SIZE, _INDEX_HEADER_SIZE = 100, 48
# The virtual tables that store rows of their own. `content` names another table, or a view.
_STORING_MODULE = re.compile(
    r"""CREATE VIRTUAL TABLE (\w+|"[^"]*"|'[^']*'|`[^`]*`|\[[^]]*\])\s*USING\s+"""
    r"(fts[345]|rtree|rtree_i32)\b(?P<options>.*)",
    re.IGNORECASE | re.DOTALL,
)
_CONTENT = re.compile(r"""\bc(?:o|on|ont|onte|onten|ontent)?\s*=\s*([^,)]*)""", re.IGNORECASE)
_REFERENCED = """
    WITH RECURSIVE linked(own, "table", name, type) AS (
        SELECT name, ?1, name, NULL FROM pragma_table_info(?1)
        UNION
        SELECT own, k."table", target.name, target.type
        FROM linked, pragma_foreign_key_list(linked."table") AS k,
            pragma_table_xinfo(k."table") AS target
        WHERE k."from" = linked.name COLLATE NOCASE
            AND coalesce(target.name = k."to" COLLATE NOCASE, target.pk = k.seq + 1)
    )
    SELECT * FROM linked WHERE type IS NOT NULL
"""
# Each built-in collation but BINARY makes one of these pairs equal.
_EQUAL_UNDER = {"nocase": "A", "rtrim": "a "}
_KEEPS_TEXT = "^(?!.*INT).*(CHAR|CLOB|TEXT|BLOB|STRING|UUID|DATE|TIME)|^$"
# SQLite enforces no precision, so every decimal gets the widest default.
_KINDS: dict[str, Kind] = {
    "INT": "integer",
    "CHAR|CLOB|TEXT|STRING|UUID": "text",
    "REAL|FLOA|DOUB": "float",
    "BOOL": "boolean",
    "DATETIME|TIMESTAMP": "timestamp",
    "DATE": "date",
    "NUM|DEC|MONEY": "decimal",
    "BLOB": "other",
}


def is_sqlite(path: Path) -> bool:
    return database_kind(path) == "sqlite"


class SqliteFile:
    """A read-only connection, which opens again when it is used after `close`."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._connection: _Connection | None = None
        self._pinned_version: object = None

    @property
    def kinds(self) -> NameMap[str]:
        """Whether each name is that of a table or of a view."""
        listed = self.fetch(
            "SELECT name, type FROM sqlite_master "
            r"WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\'"
        )
        return NameMap(dict(listed))

    def fetch(self, sql: str, *parameters: str) -> list[Any]:
        with self._reading() as connection:
            return connection.execute(sql, parameters).fetchall()

    def batches(self, sql: str) -> Iterator[list[Any]]:
        with self._reading() as connection:
            cursor = connection.execute(sql)
            while rows := cursor.fetchmany(_BATCH_ROWS):
                yield rows

    def version(self) -> object:
        """It changes with each commit, which counts itself in one of two headers."""
        if self._pinned_version is not None:
            return self._pinned_version
        real = os.path.realpath(self.path)
        index = first_bytes(Path(f"{real}-shm"), _INDEX_HEADER_SIZE) if _has_log(real) else b""
        return file_version(self.path), first_bytes(self.path, _HEADER_SIZE).hex(), index.hex()

    def collations(self, table: str, column: str) -> set[str]:
        """A column's own collation and those of its unique indexes, but for BINARY."""
        indexed = self.fetch(
            "SELECT lower(part.coll) FROM pragma_index_list(?) AS list, "
            "pragma_index_xinfo(list.name) AS part "
            'WHERE list."unique" AND part.key AND part.name = ?',
            table,
            column,
        )
        own = self._collation(table, column) or "binary"
        return {own, *(name for (name,) in indexed)} - {"binary"}

    def _collation(self, table: str, column: str) -> str | None:
        """The collation that a column declares, unless it is BINARY. This reads no row."""
        no_rows = f"SELECT {quoted(table)}.{quoted(column)} FROM {quoted(table)} WHERE 0"
        with self._reading() as connection:
            for name, other in _EQUAL_UNDER.items():
                sql = f"{no_rows} UNION SELECT 'a' UNION SELECT '{other}'"
                try:
                    if len(connection.execute(sql).fetchall()) == 1:
                        return name
                except sqlite3.OperationalError as error:
                    if missing := re.fullmatch("no such collation sequence: (.*)", str(error)):
                        return missing[1].lower()
                    raise
        return None

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        # Taken first, so that a commit in between is read again later, and is never missed.
        self._pinned_version = self.version()
        try:
            self.fetch("BEGIN")
            yield
        finally:
            self._pinned_version = None
            if self._connection:
                self._connection.rollback()

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _connect(self) -> _Connection:
        if not is_sqlite(self.path):
            raise PolicyError(f"cannot read {self.path}: it is not a SQLite database")
        address = f"{self.path.as_uri()}?mode=ro"
        try:
            if is_forked() and descriptors_of(self.path.stat()):
                return ProcessConnection(address, decode_cell)
        except OSError as error:
            raise PolicyError(f"cannot read {self.path} after a fork: {error.strerror}") from None
        connection = sqlite3.connect(address, uri=True, check_same_thread=False)
        connection.text_factory = decode_cell
        return connection

    @contextmanager
    def _reading(self) -> Iterator[_Connection]:
        try:
            self._connection = self._connection or self._connect()
            yield self._connection
        except sqlite3.Error as error:
            # The name of the error says enough, and its message could quote a cell.
            name = getattr(error, "sqlite_errorname", "an error")
            raise PolicyError(f"cannot read {self.path}: SQLite reports {name}") from None


class SqliteTable:
    """Generated columns are left out, since computing one can fail on a row."""

    def __init__(self, file: SqliteFile, table: TablePolicy) -> None:
        kinds = file.kinds
        if table.name not in kinds:
            hint = suggestion(table.name, kinds)
            raise PolicyError(f"{file.path} has no table {table.name}{hint}")
        self._file, self._table = file, table
        self._name = kinds.spelling(table.name)
        self._definition = self._defined()
        self._check_rows_are_stored()
        columns = file.fetch("SELECT name, type, pk FROM pragma_table_info(?)", self._name)
        self.types = {name: _column_type(declared) for name, declared, _ in columns}
        self._stored_types = {name: f"sqlite:{declared.lower()}" for name, declared, _ in columns}
        # A key that needs no index is the row's number, which can be nothing but an integer.
        key = [
            name for name, declared, in_key in columns if in_key and declared.upper() == "INTEGER"
        ]
        indexed = "SELECT 1 FROM pragma_index_list(?) WHERE origin = 'pk'"
        if key and not file.fetch(indexed, self._name):
            self._stored_types[key[0]] = "bigint"

    @property
    def stored_types(self) -> dict[str, str]:
        """A foreign key takes text for the number that it spells, if its target holds numbers."""
        types = dict(self._stored_types)
        for column, _, _, declared in self._referenced():
            if self._may_hold_text(column) and not re.search(_KEEPS_TEXT, declared.upper()):
                is_float = _column_type(declared) == ColumnType("float")
                types[column] += " | double" if is_float else " | bigint"
        return types

    def is_current(self) -> bool:
        if self._defined() != self._definition:
            return False
        self._check_rows_are_stored()  # A full-text table rests on another.
        return True

    def version(self) -> object:
        version = self._file.version()
        if not self.is_current():
            raise PolicyError(f"the schema of {self._name} changed while it was being read")
        return version

    def collations(self) -> dict[str, str]:
        """For each column that may hold text, its collations and those of what it references."""
        found = {
            column: self._file.collations(self._name, column)
            for column in filter(self._may_hold_text, self.types)
        }
        for column, table, target, _ in self._referenced():
            if column in found:
                found[column] |= self._file.collations(table, target)
        return {c: f"sqlite:{'.'.join(sorted(names))}" for c, names in found.items() if names}

    def _may_hold_text(self, column: str) -> bool:
        stored = self.types[column]
        return stored is None or stored.kind == "text"

    def _referenced(self) -> list[tuple[str, str, str, str]]:
        """A column, and the table, name and type of each that its foreign keys lead to."""
        return self._file.fetch(_REFERENCED, self._name)

    def _defined(self) -> list[Any]:
        """Its kind and its SQL, and the columns, which those of a view do not fix."""
        return self._file.fetch(
            "SELECT m.type, m.sql, c.name, c.type FROM sqlite_master AS m, pragma_table_info(?) "
            "AS c WHERE m.name = ? AND m.type IN ('table', 'view')",
            self._name,
            self._name,
        )

    def _check_rows_are_stored(self) -> None:
        if self._table.public:
            return
        kind, sql = self._definition[0][:2] if self._definition else ("view", "")
        if sql.upper().startswith("CREATE VIRTUAL"):
            module = _STORING_MODULE.fullmatch(sql)
            if not module or not self._has_stored_content(module["options"]):
                kind = "virtual table"
        if kind != "table":
            raise PolicyError(
                f"{self._table.name} is a {kind}, in which one user could change the rows of "
                "another: declare the tables that it reads instead"
            )

    def _has_stored_content(self, options: str) -> bool:
        """Whether a full-text table takes its rows from nothing but stored columns."""
        plain = (
            "SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE "
            "AND sql LIKE 'CREATE TABLE%' "
            "AND NOT EXISTS (SELECT 1 FROM pragma_table_xinfo(?) WHERE hidden = 2)"
        )
        names = [name.strip().strip("'\"`[]") for name in _CONTENT.findall(options)]
        return not re.search(r"uncompress\s*=", options, re.IGNORECASE) and all(
            self._file.fetch(plain, name, name) for name in names if name
        )

    def form(self, column: str, wanted: ColumnType) -> FileForm:
        return self._table.form

    def infer(self, columns: Sequence[str], *, share: float = 1.0) -> list[ColumnType]:
        whole = joined(self.batches(columns), len(columns))
        return [infer_type(cells, ".", share=share) for cells in whole]

    def batches(self, columns: Sequence[str]) -> Iterator[list[Strings]]:
        name = quoted(self._name)
        selected = ", ".join(f"{name}.{quoted(column)}" for column in columns)
        for rows in self._file.batches(f"SELECT {selected} FROM {name}"):
            yield [as_text(cells) for cells in zip(*rows, strict=True)]


def _has_log(database: str) -> bool:
    try:
        return os.path.getsize(f"{database}-wal") > 0
    except OSError:
        return False


def _column_type(declared: str) -> ColumnType | None:
    kinds = (kind for pattern, kind in _KINDS.items() if re.search(pattern, declared.upper()))
    return next(map(ColumnType, kinds), None)
