"""`dps4s solvers`."""

from typing import Annotated

import typer

from dps4s._errors import SolverError
from dps4s.cli._output import Format, FormatOption, print_rows


def command(
    check: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run the conformance problems on this backend."),
    ] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """List the solver backends and whether they work, or test one."""
    from dps4s.verification._conformance import check_solver, solver_statuses

    if check is None:
        listing = [
            [s.name, s.version or "-", ", ".join(s.programs) or "-", s.fault or "works"]
            for s in solver_statuses()
        ]
        print_rows(["solver", "version", "programs", "status"], listing, form)
        return
    checks = check_solver(check)
    rows = [
        [c.program, c.problem, c.gap and float(f"{c.gap:.1e}"), c.fault or "passed"] for c in checks
    ]
    print_rows(["program", "problem", "gap", "outcome"], rows, form)
    if failed := sum(not outcome.passed for outcome in checks):
        raise SolverError(f"{check} failed {failed} of {len(checks)} conformance problems")
