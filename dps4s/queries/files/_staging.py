"""Copying the columns that queries use into a temporary DuckDB table, with their types."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from dps4s.queries._names import NameMap, quoted
from dps4s.queries._types import ColumnType
from dps4s.queries.files._conversion import converted, sql_type
from dps4s.queries.files._spellings import literal
from dps4s.queries.files._stored import StoredTable
from dps4s.queries.policy._records import FileForm

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_BATCH = "dps4s_batch"


class Staging:
    """The table starts empty, so that SQL can be bound before a row is read.

    Its comment says what it was filled with. That lives in the database, not here, so that it is
    rolled back together with the rows.
    """

    def __init__(self, name: str, stored: StoredTable) -> None:
        self.stored = stored
        self._name = name
        self._forms: dict[tuple[str, ColumnType], FileForm] = {}

    def relation(self, connection: "DuckDBPyConnection", types: Mapping[str, ColumnType]) -> str:
        self.stored.version()  # A change of schema is refused here, before anything is charged.
        names = NameMap(self.stored.types)
        wanted = {alias: (names.spelling(alias), kind) for alias, kind in types.items()}
        # A count needs no column, but the rows have to be there.
        needed = list(wanted.values()) or list(self._forms)
        usable = (name for name in names if names[name] != ColumnType("other"))
        needed = needed or [(next(usable, next(iter(names))), ColumnType("text"))]
        new = {pair: self.stored.form(*pair) for pair in needed if pair not in self._forms}
        self._forms |= new
        if new or not (self._comment(connection) or "").startswith(f"{len(self._forms)} "):
            self._create(connection)
        index = {pair: position for position, pair in enumerate(self._forms)}
        selected = [f"c{index[pair]} AS {quoted(alias)}" for alias, pair in wanted.items()]
        return f"(SELECT {', '.join(selected) or 'NULL AS nothing'} FROM temp.{self._name})"

    def fill(self, connection: "DuckDBPyConnection") -> None:
        import pyarrow as pa

        version = f"{len(self._forms)} {self.stored.version()!r}"
        if not self._forms or self._comment(connection) == version:
            return
        self._create(connection)
        columns = list(dict.fromkeys(column for column, _ in self._forms))
        names = [f"b{position}" for position in range(len(columns))]
        for arrays in self.stored.batches(columns):
            connection.register(_BATCH, pa.table(arrays, names=names))
            try:
                stored = [row[1] for row in connection.execute(f"DESCRIBE {_BATCH}").fetchall()]
                values = [
                    converted(names[i := columns.index(column)], stored[i], wanted, form)
                    for (column, wanted), form in self._forms.items()
                ]
                connection.execute(
                    f"INSERT INTO temp.{self._name} SELECT {', '.join(values)} FROM {_BATCH}"
                )
            finally:
                connection.unregister(_BATCH)
        self._set_comment(connection, version)

    def _create(self, connection: "DuckDBPyConnection") -> None:
        columns = [f"c{index} {sql_type(kind)}" for index, (_, kind) in enumerate(self._forms)]
        connection.execute(f"CREATE OR REPLACE TEMP TABLE {self._name} ({', '.join(columns)})")
        self._set_comment(connection, f"{len(self._forms)} empty")

    def _comment(self, connection: "DuckDBPyConnection") -> str | None:
        row = connection.execute(
            f"SELECT comment FROM duckdb_tables() WHERE temporary AND table_name = '{self._name}'"
        ).fetchone()
        return row[0] if row else None

    def _set_comment(self, connection: "DuckDBPyConnection", text: str) -> None:
        connection.execute(f"COMMENT ON TABLE temp.{self._name} IS {literal(text)}")
