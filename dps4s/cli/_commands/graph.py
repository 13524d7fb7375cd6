"""`dps4s graph`."""

from pathlib import Path
from typing import Annotated

import typer

from dps4s.cli import _releasing as flags
from dps4s.cli import _unit_inputs as inputs
from dps4s.cli._output import Format, FormatOption, showing_stages


def command(
    file: Annotated[Path, typer.Argument(help="An edge list: two node names on each line.")],
    epsilon: flags.Epsilon,
    pattern: inputs.Pattern = "edge",
    delta: flags.Delta = 0.0,
    mechanism: flags.Mechanism = "auto",
    sample_rate: flags.SampleRate = "1",
    max_degree: inputs.MaxDegree = None,
    max_units: flags.MaxUnits = None,
    solver: flags.Solver = None,
    confidence: flags.Confidence = 0.95,
    form: FormatOption = Format.TABLE,
    tau: flags.Tau = None,
    ladder_base: flags.LadderBase = 2.0,
    beta: flags.Beta = 0.1,
    calibration: flags.Calibration = "tight",
    header: inputs.Header = None,
    separator: inputs.Separator = None,
    encoding: inputs.Encoding = None,
) -> None:
    """Count a pattern in a graph, with every node a protected user."""
    from dps4s.mechanisms._api import release_source
    from dps4s.mechanisms._options import Options
    from dps4s.queries.graphs import pattern_source

    options = Options(
        epsilon=epsilon,
        delta=delta,
        mechanism=mechanism,
        sample_rate=flags.parse_rate(sample_rate),
        max_units=inputs.pattern_bound(pattern, max_degree, max_units),
        tau=tau,
        ladder_base=ladder_base,
        beta=beta,
        calibration=calibration,
        confidence=confidence,
    )
    with showing_stages():
        graph = inputs.graph_for(
            file, pattern, header=header, separator=separator, encoding=encoding
        )
        release = release_source(pattern_source(graph, pattern), options, solver=solver)
    inputs.print_release(release, "count", None, form)
