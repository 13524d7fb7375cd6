"""The guards, by the names of their engines."""

from dps4s.queries.dialects import _duckdb, _postgres, _spark
from dps4s.queries.dialects._guard import Guard

_GUARDS: dict[str, Guard] = {g.dialect: g for g in (_duckdb.GUARD, _postgres.GUARD, _spark.GUARD)}


def guard_for(dialect: str) -> Guard:
    return _GUARDS[dialect]
