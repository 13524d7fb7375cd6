"""Gaussian noise scaled to a smooth bound: RDP-SS (Algorithm 4), its tight form, and the baseline.

The noise is σ = η·G, where G bounds the local sensitivity and moves by at most a factor exp(γ)
between neighbours. At a variance ratio t, with u = 1 - α + α·t > 0, the Rényi divergence is at most

    α·min(1, t) / (2η²u)  +  d / (2(α-1)) · ln(t^α / u).

Both terms are largest at t = exp(-2γ). Since u cancels, the unknown here is the depth v = -ln u.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from dps4s._errors import InputError
from dps4s.accounting import _checks
from dps4s.accounting._conversions import alpha_above, conversion_price, order_for_moment
from dps4s.accounting._rounding import Precise, precise, round_down, round_up
from dps4s.accounting._search import minimise

# Covers 16 roundings, to the nearest float, of each neighbour's σ.
_GAMMA_MARGIN = 2.0**-48


@dataclass(frozen=True, kw_only=True)
class SmoothCalibration:
    """Noise of σ = `eta`·`smooth_bound(gamma=gamma, ...)` is (`alpha`, `rho`) Rényi DP.

    That holds while neighbours' σ are within a factor exp(`accounted_gamma`), which the tight
    method sets a little above `gamma`, to cover rounding.
    """

    alpha: float
    rho: float
    gamma: float
    accounted_gamma: float
    eta: float


@dataclass(frozen=True, kw_only=True)
class SmoothBaseline:
    """The γ and η of Nissim, Raskhodnikova and Smith's Gaussian mechanism."""

    gamma: float
    eta: float


def smooth_bound(*, bound: float, gamma: float, step: float = 1) -> float:
    """G = max over whole k ≥ 0 of (B + k·step)·exp(-γk), where neighbours move B by `step`.

    >>> round(smooth_bound(bound=100, gamma=0.002), 4)
    224.6645
    """
    bound, step = _checks.non_negative("bound", bound), _checks.positive("step", step)
    mp = precise()
    return round_up(
        _smooth_bound(mp, mp.mpf(bound), mp.mpf(_checks.positive("gamma", gamma)), step)
    )


def _smooth_bound(arithmetic: Any, bound: Precise, gamma: Precise, step: float) -> Precise:
    below = max(0, arithmetic.floor(1 / gamma - bound / step))
    return max((bound / step + k) * step * arithmetic.exp(-gamma * k) for k in (below, below + 1))


def smooth_baseline(*, epsilon: float, delta: float, dim: int) -> SmoothBaseline:
    """The older calibration that the paper compares with: γ = ε/(4(d + L)), η = 5√(2L)/ε.

    L is ln(2/δ). The formulas are not private at a large ε, where exp(2γ) outgrows 1 + 2γ, or
    1/(2η²) outgrows ε. So an ε above (d + L)/2 or 10·L is refused.
    """
    epsilon, delta = _checks.positive("epsilon", epsilon), _checks.probability("delta", delta)
    dim, mp = _checks.whole("dim", dim), precise()
    tail = mp.log(2) - mp.log(delta)
    if epsilon > (limit := min((dim + tail) / 2, 10 * tail)):
        raise InputError(
            f"epsilon must be at most {float(limit):.6g} for the baseline at this delta and dim, "
            f"not {epsilon:g}"
        )
    return SmoothBaseline(
        gamma=round_down(epsilon / (4 * (dim + tail))),
        eta=round_up(5 * mp.sqrt(2 * tail) / epsilon),
    )


def smooth_calibration(
    *,
    epsilon: float,
    delta: float,
    dim: int,
    method: str = "tight",
    bound: float = 1,
    alpha: float | None = None,
) -> SmoothCalibration:
    """Calibrate RDP-SS to (ε, δ) in `dim` dimensions.

    "paper" gives each term of the divergence half of ρ, and picks the order with the least η.
    "tight" picks α and γ for the least σ when B is `bound`, a public guess that affects only the
    accuracy. Giving `alpha` fixes the order.

    >>> round(smooth_calibration(epsilon=1, delta=1e-7, dim=64, method="paper").eta, 2)
    14.84
    """
    epsilon, delta = _checks.positive("epsilon", epsilon), _checks.probability("delta", delta)
    dim, bound = _checks.whole("dim", dim), _checks.non_negative("bound", bound)
    tight = _checks.is_tight(method)
    if alpha is not None:
        alpha = _checks.above_one("alpha", alpha)
        if _rho(epsilon, delta, alpha, tight=tight) <= 0:
            raise InputError(f"alpha {alpha} is too low: converting alone would cost over epsilon")
    found = (
        _tight(epsilon, delta, dim, bound, alpha) if tight else _paper(epsilon, delta, dim, alpha)
    )
    if not (found.eta < math.inf and found.gamma >= _checks.SMALLEST):
        name = f"epsilon {epsilon:g}" if alpha is None else f"alpha {alpha:g}"
        raise InputError(
            f"{name} is too extreme here: floats cannot hold the noise to its smoothness"
        )
    return found


def _rho(epsilon: float, delta: float, alpha: float, *, tight: bool) -> float:
    return round_down(epsilon - conversion_price(alpha, delta, tight=tight))


def _log_ratio(arithmetic: Any, alpha: float, depth: Precise) -> Precise:
    """ln t, which is -2γ."""
    return arithmetic.log1p(arithmetic.expm1(-depth) / alpha)


def _paper_depth(alpha: float, rho: float, dim: int) -> float:
    """The paper's root t₁ of h(t), as a depth. Its other root never binds: t₂ ≥ 1/t₁."""
    from scipy.optimize import brentq

    mp = precise()
    target = (mp.mpf(alpha) - 1) * rho / dim

    def excess(depth: float) -> float:
        log_t = mp.log(1 + (mp.exp(-depth) - 1) / alpha)
        return float((depth + alpha * log_t) / target - 1)

    # ln(t^α / u) lies under both v and v²/2, and over v + α·ln(1 - 1/α).
    low = high = max(float(target), math.sqrt(target)) / 2
    while excess(high) < 0:
        low, high = high, 2 * high
    return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-15))


@lru_cache(maxsize=256)
def _paper(epsilon: float, delta: float, dim: int, alpha: float | None) -> SmoothCalibration:
    least = -math.log(delta) / epsilon * (1 + 1e-12)

    def log_eta(extra: float) -> float:
        alpha = alpha_above(least + extra)
        rho = _rho(epsilon, delta, alpha, tight=False)
        return math.log(alpha / rho) / 2 + _paper_depth(alpha, rho, dim)

    if alpha is None:
        alpha = alpha_above(least + minimise(log_eta, guess=least))
    mp, rho = precise(), _rho(epsilon, delta, alpha, tight=False)
    depth = mp.mpf(_paper_depth(alpha, rho, dim))
    gamma = round_down(-_log_ratio(mp, alpha, depth * (1 - 1e-14)) / 2)
    eta = round_up(mp.sqrt(mp.mpf(alpha) / rho) * mp.exp(min(depth, 1000) * (1 + 1e-14)))
    return SmoothCalibration(alpha=alpha, rho=rho, gamma=gamma, accounted_gamma=gamma, eta=eta)


def _tight_eta(arithmetic: Any, alpha: float, rho: float, dim: int, depth: Precise) -> Precise:
    """The η at which the divergence is ρ, or infinity if the variances alone cost more."""
    log_t = _log_ratio(arithmetic, alpha, depth)
    room = rho - dim * (depth + alpha * log_t) / arithmetic.fsum([alpha, -1]) / 2
    if room <= 0 or depth > 600:
        return math.inf
    return arithmetic.sqrt(alpha / (2 * room)) * arithmetic.exp((log_t + depth) / 2)


@lru_cache(maxsize=256)
def _tight(
    epsilon: float, delta: float, dim: int, bound: float, alpha: float | None
) -> SmoothCalibration:
    def best_at(alpha: float) -> tuple[float, float]:
        """The least σ at an order, and its γ. Floats steer the search, and certify nothing."""
        rho = _rho(epsilon, delta, alpha, tight=True)

        def gamma(depth: float) -> float:
            return float(-_log_ratio(math, alpha, depth) / 2 - _GAMMA_MARGIN)

        def sigma(depth: float) -> float:
            if gamma(depth) <= 0:
                return math.inf
            eta = _tight_eta(math, alpha, rho, dim, depth)
            return float(eta * _smooth_bound(math, bound, gamma(depth), 1))

        if rho <= 0 or alpha > 1e100:
            return math.inf, 0.0
        depth = minimise(sigma, guess=min(1, math.sqrt(alpha * rho / dim)), tolerance=1e-4)
        return sigma(depth), gamma(depth)

    if alpha is None:
        least = order_for_moment(0, epsilon, delta)
        extra = minimise(lambda x: best_at(alpha_above(least + x))[0], guess=least, tolerance=1e-3)
        alpha = alpha_above(least + extra)
    mp, rho, gamma = precise(), _rho(epsilon, delta, alpha, tight=True), best_at(alpha)[1]
    eta = accounted = math.inf
    while gamma >= _checks.SMALLEST:
        accounted = round_up(mp.mpf(gamma) + _GAMMA_MARGIN)
        u = 1 + alpha * mp.expm1(-2 * accounted)
        if u > 0 and (eta := round_up(_tight_eta(mp, alpha, rho, dim, -mp.log(u)))) < math.inf:
            break
        gamma *= 0.9
    return SmoothCalibration(alpha=alpha, rho=rho, gamma=gamma, accounted_gamma=accounted, eta=eta)
