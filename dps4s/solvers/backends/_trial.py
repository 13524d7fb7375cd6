"""A public problem of one variable, on which a backend's own errors can safely be shown."""

import numpy as np

from dps4s._process.warnings import ignoring_warnings
from dps4s.solvers._programs import Backend, ConeProgram, Kind, LinearProgram, Options


def try_out(backend: Backend, kind: Kind, options: Options) -> None:
    """Let `backend` raise whatever it would raise on any program of this kind."""
    from scipy.sparse import csc_array

    one = np.ones(1)
    with ignoring_warnings():
        if kind == "lp" and backend.solve_lp:
            backend.solve_lp(LinearProgram(csc_array([[1.0]]), one / 2, one), 1e-8, options)
        if kind == "cone" and backend.solve_cone:
            matrix, offsets = csc_array([[-1.0], [0.0], [2.0]]), np.array([0.0, 1.0, 2.0])
            backend.solve_cone(ConeProgram(one, matrix, offsets, 1, np.array([2])), 1e-8, options)
