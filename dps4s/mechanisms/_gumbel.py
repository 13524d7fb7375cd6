"""Gumbel noise, rounded down to whole steps, with exactly the law of the real thing.

A draw is `floor(-scale · ln(-ln U))` for a uniform `U`, of which only the first bits are drawn.
They settle it if both ends of the interval that they leave give one floor. If not, more are drawn.
"""

import secrets
from decimal import ROUND_FLOOR, Context, Decimal, localcontext

import numpy as np

from dps4s._data.sample import Totals

_FIRST_BITS = 52
# In scales. It is a thousand times the error of two logarithms whose result is at most 37.
_FLOAT_MARGIN = 2.0**-36
_MORE_BITS = 64


def gumbel(scale: float, size: int) -> Totals:
    words = np.frombuffer(secrets.token_bytes(8 * size), dtype=np.uint64)
    return from_first_bits(scale, words >> np.uint64(64 - _FIRST_BITS))


def from_first_bits(scale: float, bits: np.ndarray) -> Totals:
    """Floats settle nearly every draw, and decimals the rest."""
    with np.errstate(divide="ignore"):
        low, high = -np.log(-np.log(np.ldexp([bits + 0.0, bits + 1.0], -_FIRST_BITS)))
    low, high = np.floor((low - _FLOAT_MARGIN) * scale), np.floor((high + _FLOAT_MARGIN) * scale)
    draws = np.array(np.where(low == high, low, 0).astype(np.int64).tolist(), dtype=object)
    for index in np.flatnonzero(low != high):
        draws[index] = _refined(scale, int(bits[index]), _FIRST_BITS)
    return draws


def _refined(scale: float, bits: int, length: int) -> int:
    while True:
        bits, length = bits << _MORE_BITS | secrets.randbits(_MORE_BITS), length + _MORE_BITS
        if not 0 < bits < 2**length - 1:
            continue
        # These digits hold the ends exactly, and a decimal's logarithm is rounded correctly.
        with localcontext(Context(prec=length + 1)):
            low, high = (-(-(Decimal(end) / 2**length).ln()).ln() for end in (bits, bits + 1))
            margin = Decimal(10) ** -(length // 2)
            ends = ((end * Decimal(scale)) for end in (low - margin, high + margin))
            least, most = (int(end.to_integral_value(ROUND_FLOOR)) for end in ends)
        if least == most:
            return least
