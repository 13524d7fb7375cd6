"""`dps4s query`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from dps4s._errors import InputError
from dps4s.cli import _flags as flags
from dps4s.cli._answers import print_answer
from dps4s.cli._output import Format, FormatOption, print_json, showing_stages


@flags.with_release_flags
def command(
    sql: Annotated[str, typer.Argument(help="One SELECT, or - to read it from standard input.")],
    policy: Annotated[Path, typer.Option(help="The policy file.")],
    options: dict[str, Any],
    solver: flags.Solver = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Show the plan and its cost; spend nothing.")
    ] = False,
    form: FormatOption = Format.TABLE,
) -> None:
    """Answer a SQL query with user-level differential privacy."""
    from dps4s.session import connect

    if re.fullmatch(r"\S+\.sql", sql, re.IGNORECASE):
        raise InputError(f"give the SQL itself, or read it from the file with: - < {sql}")
    sql = _standard_input() if sql == "-" else sql
    with connect(policy) as session:
        if not explain:
            with showing_stages():
                result = session.query(sql, solver=solver, **options)
            answer = result.columns, result.rows, result.intervals
            print_answer(*answer, result, form, public=result.public)
        elif form is Format.JSON:
            facts = {name: options[name] for name in ("epsilon", "delta", "mechanism")}
            print_json(
                {"plan": session.explain(sql, solver=solver, **options).splitlines(), **facts}
            )
        else:
            print(session.explain(sql, solver=solver, **options))


def _standard_input() -> str:
    try:
        return sys.stdin.read()
    except UnicodeDecodeError:
        raise InputError("the query on standard input is not UTF-8") from None
