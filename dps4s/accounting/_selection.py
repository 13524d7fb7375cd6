"""Noise scales for private choices: of a threshold, of a bound, of group keys."""

import math
from collections.abc import Callable
from fractions import Fraction
from statistics import NormalDist

from dps4s.accounting._noise import laplace_scale
from dps4s.accounting._rounding import round_up
from dps4s.accounting._zcdp import pure_within, sigma_within

# Far more than the error of the few float operations below.
_ROUND_UP = 1 + 1e-12

FLOORING = 4
"""The points that the floor of Gumbel noise, and the ties, add to the span of the scores."""


def sparse_vector_scales(*, epsilon: float, sensitivity: float) -> tuple[float, float]:
    """The Laplace scales of the limit and of each query, to stop once (Dwork and Roth, 2014)."""
    scale = laplace_scale(epsilon=epsilon, sensitivity=sensitivity)
    return 2 * scale, 4 * scale


def one_sided_search_scales(
    *, epsilon: float, rise: float, span: float, ratio: float
) -> tuple[float, float]:
    """The geometric scales of `ρ` and `ν`, to stop at the first `score + ρ ≤ limit + ν`.

    Between neighbours all scores move within one interval of length `span`, and by at most `rise`
    in magnitude. Raising `ρ` by `rise` keeps every failure a failure, and raising the last `ν` by
    `span` keeps the success. Noise is only ever raised, so it may be one-sided. The scale of `ν`
    is `ratio` times that of `ρ`.
    """
    sensitivity = (rise + span / ratio) * _ROUND_UP
    scale = laplace_scale(epsilon=epsilon, sensitivity=sensitivity)
    return scale, scale * ratio


def gumbel_scale(*, rho: float, span: float) -> float:
    """The scale at which the least of whole scores, less floored Gumbel noise, is ρ-zCDP.

    If the scores move within an interval of length `span`, the exponential mechanism's loss lies
    within one of `span / scale`, whose square over 8 is its ρ (Cesar and Rogers, 2021). The floor
    and the ties change each chance by what one point of its score would, on either neighbour.
    """
    return round_up((Fraction(span) + FLOORING) / Fraction(pure_within(4 * rho)))


def upper_estimate(*, epsilon: float, delta: float, sensitivity: float) -> tuple[float, int]:
    """A discrete Laplace scale, and a margin that the noise undoes with a chance of at most δ."""
    scale = laplace_scale(epsilon=epsilon, sensitivity=sensitivity)
    return scale, _tail(scale, delta)


def key_threshold(*, epsilon: float, delta: float, max_keys: int) -> tuple[float, int]:
    """A discrete Laplace scale, and a count that one user's keys reach with a chance of δ."""
    scale = laplace_scale(epsilon=epsilon, sensitivity=max_keys)
    return scale, 1 + _tail(scale, delta / max_keys)


def gaussian_key_threshold(
    *, rho: float, delta: float, norm: int, vote: Callable[[int], int], max_keys: int
) -> tuple[float, int]:
    """A discrete Gaussian's σ, and a sum that one user's keys reach with a chance of δ.

    A user with `j` keys gives each `vote(j)`, which does not rise with `j`, and has that L2 norm.
    """
    sigma = sigma_within(rho, sensitivity=norm)
    threshold, fewest = 0, 1
    while fewest <= max_keys:
        most = min(fewest * 9 // 8, max_keys)
        chance = delta / most
        # The discrete tail from m is below exp(-m²/2σ²), and below the continuous one from m - 1
        # (Canonne, Kamath and Steinke, 2020).
        reach = min(math.sqrt(-2 * math.log(chance)), 1 / sigma - NormalDist().inv_cdf(chance))
        threshold = max(threshold, vote(fewest) + max(1, math.ceil(sigma * reach * _ROUND_UP)))
        fewest = most + 1
    return sigma, threshold


def _tail(scale: float, chance: float) -> int:
    """The least positive `m` with `P[noise ≥ m] = exp(-m/b) / (1 + exp(-1/b)) ≤ chance`."""
    reach = scale * (-math.log(chance) * _ROUND_UP - math.log1p(math.exp(-1 / scale)))
    return max(1, math.ceil(reach))
