"""The flags of the calculator."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dps4s.cli._numbers import number


def option(description: str) -> Any:
    return typer.Option(parser=number, metavar="NUMBER", help=description)


Epsilon = Annotated[float, option("The privacy loss ε.")]
Delta = Annotated[float, option("The δ of (ε, δ)-DP.")]
Alpha = Annotated[float, option("The Rényi order α.")]
Rho = Annotated[float, option("The Rényi cost ρ at that order.")]
Tau = Annotated[float, option("The truncation threshold τ.")]
MaxUnits = Annotated[int, option("The most units Δ that one user owns.")]
SampleRate = Annotated[float, option("The chance q that a unit is sampled.")]
Target = Annotated[float, option("The cost to stay within, after amplification.")]
Sensitivity = Annotated[float, option("How far one user can move the answer.")]
Dim = Annotated[int, option("The number of values released, d.")]
Check = Annotated[bool, typer.Option("--check", help="Show the mpmath oracle's value too.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the curve to a .png, .svg or .pdf file.")
]
