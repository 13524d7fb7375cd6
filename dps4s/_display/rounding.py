"""Printing a noisy number to the digits that mean something."""

import math


def meaningful(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and the ends of its interval, to the second digit of the interval's half-width.

    >>> meaningful(667129.37, 665000, 669000)
    ('667,100', '665,000', '669,000')
    >>> meaningful(0.051234, 0.05, 0.053)
    ('0.0512', '0.0500', '0.0530')

    A count has no decimals:

    >>> meaningful(3, -4.0, 11.0)
    ('3', '-4', '11')
    """
    reach = (high - low) / 2
    places = 1 - math.floor(math.log10(reach)) if 0 < reach < math.inf else None
    if places is not None and isinstance(value, int) and low % 1 == high % 1 == 0:
        places = min(places, 0)
    return _rounded(float(value), places), _rounded(low, places), _rounded(high, places)


def _rounded(number: float, places: int | None) -> str:
    if places is None or not math.isfinite(number):
        return f"{number:,.12g}"
    # Adding zero turns a negative zero positive.
    return f"{round(number, places) + 0.0:,.{max(places, 0)}f}"


def percent(share: float) -> str:
    """
    >>> percent(0.12345), percent(25)
    ('12.3%', '2,500%')
    """
    return f"{100 * share:,.0f}%" if share >= 1 else f"{100 * share:.3g}%"
