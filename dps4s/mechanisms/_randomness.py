"""Where noise and sampling keys come from.

All noise is whole numbers of grid steps, as Python integers, so that adding it is exact.
"""

import functools
import numbers
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dps4s._data.sample import Floats, Totals
from dps4s._errors import InputError
from dps4s.accounting._costs import Step
from dps4s.mechanisms import _gumbel, _wide_noise

Family: TypeAlias = Literal["laplace", "gaussian"]

MAX_SCALE = 2.0**55
"""In steps. A draw of this scale passes 64 bits with a chance below 1e-110."""

_KEY_BYTES = 32


class Hidden(NamedTuple):
    """What a step's noise hides. Only an audit asks for the `values`, which are in its steps.

    `use` names the step's privacy argument. The noise is `added` to the values; or added to the
    counts of the `keys` that occur; or it decides which value is `least`, or the `first` to pass.
    A `point` is the least among rivals that the data decides, and the values are those of some.
    """

    use: Literal["added", "keys", "least", "point", "first"]
    values: Callable[[], ArrayLike]


class Randomness(ABC):
    """A source of noise and of keys."""

    private: bool

    def begin(self, step: Step, hidden: Hidden) -> None:  # noqa: B027 - a plain source keeps no tab.
        """The draws from here to the next call are those of `step`."""

    @abstractmethod
    def key(self) -> bytes:
        """A fresh secret key for one sample's coins."""

    @abstractmethod
    def noise(self, family: Family, scale: float, size: int) -> Totals:
        """Discrete Laplace or Gaussian noise, where `scale` is `b` or `σ` in steps."""

    @abstractmethod
    def gumbel(self, scale: float, size: int) -> Totals:
        """Gumbel noise, rounded down to whole steps."""

    def geometric(self, scale: float, size: int) -> Totals:
        """Noise on 0, 1, 2, … with chances in proportion to `exp(-k / scale)`."""
        # Each half of a discrete Laplace distribution is exactly geometric.
        draws = self.noise("laplace", scale, size)
        return np.where(draws >= 0, draws, -1 - draws)


class SecureRandomness(Randomness):
    """OpenDP's exact samplers and the system's cryptographic source."""

    private = True

    def key(self) -> bytes:
        return secrets.token_bytes(_KEY_BYTES)

    def noise(self, family: Family, scale: float, size: int) -> Totals:
        # A scale may be secret, so a large one cannot be refused. Both ways have the same law.
        if scale > MAX_SCALE:
            draw = _wide_noise.laplace if family == "laplace" else _wide_noise.gaussian
            return np.array([draw(float(scale)) for _ in range(size)], dtype=object)
        return np.array(_sampler(family, float(scale))([0] * size), dtype=object)

    def gumbel(self, scale: float, size: int) -> Totals:
        return _gumbel.gumbel(scale, size)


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
        return _whole(draws)

    def gumbel(self, scale: float, size: int) -> Totals:
        return _whole(np.floor(self._generator.gumbel(0, scale, size)))


def randomness_for(seed: int | None) -> Randomness:
    """The secure source, or with a seed the repeatable one."""
    if seed is None:
        return SecureRandomness()
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a non-negative integer, not {seed!r}")
    return SeededRandomness(seed)


def _whole(draws: Floats) -> Totals:
    return np.array([int(draw) for draw in draws.tolist()], dtype=object)


@functools.lru_cache(maxsize=256)
def _sampler(family: Family, scale: float) -> Any:
    from opendp import domains, measurements, metrics, mod

    mod.enable_features("contrib")
    integers = domains.vector_domain(domains.atom_domain(T="i64"))
    if family == "laplace":
        return measurements.make_laplace(integers, metrics.l1_distance(T="i64"), scale)
    return measurements.make_gaussian(integers, metrics.l2_distance(T="i64"), scale)
