"""HiGHS, the default for the linear program."""

from typing import Any

import numpy as np

from dps4s.solvers._hooks import hookimpl
from dps4s.solvers._programs import Backend, Kind, LinearProgram, Options, Solution

_TIGHTEST = 1e-10


@hookimpl
def dps4s_backend() -> Backend:
    return Backend("highs", solve_lp=_solve_lp, packages=("highspy",), check=_check)


def _solve_lp(program: LinearProgram, tolerance: float, options: Options) -> Solution:
    import highspy

    matrix = program.matrix
    n_rows, n_columns = matrix.shape
    highs = _configured(
        {
            "presolve": "off",
            "primal_feasibility_tolerance": max(tolerance, _TIGHTEST),
            "dual_feasibility_tolerance": max(tolerance, _TIGHTEST),
            **options,
        }
    )
    highs.passModel(
        n_columns,
        n_rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        np.full(n_columns, -1.0),
        np.zeros(n_columns),
        program.limits,
        np.full(n_rows, -np.inf),
        program.capacities,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        np.zeros(n_columns, dtype=np.int32),
    )
    highs.run()
    solution = highs.getSolution()
    return Solution(solution.col_value, -np.asarray(solution.row_dual))


def _check(kind: Kind, options: Options) -> None:
    if options:
        _configured(options)


def _configured(options: Options) -> Any:
    import highspy

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "parallel": "off", **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses the option {name} = {value!r}")
    return highs
