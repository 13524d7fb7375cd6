"""Noise scales for private choices: of a threshold, of a bound, of group keys."""

import math

from dps4s.accounting._noise import laplace_scale

# Far more than the error of the few float operations below.
_ROUND_UP = 1 + 1e-12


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


def upper_estimate(*, epsilon: float, delta: float, sensitivity: float) -> tuple[float, int]:
    """A discrete Laplace scale, and a margin that the noise undoes with a chance of at most δ."""
    scale = laplace_scale(epsilon=epsilon, sensitivity=sensitivity)
    return scale, _tail(scale, delta)


def key_threshold(*, epsilon: float, delta: float, max_keys: int) -> tuple[float, int]:
    """A discrete Laplace scale, and a count that one user's keys reach with a chance of δ."""
    scale = laplace_scale(epsilon=epsilon, sensitivity=max_keys)
    return scale, 1 + _tail(scale, delta / max_keys)


def _tail(scale: float, chance: float) -> int:
    """The least positive `m` with `P[noise ≥ m] = exp(-m/b) / (1 + exp(-1/b)) ≤ chance`."""
    reach = scale * (-math.log(chance) * _ROUND_UP - math.log1p(math.exp(-1 / scale)))
    return max(1, math.ceil(reach))
