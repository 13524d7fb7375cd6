"""Floats, which steer the search, and mpmath, which has the last word on the worst pair."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import mpmath
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

Numbers: TypeAlias = Any
"""An array of floats or of `mpf`."""


@dataclass(frozen=True)
class Arithmetic:
    """The few functions that a distribution needs, on whole arrays."""

    of: Callable[[ArrayLike], Numbers]
    exp: Callable[[Numbers], Numbers]
    normal_cdf: Callable[[Numbers], Numbers]

    def density(self, family: str, z: ArrayLike) -> Numbers:
        """The density of noise of scale 1."""
        z = np.asarray(z, dtype=np.float64)
        if family == "gaussian":
            return self.exp(-(self.of(z) ** 2) / 2) / np.sqrt(2 * np.pi)
        decay = self.exp(-self.of(np.abs(z)))
        return decay / 2 if family == "laplace" else decay * (z >= 0)

    def above(self, family: str, z: ArrayLike) -> Numbers:
        """The chance that noise of scale 1 exceeds `z`, with no cancellation in the far tail."""
        z = np.asarray(z, dtype=np.float64)
        if family == "gaussian":
            return self.normal_cdf(-self.of(z))
        if family == "geometric":
            return self.exp(-self.of(z.clip(0)))
        tail = self.density(family, z)
        return np.where(z >= 0, tail, 1 - tail)

    def below(self, family: str, z: ArrayLike) -> Numbers:
        """The chance that it falls short of `z`."""
        return (
            1 - self.above(family, z) if family == "geometric" else self.above(family, -np.array(z))
        )


_mp = mpmath.mp.clone()
_mp.dps = 30

FLOATS = Arithmetic(lambda x: np.asarray(x, dtype=np.float64), np.exp, ndtr)
PRECISE = Arithmetic(*(np.frompyfunc(function, 1, 1) for function in (_mp.mpf, _mp.exp, _mp.ncdf)))
