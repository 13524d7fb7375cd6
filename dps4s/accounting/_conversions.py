"""Conversions between pure, Rényi, zero-concentrated and approximate DP.

`method="paper"` gives the formulas that the paper quotes, and `"tight"` sharper ones. The tight
conversion to (ε, δ) is that of Canonne, Kamath and Steinke (2020).
"""

import math
from fractions import Fraction

from dps4s.accounting import _checks
from dps4s.accounting._rounding import Precise, precise, round_up
from dps4s.accounting._search import largest_within


def conversion_price(alpha: float | Precise, delta: float, *, tight: bool = True) -> Precise:
    """What the conversion of an (α, ρ) guarantee to (ε, δ) adds to ρ."""
    mp = precise()
    order = mp.mpf(alpha) - 1
    if tight:
        return mp.log(order / alpha) - mp.log(mp.mpf(alpha) * delta) / order
    return -mp.log(delta) / order


def order_for_moment(log_moment: float, epsilon: float, delta: float) -> float:
    """The α - 1 at which (α-1)·ρ = `log_moment` converts, tightly, to just under (ε, δ)."""
    order = largest_within(
        lambda order: order * (epsilon + math.log1p(1 / order)) + math.log1p(order),
        log_moment - math.log(delta),
        guess=1 / (epsilon + delta),
    )
    return order * (1 + 1e-8)


def alpha_above(order: float) -> float:
    """A float α for which α - 1 is at least `order`."""
    return round_up(1 + Fraction(order))


def pure_to_renyi(*, epsilon: float, alpha: float, method: str = "tight") -> float:
    """The ρ at order α of any ε-DP release: that of randomised response, or the paper's αε²/2."""
    epsilon, alpha = _checks.positive("epsilon", epsilon), _checks.above_one("alpha", alpha)
    if not _checks.is_tight(method):
        return round_up(Fraction(alpha) * Fraction(epsilon) ** 2 / 2)
    return min(epsilon, round_up(randomised_response_rho(epsilon, alpha)))


def randomised_response_rho(epsilon: float, alpha: float) -> Precise:
    mp = precise()
    order = mp.mpf(alpha) - 1
    # cosh((α-½)ε) / cosh(ε/2), less 1, as a product: the difference would cancel.
    excess = 2 * mp.sinh(order * epsilon / 2) * mp.sinh((order + 1) * epsilon / 2)
    return mp.log1p(excess / mp.cosh(epsilon / 2)) / order


def pure_to_zcdp(*, epsilon: float) -> float:
    """The zCDP ρ of any ε-DP release, ε²/2."""
    return round_up(Fraction(_checks.positive("epsilon", epsilon)) ** 2 / 2)


def zcdp_to_renyi(*, rho: float, alpha: float) -> float:
    """The Rényi ρ at order α of a ρ-zCDP release, αρ."""
    rho, alpha = _checks.positive("rho", rho), _checks.above_one("alpha", alpha)
    return round_up(Fraction(rho) * Fraction(alpha))


def renyi_to_epsilon(*, alpha: float, rho: float, delta: float, method: str = "tight") -> float:
    """The ε at δ of an (α, ρ) Rényi guarantee.

    >>> round(renyi_to_epsilon(alpha=32, rho=0.5, delta=1e-7, method="paper"), 4)
    1.0199
    """
    alpha, rho = _checks.above_one("alpha", alpha), _checks.positive("rho", rho)
    delta = _checks.probability("delta", delta)
    return max(0.0, round_up(rho + conversion_price(alpha, delta, tight=_checks.is_tight(method))))


def zcdp_to_epsilon(*, rho: float, delta: float, method: str = "tight") -> float:
    """The ε at δ of a ρ-zCDP guarantee, at the best order."""
    rho, delta = _checks.positive("rho", rho), _checks.probability("delta", delta)
    if _checks.is_tight(method):
        return concentrated_epsilon(rho, delta)
    mp = precise()
    return round_up(rho + 2 * mp.sqrt(-rho * mp.log(delta)))


def concentrated_epsilon(rho: float | Precise, delta: float) -> float:
    # The derivative of αρ + price(α) is 0 where (α-1)²ρ + ln α = ln(1/δ).
    rough = float(rho)
    order = largest_within(
        lambda order: order * order * rough + math.log1p(order),
        -math.log(delta),
        guess=1 / math.sqrt(rough),
        tolerance=1e-13,
    )
    alpha = 1 + precise().mpf(order)
    return max(0.0, round_up(alpha * rho + conversion_price(alpha, delta)))
