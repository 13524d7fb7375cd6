"""MOSEK, through CVXPY. It needs a licence."""

from dataclasses import replace

from dps4s.solvers._hooks import hookimpl
from dps4s.solvers._programs import Backend, Kind, Options
from dps4s.solvers.backends._cvxpy import through_cvxpy
from dps4s.solvers.backends._trial import try_out


@hookimpl
def dps4s_backend() -> Backend:
    return replace(through_cvxpy("mosek", "MOSEK", ("mosek", "cvxpy")), check=_check)


def _check(kind: Kind, options: Options) -> None:
    import mosek

    try:
        try_out(dps4s_backend(), kind, options)
    except mosek.Error as error:
        if "license" not in str(error).lower():
            raise
        raise RuntimeError(
            "MOSEK found no valid licence: put yours in ~/mosek/mosek.lic or name it in "
            "MOSEKLM_LICENSE_FILE, or choose another solver"
        ) from None
