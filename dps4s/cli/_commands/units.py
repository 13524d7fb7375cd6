"""`dps4s units`."""

from pathlib import Path
from typing import Annotated

import typer

from dps4s.cli import _releasing as flags
from dps4s.cli import _unit_inputs as inputs
from dps4s.cli._output import Format, FormatOption, showing_stages


def command(
    path: Annotated[Path, typer.Argument(help="A file, or a folder with one for each group.")],
    epsilon: flags.Epsilon,
    owners: inputs.Owners = inputs.DEFAULT_OWNERS,
    weight_range: inputs.WeightRange = None,
    delta: flags.Delta = 0.0,
    mechanism: flags.Mechanism = "auto",
    sample_rate: flags.SampleRate = "1",
    max_units: flags.MaxUnits = None,
    solver: flags.Solver = None,
    confidence: flags.Confidence = 0.95,
    form: FormatOption = Format.TABLE,
    tau: flags.Tau = None,
    ladder_base: flags.LadderBase = 2.0,
    beta: flags.Beta = 0.1,
    calibration: flags.Calibration = "tight",
    separator: inputs.Separator = None,
    encoding: inputs.Encoding = None,
) -> None:
    """Sum rows that are already joined: on each line a weight, then its owners."""
    from dps4s.mechanisms._api import release_source
    from dps4s.mechanisms._options import Options

    options = Options(
        epsilon=epsilon,
        delta=delta,
        mechanism=mechanism,
        sample_rate=flags.parse_rate(sample_rate),
        max_units=max_units,
        tau=tau,
        ladder_base=ladder_base,
        beta=beta,
        calibration=calibration,
        confidence=confidence,
    )
    with showing_stages():
        source, groups = inputs.file_source(
            path, owners=owners, weight_range=weight_range, separator=separator, encoding=encoding
        )
        release = release_source(source, options, solver=solver)
    inputs.print_release(release, "sum", groups, form)
