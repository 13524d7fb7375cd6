"""The flags of the calculator."""

import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer


def number(text: str | float) -> float:
    """A number such as 0.25, 1e-7, 1/64 or 2^40. A whole one stays exact."""
    if not isinstance(text, str):
        return text
    base, caret, power = text.partition("^")
    try:
        if caret:
            value = math.copysign(float(base) ** int(power), float(base))
            value = int(base) ** int(power) if base.isdigit() and value >= 1 else value
        elif "/" in text:
            value = float(Fraction(text))
        else:
            value = int(text) if text.isdigit() else float(text)
    except (ValueError, ArithmeticError):
        raise typer.BadParameter(f"{text} is not a number such as 0.25, 1/64 or 2^40") from None
    # A δ that became 0 would ask another question.
    if not value and re.match(r"[^eE/^]*[1-9]", text):
        raise typer.BadParameter(f"{text} is too small for a float")
    return value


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
