"""Which backend solves which program, and which ones stand in when it fails."""

import copy
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from dps4s._data.sample import Floats
from dps4s._errors import InputError, SolverError
from dps4s._process.warnings import ignoring_warnings
from dps4s.solvers._programs import Backend, ConeProgram, Kind, LinearProgram, Options, abilities
from dps4s.solvers._registry import find, installation_problem
from dps4s.solvers._silence import silence

ENVIRONMENT_VARIABLE = "DPS4S_SOLVER"

# The default comes first.
_STAND_INS = {"lp": ("highs", "ortools", "cvxpy"), "cone": ("clarabel", "cvxpy")}
_TITLES = {"lp": "the linear program", "cone": "the cone program"}
TOLERANCES = (1e-8, 1e-10, 1e-12)

_REFUSED_OPTIONS = {
    r"(?<!deterministic_)time|seconds|^tilim|deadline": "an answer must not depend on the clock",
    r"thread|parallel|concurren|workers": "an answer must not depend on a race between threads",
    r"warm|hot_?start|^read_": "an answer must not depend on an earlier one",
    r"verbos|output|print|^disp|(^|[_.])log|file|write|save|dump|debug|analysis": (
        "a solver's logs and files describe private data"
    ),
}


@dataclass(frozen=True)
class Attempt:
    """One backend at one tolerance."""

    backend: Backend
    tolerance: float
    options: Options

    def run(self, program: LinearProgram | ConeProgram) -> tuple[Floats, Floats]:
        """Finite primal and dual points of the right shapes. They may still be wrong."""
        linear = isinstance(program, LinearProgram)
        solve: Any = self.backend.solve_lp if linear else self.backend.solve_cone
        n_rows, n_columns = program.matrix.shape
        with ignoring_warnings(), np.errstate(all="ignore"):
            solution = solve(program, self.tolerance, copy.deepcopy(dict(self.options)))
            primal = np.array(solution.primal, dtype=np.float64).reshape(n_columns)
            dual = np.array(solution.dual, dtype=np.float64).reshape(n_rows)
        if not (np.isfinite(primal).all() and np.isfinite(dual).all()):
            raise ValueError("the solution holds NaN or infinity")
        return primal, dual

    def solve(self, program: LinearProgram | ConeProgram) -> tuple[Floats, Floats] | None:
        """`run` for a secret program: None in place of an error, which might quote it.

        Even that a backend was called depends on the data, so it may not print. The defaults do
        not, and sparing them leaves other threads their output.
        """
        quiet = any(self.backend is find(names[0]) for names in _STAND_INS.values() if names)
        try:
            with nullcontext() if quiet else silence():
                return self.run(program)
        except KeyboardInterrupt:
            raise
        except BaseException:  # A panic in Rust is no Exception.
            return None


@dataclass(frozen=True)
class SolverChoice:
    """The backend for each kind of program, and every backend's options."""

    backends: Mapping[str, Backend]
    options: Mapping[str, Options]

    def require(self, programs: Collection[Kind]) -> None:
        """Refuse, before any budget is spent, a backend that cannot solve one of `programs`."""
        for kind in programs:
            backend = self.backends[kind]
            if kind not in abilities(backend):
                raise InputError(
                    f"the solver {backend.name} cannot solve {_TITLES[kind]}, which is needed "
                    f"here: choose {_STAND_INS[kind][0]}, or leave the solver unset"
                )
            if backend.check is None:
                continue
            try:
                backend.check(kind, dict(self.options.get(backend.name, {})))
            except Exception as error:
                raise InputError(f"the solver {backend.name} does not work: {error}") from None

    def attempts(self, kind: Kind) -> Iterator[Attempt]:
        """The chosen backend ever tighter, then each stand-in, with no options. Then an error."""
        chosen = self.backends[kind]
        options = self.options.get(chosen.name, {})
        yield from (Attempt(chosen, tolerance, options) for tolerance in TOLERANCES)
        for backend in map(find, _STAND_INS[kind]):
            if (backend is not chosen or options) and not installation_problem(backend):
                yield from (Attempt(backend, tolerance, {}) for tolerance in TOLERANCES)
        raise SolverError(
            f"no solver gave a certified answer to {_TITLES[kind]}, so nothing was released: "
            f"run dps4s solvers --check {chosen.name}"
        )


def choose(
    solver: str | Backend | None = None,
    *,
    lp: str | None = None,
    cone: str | None = None,
    options: Mapping[str, Options] | None = None,
) -> SolverChoice:
    """Choose by `solver`, else DPS4S_SOLVER, else the policy's `lp` and `cone`, else the defaults.

    >>> choose("highs").require(["cone"])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    dps4s._errors.InputError: the solver highs cannot solve the cone program, ...
    """
    if solver is None:
        solver = os.environ.get(ENVIRONMENT_VARIABLE, "").strip() or None
    backends = {}
    for kind, named in (("lp", lp), ("cone", cone)):
        wanted = named if solver is None else solver
        backends[kind] = find(_STAND_INS[kind][0]) if wanted is None else _installed(wanted)
    chosen = {backend.name for backend in backends.values()}
    for name, settings in (options or {}).items():
        if name not in chosen:
            find(name)
        _check_options(name, settings)
    return SolverChoice(backends, options or {})


def _installed(solver: str | Backend) -> Backend:
    if not isinstance(solver, str | Backend):
        raise InputError(f"solver must be a backend's name or a Backend, not {solver!r}")
    backend = find(solver) if isinstance(solver, str) else solver
    if problem := installation_problem(backend):
        raise InputError(f"the solver {backend.name} cannot run, because {problem}")
    return backend


def _check_options(name: str, options: Options) -> None:
    if not isinstance(options, Mapping):
        raise InputError(f"the options of the solver {name} must be a table of names and values")
    for key, value in options.items():
        # Some solvers take several settings as one text, such as "max_time_in_seconds: 1".
        inner = re.findall(r"([\w.]+)\s*[:=]", value) if isinstance(value, str) else []
        for word in [str(key), *inner]:
            for pattern, reason in _REFUSED_OPTIONS.items():
                if re.search(pattern, word, re.IGNORECASE):
                    raise InputError(f"remove the option {word} of the solver {name}: {reason}")
        if isinstance(value, Mapping):
            _check_options(name, value)
