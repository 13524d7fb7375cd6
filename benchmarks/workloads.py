"""The queries that are measured. Each can give its units, and most can run from their files."""

import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

import dps4s
from benchmarks import synthetic
from benchmarks import tpch as tpch_queries
from benchmarks.setting import Setting
from dps4s import Units
from dps4s._options import Options
from dps4s.mechanisms._api import release_source
from dps4s.queries import graphs as patterns
from dps4s.queries.files import read_units

MAX_DEGREE = 1024

_SCALAR_BUDGET = {"epsilon": 1.0, "delta": 0.0}
_GROUPED_BUDGET = {"epsilon": 4.0, "delta": 1e-7}

_GRAPH_FILES = {
    "amazon": "amazon.txt.gz",
    "deezer": "deezer.txt.gz",
    "condmat": "condmat.txt.gz",
    "lastfm": "lastfm.csv",
}
_COMMENT_MARKS = {"amazon": "%", "deezer": "#"}
# Each self-join meets every copy once. Ordering its nodes keeps the joins small.
_SELF_JOINS = {
    "edge": "SELECT count(*) FROM edges",
    "path2": "SELECT count(*) FROM arcs x JOIN arcs y ON x.a = y.a AND x.b < y.b",
    "triangle": """
        SELECT count(*) FROM edges x
        JOIN edges y ON x.b = y.a JOIN edges z ON z.a = x.a AND z.b = y.b""",
    "rectangle": """,
        wedges AS MATERIALIZED (
          SELECT x.a AS lowest, x.b AS middle, y.b AS far
          FROM edges x JOIN arcs y ON x.b = y.a AND x.a < y.b)
        SELECT count(*) FROM wedges x
        JOIN wedges y ON x.lowest = y.lowest AND x.far = y.far AND x.middle < y.middle""",
}


class Workload(ABC):
    """`budget` holds ε and δ, and `max_units` the public bound that the paper's ladders need."""

    name: str
    kind: str
    budget: dict[str, Any] = _SCALAR_BUDGET
    max_units: int | None = None

    @abstractmethod
    def units(self) -> Units:
        """The joined rows, in memory."""


class Stored(Workload):
    """A workload on files. Both answers start from those, keep nothing, and total the groups."""

    @abstractmethod
    def private(self, **options: Any) -> float:
        """By dps4s, as a user would ask."""

    @abstractmethod
    def exact(self) -> float:
        """By DuckDB, with no privacy."""


@dataclass
class Pattern(Stored):
    graph: str
    pattern: str
    path: Path
    kind: str = "graph"

    def __post_init__(self) -> None:
        self.name = f"{self.graph} {self.pattern}"
        self.max_units = patterns.max_units(self.pattern, MAX_DEGREE)

    def units(self) -> Units:
        return patterns.pattern_units(patterns.read_graph(self.path), self.pattern)

    def private(self, **options: Any) -> float:
        source = patterns.pattern_source(patterns.read_graph(self.path), self.pattern)
        return float(release_source(source, Options(**self.budget, **options)).values[0])

    def exact(self) -> float:
        sql = f"""
            WITH edges AS MATERIALIZED (
              SELECT DISTINCT least(u, v) AS a, greatest(u, v) AS b
              FROM read_csv(?, delim = ' ', comment = ?, header = false, auto_detect = false,
                            columns = {{u: 'INTEGER', v: 'INTEGER'}})
              WHERE u <> v),
            arcs AS (SELECT a, b FROM edges UNION ALL SELECT b, a FROM edges)
            {_SELF_JOINS[self.pattern]}"""
        return _exact_total(duckdb.connect(), sql, str(self.path), _COMMENT_MARKS[self.graph])


@dataclass
class UnitFolder(Stored):
    name: str
    path: Path
    owners: int
    kind = "units"
    budget = _GROUPED_BUDGET

    def units(self) -> Units:
        return read_units(self.path, owners=self.owners, weight_range=(1, 1))[0]

    def private(self, **options: Any) -> float:
        return float(dps4s.release(self.units(), **self.budget, **options).values.sum())

    def exact(self) -> float:
        # A line ends with a space, which makes one more column.
        others = ", ".join(f"c{index}: 'VARCHAR'" for index in range(self.owners + 1))
        sql = f"""
            SELECT filename, sum(weight)
            FROM read_csv(?, delim = ' ', header = false, auto_detect = false, filename = true,
                          columns = {{weight: 'DOUBLE', {others}}})
            GROUP BY filename"""
        return _exact_total(duckdb.connect(), sql, str(self.path / "*.txt.gz"))


@dataclass
class Query(Stored):
    name: str
    query: tpch_queries.Workload
    folder: Path
    kind = "sql"

    def __post_init__(self) -> None:
        self.budget = {"epsilon": self.query.epsilon, "delta": self.query.delta}

    def units(self) -> Units:
        with dps4s.connect(self.query.policy(self.folder)) as session:
            (part,) = session._plan(self.query.sql, **self.budget).parts
            return session._engine.units(part.groups.units[0]).in_memory()._units

    def private(self, **options: Any) -> float:
        with dps4s.connect(self.query.policy(self.folder)) as session:
            return _total(session.query(self.query.sql, **self.budget, **options).rows)

    def exact(self) -> float:
        return _exact_total(tpch_queries.exact_connection(self.folder), self.query.sql)


@dataclass
class Made(Workload):
    name: str
    make: Callable[[], Units]
    kind = "further"

    def units(self) -> Units:
        return self.make()


def graph(setting: Setting, name: str, pattern: str, kind: str = "graph") -> Pattern:
    return Pattern(name, pattern, setting.data / "graphs" / _GRAPH_FILES[name], kind)


def graphs(setting: Setting) -> list[Pattern]:
    names = setting.sized(quick=["amazon"], full=["amazon", "deezer"])
    shapes = setting.sized(quick=["edge", "triangle"], full=list(_SELF_JOINS))
    return [graph(setting, name, pattern) for name in names for pattern in shapes]


def stack_overflow(setting: Setting) -> list[UnitFolder]:
    owners = setting.sized(quick={"edge": 2}, full={"edge": 2, "path2": 3, "path3": 4})
    return [
        UnitFolder(f"c2a {pattern}", setting.data / "stackoverflow" / f"c2a-{pattern}", count)
        for pattern, count in owners.items()
    ]


def tpch(setting: Setting, scale: float | None = None) -> list[Query]:
    folder = setting.tpch_folder(scale or setting.sized(quick=0.05, full=4))
    names = setting.sized(quick=["Q5", "items"], full=list(tpch_queries.WORKLOADS))
    return [Query(name, tpch_queries.WORKLOADS[name], folder) for name in names]


def tpch_scalars(setting: Setting) -> list[Query]:
    return [workload for workload in tpch(setting) if workload.budget == _SCALAR_BUDGET]


def grouped(setting: Setting) -> list[Stored]:
    queries = [workload for workload in tpch(setting) if workload.budget == _GROUPED_BUDGET]
    return [*stack_overflow(setting), *queries]


def standard(setting: Setting) -> list[Stored]:
    """The paper's workloads, and two scalar queries on TPC-H."""
    return [*graphs(setting), *stack_overflow(setting), *tpch(setting)]


def further(setting: Setting) -> list[Workload]:
    """Smaller graphs, a shop with 59 customers, and synthetic tables."""
    shapes = setting.sized(quick=["edge"], full=["edge", "path2", "triangle"])
    chosen: list[Workload] = [
        graph(setting, name, pattern, "further")
        for name in ("condmat", "lastfm")
        for pattern in shapes
    ]
    chosen.append(Made("Chinook sales", partial(_chinook_sales, setting.data / "chinook.sqlite")))
    return chosen + _tables(setting.sized(quick=5000, full=100_000))


def small_tables() -> list[Workload]:
    return _tables(1000)


def _tables(n_users: int) -> list[Workload]:
    forms = {"count": {}, "sum": {"summed": True}, "count with two owners": {"owners": 2}}
    return [
        Made(
            f"{n_users:,} users, {tail} tail, {name}",
            partial(synthetic.table, n_users, heavy=tail == "heavy", **form),
        )
        for tail in ("light", "heavy")
        for name, form in forms.items()
    ]


def _chinook_sales(path: Path) -> Units:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
        rows = np.array(database.execute("SELECT CustomerId, Total FROM Invoice").fetchall())
    return Units(rows[:, :1].astype(int), rows[:, 1], weight_range=(0, np.inf))


def _exact_total(connection: duckdb.DuckDBPyConnection, sql: str, *parameters: str) -> float:
    with connection:
        connection.execute("SET enable_progress_bar = false")
        return _total(connection.execute(sql, parameters).fetchall())


def _total(rows: Any) -> float:
    return sum(float(row[-1]) for row in rows)
