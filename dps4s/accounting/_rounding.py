"""Getting from exact or precise numbers to floats, on the safe side."""

import math
import threading
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, TypeAlias

from dps4s._errors import InputError
from dps4s.accounting import _checks

# An mpmath number, which has no static type.
Precise: TypeAlias = Any

ROUNDOFF = 2.0**-53
"""The most that one operation on floats is off by, relatively."""

_FLOAT_ERROR = 2e-11
_KEPT_BITS = 36
_local = threading.local()


def precise() -> Any:
    """An mpmath context of 120 digits, which is this thread's own and ignores `mpmath.mp`.

    The worst cancellation in the domain, in a Rényi divergence at ε = 1e-40, loses under 100.
    """
    if not hasattr(_local, "context"):
        import mpmath

        _local.context = mpmath.MPContext()
        _local.context.dps = 120
    return _local.context


def round_up(value: Fraction | Precise) -> float:
    """The least float that is not below `value`.

    >>> round_up(Fraction(1, 3)) > 1 / 3
    True
    """
    nearest = float(value)
    return math.nextafter(nearest, math.inf) if nearest < value else nearest


def round_down(value: Fraction | Precise) -> float:
    """The greatest float that is not above `value`."""
    nearest = float(value)
    return math.nextafter(nearest, -math.inf) if nearest > value else nearest


def pad_up(value: float) -> float:
    """Raise a positive result of float arithmetic past its error, by less than a part in 1e10.

    The last bits are dropped, so that their noise does not disturb the order of close results.
    """
    mantissa, exponent = math.frexp(value * (1 + _FLOAT_ERROR))
    return math.ldexp(math.ceil(math.ldexp(mantissa, _KEPT_BITS)), exponent - _KEPT_BITS)


def _readings(value: float) -> tuple[Fraction, Fraction]:
    return Fraction(value), Fraction(repr(value))


def split_budget(total: float, shares: Iterable[float]) -> tuple[float, ...]:
    """Split `total` in proportion to `shares`.

    The exact sum of the parts is at most `total`, whether each number is read as the binary
    float that it is or as the decimal that it prints as.

    >>> split_budget(1, [1, 3])
    (0.25, 0.75)
    """
    limit = min(_readings(_checks.non_negative("total", total)))
    shares = _checks.listed("shares", shares)
    # There may be a million shares, but few that differ.
    counts = Counter(shares)
    weights = {share: Fraction(_checks.non_negative("shares", share)) for share in counts}
    whole = sum(weights[share] * count for share, count in counts.items())
    if not whole:
        raise InputError("shares must hold a positive number")
    parts = {}
    for share, weight in weights.items():
        exact = limit * weight / whole
        part = round_down(exact)
        parts[share] = part if max(_readings(part)) <= exact else math.nextafter(part, 0)
    return tuple(map(parts.__getitem__, shares))
