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
from dps4s.queries._policy import Policy, TablePolicy
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.engines import _spark_session as sessions
from dps4s.queries.engines import _spark_tables as tables
from dps4s.queries.engines._catalogue import column_types, declared, find_column
from dps4s.queries.engines._conversion import converted
from dps4s.queries.engines._dialect import SPARK
from dps4s.queries.engines._duckdb import DuckDBEngine
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.engines._pushdown import PushedUnits
from dps4s.queries.sql._guard_forms import on_calendar
from dps4s.queries.sql._guard_spark import GUARD

if TYPE_CHECKING:
    import pyarrow as pa

_Result = TypeVar("_Result")

_RECOVERIES = 2
_BYTE_FOR_BYTE = "utf8_binary"
# A cell that Python cannot hold would fail the fetch.
_FETCHED: Mapping[Kind, Callable[[str], str]] = {
    "text": "make_valid_utf8({})".format,
    "date": on_calendar,
    "timestamp": lambda column: f"CAST({on_calendar(column)} AS TIMESTAMP_NTZ)",
}


class _Shipment(NamedTuple):
    """Columns of a table that DuckDB reads on the driver, such as a CSV file."""

    table: TablePolicy
    types: Mapping[str, ColumnType]


class SparkEngine:
    """Each snapshot has its own copy of the session, in which the tables are pinned as views."""

    dialect = "spark"

    def __init__(self, policy: Policy, frames: Mapping[str, Any], spark: Any) -> None:
        self._policy = policy
        self._frames = NameMap({declared(policy, name).name: f for name, f in frames.items()})
        self._held = ExitStack()
        if spark is None:
            spark, stop = sessions.start(policy.source.url or "")
            self._held.callback(stop)
        sessions.check_session(spark)
        self._original = spark
        self._session: Any = None
        self._views: dict[str, TablePolicy | _Shipment] = {}
        self._pinned: set[str] = set()
        self._schemas: dict[str, NameMap[Any]] = {}

    def columns(self, table: str) -> Mapping[str, ColumnType | None]:
        policy = declared(self._policy, table)
        if self._is_shipped(policy):
            return self._driver.columns(table)
        stored = {n: tables.column_type(f.dataType) for n, f in self._schema(policy).items()}
        return column_types(self._policy, table, stored)

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        policy = declared(self._policy, table)
        if self._is_shipped(policy):
            self._driver.relation(table, types)
            view = self._view(_Shipment(policy, dict(types)))
            values = [f"t.c{place}" for place in range(len(types))]
        else:
            view, schema = self._view(policy), self._schema(policy)
            values = []
            for name, wanted in types.items():
                stored = find_column(name, table, schema).dataType
                values.append(_read(f"t.{GUARD.quote(schema.spelling(name))}", stored, wanted))
        columns = [f"{v} AS {GUARD.quote(name)}" for v, name in zip(values, types, strict=True)]
        return f"(SELECT {', '.join(columns) or '1 AS one'} FROM {view} AS t)"

    def unique_keys(self, table: str) -> Collection[frozenset[str]]:
        return ()

    def collations(self, table: str) -> Mapping[str, str]:
        """The text columns that the source compares other than byte for byte, and how."""
        policy = declared(self._policy, table)
        if self._is_shipped(policy):
            return getattr(self._driver, "collations", lambda _: {})(table)
        named = {name: _collation(field) for name, field in self._schema(policy).items()}
        return {name: how for name, how in named.items() if how != _BYTE_FOR_BYTE}

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        if self._session is not None:
            yield
            return
        self._session = sessions.guarded(None, self._copied_session, public=True)
        self._pinned = set()
        try:
            yield
        finally:
            session, self._session = self._session, None
            sessions.release(session)

    def fetch_public(self, sql: str) -> list[tuple[Any, ...]]:
        return self.run(sql, _rows, public=True)

    def validate(self, sql: str) -> None:
        self.run(sql, lambda frame: frame.schema, public=True)

    def fetch_private(self, sql: str) -> list[tuple[Any, ...]]:
        return self.run(sql, _rows, public=False)

    def units(self, query: UnitQuery) -> PushedUnits:
        return PushedUnits(query, self._workspace)

    def close(self) -> None:
        self._held.close()

    def run(self, sql: str, action: Callable[[Any], _Result], *, public: bool) -> _Result:
        """Apply `action` to the DataFrame of a SELECT."""
        if not sql.lstrip("( \n").upper().startswith(("SELECT", "WITH")):
            raise QueryError("only one SELECT can be run")

        def run() -> _Result:
            for view, source in self._views.items():
                if view in sql and view not in self._pinned:
                    self._pin(view, source, public)
            # Within parentheses nothing but a query parses.
            return action(self._session.sql(f"({sql})"))

        with self.snapshot():
            return sessions.guarded(self._session, run, public=public)

    @contextmanager
    def _workspace(self) -> Iterator["_Workspace"]:
        with self.snapshot():
            workspace = _Workspace(self)
            try:
                yield workspace
            finally:
                workspace.free()

    @cached_property
    def _driver(self) -> DuckDBEngine:
        frames = {name: f for name, f in self._frames.items() if not tables.is_spark_frame(f)}
        engine = DuckDBEngine(self._policy, frames)
        self._held.callback(engine.close)
        return engine

    def _is_shipped(self, table: TablePolicy) -> bool:
        if table.name in self._frames:
            return not tables.is_spark_frame(self._frames[table.name])
        has_files = bool(table.file or self._policy.source.path)
        return has_files and not tables.parquet_files(self._policy, table)

    def _view(self, source: TablePolicy | _Shipment) -> str:
        view = next((name for name, known in self._views.items() if known == source), None)
        view = view or _fresh_name()
        self._views[view] = source
        return view

    def _copied_session(self) -> Any:
        """A DataFrame reaches the copy as a view, which the original has only for a moment."""
        with ExitStack() as views:
            for name, frame in self._frames.items():
                if tables.is_spark_frame(frame):
                    view = self._view(self._policy.tables[name])
                    # Dropping a view uncaches its plan, so this one must differ from the frame's.
                    frame.where("true").createTempView(view)
                    views.callback(self._original.catalog.dropTempView, view)
            return sessions.copy_of(self._original)

    def _schema(self, table: TablePolicy) -> NameMap[Any]:
        if table.name not in self._schemas:
            sql = f"SELECT * FROM {self._view(table)}"
            fields = self.run(sql, lambda frame: frame.schema, public=True)
            self._schemas[table.name] = NameMap({field.name: field for field in fields})
        return self._schemas[table.name]

    def _pin(self, view: str, source: TablePolicy | _Shipment, public: bool) -> None:
        if isinstance(source, TablePolicy):
            if source.name not in self._frames:
                self._read_table(source).createOrReplaceTempView(view)
            self._pinned.add(view)
        elif public and not source.table.public:
            nulls = [*(GUARD.literal(None, type) for type in source.types.values()), "1"]
            empty = self._session.sql(f"SELECT * FROM {GUARD.table([nulls])} WHERE false")
            empty.createOrReplaceTempView(view)
        else:
            self._session.createDataFrame(self._shipped(source)).createOrReplaceTempView(view)
            self._pinned.add(view)

    def _read_table(self, table: TablePolicy) -> Any:
        if table.file or self._policy.source.path:
            return tables.read_files(self._session, tables.parquet_files(self._policy, table))
        if self._policy.source.remote:
            return tables.read_remote(self._session, self._policy.source.remote, table)
        return tables.read_catalogue(self._session, table)

    def _shipped(self, shipment: _Shipment) -> "pa.Table":
        import pyarrow as pa

        relation = self._driver.relation(shipment.table.name, shipment.types)
        rows = self._driver.fetch_arrow(f"SELECT * FROM {relation}")
        plain = {pa.large_string(): pa.string(), pa.timestamp("us"): pa.timestamp("us", "UTC")}
        columns = [column.cast(plain.get(column.type, column.type)) for column in rows.columns]
        return pa.table({f"c{place}": column for place, column in enumerate(columns)})


class _Stored(NamedTuple):
    sql: str
    frame: Any
    fingerprint: tuple[Any, ...]


class _Workspace:
    dialect = SPARK

    def __init__(self, engine: SparkEngine) -> None:
        self._engine = engine
        self._stored: dict[str, _Stored] = {}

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
        while self._stored:
            _unpersist(self._stored.popitem()[1].frame)

    def _store(self, name: str, sql: str) -> _Stored:
        def store(frame: Any) -> _Stored:
            frame = frame.localCheckpoint()
            try:
                frame.createOrReplaceTempView(name)
                # xxhash64 passes over a NULL, so the places of those are hashed too.
                cells = ", ".join(f"{column}, {column} IS NULL" for column in frame.columns)
                sums = frame.selectExpr("count(*)", SPARK.sum(f"xxhash64({cells})")).collect()
            except BaseException:
                _unpersist(frame)
                raise
            return _Stored(sql, frame, tuple(sums[0]))

        return self._engine.run(sql, store, public=False)

    def _recovering(self, action: Callable[[], _Result]) -> _Result:
        for _ in range(_RECOVERIES):
            with suppress(sessions.LostCheckpointError):
                return action()
            for name, lost in self._stored.items():
                _unpersist(lost.frame)
                again = self._store(name, lost.sql)
                self._stored[name] = lost._replace(frame=again.frame)
                if again.fingerprint != lost.fingerprint:
                    raise EngineError("Spark lost the sample, and the tables have changed since")
        return action()


def _fresh_name() -> str:
    return f"dps4s_{uuid.uuid4().hex}"


def _unpersist(checkpoint: Any) -> None:
    # Spark Connect frees a checkpoint with its last reference.
    if not sessions.is_remote(checkpoint):
        with suppress(Exception):
            checkpoint._jdf.queryExecution().logical().rdd().unpersist(True)


def _collation(field: Any) -> str:
    name = str(getattr(field.dataType, "collation", None) or _BYTE_FOR_BYTE).lower()
    # Spark pads a CHAR(n) to compare it, and usually shows its type only in the metadata.
    type = field.metadata.get("__CHAR_VARCHAR_TYPE_STRING") or field.dataType.simpleString()
    if not type.startswith("char(") or name.endswith("_rtrim"):
        return name
    return "rtrim" if name == _BYTE_FOR_BYTE else f"{name}_rtrim"


def _read(column: str, stored: Any, wanted: ColumnType) -> str:
    type = tables.column_type(stored)
    if type.kind == "other":
        type = ColumnType("text")
    # A cast to plain STRING also drops a collation.
    return converted(GUARD, f"CAST({column} AS {GUARD.type_name(type)})", type, wanted)


def _rows(frame: Any) -> list[tuple[Any, ...]]:
    kinds = [tables.column_type(field.dataType).kind for field in frame.schema]
    names = [f"c{place}" for place in range(len(kinds))]
    cells = [
        f"{_FETCHED.get(kind, str)(name)} AS {name}"
        for name, kind in zip(names, kinds, strict=True)
    ]
    table = frame.toDF(*names).selectExpr(*cells).toArrow()
    return list(zip(*(column.to_pylist() for column in table.columns), strict=True))
