"""One release on a sample: noise of scale 1 around 0, against a mixture of that noise, shifted.

The likelihood ratio rises with the output, so the worst event is a half line, and one root gives
the exact ε or δ.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from mpmath import mp

from dps4s.verification.oracle._arithmetic import Real, digits
from dps4s.verification.oracle._binomial import chance_between
from dps4s.verification.oracle._sampling import shift

_MOST_PARTS = 400


class Pair(NamedTuple):
    """`parts` are the weight and the mean of each shifted copy of the noise."""

    gaussian: bool
    parts: Sequence[tuple[Real, Real]]

    def ratio(self, x: Real) -> Real:
        if self.gaussian:
            return mp.fsum(w * mp.exp(m * x - m * m / 2) for w, m in self.parts)
        return mp.fsum(w * mp.exp(abs(x) - abs(x - m)) for w, m in self.parts)

    def tail(self, z: Real) -> Real:
        if self.gaussian:
            return mp.ncdf(-z) if abs(z) < 1e6 else mp.npdf(z) / z if z > 0 else mp.mpf(1)
        return mp.exp(-z) / 2 if z > 0 else 1 - mp.exp(z) / 2

    def chances(self, sign: int, x: Real) -> tuple[Real, Real]:
        """Of an output above `x` with the user and without; or of one below, without and with."""
        mixed = mp.fsum(w * self.tail(sign * (x - m)) for w, m in self.parts)
        return (mixed, self.tail(x)) if sign > 0 else (self.tail(-x), mixed)

    def ends(self) -> tuple[Real, Real]:
        top = self.parts[-1][1]
        return (mp.mpf(-50), top + 50) if self.gaussian else (mp.mpf(0), top)

    def epsilon(self, delta: Real) -> Real:
        ratios = [mp.mpf(1)]
        for sign in (1, -1):

            def excess(x: Real, sign: int = sign) -> Real:
                own, rival = self.chances(sign, x)
                return sign * (delta - own + self.ratio(x) ** sign * rival)

            own, rival = self.chances(sign, _root(excess, *self.ends()))
            ratios.append((own - delta) / rival)
        return mp.log(max(ratios))

    def delta(self, epsilon: Real) -> Real:
        deltas = [mp.mpf(0)]
        for sign in (1, -1):
            level = mp.exp(sign * epsilon)
            x = _root(lambda x, level=level: self.ratio(x) - level, *self.ends())  # type: ignore[misc]
            own, rival = self.chances(sign, x)
            deltas.append(own - mp.exp(epsilon) * rival)
        return max(deltas)

    def renyi(self, alpha: float) -> Real:
        """The worse direction, for Gaussian noise."""
        # The trapezoid rule is exact to many digits for an analytic function that dies away.
        top = self.parts[-1][1]
        step = 1 / (4 * mp.sqrt(1 + alpha * top**2 / 4))
        reach = int((alpha * top + 12) / step)
        points = [(mp.npdf(i * step), self.ratio(i * step)) for i in range(-reach, reach + 1)]
        powers = alpha, 1 - mp.mpf(alpha)
        moments = (step * mp.fsum(p * r**power for p, r in points) for power in powers)
        return mp.log(max(moments)) / (mp.mpf(alpha) - 1)


def _root(rising: Callable[[Real], Real], low: Real, high: Real) -> Real:
    """What is computed from a threshold is stationary there, so ten digits of it give twenty."""
    while (
        high - low > 1e-10 * min(1, abs(high) + 1e-10) and low < (middle := (low + high) / 2) < high
    ):
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return low


def _spaced(start: int, stop: int) -> range:
    return range(start, stop, max(1, -(-(stop - start) // _MOST_PARTS)))


def sampled_pair(
    gaussian: bool,
    rungs: Sequence[tuple[float, float, float]],
    max_units: int,
    sample_rate: float,
    rarest: Real,
) -> Pair:
    """Each value of K has a part. Where they are too many, or too rare, K is rounded down."""
    n, q = int(max_units), mp.mpf(sample_rate)
    most = min(n, math.ceil(max(tau for tau, _, _ in rungs)))
    depth, deviation = -mp.log(rarest), mp.sqrt(n * q * (1 - q))
    bulk = 10 * deviation + 30
    ends = n * q - bulk, n * q + bulk, n * q + max(bulk, mp.sqrt(2 * depth) * deviation + depth)
    first, rare, last = (min(max(0, int(end)), most) for end in ends)
    # The likely values have parts of their own, however long the tail beyond them is.
    starts = sorted({0, *_spaced(first, rare), *_spaced(rare, last), last})
    weights = [chance_between(a, b - 1, n, sample_rate) for a, b in pairwise([*starts, n + 1])]
    means = (mp.norm([shift(mp.mpf(k), *rung) for rung in rungs]) for k in starts)
    # The largest weight takes up the error of the sums, so that the two laws have equal totals.
    weights[weights.index(max(weights))] += 1 - mp.fsum(weights)
    return Pair(gaussian, [part for part in zip(weights, means, strict=True) if part[0]])


@digits(60)
def gaussian_ladder_epsilon(
    *,
    delta: float,
    taus: Sequence[float],
    slacks: Sequence[float],
    scales: Sequence[float],
    max_units: int | None,
    sample_rate: float = 1,
) -> Real:
    """The exact ε of publishing every rung. `None` bounds no user."""
    rungs = list(zip(taus, slacks, scales, strict=True))
    if max_units is None:
        return Pair(True, [(1, mp.norm([shift(mp.inf, *rung) for rung in rungs]))]).epsilon(delta)
    return sampled_pair(True, rungs, max_units, sample_rate, mp.mpf(delta) / 1e20).epsilon(delta)


@digits(30)
def gaussian_ladder_rho(
    *,
    alpha: float,
    taus: Sequence[float],
    slacks: Sequence[float],
    scales: Sequence[float],
    max_units: int,
    sample_rate: float = 1,
) -> Real:
    """The exact Rényi cost of publishing every rung, in the worse direction."""
    rungs = list(zip(taus, slacks, scales, strict=True))
    return sampled_pair(True, rungs, max_units, sample_rate, mp.mpf("1e-300")).renyi(alpha)


@digits(30)
def measured_costs(
    shifts: Sequence[float], sample_rate: float, delta: float, orders: Sequence[float]
) -> tuple[Real, list[Real]]:
    """The ε, and the ρ at each order, of Gaussian noise that k sampled units move by shifts[k]."""
    n, q = len(shifts) - 1, mp.mpf(sample_rate)
    weights = (math.comb(n, k) * q**k * (1 - q) ** (n - k) for k in range(n + 1))
    pair = Pair(True, list(zip(weights, map(mp.mpf, shifts), strict=True)))
    return pair.epsilon(delta), [pair.renyi(alpha) for alpha in orders]
