"""`dps4s audit`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from dps4s._process.extras import install_hint
from dps4s.cli import _flags as flags
from dps4s.cli._output import Format, FormatOption, note, showing_stages
from dps4s.cli._plotting import drawing


def command(
    mechanism: Annotated[
        str | None, typer.Option(help="The one mechanism to audit. By default, all of them.")
    ] = None,
    solver: flags.Solver = None,
    epsilon: Annotated[float, typer.Option(help="The claim to audit, from 0.01 to 50.")] = 1.0,
    deep: Annotated[
        bool,
        typer.Option("--deep", help="Try more settings, pairs and runs. It takes half an hour."),
    ] = False,
    seed: Annotated[int | None, typer.Option(help="Make the search repeatable.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the worst pair's distributions and log-ratio."),
    ] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Test the privacy of this installation on made-up data. Exits with 1 on a violation."""
    from dps4s.cli._audit_report import draw, print_report
    from dps4s.verification._hunt import can_search, leaving_no_files
    from dps4s.verification._suite import audit

    with ExitStack() as stack:
        figure = stack.enter_context(drawing(plot, (7, 6))) if plot else None
        with showing_stages(), leaving_no_files():
            report = audit(mechanism, solver=solver, epsilon=epsilon, deep=deep, seed=seed)
        print_report(report, form)
        if not can_search():
            note(
                "hypothesis is not installed, so only fixed pairs of databases were tried: "
                f"to search for worse ones, run {install_hint('audit')}"
            )
        if figure:
            draw(report, figure, mechanism)
    if not report.passed:
        raise typer.Exit(1)
