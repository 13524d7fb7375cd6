"""`dps4s check`: test a policy against its data."""

from pathlib import Path
from typing import Annotated

import typer

from dps4s.cli._output import Format, FormatOption, note, print_rows


def command(
    policy: Annotated[Path, typer.Option(help="The policy file.")],
    form: FormatOption = Format.TABLE,
) -> None:
    """Test a policy's owners, keys, types, ranges and values against the data. Not private."""
    from dps4s.queries import Policy
    from dps4s.queries.curation._check import check_policy

    findings = check_policy(Policy.load(policy))
    note("This is not private: the counts are exact, and for the curator alone.")
    rows = [[f.table, "problem" if f.breaks else "note", f.rows, f.text] for f in findings]
    if rows or form is not Format.TABLE:
        print_rows(["table", "level", "rows", "finding"], rows, form)
    if problems := sum(finding.breaks for finding in findings):
        note(f"The data breaks the policy in {problems} {'way' if problems == 1 else 'ways'}.")
        raise typer.Exit(1)
    report = print if form is Format.TABLE else note
    report("The data fits the policy.")
