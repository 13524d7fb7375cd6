"""`dps4s demo`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from dps4s.cli._output import note


def command(
    context: typer.Context,
    folder: Annotated[Path, typer.Option(help="Where to write the shop.")] = Path("dps4s-demo"),
) -> None:
    """Write a small made-up shop and its policy, then show and run real commands on it."""
    from dps4s.cli._shop import write_shop

    policy, run = write_shop(folder), context.obj
    note(f"The shop is in {folder}. Each order belongs to a customer and a seller: both are users.")
    query = ["query", "--policy", str(policy), "--epsilon", "1"]
    revenue = (
        "SELECT category, sum(amount) AS revenue FROM orders JOIN products USING (product_id) "
        "GROUP BY category ORDER BY revenue DESC"
    )
    for arguments in (
        [*query, "SELECT count(*) AS orders FROM orders"],
        [*query, "--explain", revenue],
        [*query, revenue],
        [*query, "SELECT avg(amount) AS average FROM orders WHERE quantity > 1"],
    ):
        note("")
        note(f"$ dps4s {shlex.join(arguments)}")
        if code := run(arguments):
            raise typer.Exit(code)
        sys.stdout.flush()
    note("")
    note(f'To limit what is released, turn on [budget] in {policy}, with composition = "renyi".')
