"""Clarabel, the default for the cone program."""

from typing import Any

from dps4s.solvers._hooks import hookimpl
from dps4s.solvers._programs import Backend, ConeProgram, Kind, Options, Solution
from dps4s.solvers.backends._trial import try_out


@hookimpl
def dps4s_backend() -> Backend:
    return Backend("clarabel", solve_cone=_solve_cone, packages=("clarabel",), check=_check)


def _solve_cone(program: ConeProgram, tolerance: float, options: Options) -> Solution:
    import clarabel
    from scipy.sparse import csc_array

    cones = [
        clarabel.NonnegativeConeT(program.n_linear),
        *map(clarabel.SecondOrderConeT, program.cone_sizes.tolist()),
    ]
    no_squares = csc_array((len(program.costs), len(program.costs)))
    settings = _settings(tolerance, options)
    solution = clarabel.DefaultSolver(
        no_squares, program.costs, program.matrix, program.offsets, cones, settings
    ).solve()
    return Solution(solution.x, solution.z)


def _check(kind: Kind, options: Options) -> None:
    if options:
        try_out(dps4s_backend(), kind, options)


def _settings(tolerance: float, options: Options) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    for name, value in options.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError):
            raise ValueError(f"Clarabel refuses the option {name} = {value!r}") from None
    return settings
