"""The Spark engine.

A sample is stored as a local checkpoint, which Spark never refreshes or recomputes by itself. If
an executor takes part of it away, it is computed again here. The coins make that the same sample
unless the tables have changed, and a fingerprint of its rows tells whether they have.
"""

import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from dps4s._errors import EngineError, QueryError
from dps4s.queries._names import NameMap
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.dialects._exact_sums import SPARK
from dps4s.queries.dialects._spark import GUARD
from dps4s.queries.engines._declarations import (
    column_types,
    declared,
    find_column,
    with_earlier_types,
)
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.engines.duckdb._engine import DuckDBEngine
from dps4s.queries.engines.pushdown._sample import PushedUnits
from dps4s.queries.engines.spark import _cells as cells
from dps4s.queries.engines.spark import _connect as connect
from dps4s.queries.engines.spark import _session as sessions
from dps4s.queries.engines.spark import _tables as tables
from dps4s.queries.engines.spark._files import Versions
from dps4s.queries.engines.spark._origins import Forms
from dps4s.queries.engines.spark._snapshot import Snapshot, source_view
from dps4s.queries.engines.spark._views import COLLATED, field_type
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import TablePolicy

if TYPE_CHECKING:
    import pyarrow as pa

_Result = TypeVar("_Result")

_RECOVERIES = 2


class _Shipment(NamedTuple):
    """Columns of a table that DuckDB reads on the driver, such as a CSV file."""

    table: TablePolicy
    types: tuple[tuple[str, ColumnType], ...]


class SparkEngine:
    """Each snapshot has a session of its own, and knows nothing of a table until it looks."""

    dialect = "spark"

    def __init__(self, policy: Policy, frames: Mapping[str, Any], spark: Any) -> None:
        self._policy = policy
        self._frames = NameMap({declared(policy, name).name: f for name, f in frames.items()})
        self._spark_frames = {n: f for n, f in self._frames.items() if tables.is_spark_frame(f)}
        self._held = ExitStack()
        if spark is None:
            spark, stop = sessions.start(policy.source.url or "", self._spark_frames.values())
            self._held.callback(stop)
        else:
            sessions.check_session(spark)
        self._original = spark
        self._current: Snapshot | None = None
        self._views: dict[str, TablePolicy | _Shipment] = {}
        self._seen: dict[str, Versions] = {}

    def columns(self, table: str) -> Mapping[str, ColumnType | None]:
        with self._looking_at(table) as schema:
            if schema is None:
                return self._driver.columns(table)
            stored = {name: tables.column_type(field.dataType) for name, field in schema.items()}
            return column_types(self._policy, table, stored)

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        policy = declared(self._policy, table)
        with self._looking_at(table) as schema:
            if schema is None:
                self._driver.relation(table, types)
                view = self._view(_Shipment(policy, tuple(types.items())))
                values = [f"t.c{place}" for place in range(len(types))]
            else:
                view, values = self._view(policy), []
                for name, wanted in types.items():
                    field = find_column(name, table, schema)
                    column = f"t.{GUARD.quote(field.name)}"
                    values.append(cells.read(column, field.dataType, wanted))
        columns = [f"{v} AS {GUARD.quote(name)}" for v, name in zip(values, types, strict=True)]
        return f"(SELECT {', '.join(columns) or '1 AS one'} FROM {view} AS t)"

    def unique_keys(self, table: str) -> Collection[frozenset[str]]:
        return ()

    def collations(self, table: str) -> Mapping[str, str]:
        """The text columns that the source compares other than byte for byte, and how."""
        with self._looking_at(table) as schema:
            if schema is None:
                return self._driver.collations(table)
            named = {
                name: {f.removeprefix(COLLATED) for f in forms if f.startswith(COLLATED)}
                for name, forms in self._forms(table, schema).items()
                if tables.column_type(schema[name].dataType).kind == "text"
            }
            return {name: "+".join(sorted(each)) for name, each in named.items() if each}

    def stored_types(self, table: str) -> Mapping[str, str]:
        """The source's name for each column's type, whatever the policy declares."""
        with self._looking_at(table) as schema:
            if schema is None:
                return self._driver.stored_types(table)
            forms = self._forms(table, schema)
            return {
                name: with_earlier_types(
                    _stored_type(field), tables.column_type(field.dataType), forms[name]
                )
                for name, field in schema.items()
            }

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        with self._snapshot():
            yield

    def fetch_public(self, sql: str) -> list[tuple[Any, ...]]:
        return self.run(sql, cells.rows, public=True)

    def validate(self, sql: str) -> None:
        self.run(sql, lambda frame: frame.schema, public=True)

    def fetch_private(self, sql: str) -> list[tuple[Any, ...]]:
        return self.run(sql, cells.rows, public=False)

    def units(self, query: UnitQuery) -> PushedUnits:
        return PushedUnits(query, self._workspace)

    def close(self) -> None:
        self._held.close()

    def run(self, sql: str, action: Callable[[Any], _Result], *, public: bool) -> _Result:
        """Apply `action` to the DataFrame of a SELECT."""
        if not sql.lstrip("( \n").upper().startswith(("SELECT", "WITH")):
            raise QueryError("only one SELECT can be run")

        with self._snapshot() as snapshot:
            session = snapshot.session

            def run() -> _Result:
                for view, source in self._views.items():
                    if view in sql and not snapshot.has(view):
                        self._pin(snapshot, view, source, public)
                try:
                    # Within parentheses nothing but a query parses.
                    return action(session.sql(f"({sql})"))
                except Exception:
                    snapshot.check_unchanged(sql)
                    raise

            result = sessions.guarded(session, run, public=public)
            sessions.guarded(session, lambda: snapshot.check_unchanged(sql), public=public)
            return result

    @contextmanager
    def _snapshot(self) -> Iterator[Snapshot]:
        if self._current is not None:
            yield self._current
            return
        session = sessions.guarded(None, self._own_session, public=True)
        snapshot = self._current = Snapshot(session, self._policy, self._seen)
        try:
            with snapshot.held:
                sessions.guarded(session, lambda: sessions.configure(session), public=True)
                yield snapshot
        finally:
            self._current = None
            sessions.release(session)

    @contextmanager
    def _workspace(self) -> Iterator["_SparkWorkspace"]:
        with self.snapshot():
            workspace = _SparkWorkspace(self)
            try:
                yield workspace
            finally:
                workspace.free()

    @cached_property
    def _driver(self) -> DuckDBEngine:
        frames = {name: f for name, f in self._frames.items() if name not in self._spark_frames}
        engine = DuckDBEngine(self._policy, frames)
        self._held.callback(engine.close)
        return engine

    @contextmanager
    def _looking_at(self, name: str) -> Iterator[NameMap[Any] | None]:
        """A table's fields in this snapshot, or None if it is shipped from the driver."""
        table = declared(self._policy, name)
        with self._snapshot() as snapshot:
            if table.name not in snapshot.schemas:
                snapshot.schemas[table.name] = self._schema(snapshot, table)
            yield snapshot.schemas[table.name]

    def _forms(self, table: str, schema: NameMap[Any]) -> dict[str, Forms]:
        """Each column's own, and those that its values had beneath a view."""
        with self._snapshot() as snapshot:
            beneath = snapshot.forms.get(declared(self._policy, table).name, {})
        return {
            name: field_type(field.jsonValue()).forms.union(beneath.get(name, ()))
            for name, field in schema.items()
        }

    def _schema(self, snapshot: Snapshot, table: TablePolicy) -> NameMap[Any] | None:
        if self._is_shipped(table):
            snapshot.held.enter_context(self._driver.snapshot())
            return None
        sql = f"SELECT * FROM {self._view(table)}"
        fields = self.run(sql, lambda frame: frame.schema, public=True)
        return NameMap({field.name: field for field in fields})

    def _is_shipped(self, table: TablePolicy) -> bool:
        if table.name in self._frames:
            return table.name not in self._spark_frames
        has_files = bool(table.file or self._policy.source.path)
        return has_files and not tables.parquet_files(self._policy, table)

    def _view(self, source: TablePolicy | _Shipment) -> str:
        view = next((name for name, known in self._views.items() if known == source), None)
        view = view or _fresh_name()
        self._views[view] = source
        return view

    def _own_session(self) -> Any:
        """A DataFrame reaches the copy as a view, which the original has only for a moment."""
        if self._original is None:
            return connect.session_at(self._policy.source.url or "")
        with ExitStack() as views:
            for name, frame in self._spark_frames.items():
                sessions.check_frame(self._original, name, frame)
                view = source_view(self._view(self._policy.tables[name]))
                # Dropping a view uncaches its plan, so this one must differ from the frame's.
                frame.where("true").createTempView(view)
                views.callback(self._original.catalog.dropTempView, view)
            return sessions.copy_of(self._original)

    def _pin(
        self, snapshot: Snapshot, view: str, source: TablePolicy | _Shipment, public: bool
    ) -> None:
        if isinstance(source, TablePolicy):
            pin = snapshot.pin_frame if source.name in self._frames else snapshot.pin_table
            pin(view, source)
        elif public and not source.table.public:
            nulls = [*(GUARD.literal(None, type) for _, type in source.types), "1"]
            empty = snapshot.session.sql(f"SELECT * FROM {GUARD.table([nulls])} WHERE false")
            empty.createOrReplaceTempView(view)
        else:
            snapshot.pin_rows(view, source.table, self._shipped(snapshot.session, source))

    def _shipped(self, session: Any, shipment: _Shipment) -> Any:
        import pyarrow as pa
        from pyspark.sql.pandas.types import from_arrow_schema

        relation = self._driver.relation(shipment.table.name, dict(shipment.types))
        rows = self._driver.fetch_arrow(f"SELECT * FROM {relation}")
        plain = {pa.large_string(): pa.string(), pa.timestamp("us"): pa.timestamp("us", "UTC")}
        columns = [column.cast(plain.get(column.type, column.type)) for column in rows.columns]
        table = pa.table({f"c{place}": column for place, column in enumerate(columns)})
        # Without the schema, Spark Connect would fail on a table with no rows.
        return session.createDataFrame(table, from_arrow_schema(table.schema))


class _Stored(NamedTuple):
    sql: str
    fingerprint: tuple[Any, ...]


class _SparkWorkspace:
    dialect = SPARK

    def __init__(self, engine: SparkEngine) -> None:
        self._engine = engine
        self._stored: dict[str, _Stored] = {}
        self._checkpoints: dict[str, Any] = {}

    def kinds(self, sql: str) -> Mapping[str, Kind]:
        fields = self._engine.run(sql, lambda frame: frame.schema, public=True)
        return {field.name: tables.column_type(field.dataType).kind for field in fields}

    def secret(self, text: str) -> str:
        return f"'{text}'"

    def keep(self, sql: str, *, if_small: bool = False) -> str:
        name = _fresh_name()
        self._stored[name] = self._recovering(lambda: self._store(name, sql))
        return name

    def fetch(self, sql: str) -> "pa.Table":
        return self._recovering(
            lambda: self._engine.run(sql, lambda frame: frame.toArrow(), public=False)
        )

    def free(self) -> None:
        while self._checkpoints:
            sessions.unpersist(*self._checkpoints.popitem())

    def _store(self, name: str, sql: str) -> _Stored:
        def store(frame: Any) -> _Stored:
            if name in self._checkpoints:
                sessions.unpersist(name, self._checkpoints.pop(name))
            frame = self._checkpoints[name] = sessions.checkpoint(frame)
            frame.createOrReplaceTempView(name)
            # xxhash64 passes over a NULL, so the places of those are hashed too.
            hashed = ", ".join(f"{column}, {column} IS NULL" for column in frame.columns)
            sums = frame.selectExpr("count(*)", SPARK.sum(f"xxhash64({hashed})")).collect()
            return _Stored(sql, tuple(sums[0]))

        return self._engine.run(sql, store, public=False)

    def _recovering(self, action: Callable[[], _Result]) -> _Result:
        for _ in range(_RECOVERIES):
            with suppress(sessions.LostCheckpointError):
                return action()
            for name, lost in self._stored.items():
                if self._store(name, lost.sql) != lost:
                    raise EngineError("Spark lost the sample, and the tables have changed since")
        return action()


def _fresh_name() -> str:
    return f"dps4s_{uuid.uuid4().hex}"


def _stored_type(field: Any) -> str:
    # A CHAR(n) or a VARCHAR(n) usually shows only in the metadata.
    type = field.metadata.get("__CHAR_VARCHAR_TYPE_STRING") or field.dataType.simpleString()
    return str(type).lower()
