"""Checks on dps4s, its plugins and mechanisms of your own. They run on made-up data."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dps4s.verification._conformance import SolverCheck, check_solver
    from dps4s.verification._findings import Finding, Report
    from dps4s.verification._neighbours import Neighbours
    from dps4s.verification._own import audit_black_box, audit_noisy_statistic
    from dps4s.verification._suite import audit
    from dps4s.verification.sql import audit_sql

__all__ = [
    "Finding",
    "Neighbours",
    "Report",
    "SolverCheck",
    "audit",
    "audit_black_box",
    "audit_noisy_statistic",
    "audit_sql",
    "check_solver",
]

# Loaded on first use, so that the oracle alone brings in no solver and no mechanism.
_HOMES = {
    "Finding": "_findings",
    "Neighbours": "_neighbours",
    "Report": "_findings",
    "SolverCheck": "_conformance",
    "audit": "_suite",
    "audit_black_box": "_own",
    "audit_noisy_statistic": "_own",
    "audit_sql": "sql",
    "check_solver": "_conformance",
}
_MODULES = ("oracle", "strategies")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
