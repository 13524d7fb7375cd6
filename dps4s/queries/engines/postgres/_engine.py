"""The PostgreSQL engine. It needs only SELECT, so it stores nothing and joins on each pass."""

import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

from dps4s._errors import EngineError
from dps4s.queries._names import quoted
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.dialects._conversion import converted
from dps4s.queries.dialects._exact_sums import POSTGRES
from dps4s.queries.dialects._postgres import GUARD
from dps4s.queries.engines._declarations import (
    column_types,
    declared,
    find_column,
    find_table,
    lasting_keys,
    with_earlier_types,
)
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.engines.postgres import _catalogue as catalogue
from dps4s.queries.engines.postgres import _equality as equality
from dps4s.queries.engines.postgres._link import PostgresLink
from dps4s.queries.engines.postgres._locks import HeldTable, TableLocks
from dps4s.queries.engines.postgres._origins import Origins, merged, view_origins
from dps4s.queries.engines.postgres._routines import Routines
from dps4s.queries.engines.postgres._views import check_relation
from dps4s.queries.engines.pushdown._sample import PushedUnits
from dps4s.queries.policy._policy import Policy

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
    """What it knows of a table lasts for one transaction, which holds a lock on that table."""

    dialect = "postgres"

    def __init__(self, policy: Policy, url: str) -> None:
        self._policy, self._url = policy, url
        self._link = PostgresLink(url)
        self._tables: dict[str, HeldTable] | None = None
        self._has_float_keys: bool | None = None
        try:
            self._locks = TableLocks(self._link)
        except BaseException:
            self.close()
            raise

    def columns(self, table: str) -> Mapping[str, ColumnType]:
        with self._table(table) as found:
            return column_types(self._policy, table, found.types)

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        with self._table(table) as held:
            stored, columns = held.stored, []
            for name, wanted in types.items():
                column = find_column(name, table, stored)
                value = _read(f"t.{quoted(stored.spelling(name))}", column, wanted)
                columns.append(f"{value} AS {quoted(name)}")
            if not (declared(self._policy, table).public or held.relation.is_view):
                check_relation(self._link, held.relation, table, list(map(stored.spelling, types)))
            if held.failure:
                raise held.failure
            return f"(SELECT {', '.join(columns) or '1 AS one'} FROM {held.source})"

    def unique_keys(self, table: str) -> Collection[frozenset[str]]:
        with self._table(table) as found:
            keys = catalogue.unique_keys(self._link, found.relation)
            return lasting_keys(self._policy, table, found.types, keys)

    def collations(self, table: str) -> Mapping[str, str]:
        with self._table(table) as found:
            traced = self._origins(table, found)
            texts = (name for name, type in found.types.items() if type.kind == "text")
            return equality.collations(self._link, {name: traced[name].columns for name in texts})

    def stored_types(self, table: str) -> Mapping[str, str]:
        with self._table(table) as found:
            traced, routines = self._origins(table, found), Routines(self._link)
            if self._has_float_keys is None:
                self._has_float_keys = equality.has_float_keys(self._link)
            sources = {name: each.columns for name, each in traced.items() if self._has_float_keys}
            earlier = equality.roundings(self._link, sources)
            for name, each in traced.items():
                names = (routines.facts(routines.base(type)).name for type in each.types)
                earlier.setdefault(name, []).extend(names)
            return {
                name: with_earlier_types(column.type_name, column.type, earlier[name])
                for name, column in found.stored.items()
            }

    def snapshot(self) -> AbstractContextManager[None]:
        return self._holding(self._policy.tables)

    def fetch_public(self, sql: str) -> list[tuple[Any, ...]]:
        with self._reading(sql):
            return self._link.rows(sql, public=True)

    def validate(self, sql: str) -> None:
        with self._reading(sql):
            self._link.describe(sql)

    def fetch_private(self, sql: str) -> list[tuple[Any, ...]]:
        with self._reading(sql):
            return self._link.rows(sql)

    def units(self, query: UnitQuery) -> PushedUnits:
        return PushedUnits(query, self._workspace)

    def close(self) -> None:
        self._link.close()

    def abandon(self) -> None:
        self._link.abandon()

    def reopened(self) -> "PostgresEngine":
        return PostgresEngine(self._policy, self._url)

    def _origins(self, table: str, held: HeldTable) -> dict[str, Origins]:
        """Each column is among its own. A public view has not been checked, and holds no ids."""
        oid, is_traced = held.relation.oid, not declared(self._policy, table).public
        beneath = view_origins(self._link, oid) if is_traced and held.relation.is_view else []
        return {
            name: merged([Origins(frozenset([(oid, c.number)])), *beneath[c.number - 1 : c.number]])
            for name, c in held.stored.items()
        }

    @contextmanager
    def _holding(self, tables: Collection[str]) -> Iterator[None]:
        if self._tables is not None:
            yield
            return
        with self._link.snapshot():
            self._locks.hold(tables)
            self._tables, self._has_float_keys = {}, None
            try:
                yield
            finally:
                self._tables = None

    @contextmanager
    def _reading(self, sql: str) -> Iterator[None]:
        with self.snapshot():
            yield
            self._locks.confirm(sql)

    @contextmanager
    def _workspace(self) -> Iterator["_PostgresWorkspace"]:
        with self.snapshot():
            yield _PostgresWorkspace(self._link, self._locks)

    @contextmanager
    def _table(self, table: str) -> Iterator[HeldTable]:
        policy = declared(self._policy, table)
        with self._holding([policy.name]):
            assert self._tables is not None
            if policy.name not in self._tables:
                relation = find_table(policy.name, self._locks.relations, "the PostgreSQL database")
                if not policy.public:
                    check_relation(self._link, relation, table, ())
                self._tables[policy.name] = self._locks.tables[relation.oid]
            yield self._tables[policy.name]


class _PostgresWorkspace:
    """What is kept becomes a common table expression of each statement that needs it."""

    dialect = POSTGRES

    def __init__(self, link: PostgresLink, locks: TableLocks) -> None:
        self._link, self._locks = link, locks
        self._settings: list[str] = []
        self._kept: dict[str, str] = {}

    def kinds(self, sql: str) -> Mapping[str, Kind]:
        oids = self._link.describe(sql)
        return {name: _KINDS_BY_OID.get(oid, "other") for name, oid in oids.items()}

    def secret(self, text: str) -> str:
        # No role or database can have a default under a new name.
        setting = f"dps4s.key_{uuid.uuid4().hex}"
        self._settings.append(setting)
        # As a parameter, it stays out of pg_stat_activity and of the statements that fail.
        self._link.rows(f"SELECT length(set_config('{setting}', $1, true))", text)
        # A setting that was rolled back is empty. To read one that was never made is an error.
        name = f"CASE WHEN {_is_set(setting)} THEN '{setting}' ELSE '{setting}_lost' END"
        return f"(SELECT current_setting({name}))"

    def keep(self, sql: str, *, if_small: bool = False) -> str:
        name = f"dps4s_{len(self._kept)}_kept"
        self._kept[name] = sql
        return name

    def fetch(self, sql: str) -> "pa.Table":
        import pyarrow as pa
        from pyarrow import csv

        # The statement would fail too, but only if it had a row to sample.
        for setting in self._settings:
            if self._link.rows(f"SELECT {_is_set(setting)}") != [(True,)]:
                raise EngineError("PostgreSQL lost the sampling key, so nothing was sampled")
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
        text = self._link.csv(sql)
        self._locks.confirm(sql)
        return csv.read_csv(
            text,
            read_options=csv.ReadOptions(block_size=1 << 26),
            parse_options=csv.ParseOptions(ignore_empty_lines=False),
            convert_options=options,
        )


def _is_set(setting: str) -> str:
    return f"current_setting('{setting}', true) <> ''"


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
