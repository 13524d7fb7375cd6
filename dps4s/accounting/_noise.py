"""Plain Laplace and Gaussian noise: the scale for a budget, and the budget for an error.

The Gaussian is priced exactly, by the formula of Balle and Wang (2018).
"""

import math
from fractions import Fraction
from functools import lru_cache

from dps4s._errors import InputError
from dps4s.accounting import _checks
from dps4s.accounting._rounding import Precise, pad_up, precise, round_up
from dps4s.accounting._search import largest_within

_TOLERANCE = 1e-13


def laplace_scale(*, epsilon: float, sensitivity: float = 1) -> float:
    """The Laplace scale that makes a query of this L1 sensitivity ε-DP.

    >>> laplace_scale(epsilon=0.5, sensitivity=3)
    6.0
    """
    epsilon = _checks.positive("epsilon", epsilon)
    return round_up(Fraction(_checks.positive("sensitivity", sensitivity)) / Fraction(epsilon))


def _delta_over(limit: float, shift: float | Precise, epsilon: float | Precise) -> float:
    """δ(ε) / `limit`, for unit Gaussians whose means are `shift` apart."""
    mp = precise()
    shift = mp.mpf(shift)
    centre = epsilon / shift - shift / 2
    # Beyond 40 deviations δ is under every float, or within 1e-300 of 1.
    if abs(centre) > 40:
        return 0.0 if centre > 0 else math.inf
    return round_up((mp.ncdf(-centre) - mp.exp(epsilon) * mp.ncdf(-centre - shift)) / limit)


@lru_cache(maxsize=256)
def _largest_shift(epsilon: float, delta: float) -> float:
    tail = math.sqrt(-2 * math.log(delta))
    return largest_within(
        lambda shift: _delta_over(delta, shift, epsilon),
        1,
        guess=max(2 * epsilon / (tail + math.sqrt(tail**2 + 2 * epsilon)), delta),
        tolerance=_TOLERANCE,
    )


def gaussian_sigma(*, epsilon: float, delta: float, sensitivity: float = 1) -> float:
    """The least σ that makes a query of this L2 sensitivity (ε, δ)-DP.

    >>> round(gaussian_sigma(epsilon=1, delta=1e-5), 4)
    3.7306
    """
    epsilon, delta = _checks.positive("epsilon", epsilon), _checks.probability("delta", delta)
    sensitivity = _checks.positive("sensitivity", sensitivity)
    return round_up(Fraction(sensitivity) / Fraction(_largest_shift(epsilon, delta)))


def epsilon_of_shift(shift: Precise, delta: float) -> float:
    """The least ε at δ of unit Gaussians whose means are `shift` apart."""
    if _delta_over(delta, shift, 0) <= 1:
        return 0.0
    one = precise().mpf(1)
    inverse = largest_within(
        lambda inverse: _delta_over(delta, shift, one / inverse),
        1,
        guess=float(1 / (shift * (shift / 2 + math.sqrt(-2 * math.log(delta))))),
        floor=1e-200,
        tolerance=_TOLERANCE,
    )
    return round_up(one / inverse)


def delta_of_shift(shift: Precise, epsilon: float) -> float:
    """The δ at ε of unit Gaussians whose means are `shift` apart."""
    return min(1.0, max(_delta_over(1, shift, epsilon), math.ulp(0)))


def gaussian_epsilon(*, sigma: float, delta: float, sensitivity: float = 1) -> float:
    """The least ε at which Gaussian noise σ is (ε, δ)-DP. It is 0 where δ alone covers it."""
    sigma, delta = _checks.positive("sigma", sigma), _checks.probability("delta", delta)
    shift = precise().mpf(_checks.positive("sensitivity", sensitivity)) / sigma
    return epsilon_of_shift(shift, delta)


def epsilon_for_error(
    *, error: float, confidence: float = 0.95, sensitivity: float = 1, delta: float = 0
) -> float:
    """The least ε whose noise is within ±`error` with this confidence.

    The noise is Laplace if δ is 0, and Gaussian otherwise.

    >>> round(epsilon_for_error(error=10), 4)
    0.2996
    """
    error = _checks.positive("error", error)
    confidence = _checks.probability("confidence", confidence)
    sensitivity = _checks.positive("sensitivity", sensitivity)
    delta = _checks.probability_or_zero("delta", delta)
    if delta:
        mp = precise()
        # The margin lets `gaussian_sigma`, which rounds up, still meet the error.
        quantile = mp.sqrt(2) * mp.erfinv(confidence) * (1 + 4 * _TOLERANCE)
        epsilon = epsilon_of_shift(quantile * sensitivity / error, delta)
    else:
        epsilon = pad_up(-math.log1p(-confidence) * sensitivity / error)
    if epsilon > _checks.LARGEST:
        raise InputError(f"error {error:g} is out of reach: it needs an epsilon above 1e40")
    return max(epsilon, _checks.SMALLEST)
