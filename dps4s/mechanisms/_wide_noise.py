"""Exact discrete noise of any scale, in Python's integers.

OpenDP's samplers return 64 bits, and a draw that saturated would show the exact answer. These are
the algorithms of Canonne, Kamath and Steinke (2020). They are slow, so only huge scales use them.
"""

import math
import secrets
from fractions import Fraction


def laplace(scale: float) -> int:
    """A draw with chances in proportion to `exp(-|k| / scale)`."""
    period, divisor = scale.as_integer_ratio()
    while True:
        remainder = secrets.randbelow(period)
        if not _survives(Fraction(remainder, period)):
            continue
        periods = 0
        while _survives(Fraction(1)):
            periods += 1
        size, negative = (remainder + periods * period) // divisor, secrets.randbelow(2)
        # Zero would otherwise be drawn under both signs.
        if size or not negative:
            return -size if negative else size


def gaussian(sigma: float) -> int:
    """A draw with chances in proportion to `exp(-k² / 2σ²)`."""
    variance, scale = Fraction(sigma) ** 2, float(math.ceil(sigma))
    while True:
        draw = laplace(scale)
        if _survives((abs(draw) - variance / Fraction(scale)) ** 2 / (2 * variance)):
            return draw


def _survives(rate: Fraction) -> bool:
    """True with the chance `exp(-rate)`."""
    while rate > 1:
        if not _survives(Fraction(1)):
            return False
        rate -= 1
    # The chance of passing `k` tries is rateᵏ/k!, so the odd and even stops alternate as exp does.
    tries = 1
    while secrets.randbelow(rate.denominator * tries) < rate.numerator:
        tries += 1
    return tries % 2 == 1
