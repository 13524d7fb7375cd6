"""The tables of a DuckDB database file, attached read-only."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import duckdb

from dps4s._errors import PolicyError
from dps4s.queries._names import NameMap, quoted
from dps4s.queries._policy import Policy
from dps4s.queries._types import ColumnType
from dps4s.queries.engines._catalogue import (
    DeclaredForeignKey,
    DeclaredTable,
    column_types,
    declared,
    find_column,
    find_table,
    lasting_keys,
)
from dps4s.queries.engines._views import check_view, unsafe_view
from dps4s.queries.engines._workspace import first_line
from dps4s.queries.files import converted, duckdb_column_type
from dps4s.queries.files._databases import database_kind

OFFLINE: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "allow_persistent_secrets": False,
}
_ALIAS = "dps4s_source"


def is_duckdb_file(path: Path) -> bool:
    return database_kind(path) == "duckdb"


def text_literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


class DuckDBFile:
    """A table of the schema `main` goes by its own name, and any other by `schema.name`."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, path: Path) -> None:
        self._connection, self._path = connection, path
        try:
            location = text_literal(str(path.absolute()))
            connection.execute(f"ATTACH {location} AS {_ALIAS} (TYPE duckdb, READ_ONLY)")
        except duckdb.Error as error:
            raise PolicyError(f"cannot open {path}: {first_line(error)}") from None
        self._views = NameMap(
            {
                self._name(schema, name): sql
                for schema, name, sql in self._listed("views", "view_name, sql")
            }
        )
        self._places = {
            self._name(schema, name): f"{_ALIAS}.{quoted(schema)}.{quoted(name)}"
            for kind in ("table", "view")
            for schema, name in self._listed(f"{kind}s", f"{kind}_name")
        }
        self._stored: dict[str, NameMap[str]] = {}

    def tables(self) -> dict[str, DeclaredTable]:
        """The tables, without the views."""
        tables = {}
        for name in sorted(self._places.keys() - self._views.keys()):
            schema = name.rpartition(".")[0] or "main"
            keys = self._constraints(name, "PRIMARY KEY")
            foreign_keys = tuple(
                DeclaredForeignKey(tuple(columns), self._name(schema, target), tuple(referenced))
                for columns, target, referenced in self._constraints(name, "FOREIGN KEY")
            )
            key = tuple(keys[0][0]) if keys else ()
            tables[name] = DeclaredTable(self._types(name), key, foreign_keys)
        return tables

    def columns(self, policy: Policy, table: str) -> dict[str, ColumnType]:
        self._check(policy, table)
        return column_types(policy, table, self._types(table))

    def unique_keys(self, policy: Policy, table: str) -> list[frozenset[str]]:
        found = self._constraints(table, "PRIMARY KEY") + self._constraints(table, "UNIQUE")
        keys = [frozenset(columns) for columns, _, _ in found]
        return lasting_keys(policy, table, self._types(table), keys)

    def collations(self, policy: Policy, table: str) -> dict[str, str]:
        """The collation of each text column that DuckDB compares other than byte for byte."""
        self._check(policy, table)
        names = self._stored_types(table)
        sql = f"SELECT * FROM {self._place(table)}"
        (text,) = self._connection.execute("SELECT json_serialize_plan(?)", [sql]).fetchall()[0]
        outputs = json.loads(text)["plans"][0]["expressions"]
        found = {
            name: (output["return_type"]["type_info"] or {}).get("collation", "").lower()
            for name, output in zip(names, outputs, strict=True)
        }
        return {name: c for name, c in found.items() if c not in ("", "c", "posix", "binary")}

    def relation(self, policy: Policy, table: str, types: Mapping[str, ColumnType]) -> str:
        self._check(policy, table)
        stored, columns = self._stored_types(table), []
        for name, wanted in types.items():
            stored_type = find_column(name, table, stored)
            column = quoted(stored.spelling(name))
            if stored_type.startswith("VARCHAR"):
                column, stored_type = f"({column} COLLATE C)", "VARCHAR"
            columns.append(f"{converted(column, stored_type, wanted)} AS {quoted(name)}")
        return f"(SELECT {', '.join(columns) or '1 AS one'} FROM {self._place(table)})"

    def _check(self, policy: Policy, table: str) -> None:
        if not declared(policy, table).public and table in self._views:
            check_view(table, self._views[table], "duckdb", self._definitions)
            # DuckDB adds casts of its own, as in `text_column = 5`, and those can fail too.
            self._stored_types(table)
            explain = f"EXPLAIN (FORMAT json) SELECT * FROM {self._place(table)}"
            plan = self._connection.execute(explain).fetchall()[0][1]
            if re.search(r"(?<!TRY_)CAST\((?![^()]* AS VARCHAR\))", plan):
                raise unsafe_view(table, "a column and a value of different types")

    def _definitions(self, schema: str, name: str) -> list[str]:
        """Any view that a reference may mean, whichever schema it is resolved in."""
        return [
            sql
            for view, sql in self._views.items()
            if view.rpartition(".")[2].lower() == name.lower()
        ]

    def _place(self, table: str) -> str:
        return find_table(table, self._places, self._path.name)

    def _stored_types(self, table: str) -> NameMap[str]:
        if table not in self._stored:
            try:
                rows = self._connection.execute(f"DESCRIBE {self._place(table)}").fetchall()
            except duckdb.Error as error:
                raise PolicyError(f"cannot read the table {table}: {first_line(error)}") from None
            self._stored[table] = NameMap({name: stored for name, stored, *_ in rows})
        return self._stored[table]

    def _types(self, table: str) -> dict[str, ColumnType]:
        return {name: duckdb_column_type(text) for name, text in self._stored_types(table).items()}

    def _constraints(self, table: str, kind: str) -> list[tuple[list[str], str, list[str]]]:
        fields = "constraint_column_names, referenced_table, referenced_column_names"
        rows = self._listed("constraints", f"table_name, constraint_type, {fields}")
        return [
            (columns, target, referenced)
            for schema, name, found, columns, target, referenced in rows
            if found == kind and self._places[self._name(schema, name)] == self._place(table)
        ]

    def _listed(self, what: str, fields: str) -> list[tuple[Any, ...]]:
        sql = f"SELECT schema_name, {fields} FROM duckdb_{what}() WHERE database_name = '{_ALIAS}'"
        return self._connection.execute(sql).fetchall()

    @staticmethod
    def _name(schema: str, name: str) -> str:
        return name if schema == "main" else f"{schema}.{name}"


def duckdb_tables(path: Path) -> dict[str, DeclaredTable]:
    """The tables that a file declares."""
    with duckdb.connect(config=OFFLINE) as connection:
        return DuckDBFile(connection, path).tables()
