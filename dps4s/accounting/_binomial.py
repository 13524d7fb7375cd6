"""ln E[exp(±g(K))] for K ~ Bin(n, q), to about 13 digits, in a time that does not grow with n.

The exponent g is 0 at 0, rises, and is piecewise quadratic. Three things keep the digits:

- What is summed is E[exp(g) - 1], whose terms are all positive, so a tiny result is not lost.
- On one piece the terms p(k)·exp(g(k)) form at most two hills. The logarithm of a summit is a
  difference of huge numbers, so it is taken in decimals. The other terms are taken relative to
  it, in floats, by formulas that do not cancel.
- A wide hill is summed by Gauss's rule for sums, which needs a fixed number of terms.

For a linear g the sum below a threshold is the paper's PGF times a tilted binomial CDF; its
one hill is that tilted binomial.
"""

import decimal
import math
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DECIMALS = decimal.Context(
    prec=42, rounding=decimal.ROUND_HALF_EVEN, Emin=-9999, Emax=9999, traps=[]
)

_DEPTH = 64  # Terms below exp(-64) of their summit are left out.
_PANELS, _NODES, _EDGE = 16, 16, 32
_HALF = Decimal("0.5")
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_SMALL_REMAINDERS = np.array(
    [math.lgamma(x) - (x - 0.5) * math.log(x) + x - _LOG_ROOT_TWO_PI for x in range(1, 17)]
)


class Piece(NamedTuple):
    """g(k) = constant + linear·k + square·k² for first ≤ k ≤ last. No coefficient is negative."""

    first: int
    last: int
    constant: Decimal
    linear: Decimal
    square: Decimal

    def at(self, k: int) -> Decimal:
        return self.constant + k * (self.linear + k * self.square)


class _Hill(NamedTuple):
    piece: Piece
    first: int
    summit: int
    last: int


def log_mean_exp(pieces: Sequence[Piece], n: int, q: float) -> float:
    """ln E[exp(g(K))]. The pieces cover 1 to n."""
    with decimal.localcontext(DECIMALS):
        if q == 1:
            return float(pieces[-1].at(n))
        excess = _log_sum(pieces, n, q, tilt=1)
        return max(excess, 0) + math.log1p(math.exp(-abs(excess)))


def log_mean_exp_negated(pieces: Sequence[Piece], n: int, q: float) -> float:
    """-ln E[exp(-g(K))], for pieces that are linear."""
    with decimal.localcontext(DECIMALS):
        if q == 1:
            return float(pieces[-1].at(n))
        shortfall = math.exp(_log_sum(pieces, n, q, tilt=0))
        if shortfall < 0.5:
            return -math.log1p(-shortfall)
        return -_log_add([n * math.log1p(-q), _log_sum(pieces, n, q, tilt=-1)])


def _log_add(logs: Sequence[float]) -> float:
    top = max(logs)
    return top + math.log(math.fsum(math.exp(value - top) for value in logs))


def _log_sum(pieces: Sequence[Piece], n: int, q: float, *, tilt: int) -> float:
    """ln Σ p(k)·exp(tilt·g(k))·w(k) over k ≥ 1, where w = 1 - exp(-g), or 1 if tilt is -1."""
    hills = [hill for piece in pieces for hill in _hills(piece, n, q, tilt)]
    heights = [_height_range(hill, n, q, tilt) for hill in hills]
    # A hill has at most 2^64 terms, which is under exp(45).
    threshold = max(low for low, _ in heights) - _DEPTH - 45
    tall = [hill for hill, (_, high) in zip(hills, heights, strict=True) if high >= threshold]
    return _log_sum_of_hills(tall, n, q, tilt)


def _first_where(holds: Callable[[int], bool], first: int, last: int) -> int:
    """The first k from which a test holds, or `last`. (`bisect` stops short of 2^64.)"""
    if first >= last or holds(first):
        return first
    if not holds(last - 1):
        return last
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (first, middle) if holds(middle) else (middle, last)
    return last


def _hills(piece: Piece, n: int, q: float, tilt: int) -> Iterator[_Hill]:
    """Cut a piece into stretches on which the terms rise and then fall."""
    square = tilt * float(piece.square)
    drift = math.log(q) - math.log1p(-q) + tilt * float(piece.linear)

    def falls(k: int) -> bool:
        return math.log((n - k) / (k + 1)) + drift + square * (2 * k + 1) < 0

    first, last = piece.first, piece.last
    # The log ratio of successive terms falls, except where (k+1)(n-k) > (n+1) / (2·square).
    if square * (n + 1) > 2:
        reach = int(1 / (square * (1 + math.sqrt(1 - 2 / (square * (n + 1))))))
        start, stop = max(first, reach - 1), min(last - 1, n - reach)
        if start <= stop and falls(start) and not falls(stop):
            valley = _first_where(lambda k: not falls(k), start, stop)
            yield _Hill(piece, first, _first_where(falls, first, start), valley)
            first = valley + 1
    yield _Hill(piece, first, _first_where(falls, first, last), last)


def _height_range(hill: _Hill, n: int, q: float, tilt: int) -> tuple[float, float]:
    """Rough bounds on the logarithm of a hill's largest term."""
    k, rest = hill.summit, n - hill.summit
    exponent = float(hill.piece.at(k))
    parts = [
        k * math.log(n * q / k),
        rest * math.log(n * (1 - q) / rest) if rest else 0,
        tilt * exponent,
        math.log(-math.expm1(-exponent)) if tilt >= 0 else 0,
    ]
    height, error = sum(parts), 1e-14 * (n + sum(map(abs, parts)))
    # Stirling's square root, left out above, is at least exp(-24).
    return height - error - 24, height + error


@lru_cache(maxsize=64)
def _shared_logs(n: int, q: float) -> tuple[Decimal, Decimal, Decimal]:
    """ln q, ln(1-q), and the part of ln p(k) that is the same for every k."""
    remainder = float(_stirling_remainder(np.array([n + 1.0]))[0]) - _LOG_ROOT_TWO_PI
    common = (n + _HALF) * Decimal(n + 1).ln() + 1 + Decimal(remainder)
    return (+Decimal(q)).ln(), (1 - Decimal(q)).ln(), common


def _log_sum_of_hills(hills: Sequence[_Hill], n: int, q: float, tilt: int) -> float:
    log_q, log_not_q, common = _shared_logs(n, q)
    heights, rules, parameters = [], [], []
    for piece, first, k, last in hills:
        # p(k) divides by Γ(x)·Γ(y).
        x, y = k + 1, n - k + 1
        log_x, log_y = Decimal(x).ln(), Decimal(y).ln()
        exponent, rise = piece.at(k), piece.linear + 2 * k * piece.square
        height = common + k * log_q + (n - k) * log_not_q + tilt * exponent
        heights.append(height - (x - _HALF) * log_x - (y - _HALF) * log_y)
        slope = float(log_q - log_not_q - log_x + log_y + tilt * rise)
        square = float(piece.square)
        left = _reach(y, x, -slope, tilt * square, k - first)
        right = _reach(x, y, slope, tilt * square, last - k)
        rules.append(_summation_rule(-left, right))
        parameters.append((x, y, slope, float(exponent), float(rise), square))

    top, sizes = max(heights), [len(offsets) for offsets, _ in rules]
    j, weights = np.concatenate(rules, axis=1)
    xs, ys, slopes, exponents, rises, squares = np.repeat(np.array(parameters, float), sizes, 0).T
    with np.errstate(under="ignore"):
        bends = _log_gamma_bend(np.concatenate([xs, ys]), np.concatenate([j, -j]))
        logs = np.repeat([float(height - top) for height in heights], sizes)
        logs += j * (slopes + tilt * squares * j) - bends[: len(j)] - bends[len(j) :]
        if tilt >= 0:
            # Far below a summit this difference can cancel, but only in terms that are negligible.
            exponents = np.maximum(exponents + j * (rises + squares * j), 1e-300)
            logs += np.log(-np.expm1(-exponents))
        largest = float(logs.max())
        return float(top) + largest + math.log(weights @ np.exp(logs - largest))


def _reach(ahead: int, behind: int, slope: float, square: float, limit: int) -> int:
    """How many steps from a summit its terms have fallen by `_DEPTH`, at most `limit`."""
    curvature = 1 / ahead + 1 / behind
    steepness = abs(slope) + math.hypot(slope, math.sqrt(2 * _DEPTH * curvature))
    steps = math.ceil(2 * _DEPTH / steepness)
    while steps < limit:
        fall = (
            (ahead + steps - 0.5) * math.log1p(steps / ahead)
            + (behind - steps - 0.5) * math.log1p(-steps / behind)
            - steps * (slope + square * steps)
        )
        if fall >= _DEPTH:
            return steps
        steps += steps // 4 + 1
    return limit


def _summation_rule(first: int, last: int) -> Floats:
    """Points and weights that give the sum of a smooth function over the integers in a range."""
    count = last - first + 1
    if count <= 2 * _EDGE + (_NODES + 1) * _PANELS:
        return np.array([np.arange(first, last + 1.0), np.ones(count)])
    # Golub and Welsch: the nodes are the eigenvalues of the recurrence for Gram's polynomials.
    width = float((count - 2 * _EDGE) // _PANELS)
    degrees = np.arange(1.0, _NODES) ** 2
    recurrence = np.sqrt(degrees * (width**2 - degrees) / (16 * degrees - 4))
    nodes, vectors = np.linalg.eigh(np.diag(recurrence, -1))
    centres = first + _EDGE + (width - 1) / 2 + width * np.arange(_PANELS)
    # The ends are summed term by term, which keeps the nodes away from the poles of Γ.
    ends = [np.arange(first, first + _EDGE), np.arange(first + _EDGE + width * _PANELS, last + 1)]
    points = np.concatenate([(centres[:, None] + nodes).ravel(), *ends])
    weights = np.ones(len(points))
    weights[: _PANELS * _NODES].reshape(_PANELS, _NODES)[:] = width * vectors[0] ** 2
    return np.array([points, weights])


def _stirling_remainder(x: Floats) -> Floats:
    """ln Γ(x) less Stirling's formula. Below 17, x is whole."""
    u = 1 / (x * x)
    series = (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u / 1188)))) / x
    return np.where(x < 17, _SMALL_REMAINDERS[np.minimum(x, 16).astype(int) - 1], series)


def _log_gamma_bend(x: Floats, j: Floats) -> Floats:
    """ln Γ(x+j) less Stirling's formula at x and the tangent j·ln x, by Loader's series."""
    moved, log_ratio = x + j, np.log1p(j / x)
    v = j / (x + moved)
    v_squared, series = v * v, np.zeros_like(v)
    for power in range(17, 1, -2):
        series = (series + 1 / power) * v_squared
    deviance = np.where(v_squared < 0.01, v * (j + 2 * moved * series), moved * log_ratio - j)
    return deviance - log_ratio / 2 + _stirling_remainder(moved)
