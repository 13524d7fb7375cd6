"""`dps4s units`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dps4s._options import Options
from dps4s.cli import _flags as flags
from dps4s.cli import _unit_inputs as inputs
from dps4s.cli._output import Format, FormatOption, showing_stages


@flags.with_release_flags
def command(
    path: Annotated[Path, typer.Argument(help="A file, or a folder with one for each group.")],
    options: dict[str, Any],
    owners: inputs.Owners = inputs.DEFAULT_OWNERS,
    weight_range: inputs.WeightRange = None,
    max_groups: inputs.MaxGroups = None,
    solver: flags.Solver = None,
    form: FormatOption = Format.TABLE,
    separator: inputs.Separator = None,
    encoding: inputs.Encoding = None,
) -> None:
    """Sum rows that are already joined: on each line a weight, then its owners."""
    from dps4s.mechanisms._api import release_source

    asked = Options(**options)
    with showing_stages():
        source, groups = inputs.file_source(
            path,
            owners=owners,
            max_groups=max_groups,
            weight_range=weight_range,
            separator=separator,
            encoding=encoding,
        )
        release = release_source(source, asked, solver=solver)
    inputs.print_release(release, "sum", groups, form)
