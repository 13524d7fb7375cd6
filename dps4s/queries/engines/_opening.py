"""Choosing the engine that a policy asks for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dps4s._errors import InputError, PolicyError
from dps4s.queries._policy import Policy
from dps4s.queries._policy_reader import POSTGRES_SCHEMES
from dps4s.queries.engines._catalogue import DeclaredTable
from dps4s.queries.engines._interface import Engine

_SPARK_SCHEMES = ("local[", "spark://", "sc://", "k8s://")
_SPARK_MASTERS = ("local", "yarn")


def open_engine(
    policy: Policy, *, tables: Mapping[str, Any] | None = None, spark: Any = None
) -> Engine:
    """The engine for a policy's source, for data frames by name, or for a `SparkSession`."""
    url = policy.source.url or ""
    if url.startswith(POSTGRES_SCHEMES):
        if tables or spark is not None:
            raise InputError("a policy with a PostgreSQL url cannot go with tables= or spark=")
        from dps4s.queries.engines._postgres import PostgresEngine

        return PostgresEngine(policy, url)
    if spark is not None or url in _SPARK_MASTERS or url.startswith(_SPARK_SCHEMES):
        from dps4s.queries.engines._spark import SparkEngine

        return SparkEngine(policy, tables or {}, spark)
    # The url is not shown, since it may hold a password.
    if url:
        raise PolicyError(
            "source.url must begin with postgresql://, or name Spark: "
            "local[*], spark://, sc://, k8s:// or yarn"
        )
    if policy.source.remote:
        raise PolicyError("only Spark can read a remote source.path: add its url")
    from dps4s.queries.engines._duckdb import DuckDBEngine

    return DuckDBEngine(policy, tables)


def declared_keys(source: str | Path) -> dict[str, DeclaredTable]:
    """The tables of a DuckDB file or a PostgreSQL URL, with their keys. Reads no row."""
    if isinstance(source, str) and source.startswith(POSTGRES_SCHEMES):
        from dps4s.queries.engines._postgres_catalogue import postgres_tables

        return postgres_tables(source)
    from dps4s.queries.engines._duckdb_file import duckdb_tables

    return duckdb_tables(Path(source))
