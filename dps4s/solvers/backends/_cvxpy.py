"""Any solver that CVXPY can reach. The option `solver` names it; the others are passed to it."""

from functools import partial
from typing import Any

import numpy as np

from dps4s.solvers._hooks import hookimpl
from dps4s.solvers._programs import Backend, ConeProgram, Kind, LinearProgram, Options, Solution
from dps4s.solvers.backends._trial import try_out


@hookimpl
def dps4s_backend() -> Backend:
    return through_cvxpy("cvxpy", "CLARABEL", ("cvxpy",))


def through_cvxpy(name: str, solver: str, packages: tuple[str, ...]) -> Backend:
    """A backend that calls CVXPY's `solver`, unless the options name another."""

    def check(kind: Kind, options: Options) -> None:
        try_out(backend, kind, options)

    backend = Backend(
        name,
        solve_lp=partial(_solve_lp, solver),
        solve_cone=partial(_solve_cone, solver),
        packages=packages,
        check=check,
    )
    return backend


def _solve_lp(solver: str, program: LinearProgram, tolerance: float, options: Options) -> Solution:
    import cvxpy

    x = cvxpy.Variable(len(program.limits))
    rows = program.matrix @ x <= program.capacities
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(x)), [rows, x >= 0, x <= program.limits])
    _solve(problem, tolerance, {"solver": solver, **options})
    return Solution(x.value, rows.dual_value)


def _solve_cone(solver: str, program: ConeProgram, tolerance: float, options: Options) -> Solution:
    import cvxpy

    x = cvxpy.Variable(len(program.costs))
    matrix, sizes = program.matrix.tocsr(), program.cone_sizes

    def slack(rows: Any) -> Any:
        return program.offsets[rows] - matrix[rows] @ x

    # Cones of one size make one constraint, with a row of `places` for each of them.
    starts = program.n_linear + np.cumsum(sizes) - sizes
    blocks = [starts[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]
    linear = slack(np.arange(program.n_linear)) >= 0
    cones = [
        cvxpy.SOC(
            slack(places[:, 0]),
            cvxpy.reshape(slack(places[:, 1:].ravel()), places[:, 1:].shape, order="C"),
            axis=1,
        )
        for places in blocks
    ]
    problem = cvxpy.Problem(cvxpy.Minimize(program.costs @ x), [linear, *cones])
    _solve(problem, tolerance, {"solver": solver, **options})
    dual = np.zeros(len(program.offsets))
    dual[: program.n_linear] = linear.dual_value
    for places, cone in zip(blocks, cones, strict=True):
        dual[places[:, 0]] = np.ravel(cone.dual_value[0])
        dual[places[:, 1:]] = np.reshape(cone.dual_value[1], places[:, 1:].shape)
    return Solution(x.value, dual)


def _solve(problem: Any, tolerance: float, options: Options) -> None:
    solver = str(options["solver"]).upper()
    settings = {**_accuracy(solver, tolerance), **options, "solver": solver}
    problem.solve(warm_start=False, verbose=False, **settings)


def _accuracy(solver: str, tolerance: float) -> Options:
    if solver == "CLARABEL":
        names = ("tol_feas", "tol_gap_abs", "tol_gap_rel")
        return {**dict.fromkeys(names, tolerance), "max_threads": 1}
    if solver == "SCS":
        return {"eps_abs": tolerance, "eps_rel": tolerance}
    if solver == "MOSEK":
        names = ("PFEAS", "DFEAS", "REL_GAP")
        parameters = {f"MSK_DPAR_INTPNT_CO_TOL_{name}": tolerance for name in names}
        return {"mosek_params": {**parameters, "MSK_IPAR_NUM_THREADS": 1}}
    return {}
