"""Where noise and sampling keys come from.

All noise is whole numbers of grid steps, as Python integers, so that adding it is exact.
"""

import functools
import numbers
import secrets
from abc import ABC, abstractmethod
from typing import Any, Literal, TypeAlias

import numpy as np

from dps4s._errors import InputError
from dps4s._sample import Floats, Totals

Family: TypeAlias = Literal["laplace", "gaussian"]

MAX_SCALE = 2.0**55
"""In steps. A draw then overflows 64 bits with a chance below 1e-110."""

_KEY_BYTES = 32


class Randomness(ABC):
    """A source of noise and of keys."""

    private: bool

    @abstractmethod
    def key(self) -> bytes:
        """A fresh secret key for one sample's coins."""

    @abstractmethod
    def noise(self, family: Family, scale: float, size: int) -> Totals:
        """Discrete Laplace or Gaussian noise, where `scale` is `b` or `σ` in steps."""

    def geometric(self, scale: float, size: int) -> Totals:
        """Noise on 0, 1, 2, … with chances in proportion to `exp(-k / scale)`."""
        # Each half of a discrete Laplace distribution is exactly geometric.
        draws = self.noise("laplace", scale, size)
        return np.where(draws >= 0, draws, -1 - draws)

    def add_gaussian(self, steps: Floats, scale: float) -> Floats:
        """Whole numbers plus discrete Gaussian noise of any scale, rounded only once added."""
        whole = np.array([int(step) for step in steps], dtype=object)
        return np.asarray(whole + self.noise("gaussian", scale, len(steps)), dtype=np.float64)


class SecureRandomness(Randomness):
    """OpenDP's exact samplers and the system's cryptographic source."""

    private = True

    def key(self) -> bytes:
        return secrets.token_bytes(_KEY_BYTES)

    def noise(self, family: Family, scale: float, size: int) -> Totals:
        return np.array(_sampler(family, float(scale))([0] * size), dtype=object)

    def add_gaussian(self, steps: Floats, scale: float) -> Floats:
        # On floats OpenDP works in integers of any length, so a secret scale cannot overflow.
        domains, measurements, metrics = _opendp()
        floats = domains.vector_domain(domains.atom_domain(T="f64", nan=False), size=len(steps))
        add = measurements.make_gaussian(floats, metrics.l2_distance(T="f64"), float(scale), k=0)
        return np.array(add(steps.tolist()))


class SeededRandomness(Randomness):
    """Repeatable and fast, for tests and evaluation. Its results are not private."""

    private = False

    def __init__(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    def key(self) -> bytes:
        return self._generator.bytes(_KEY_BYTES)

    def noise(self, family: Family, scale: float, size: int) -> Totals:
        if family == "gaussian":
            draws = np.rint(self._generator.normal(0, scale, size))
        else:
            up, down = np.floor(self._generator.exponential(scale, (2, size)))
            draws = up - down
        return np.array([int(draw) for draw in draws.tolist()], dtype=object)


def randomness_for(seed: int | None) -> Randomness:
    """The secure source, or with a seed the repeatable one."""
    if seed is None:
        return SecureRandomness()
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a non-negative integer, not {seed!r}")
    return SeededRandomness(seed)


@functools.lru_cache(maxsize=256)
def _sampler(family: Family, scale: float) -> Any:
    domains, measurements, metrics = _opendp()
    integers = domains.vector_domain(domains.atom_domain(T="i64"))
    if family == "laplace":
        return measurements.make_laplace(integers, metrics.l1_distance(T="i64"), scale)
    return measurements.make_gaussian(integers, metrics.l2_distance(T="i64"), scale)


def _opendp() -> tuple[Any, Any, Any]:
    from opendp import domains, measurements, metrics, mod

    mod.enable_features("contrib")
    return domains, measurements, metrics
