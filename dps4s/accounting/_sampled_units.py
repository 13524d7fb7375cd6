"""A short table that stands in for K ~ Bin(Δ, q), the number of a user's units in a sample.

The table's K is never less likely to pass a number than the true one, so it never costs less.
"""

import math
from functools import lru_cache

import numpy as np

from dps4s.accounting._binomial import Floats
from dps4s.accounting._rounding import ROUNDOFF

# A row is at most this share of the mean wide, so below a mean of 2,048 each count has its own.
_WIDTH = 2.0**-10
# Above this mean, K is so narrow that a bound on its tail is as good as the tail.
_LARGEST_SUMMED_MEAN = 2.0**20
_LOWER_DEPTH = 36


@lru_cache(maxsize=64)
@np.errstate(under="ignore")
def sampled_units(n: int, q: float, *, most: int, rarest: float) -> tuple[Floats, Floats]:
    """Rising values of min(K, `most`), and their chances.

    The upper tail, from where its chance is about `rarest`, is moved to the last value.

    >>> [each.round(9).tolist() for each in sampled_units(3, 0.5, most=2, rarest=1e-20)]
    [[0.0, 1.0, 2.0], [0.125, 0.375, 0.5]]
    """
    most = min(most, n)
    if q == 1:
        return np.array([float(most)]), np.ones(1)
    tails = _summed_tails if n * q <= _LARGEST_SUMMED_MEAN else _bounded_tails
    counts, above = tails(n, q, rarest)
    before = np.append(1, above[:-1])
    kept = (counts < float(most)) & (before > 2 * rarest)
    chances = -np.diff(np.minimum(above[kept], 1), prepend=1, append=0)
    return np.append(counts[kept], float(most))[chances > 0], chances[chances > 0]


def _reach(variance: float, depth: float) -> float:
    """K passes its mean by this much with a chance of at most exp(-depth), by Bernstein."""
    return depth / 3 + math.sqrt(depth**2 / 9 + 2 * depth * variance)


def _summed_tails(n: int, q: float, rarest: float) -> tuple[Floats, Floats]:
    """Counts k, and upper bounds on P[K > k]."""
    mean, variance = n * q, n * q * (1 - q)
    first = max(0, math.floor(mean - _reach(variance, _LOWER_DEPTH)))
    last = min(n, math.ceil(mean + _reach(variance, -math.log(rarest))) + 1)
    counts = np.arange(first, last + 1.0)
    # Products of ratios, outwards from the mean, neither overflow nor cancel.
    ratios = (float(n) - counts[:-1]) / counts[1:] * (q / (1 - q))
    middle = math.floor(mean) - first
    lower = np.cumprod(1 / ratios[:middle][::-1])[::-1]
    terms = np.concatenate([lower, [1], np.cumprod(ratios[middle:])])
    tails = np.cumsum(terms[::-1])[::-1]
    above = np.append(tails[1:], 0) / tails[0] * (1 + 32 * ROUNDOFF * len(terms)) + rarest
    stride = max(1, math.floor(mean * _WIDTH))
    rows = np.arange(len(counts) - 1, -1, -stride)[::-1]
    return counts[rows], above[rows]


def _bounded_tails(n: int, q: float, rarest: float) -> tuple[Floats, Floats]:
    mean, variance = n * q * (1 + 8 * ROUNDOFF), n * q * (1 - q)
    depths = np.linspace(0, 1, 65)[1:] ** 2 * -math.log(rarest)
    reaches = np.array([_reach(variance, depth) for depth in depths.tolist()])
    return mean + reaches * (1 + 1e-9), np.exp(-depths) * (1 + 1e-9)
