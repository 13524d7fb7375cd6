"""TPC-H Q5 on each engine, and a join of 500 million units on DuckDB. Figures are plain JSON.

Each measurement has a process of its own, so its peak of memory is Python's and DuckDB's alone.
That of a server or a JVM is not counted.
"""

import os
import shutil
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dps4s
from benchmarks import tpch as schema
from benchmarks.isolation import Figures, Limit, Steps, each, peak_bytes
from benchmarks.servers import LOOPBACK, PostgresServer, postgres_folder, spark_cluster

_Q5 = schema.WORKLOADS["Q5"]
_Q5_COLUMNS = {
    "lineitem": "l_orderkey l_linenumber l_partkey l_suppkey l_quantity l_extendedprice "
    "l_discount l_tax l_shipdate l_returnflag l_linestatus l_shipmode",
    "orders": "o_orderkey o_custkey o_totalprice o_orderdate o_orderstatus o_orderpriority",
    "customer": "c_custkey c_nationkey c_acctbal",
    "supplier": "s_suppkey s_nationkey",
    "partsupp": "ps_partkey ps_suppkey ps_supplycost",
    "part": "p_partkey",
    "region": "r_regionkey",
    "nation": "n_nationkey n_name n_regionkey",
}
_LIMIT = Limit(900)


def run(quick: bool, tpch: Path) -> dict[str, Figures]:
    """A row of figures for each engine that is installed, and one for the large join."""
    figures = each({"Q5 on DuckDB": partial(_q5, tpch, {"path": str(tpch)})})
    if postgres_folder():
        with PostgresServer() as server:
            tables = {
                name: pq.read_table(tpch / f"{name}.parquet", columns=columns.split())
                for name, columns in _Q5_COLUMNS.items()
            }
            source = {"url": server.load("tpch", tables)}
            del tables
            figures |= each({"Q5 on PostgreSQL": partial(_q5, tpch, source)})
    if shutil.which("java"):
        figures |= each({"Q5 on Spark": partial(_q5_on_spark, tpch, "local[2]")})
        with spark_cluster(n_workers=2) as master:
            figures |= each({"Q5 on a Spark cluster": partial(_q5_on_spark, tpch, master)})
    return figures | each({"large join": partial(_large_join, 5 * 10 ** (6 if quick else 8))})


def _q5(folder: Path, source: dict[str, str], **options: Any) -> Steps:
    """With one seed, every engine should have the very same error."""
    yield _LIMIT
    policy = {"source": source, "tables": schema.declarations(_Q5.private)}
    with dps4s.connect(policy, **options) as session:
        start = time.perf_counter()
        rows = session.query(_Q5.sql, epsilon=_Q5.epsilon, delta=_Q5.delta, seed=1).rows
        yield {"seconds": time.perf_counter() - start, "peak_bytes": peak_bytes()}
    with schema.exact_connection(folder) as connection:
        connection.execute("SET enable_progress_bar = false")
        exact = dict(connection.execute(_Q5.sql).fetchall())
    truth = np.array([float(exact.get(nation, 0)) for nation, _ in rows])
    errors = np.array([float(revenue) for _, revenue in rows]) - truth
    yield {"error": float(np.linalg.norm(errors) / np.linalg.norm(truth))}


def _q5_on_spark(folder: Path, master: str) -> Steps:
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = LOOPBACK
    settings = {
        "spark.driver.host": LOOPBACK,
        "spark.driver.memory": "2g",
        "spark.executor.memory": "2g",
        "spark.sql.shuffle.partitions": "4",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
    }
    with SparkSession.builder.master(master).config(map=settings).getOrCreate() as spark:
        yield from _q5(folder, {"path": str(folder.absolute())}, spark=spark)
        # One of these is the driver.
        known = spark.sparkContext._jsc.sc().statusTracker().getExecutorInfos()
        yield {"executor_processes": len(known) - 1}


def _large_join(n_units: int) -> Steps:
    """Each wish of a buyer meets each offer of a seller in the same market, with skewed users."""
    yield _LIMIT
    generator = np.random.default_rng(1)
    n_markets, n_users = n_units // 250_000, n_units // 5000
    markets = np.arange(500 * n_markets) % n_markets
    activity = generator.lognormal(size=n_users)
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        tables: dict[str, Any] = {}
        for name, users in (("wishes", "buyers"), ("offers", "sellers")):
            owners = generator.choice(n_users, len(markets), p=activity / activity.sum())
            pq.write_table(pa.table({"id": np.arange(n_users)}), folder / f"{users}.parquet")
            pq.write_table(pa.table({"id": owners, "market": markets}), folder / f"{name}.parquet")
            tables[users] = {"key": ["id"], "private": True}
            tables[name] = {"foreign_keys": [{"columns": ["id"], "references": users}]}
        policy = {"source": {"path": str(folder)}, "tables": tables}
        session = held.enter_context(dps4s.connect(policy))
        start = time.perf_counter()
        sql = "SELECT count(*) FROM wishes JOIN offers USING (market)"
        ((count,),) = session.query(sql, epsilon=1).rows
        yield {
            "units": n_units,
            "seconds": time.perf_counter() - start,
            "peak_bytes": peak_bytes(),
            "error": abs(count - n_units) / n_units,
        }
