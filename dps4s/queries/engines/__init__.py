"""The databases that join, sample and reduce units: DuckDB, PostgreSQL and Spark."""

from dps4s.queries.engines._declarations import DeclaredForeignKey, DeclaredTable
from dps4s.queries.engines._interface import Engine, UnitQuery
from dps4s.queries.engines._opening import declared_keys, open_engine

__all__ = [
    "DeclaredForeignKey",
    "DeclaredTable",
    "Engine",
    "UnitQuery",
    "declared_keys",
    "open_engine",
]
