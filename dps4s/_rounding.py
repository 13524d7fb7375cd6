"""Printing a noisy number to the digits that mean something."""

import math


def decimals(low: float, high: float) -> int | None:
    """The decimal place of the second digit of an interval's half-width, if it has one."""
    reach = (high - low) / 2
    return 1 - math.floor(math.log10(reach)) if 0 < reach < math.inf else None


def meaningful(value: float, low: float, high: float) -> str:
    """`value`, rounded to suit the interval from `low` to `high`.

    >>> meaningful(667129.37, 665000, 669000), meaningful(0.051234, 0.05, 0.053)
    ('667,100', '0.0512')
    """
    places = decimals(low, high)
    if places is None or not math.isfinite(value):
        return f"{value:,.12g}"
    # Adding zero turns a negative zero positive.
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"
