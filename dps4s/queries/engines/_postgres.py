"""The PostgreSQL engine. It needs only SELECT, so it stores nothing and joins on each pass."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

from dps4s.queries._names import NameMap, quoted
from dps4s.queries._policy import Policy
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.engines import _postgres_catalogue as catalogue
from dps4s.queries.engines._catalogue import (
    column_types,
    declared,
    find_column,
    find_table,
    lasting_keys,
)
from dps4s.queries.engines._conversion import converted
from dps4s.queries.engines._dialect import POSTGRES
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.engines._postgres_link import Link
from dps4s.queries.engines._pushdown import PushedUnits
from dps4s.queries.engines._views import check_view
from dps4s.queries.sql._guard_postgres import GUARD

if TYPE_CHECKING:
    import pyarrow as pa

_KINDS_BY_OID: dict[int, Kind] = {
    20: "integer",
    21: "integer",
    23: "integer",
    700: "float",
    701: "float",
    1700: "decimal",
}


class PostgresEngine:
    dialect = "postgres"

    def __init__(self, policy: Policy, url: str) -> None:
        self._policy = policy
        self._link = Link(url)
        self._tables: dict[str, tuple[catalogue.Relation, NameMap[catalogue.StoredColumn]]] = {}
        self._n_secrets = 0
        self._relations = catalogue.relations(self._link)

    def columns(self, table: str) -> Mapping[str, ColumnType]:
        return column_types(self._policy, table, self._types(table))

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        relation, stored = self._table(table)
        columns = []
        for name, wanted in types.items():
            column = find_column(name, table, stored)
            value = _read(f"t.{quoted(stored.spelling(name))}", column, wanted)
            columns.append(f"{value} AS {quoted(name)}")
        return f"(SELECT {', '.join(columns) or '1 AS one'} FROM {relation.sql} AS t)"

    def unique_keys(self, table: str) -> Collection[frozenset[str]]:
        keys = catalogue.unique_keys(self._link, self._table(table)[0])
        return lasting_keys(self._policy, table, self._types(table), keys)

    def collations(self, table: str) -> Mapping[str, str]:
        return catalogue.collations(self._link, self._table(table)[0])

    def snapshot(self) -> AbstractContextManager[None]:
        return self._link.snapshot()

    def fetch_public(self, sql: str) -> list[tuple[Any, ...]]:
        return self._link.rows(sql, public=True)

    def validate(self, sql: str) -> None:
        self._link.describe(sql)

    def fetch_private(self, sql: str) -> list[tuple[Any, ...]]:
        return self._link.rows(sql)

    def units(self, query: UnitQuery) -> PushedUnits:
        return PushedUnits(query, self._workspace)

    def close(self) -> None:
        self._link.close()

    @contextmanager
    def _workspace(self) -> Iterator["_Workspace"]:
        with self._link.snapshot():
            self._n_secrets += 1
            yield _Workspace(self._link, f"dps4s.key{self._n_secrets}")

    def _types(self, table: str) -> dict[str, ColumnType]:
        return {name: column.type for name, column in self._table(table)[1].items()}

    def _table(self, table: str) -> tuple[catalogue.Relation, NameMap[catalogue.StoredColumn]]:
        if table not in self._tables:
            policy = declared(self._policy, table)
            relation = find_table(policy.name, self._relations, "the PostgreSQL database")
            if relation.is_view and not policy.public:
                definition = catalogue.view_definition(self._link, relation)
                check_view(table, definition, "postgres", self._definitions)
            self._tables[table] = relation, NameMap(catalogue.stored_columns(self._link, relation))
        return self._tables[table]

    def _definitions(self, schema: str, name: str) -> list[str]:
        found = self._relations.get(f"{schema}.{name}")
        return [catalogue.view_definition(self._link, found)] if found and found.is_view else []


class _Workspace:
    """What is kept becomes a common table expression of each statement that needs it."""

    dialect = POSTGRES

    def __init__(self, link: Link, setting: str) -> None:
        self._link, self._setting = link, setting
        self._kept: dict[str, str] = {}

    def kinds(self, sql: str) -> Mapping[str, Kind]:
        oids = self._link.describe(sql)
        return {name: _KINDS_BY_OID.get(oid, "other") for name, oid in oids.items()}

    def secret(self, text: str) -> str:
        # As a parameter, it stays out of pg_stat_activity and of the statements that fail.
        self._link.rows(f"SELECT length(set_config('{self._setting}', $1, true))", text)
        return f"(SELECT current_setting('{self._setting}'))"

    def keep(self, sql: str, *, if_small: bool = False) -> str:
        name = f"dps4s_{len(self._kept)}_kept"
        self._kept[name] = sql
        return name

    def fetch(self, sql: str) -> "pa.Table":
        import pyarrow as pa
        from pyarrow import csv

        needed: list[str] = []
        for name, body in reversed(self._kept.items()):
            if any(name in text for text in (sql, *needed)):
                needed.insert(0, f"{name} AS ({body})")
        sql = f"WITH {', '.join(needed)} {sql}" if needed else sql
        types = {"integer": pa.int64(), "float": pa.float64()}
        options = csv.ConvertOptions(
            column_types={n: types.get(k, pa.large_string()) for n, k in self.kinds(sql).items()},
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        )
        return csv.read_csv(
            self._link.csv(sql),
            read_options=csv.ReadOptions(block_size=1 << 26),
            parse_options=csv.ParseOptions(ignore_empty_lines=False),
            convert_options=options,
        )


def _read(column: str, stored: catalogue.StoredColumn, wanted: ColumnType) -> str:
    type = stored.type
    if not stored.fits and wanted.kind != "text":
        # A numeric of no fixed size is read straight into the wanted type, so that it rounds once.
        if wanted.kind == "decimal":
            return GUARD.cast(column, type, wanted)
        return converted(GUARD, f"CAST({column} AS text)", ColumnType("text"), wanted)
    if type.kind in ("text", "other"):
        column, type = f'(CAST({column} AS text) COLLATE "C")', ColumnType("text")
    elif type.kind == "decimal":
        column = f"nullif({column}, 'NaN')"
    else:
        column = f"CAST({column} AS {GUARD.type_name(type)})"
    return converted(GUARD, column, type, wanted)
