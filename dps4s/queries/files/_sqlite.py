"""Tables in a SQLite file, where any column can hold a value of any type."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dps4s._errors import PolicyError
from dps4s.queries._decoding import decode_cell
from dps4s.queries._names import NameMap, quoted, suggestion
from dps4s.queries._policy import FileForm, TablePolicy
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.files._arrow import Strings
from dps4s.queries.files._databases import database_kind
from dps4s.queries.files._guessing import infer_type
from dps4s.queries.files._stored import as_text, file_version, joined

_BATCH_ROWS = 100_000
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
    """A read-only connection."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._reading():
            self._connection = sqlite3.connect(
                f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False
            )
        self._connection.text_factory = decode_cell
        listed = self.fetch(
            "SELECT name, type FROM sqlite_master "
            r"WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\'"
        )
        self.kinds: NameMap[str] = NameMap(dict(listed))
        """Whether each name is that of a table or of a view."""

    def fetch(self, sql: str, *parameters: str) -> list[Any]:
        with self._reading():
            return self._connection.execute(sql, parameters).fetchall()

    def batches(self, sql: str) -> Iterator[list[Any]]:
        with self._reading():
            cursor = self._connection.execute(sql)
            while rows := cursor.fetchmany(_BATCH_ROWS):
                yield rows

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        self.fetch("BEGIN")
        try:
            yield
        finally:
            self._connection.rollback()

    def close(self) -> None:
        self._connection.close()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            # The name of the error says enough, and its message could quote a cell.
            name = getattr(error, "sqlite_errorname", "an error")
            raise PolicyError(f"cannot read {self.path}: SQLite reports {name}") from None


class SqliteTable:
    def __init__(self, file: SqliteFile, table: TablePolicy) -> None:
        if table.name not in file.kinds:
            hint = suggestion(table.name, file.kinds)
            raise PolicyError(f"{file.path} has no table {table.name}{hint}")
        if file.kinds[table.name] == "view" and not table.public:
            raise PolicyError(
                f"{table.name} is a view, in which one user could change the rows of another: "
                "declare the tables that it reads instead"
            )
        self._file, self._table = file, table
        self._name = file.kinds.spelling(table.name)
        columns = file.fetch("SELECT name, type FROM pragma_table_info(?)", self._name)
        self.types = {name: _column_type(declared) for name, declared in columns}

    def version(self) -> object:
        return file_version(self._file.path), self._file.fetch("PRAGMA data_version")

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


def _column_type(declared: str) -> ColumnType | None:
    kinds = (kind for pattern, kind in _KINDS.items() if re.search(pattern, declared.upper()))
    return next(map(ColumnType, kinds), None)
