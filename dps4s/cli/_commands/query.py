"""`dps4s query`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from dps4s._errors import InputError
from dps4s.cli import _releasing as flags
from dps4s.cli._output import Format, FormatOption, print_json, showing_stages


def command(
    sql: Annotated[str, typer.Argument(help="One SELECT, or - to read it from standard input.")],
    policy: Annotated[Path, typer.Option(help="The policy file.")],
    epsilon: flags.Epsilon,
    delta: flags.Delta = 0.0,
    mechanism: flags.Mechanism = "auto",
    sample_rate: flags.SampleRate = "1",
    max_units: flags.MaxUnits = None,
    solver: flags.Solver = None,
    confidence: flags.Confidence = 0.95,
    explain: Annotated[
        bool, typer.Option("--explain", help="Show the plan and its cost; spend nothing.")
    ] = False,
    form: FormatOption = Format.TABLE,
    tau: flags.Tau = None,
    ladder_base: flags.LadderBase = 2.0,
    beta: flags.Beta = 0.1,
    calibration: flags.Calibration = "tight",
) -> None:
    """Answer a SQL query with user-level differential privacy."""
    from dps4s.session import connect

    options: dict[str, Any] = {
        "epsilon": epsilon,
        "delta": delta,
        "mechanism": mechanism,
        "sample_rate": flags.parse_rate(sample_rate),
        "max_units": max_units,
        "solver": solver,
        "confidence": confidence,
        "tau": tau,
        "ladder_base": ladder_base,
        "beta": beta,
        "calibration": calibration,
    }
    if re.fullmatch(r"\S+\.sql", sql, re.IGNORECASE):
        raise InputError(f"give the SQL itself, or read it from the file with: - < {sql}")
    sql = _standard_input() if sql == "-" else sql
    with connect(policy) as session:
        if not explain:
            with showing_stages():
                result = session.query(sql, **options)
            answer = result.columns, result.rows, result.intervals
            flags.print_answer(*answer, result, form, public=result.public)
        elif form is Format.JSON:
            facts = {name: options[name] for name in ("epsilon", "delta", "mechanism")}
            print_json({"plan": session.explain(sql, **options).splitlines(), **facts})
        else:
            print(session.explain(sql, **options))


def _standard_input() -> str:
    try:
        return sys.stdin.read()
    except UnicodeDecodeError:
        raise InputError("the query on standard input is not UTF-8") from None
