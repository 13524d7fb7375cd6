"""Choosing the engine that a policy asks for."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dps4s._errors import InputError, PolicyError
from dps4s._process.forks import delaying_forks, in_each_child
from dps4s.queries.engines._declarations import DeclaredTable
from dps4s.queries.engines._interface import Engine
from dps4s.queries.engines._shared import NO_SPARK_AFTER_FORK, SharedEngine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._reader import POSTGRES_SCHEMES

_SPARK_SCHEMES = ("local[", "spark://", "sc://", "k8s://")
_SPARK_MASTERS = ("local", "yarn")
_inherited_spark = False


def open_engine(
    policy: Policy, *, tables: Mapping[str, Any] | None = None, spark: Any = None
) -> Engine:
    """The engine for a policy's source, for data frames by name, or for a `SparkSession`.

    Threads may share it, and except on Spark a forked child may go on using it.
    """
    with delaying_forks():
        return SharedEngine(_open(policy, tables, spark))


def _open(policy: Policy, tables: Mapping[str, Any] | None, spark: Any) -> Engine:
    url = policy.source.url or ""
    if url.startswith(POSTGRES_SCHEMES):
        if tables or spark is not None:
            raise InputError("a policy with a PostgreSQL url cannot go with tables= or spark=")
        from dps4s.queries.engines.postgres._engine import PostgresEngine

        return PostgresEngine(policy, url)
    if spark is not None or url in _SPARK_MASTERS or url.startswith(_SPARK_SCHEMES):
        if _inherited_spark:
            raise InputError(NO_SPARK_AFTER_FORK)
        from dps4s.queries.engines.spark._engine import SparkEngine

        return SparkEngine(policy, tables or {}, spark)
    # The url is not shown, since it may hold a password.
    if url:
        raise PolicyError(
            "source.url must begin with postgresql://, or name Spark: "
            "local[*], spark://, sc://, k8s:// or yarn"
        )
    if policy.source.remote:
        raise PolicyError("only Spark can read a remote source.path: add its url")
    from dps4s.queries.engines.duckdb._engine import DuckDBEngine

    return DuckDBEngine(policy, tables)


def declared_keys(source: str | Path) -> dict[str, DeclaredTable]:
    """The tables of a DuckDB file or a PostgreSQL URL, with their keys. Reads no row."""
    if isinstance(source, str) and source.startswith(POSTGRES_SCHEMES):
        from dps4s.queries.engines.postgres._catalogue import postgres_tables

        return postgres_tables(source)
    from dps4s.queries.engines.duckdb._file import duckdb_tables

    return duckdb_tables(Path(source))


def _notice_inherited_spark() -> None:
    """The child would talk to the parent's JVM, or Spark Connect server, on the same sockets."""
    global _inherited_spark
    context = getattr(sys.modules.get("pyspark"), "SparkContext", None)
    connect = getattr(sys.modules.get("pyspark.sql.connect.session"), "SparkSession", None)
    if getattr(context, "_gateway", None) or getattr(connect, "_default_session", None):
        _inherited_spark = True


in_each_child(_notice_inherited_spark)
