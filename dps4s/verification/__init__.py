"""Checks on dps4s and its plugins, which run on public problems."""

from dps4s.verification._conformance import SolverCheck, check_solver

__all__ = ["SolverCheck", "check_solver"]
