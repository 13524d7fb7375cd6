"""OR-Tools' simplex solver GLOP. Its options are the fields of `GlopParameters`."""

import numpy as np

from dps4s.solvers._hooks import hookimpl
from dps4s.solvers._programs import Backend, Kind, LinearProgram, Options, Solution


@hookimpl
def dps4s_backend() -> Backend:
    return Backend("ortools", solve_lp=_solve_lp, packages=("ortools",), check=_check)


def _solve_lp(program: LinearProgram, tolerance: float, options: Options) -> Solution:
    from ortools.linear_solver.python import model_builder_helper as helper
    from scipy.sparse import csr_matrix

    n_rows, n_columns = program.matrix.shape
    model = helper.ModelBuilderHelper()
    model.fill_model_from_sparse_data(
        np.zeros(n_columns),
        program.limits,
        np.ones(n_columns),
        np.full(n_rows, -np.inf),
        program.capacities,
        csr_matrix(program.matrix),
    )
    model.set_maximize(True)
    solver = helper.ModelSolverHelper("glop")
    solver.enable_output(False)
    defaults = {
        "use_dual_simplex": True,
        "primal_feasibility_tolerance": tolerance,
        "dual_feasibility_tolerance": tolerance,
    }
    solver.set_solver_specific_parameters(_as_text({**defaults, **options}))
    solver.solve(model)
    return Solution(solver.variable_values(), solver.dual_values())


def _check(kind: Kind, options: Options) -> None:
    _as_text(options)


def _as_text(options: Options) -> str:
    from ortools.glop.parameters_pb2 import GlopParameters

    return str(GlopParameters(**options))
