"""Numbers on the command line."""

import math
import re
from fractions import Fraction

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


def whole_number(text: str) -> int:
    """A count, spelt in any of those ways."""
    value = number(text)
    if value % 1:  # True of NaN and infinity too.
        raise typer.BadParameter(f"{text} is not a whole number")
    return int(value)
