"""`dps4s graph`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dps4s._options import Options
from dps4s.cli import _flags as flags
from dps4s.cli import _unit_inputs as inputs
from dps4s.cli._output import Format, FormatOption, showing_stages


@flags.with_release_flags
def command(
    file: Annotated[Path, typer.Argument(help="An edge list: two node names on each line.")],
    options: dict[str, Any],
    pattern: inputs.Pattern = "edge",
    max_degree: inputs.MaxDegree = None,
    solver: flags.Solver = None,
    form: FormatOption = Format.TABLE,
    header: inputs.Header = None,
    separator: inputs.Separator = None,
    encoding: inputs.Encoding = None,
) -> None:
    """Count a pattern in a graph, with every node a protected user."""
    from dps4s.mechanisms._api import release_source
    from dps4s.queries.graphs import pattern_source

    options["max_units"] = inputs.pattern_bound(pattern, max_degree, options["max_units"])
    asked = Options(**options)
    with showing_stages():
        graph = inputs.graph_for(
            file, pattern, header=header, separator=separator, encoding=encoding
        )
        release = release_source(pattern_source(graph, pattern), asked, solver=solver)
    inputs.print_release(release, "count", None, form)
