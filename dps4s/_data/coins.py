"""The coins that sample units, from SHAKE-256 of a secret key."""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from dps4s._data.sample import Sampling

_DIGITS = 7


class Coins:
    """A stream of independent coins that land with chance `floor(rate * 2**56) / 2**56`.

    A coin compares a uniform number with the rate one byte at a time, and draws another byte only
    on a tie, so it costs little more than one byte.

    >>> coins = Coins(Sampling(rate=0.25, key=b"a secret"))
    >>> round(float(coins.flip(100_000).mean()), 2)
    0.25
    """

    def __init__(self, sampling: Sampling) -> None:
        self._sampling = sampling
        self._draws = 0

    def flip(self, n: int) -> NDArray[np.bool_]:
        """`n` coins that no earlier call has used."""
        if self._sampling.rate >= 1:
            return np.ones(n, dtype=np.bool_)
        threshold = int(math.ldexp(self._sampling.rate, 8 * _DIGITS))
        return self._below(threshold.to_bytes(_DIGITS, "big").rstrip(b"\0"), n)

    def _below(self, digits: bytes, n: int) -> NDArray[np.bool_]:
        if not digits or not n:
            return np.zeros(n, dtype=np.bool_)
        self._draws += 1
        stream = hashlib.shake_256(self._sampling.key + self._draws.to_bytes(8, "big"))
        drawn = np.frombuffer(stream.digest(n), dtype=np.uint8)
        landed = drawn < digits[0]
        if digits[1:]:
            ties = np.flatnonzero(drawn == digits[0])
            landed[ties] = self._below(digits[1:], len(ties))
        return landed
