"""The tables of a DuckDB database file, attached read-only."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from dps4s._errors import PolicyError
from dps4s.queries._names import NameMap, quoted
from dps4s.queries._types import ColumnType
from dps4s.queries.engines._declarations import (
    DeclaredForeignKey,
    DeclaredTable,
    column_types,
    declared,
    find_column,
    find_table,
    lasting_keys,
    with_earlier_types,
)
from dps4s.queries.engines._failures import first_line
from dps4s.queries.engines.duckdb import _views as views
from dps4s.queries.engines.duckdb._locks import SharedFile
from dps4s.queries.engines.duckdb._origins import Origin, origins
from dps4s.queries.files import converted, duckdb_column_type
from dps4s.queries.files._databases import database_kind
from dps4s.queries.policy._policy import Policy

OFFLINE: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "allow_persistent_secrets": False,
}
_ALIAS = "dps4s_source"
_CONSTRAINT = "table_name, constraint_column_names, referenced_table, referenced_column_names"
_BYTEWISE = ("", "c", "posix", "binary")


def is_duckdb_file(path: Path) -> bool:
    return database_kind(path) == "duckdb"


def text_literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


class _Entry(NamedTuple):
    schema: str
    name: str
    is_view: bool

    @property
    def sql(self) -> str:
        return f"{_ALIAS}.{quoted(self.schema)}.{quoted(self.name)}"


class DuckDBFile:
    """A table of the schema `main` goes by its own name, and any other by `schema.name`.

    DuckDB admits no writer to an attached file, so what is read of its catalogue stays true.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection, path: Path) -> None:
        self._connection, self._path = connection, path
        try:
            location = text_literal(str(path.absolute()))
            connection.execute(f"ATTACH {location} AS {_ALIAS} (TYPE duckdb, READ_ONLY)")
        except duckdb.Error as error:
            raise PolicyError(f"cannot open {path}: {first_line(error)}") from None
        self._entries = {
            self._name(schema, name): _Entry(schema, name, kind == "view")
            for kind in ("table", "view")
            for schema, name in self._listed(f"{kind}s", f"{kind}_name")
        }
        self._stored: dict[_Entry, NameMap[str]] = {}
        self._traced: dict[_Entry, NameMap[set[Origin]]] = {}
        self._safe_views: set[_Entry] = set()

    def tables(self) -> dict[str, DeclaredTable]:
        """The tables, without the views."""
        tables = {}
        for name, entry in sorted(self._entries.items()):
            if entry.is_view:
                continue
            keys = self._constraints(name, "PRIMARY KEY")
            foreign_keys = tuple(
                DeclaredForeignKey(tuple(own), self._name(entry.schema, target), tuple(referenced))
                for own, target, referenced in self._constraints(name, "FOREIGN KEY")
            )
            key = tuple(keys[0][0]) if keys else ()
            tables[name] = DeclaredTable(self._types(name), key, foreign_keys)
        return tables

    def columns(self, policy: Policy, table: str) -> dict[str, ColumnType]:
        self._check(policy, table)
        return column_types(policy, table, self._types(table))

    def unique_keys(self, policy: Policy, table: str) -> list[frozenset[str]]:
        found = self._constraints(table, "PRIMARY KEY") + self._constraints(table, "UNIQUE")
        # An index compares bytes, so under a collation it lets equal values in.
        collated = self.collations(policy, table) if found else {}
        keys = [
            frozenset(columns) for columns, _, _ in found if collated.keys().isdisjoint(columns)
        ]
        return lasting_keys(policy, table, self._types(table), keys)

    def collations(self, policy: Policy, table: str) -> dict[str, str]:
        """The collation of each text column that DuckDB compares other than byte for byte.

        That includes the collations of the columns that it is made from, or that it references.
        """
        self._check(policy, table)
        names = [name for name, type in self._types(table).items() if type.kind == "text"]
        found = {name: self._collations(table, name) - set(_BYTEWISE) for name in names}
        return {name: "+".join(sorted(each)) for name, each in found.items() if each}

    def stored_types(self, policy: Policy, table: str) -> dict[str, str]:
        """DuckDB's name for each column's type, in lower case, whatever the policy declares."""
        self._check(policy, table)
        types, traced = self._types(table), self._origins(table)
        return {
            name: with_earlier_types(stored.lower(), types[name], (o.type for o in traced[name]))
            for name, stored in self._stored_types(table).items()
        }

    def relation(self, policy: Policy, table: str, types: Mapping[str, ColumnType]) -> str:
        self._check(policy, table)
        entry, stored, columns = self._entry(table), self._stored_types(table), []
        is_guarded = not (entry.is_view or declared(policy, table).public)
        for name, wanted in types.items():
            stored_type = find_column(name, table, stored)
            spelt = stored.spelling(name)
            column = quoted(spelt)
            if is_guarded and (entry.schema, entry.name, spelt) in self._generated:
                column = views.generated_column(self._connection, entry.sql, table, spelt)
            if stored_type.startswith("VARCHAR"):
                column, stored_type = f"({column} COLLATE C)", "VARCHAR"
            columns.append(f"{converted(column, stored_type, wanted)} AS {quoted(name)}")
        return f"(SELECT {', '.join(columns) or '1 AS one'} FROM {entry.sql})"

    @cached_property
    def _generated(self) -> set[tuple[Any, ...]]:
        return set(self._listed("columns", "table_name, column_name", "is_generated"))

    def _origins(self, table: str) -> NameMap[set[Origin]]:
        entry = self._entry(table)
        if entry not in self._traced:
            names = list(self._stored_types(table))
            found = origins(self._connection, entry.sql, names)
            self._traced[entry] = NameMap(dict(zip(names, found, strict=True)))
        return self._traced[entry]

    def _collations(self, table: str, column: str) -> set[str]:
        reached = list(self._origins(table)[column])
        for origin in reached:
            for target, name in self._references.get(origin.column, ()):
                reached += self._origins(target)[name] - set(reached)
        return {origin.collation for origin in reached}

    @cached_property
    def _references(self) -> dict[tuple[str, ...] | None, list[tuple[str, str]]]:
        """The table and the column that each column references."""
        found: dict[tuple[str, ...] | None, list[tuple[str, str]]] = {}
        rows = self._listed("constraints", _CONSTRAINT, "constraint_type = 'FOREIGN KEY'")
        for schema, table, columns, target, referenced in rows:
            for own, other in zip(columns, referenced, strict=True):
                own = self._stored_types(self._name(schema, table)).spelling(own)
                found.setdefault((schema, table, own), []).append(
                    (self._name(schema, target), other)
                )
        return found

    def _check(self, policy: Policy, table: str) -> None:
        is_public, entry = declared(policy, table).public, self._entry(table)
        if entry.is_view and not is_public and entry not in self._safe_views:
            views.check_view(self._connection, entry.sql, table)
            self._safe_views.add(entry)

    def _entry(self, table: str) -> _Entry:
        return find_table(table, self._entries, self._path.name)

    def _stored_types(self, table: str) -> NameMap[str]:
        entry = self._entry(table)
        if entry not in self._stored:
            try:
                rows = self._connection.execute(f"DESCRIBE SELECT * FROM {entry.sql}").fetchall()
            except duckdb.Error as error:
                raise PolicyError(f"cannot read the table {table}: {first_line(error)}") from None
            self._stored[entry] = NameMap({name: stored for name, stored, *_ in rows})
        return self._stored[entry]

    def _types(self, table: str) -> dict[str, ColumnType]:
        return {name: duckdb_column_type(text) for name, text in self._stored_types(table).items()}

    def _constraints(self, table: str, kind: str) -> list[tuple[list[str], str, list[str]]]:
        entry = self._entry(table)
        rows = self._listed("constraints", _CONSTRAINT, f"constraint_type = '{kind}'")
        return [
            (columns, target, referenced)
            for schema, name, columns, target, referenced in rows
            if (schema, name) == (entry.schema, entry.name)
        ]

    def _listed(self, what: str, fields: str, condition: str = "true") -> list[tuple[Any, ...]]:
        sql = f"SELECT schema_name, {fields} FROM duckdb_{what}() WHERE database_name = '{_ALIAS}'"
        return self._connection.execute(f"{sql} AND {condition}").fetchall()

    @staticmethod
    def _name(schema: str, name: str) -> str:
        return name if schema == "main" else f"{schema}.{name}"


def duckdb_tables(path: Path) -> dict[str, DeclaredTable]:
    """The tables that a file declares."""
    if not is_duckdb_file(path):  # DuckDB would open and close another library's file.
        raise PolicyError(f"cannot open {path}: it is not a DuckDB file")
    with SharedFile(path).attaching(), duckdb.connect(config=OFFLINE) as connection:
        return DuckDBFile(connection, path).tables()
