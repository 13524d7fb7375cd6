"""SQL over joined tables with user-level differential privacy."""

import importlib
from typing import TYPE_CHECKING, Any

from dps4s._errors import (
    BudgetError,
    EngineError,
    Error,
    InputError,
    PolicyError,
    QueryError,
    SolverError,
)

if TYPE_CHECKING:
    from dps4s.mechanisms import Release, release
    from dps4s.queries import Policy
    from dps4s.session import Goal, Result, Session, connect
    from dps4s.units import Units

__all__ = [
    "BudgetError",
    "EngineError",
    "Error",
    "Goal",
    "InputError",
    "Policy",
    "PolicyError",
    "QueryError",
    "Release",
    "Result",
    "Session",
    "SolverError",
    "Units",
    "connect",
    "release",
]

# Loaded on first use, so that the calculator alone brings in no solver and no database.
_HOMES = {
    "Goal": "session",
    "Policy": "queries",
    "Release": "mechanisms",
    "Result": "session",
    "Session": "session",
    "Units": "units",
    "connect": "session",
    "release": "mechanisms",
}
_SUBPACKAGES = ("accounting", "mechanisms", "solvers", "verification")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"dps4s.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return importlib.import_module(f"dps4s.{name}")
    raise AttributeError(f"module 'dps4s' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
