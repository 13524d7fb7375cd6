"""Means over K ~ Bin(n, q), as literal sums of C(n,k)·q^k·(1-q)^(n-k)·f(k).

A sum too long to write out is halved, the part with the largest upper bound first, until what is
left is bounded by 1e-20 of the total. A short part is added term by term. On a long, smooth part
the trapezoid sum is a power series in its stride (Euler and Maclaurin), so coarse strides are
extrapolated to the stride of 1, which is the literal sum.
"""

import heapq
import math
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

from mpmath import mp

from dps4s.verification.oracle._arithmetic import Real

Function = Callable[[Real], Real]

_POINTS = 48
_STRIDES = [stride for stride in range(_POINTS, 0, -1) if _POINTS % stride == 0]


def log_moment(loss: Function, sign: int, kinks: Iterable[float], n: int, q: float) -> Real:
    """sign·ln E[exp(sign·loss(K))].

    The loss is 0 at 0 and rises. Between its kinks it is convex, and linear if the sign is -1.
    """
    n = int(n)  # Such as 1e6.
    if q == 1:
        return loss(mp.mpf(n))
    cuts = sorted({0, n, *(min(n, math.floor(kink)) for kink in kinks)})
    ranges = [(low + 1, high) for low, high in pairwise(cuts)]
    with mp.workdps(45 + int(mp.log10(n + loss(mp.mpf(n))))):
        loss = cache(loss)

        def shortfall(k: Real) -> Real:
            return -mp.expm1(-loss(k))

        if sign > 0:
            moment = mp.log1p(_sum(loss, shortfall, ranges, n, q))
        elif (lost := _sum(lambda k: 0, shortfall, ranges, n, q)) < 0.5:
            moment = -mp.log1p(-lost)
        else:
            moment = -mp.log(_sum(lambda k: -loss(k), lambda k: 1, [(0, 0), *ranges], n, q))
    # The sum's own error must not lift a mean above its largest term.
    return min(moment, loss.__wrapped__(mp.mpf(n)))


def chance_between(first: int, last: int, n: int, q: float) -> Real:
    """P[first ≤ K ≤ last]."""
    if q == 1:
        return mp.mpf(last == n)
    with mp.workdps(45 + int(mp.log10(n))):
        return _sum(lambda k: 0, lambda k: 1, [(first, last)], n, q)


def _sum(
    exponent: Function, weight: Function, ranges: list[tuple[int, int]], n: int, q: float
) -> Real:
    """Σ p(k)·exp(exponent(k))·weight(k), for a convex exponent and a rising weight."""
    log_factorial, log_q, log_not_q = mp.loggamma(n + 1), mp.log(q), mp.log1p(-q)

    @cache
    def height(k: Real) -> Real:
        log_choose = log_factorial - mp.loggamma(k + 1) - mp.loggamma(n - k + 1)
        return log_choose + k * log_q + (n - k) * log_not_q + exponent(mp.mpf(k))

    def term(k: Real) -> Real:
        return mp.exp(height(k)) * weight(mp.mpf(k))

    def bulge(low: int, high: int) -> Real:
        # The most that the height can rise above its chord, since ψ'(x+1) < 1/(x+½).
        return mp.mpf(high - low) ** 2 * (1 / (low + 0.5) + 1 / (n - high + 0.5)) / 8

    def part(low: int, high: int) -> tuple[Real, int, int]:
        top = max(height(low), height(high)) + bulge(low, high)
        return -(top + mp.log((high - low + 1) * weight(mp.mpf(high)))), low, high

    total = mp.mpf(0)
    parts = sorted(part(low, high) for low, high in ranges)
    while parts and (not total or -parts[0][0] > mp.log(total / len(parts)) - 46.1):
        _, low, high = heapq.heappop(parts)
        if high - low <= _POINTS:
            total += mp.fsum(term(k) for k in range(low, high + 1))
            continue
        if bulge(low, high) < 4 and abs(height(high) - height(low)) < 30:
            value, error = _extrapolated_sum(term, low, high)
            if error < 1e-19 * (total + value):
                total += value
                continue
        middle = (low + high) // 2
        heapq.heappush(parts, part(low, middle))
        heapq.heappush(parts, part(middle + 1, high))
    return total


def _extrapolated_sum(term: Function, low: int, high: int) -> tuple[Real, Real]:
    """The sum of the terms from `low` to `high` by Neville's scheme, and its last correction."""
    step = mp.mpf(high - low) / _POINTS
    terms = [term(low + i * step) for i in range(_POINTS + 1)]
    ends = (terms[0] + terms[-1]) / 2
    squares = [(stride * step) ** 2 for stride in _STRIDES]
    sums = [(mp.fsum(terms[::stride]) - ends) * stride * step for stride in _STRIDES]
    for gap in range(1, len(_STRIDES)):
        previous = sums[-1]
        sums = [
            fine + (fine - coarse) * (squares[i + gap] - 1) / (squares[i] - squares[i + gap])
            for i, (coarse, fine) in enumerate(pairwise(sums))
        ]
    return sums[0] + ends, abs(sums[0] - previous)
