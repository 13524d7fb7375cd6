"""A real PostgreSQL server and a real Spark session, and the same tables on every engine.

Import the fixtures `postgres`, `spark` and `host`, and run a test on each engine with
`@pytest.mark.parametrize("host", ENGINES, indirect=True)`. Then `host.place(policy, tables)` gives
the arguments of `dps4s.connect` or `open_engine`.

`connect_url` is a Spark Connect server in the JVM of `spark`, with the same catalogue, and
`spark_connect` a new session on it. `any_spark` runs a test on a new session of each kind.
"""

import atexit
import functools
import importlib.util
import itertools
import os
import shutil
import warnings
from contextlib import ExitStack

import pyarrow.parquet as pq
import pytest

from benchmarks.servers import LOOPBACK, PostgresServer, postgres_folder
from dps4s.queries import Policy

on_postgres = pytest.mark.xdist_group("postgres")
on_spark = pytest.mark.xdist_group("spark")
ENGINES = [
    "duckdb",
    pytest.param("postgres", marks=on_postgres),
    pytest.param("spark", marks=on_spark),
]

# Each module that imports a session fixture gets its own copy, so the servers are held here.
_running = ExitStack()
atexit.register(_running.close)
_numbers = itertools.count()


def _require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("DPS4S_REQUIRE_ENGINES") == "1" else pytest.skip)(reason)


@functools.cache
def _postgres():
    return _running.enter_context(PostgresServer())


@functools.cache
def _spark(warehouse):
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(warehouse),
        "spark.connect.grpc.binding.address": LOOPBACK,
        "spark.connect.grpc.binding.port": "0",
        # Tiny tables are quickest with little compiling.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.sql.codegen.wholeStage": "false",
        # Settings that a user may have, and that must not change an answer.
        "spark.sql.session.timeZone": "Asia/Kolkata",
        "spark.sql.ansi.enabled": "true",
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    _running.callback(session.stop)
    return session


@functools.cache
def _connect_url(spark):
    package = spark._jvm.org.apache.spark.sql.connect.service
    service = getattr(getattr(package, "SparkConnectService$"), "MODULE$")
    service.start(spark._jsc.sc())
    return f"sc://{LOOPBACK}:{service.localPort()}"


@pytest.fixture(scope="session")
def postgres():
    _require(postgres_folder(), "PostgreSQL is not installed: apt-get install postgresql")
    _require(importlib.util.find_spec("psycopg"), "the postgres extra is not installed")
    return _postgres()


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    _require(shutil.which("java"), "Java is not installed: apt-get install default-jre-headless")
    _require(importlib.util.find_spec("pyspark"), "the spark extra is not installed")
    return _spark(tmp_path_factory.getbasetemp() / "warehouse")


@pytest.fixture(scope="session")
def connect_url(spark):
    _require(importlib.util.find_spec("grpc_status"), "the spark-connect extra is not installed")
    return _connect_url(spark)


@pytest.fixture
def spark_connect(connect_url):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        from pyspark.sql.connect.session import SparkSession

    # The builder would turn all of PySpark in this process over to Spark Connect.
    session = SparkSession(connect_url)
    yield session
    session.stop()


@pytest.fixture(params=["classic", "connect"])
def any_spark(request, spark):
    classic = request.param == "classic"
    return spark.newSession() if classic else request.getfixturevalue("spark_connect")


class Host:
    """Puts Arrow tables where one engine reads them."""

    def __init__(self, dialect, server, folders):
        self.dialect, self.server, self._folders = dialect, server, folders

    def place(self, policy, tables):
        """A policy, given as a dict with no source, and the keywords that go with it."""
        if self.dialect == "postgres":
            source = {"url": self.server.load(f"s{next(_numbers)}", tables)}
        else:
            folder = self._folders.mktemp("tables")
            for name, table in tables.items():
                pq.write_table(table, folder / f"{name}.parquet")
            source = {"path": str(folder)}
        options = {"spark": self.server} if self.dialect == "spark" else {}
        return Policy.from_dict({**policy, "source": source}), options


@pytest.fixture(scope="session")
def host(request, tmp_path_factory):
    server = None if request.param == "duckdb" else request.getfixturevalue(request.param)
    return Host(request.param, server, tmp_path_factory)
