"""Starting a PostgreSQL transaction in which the declared tables stay as its snapshot has them.

A snapshot alone is not enough. TRUNCATE and a rewriting ALTER TABLE leave no rows for an older one,
and statements are planned with the newest catalogue. So the tables are locked first: LOCK takes no
snapshot. It cannot reach a materialised view, a foreign table, or a table of which only some
columns are granted. Those are locked by planning a read, which comes after the snapshot, and the
transaction starts again if any of them changed in between.
"""

import json
import math
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dps4s._errors import EngineError, Error, QueryError
from dps4s.queries._names import NameMap
from dps4s.queries._types import ColumnType
from dps4s.queries.engines.postgres import _catalogue as catalogue
from dps4s.queries.engines.postgres._catalogue import Relation
from dps4s.queries.engines.postgres._link import BusyError, PostgresLink

# Half the usual deadlock_timeout. A loader that waits for one of our locks, while we wait for one
# of its own, gets it before the server would end either transaction.
_PATIENCE = "500ms"
_MOST_CHANGES = 20
_LOCKED = """
    SELECT DISTINCT relation::bigint AS locked FROM pg_locks
    WHERE pid = pg_backend_pid() AND locktype = 'relation' AND relation::bigint >= 16384
"""
# pg_relation_filenode reads the newest catalogue, and pg_class the snapshot's.
_REWRITTEN = f"""
    SELECT 1 FROM ({_LOCKED}) AS l LEFT JOIN pg_class ON oid = locked::oid
    WHERE relfilenode IS DISTINCT FROM coalesce(pg_relation_filenode(locked::oid), 0)
"""
_TOUCHED = " UNION ALL ".join(
    f"SELECT concat_ws(' ', tableoid, ctid, xmin, xmax) FROM {table} "
    f"WHERE {column} = ANY ($1::bigint[]::oid[]) AND xmax::text <> '0'"
    for table, column in {
        "pg_class": "oid",
        "pg_attribute": "attrelid",
        "pg_rewrite": "ev_class",
    }.items()
)
_NAMED = """
    SELECT to_regclass(name)::bigint FROM unnest($1::text[]) WITH ORDINALITY AS t(name, place)
    ORDER BY place
"""
_TIMEOUT = """
    SELECT min(nullif(reset_val::bigint, 0)) FROM pg_settings
    WHERE name IN ('lock_timeout', 'statement_timeout')
"""


@dataclass
class HeldTable:
    """`scanned` lists the tables that planning found beneath it, and `failure` why it failed."""

    relation: Relation
    stored: NameMap[catalogue.StoredColumn]
    family: list[int]
    scanned: list[str] | None = None
    failure: Error | None = None

    @property
    def types(self) -> dict[str, ColumnType]:
        return {name: column.type for name, column in self.stored.items()}

    @property
    def source(self) -> str:
        """SQL to follow FROM. It leaves out what is attached later, in spite of our lock."""
        relation = self.relation
        if len(self.family) == 1 and relation.kind != "p":
            return f"ONLY {relation.sql} AS t"
        if not relation.is_wholly_granted:
            return f"{relation.sql} AS t"
        oids = ",".join(map(str, self.family))
        return f"{relation.sql} AS t WHERE t.tableoid = ANY (CAST('{{{oids}}}' AS oid[]))"


class TableLocks:
    """`relations` and `tables` describe the current transaction, once `hold` has begun it."""

    def __init__(self, link: PostgresLink) -> None:
        self._link = link
        self.relations = NameMap(catalogue.relations(link))
        self.tables: dict[int, HeldTable] = {}
        self._touched: set[tuple[Any, ...]] = set()

    def hold(self, names: Collection[str]) -> None:
        """Begin the link's transaction, with a lock on each of these tables that exists."""
        started, changes = time.monotonic(), 0
        while changes < _MOST_CHANGES:
            try:
                if self._try_to_hold(names):
                    return
                changes += 1
            except BusyError:
                self._link.begin()
                [(limit,)] = self._link.rows(_TIMEOUT, public=True)
                if 1000 * (time.monotonic() - started) > (limit or math.inf):
                    raise
        raise EngineError("PostgreSQL's tables were rewritten each time that the query began")

    def confirm(self, sql: str) -> None:
        """After a statement, make sure that it read the tables that are held.

        No lock of a reader's stops a schema from being renamed, or a partition being attached.
        """
        read = [table for table in self.tables.values() if table.relation.sql in sql]
        oids = self._link.rows(_NAMED, [table.relation.sql for table in read], public=True)
        for table, (oid,) in zip(read, oids, strict=True):
            if oid != table.relation.oid or self._has_grown(table):
                raise EngineError(f"{table.relation.name} changed while it was being read")

    def _try_to_hold(self, names: Collection[str]) -> bool:
        # No name can be looked up before the snapshot, so the last transaction's are tried.
        expected = _lockable(self.relations, names)
        self._link.begin()
        self._link.command(f"SET LOCAL lock_timeout = '{_PATIENCE}'")
        locked = self._lock(expected)
        self.relations = NameMap(catalogue.relations(self._link))
        if _lockable(self.relations, names) != expected:
            return False
        found = {self.relations[n].oid: self.relations[n] for n in names if n in self.relations}
        families = catalogue.families(self._link, found)
        columns = catalogue.stored_columns(self._link, found)
        self.tables = {
            oid: HeldTable(relation, NameMap(columns[oid]), families[oid])
            for oid, relation in found.items()
        }
        needed, planned = set(), False
        for table in self.tables.values():
            relation = table.relation
            if relation.sql in locked:
                needed.update(table.family)
            # Beneath a view or a row-security policy may lie what LOCK passes over.
            if relation.sql not in locked or relation.is_view or relation.has_row_security:
                self._plan(table)
                needed.update([] if table.failure else [relation.oid])
                planned = True
        self._link.command("SET LOCAL lock_timeout TO DEFAULT")
        held = [oid for (oid,) in self._link.rows(_LOCKED, public=True)]
        return needed <= set(held) and (not planned or self._is_current(held))

    def _lock(self, tables: list[str]) -> list[str]:
        """Those that could be locked. One may be gone, or be a view over granted columns."""
        if tables:
            with suppress(QueryError), self._link.savepoint():
                self._link.command(f"LOCK TABLE {', '.join(tables)} IN ACCESS SHARE MODE")
                return tables
        return [table for table in tables if len(tables) > 1 and self._lock([table])]

    def _plan(self, table: HeldTable) -> None:
        try:
            with self._link.savepoint():
                table.scanned = self._scanned(table)
        except BusyError:
            raise
        except Error as error:
            # It fails only the queries that use it.
            table.failure = error

    def _has_grown(self, table: HeldTable) -> bool:
        return table.scanned is not None and table.scanned != self._scanned(table)

    def _scanned(self, table: HeldTable) -> list[str]:
        sql = f"EXPLAIN (COSTS OFF, FORMAT json) SELECT FROM {table.source}"
        nodes: list[dict[str, Any]] = []
        json.loads(self._link.rows(sql, public=True)[0][0], object_hook=nodes.append)
        return sorted(node["Relation Name"] for node in nodes if "Relation Name" in node)

    def _is_current(self, held: list[int]) -> bool:
        """Whether the snapshot has the newest form of all that is locked.

        A catalogue row with an `xmax` was changed since the snapshot, or by a transaction that
        failed. Only in the second case does the next snapshot show it again.
        """
        earlier = self._touched
        self._touched = set(self._link.rows(_TOUCHED, held, public=True))
        return self._touched <= earlier and not self._link.rows(_REWRITTEN, public=True)


def _lockable(relations: Mapping[str, Relation], names: Collection[str]) -> list[str]:
    found = (relations[name] for name in names if name in relations)
    return sorted({r.sql for r in found if r.kind in "rpv" and r.is_wholly_granted})
