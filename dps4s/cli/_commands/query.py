"""`dps4s query`."""

import re
import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from dps4s._errors import InputError
from dps4s.cli import _flags as flags
from dps4s.cli._answers import print_result
from dps4s.cli._output import Format, FormatOption, print_json, showing_stages


@flags.with_release_flags
def command(
    sql: Annotated[str, typer.Argument(help="One SELECT, or - to read it from standard input.")],
    policy: Annotated[Path, typer.Option(help="The policy file.")],
    options: dict[str, Any],
    within: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="An accuracy such as 2%, which makes ε a ceiling."),
    ] = None,
    reuse: Annotated[
        bool,
        typer.Option("--reuse", help="Print the ledger's answer, if it has one, for free."),
    ] = False,
    weights: Annotated[
        str | None,
        typer.Option(metavar="NAME=N,...", help="Give these columns N times their share of ε."),
    ] = None,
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
    options |= {"within": None if within is None else _share(within), "reuse": reuse}
    options["weights"] = None if weights is None else _weights(weights)
    with connect(policy) as session:
        if not explain:
            with showing_stages():
                result = session.query(sql, solver=solver, **options)
            print_result(result, form)
        elif form is Format.JSON:
            facts = {name: options[name] for name in ("epsilon", "delta", "mechanism")}
            print_json(
                {"plan": session.explain(sql, solver=solver, **options).splitlines(), **facts}
            )
        else:
            print(session.explain(sql, solver=solver, **options))


def _share(text: str) -> float:
    number = text.strip().removeprefix("±")
    try:
        share = Decimal(number.removesuffix("%")) / (100 if number.endswith("%") else 1)
        if 0 < share < 1:
            return float(share)
    except ArithmeticError:
        pass
    raise InputError(f"--within must be between 0% and 100%, as in 2% or 0.02, not {text}")


def _weights(text: str) -> dict[str, float]:
    """A column's name may hold commas, so a pair ends at its number."""
    pair = r"\s*(.+?)\s*=\s*([\d.]+(?:e[-+]?\d+)?)\s*(?:,|$)"
    try:
        if re.sub(pair, "", text) == "" != text:
            return {name: float(weight) for name, weight in re.findall(pair, text)}
    except ValueError:
        pass
    raise InputError(f"--weights must be as in revenue=3,orders=0.5, not {text}")


def _standard_input() -> str:
    try:
        return sys.stdin.read()
    except UnicodeDecodeError:
        raise InputError("the query on standard input is not UTF-8") from None
