"""Testing a backend alone: with no presolve to help it, and no other backend to stand in."""

import os
import tempfile
from dataclasses import dataclass

import numpy as np

from dps4s._data.sample import Floats
from dps4s._errors import InputError
from dps4s.solvers._choice import TOLERANCES, Attempt, choose
from dps4s.solvers._covering import Covering
from dps4s.solvers._packing import Packing
from dps4s.solvers._programs import Backend, Options, abilities
from dps4s.solvers._registry import BUILT_IN, find, installation_problem, plugins, version
from dps4s.solvers._restriction import Restriction
from dps4s.solvers._silence import diverted
from dps4s.verification._conformance_problems import Problem, problems

_SLACK = 2.0**-11


@dataclass(frozen=True)
class SolverCheck:
    """One problem's outcome. `gap` is what the backend's points certify, in units of τ or users."""

    program: str
    problem: str
    gap: float | None
    fault: str | None

    @property
    def passed(self) -> bool:
        """Whether there is no `fault`."""
        return self.fault is None


@dataclass(frozen=True)
class SolverStatus:
    """What `dps4s solvers` says of one backend. `fault` is None if it works."""

    name: str
    version: str | None
    programs: tuple[str, ...]
    fault: str | None


def check_solver(solver: str | Backend, *, options: Options | None = None) -> list[SolverCheck]:
    """Run every conformance problem of the kinds that `solver` can solve.

    To pass one, it must come within half of a release's slack, give the same answer twice, and
    print nothing.

    >>> all(check.passed for check in check_solver("highs"))
    True
    """
    backend = _working(solver, options or {})
    return [
        _check(backend, options or {}, problem)
        for problem in problems()
        if problem.kind in abilities(backend)
    ]


def solver_statuses() -> list[SolverStatus]:
    """Every known backend, tried on the easiest problem of each kind that it can solve."""
    found, broken = plugins()
    statuses = [
        SolverStatus(
            backend.name,
            version(backend.packages[0]) if backend.packages else None,
            tuple(abilities(backend)),
            installation_problem(backend) or _first_fault(backend),
        )
        for backend in [*map(find, BUILT_IN), *found.values()]
    ]
    return statuses + [SolverStatus(name, None, (), fault) for name, fault in broken.items()]


def _working(solver: str | Backend, options: Options) -> Backend:
    backend = choose(solver).backends["lp"]
    if not abilities(backend):
        raise InputError(f"the solver {backend.name} has neither solve_lp nor solve_cone")
    choose(backend, options={backend.name: options}).require(abilities(backend))
    return backend


def _first_fault(backend: Backend) -> str | None:
    try:
        _working(backend, {})
    except InputError as error:
        return str(error).removeprefix(f"the solver {backend.name} does not work: ")
    for kind in abilities(backend):
        easiest = next(problem for problem in problems() if problem.kind == kind)
        if fault := _check(backend, {}, easiest).fault:
            return fault
    return None


def _check(backend: Backend, options: Options, problem: Problem) -> SolverCheck:
    for tolerance in TOLERANCES:
        check = _check_attempt(Attempt(backend, tolerance, options), problem)
        if check.passed:
            break
    return check


def _check_attempt(attempt: Attempt, problem: Problem) -> SolverCheck:
    try:
        with tempfile.TemporaryFile("w", encoding="utf-8") as output:
            with diverted(output):
                lower, upper, points = _solved(attempt, problem)
                again = _solved(attempt, problem)[2]
            printed = output.seek(0, os.SEEK_END)
    except Exception as error:
        return SolverCheck(problem.kind, problem.name, None, f"{type(error).__name__}: {error}")
    fault = None
    if upper - lower > _SLACK:
        fault = f"its points only show that the optimum lies between {lower:.6g} and {upper:.6g}"
    elif problem.optimum is not None and not lower - 1e-9 <= problem.optimum <= upper + 1e-9:
        fault = f"the optimum is {problem.optimum:.6g}, not {lower:.6g}"
    elif not all(map(np.array_equal, points, again)):
        fault = "it gave two different answers to one program"
    elif printed:
        fault = "it printed something, which on private data would be a leak"
    return SolverCheck(problem.kind, problem.name, max(upper - lower, 0.0), fault)


def _solved(attempt: Attempt, problem: Problem) -> tuple[float, float, tuple[Floats, Floats]]:
    if problem.kind == "lp":
        packing = Packing.of_reduction(problem.rows, 1.0)
        points = attempt.run(packing.program())
        found = packing.certificate(*points)
        return found.lower, found.upper, points
    covering = Covering.of_reduction(problem.rows, 1.0, len(problem.rows.kept))
    sizes = len(covering.heavy), len(covering.weights), covering.n_heavy
    whole = Restriction(covering, *(np.ones(size, dtype=np.bool_) for size in sizes))
    points = attempt.run(whole.program())
    certificate = covering.certificate(*whole.expanded(*points))
    return certificate.lower, certificate.upper, points
