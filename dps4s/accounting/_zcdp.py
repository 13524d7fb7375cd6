"""Going between a query's (ε, δ), zCDP and one Rényi order, each rounded to the safe side."""

import math
from fractions import Fraction
from functools import lru_cache

from dps4s.accounting._checks import LARGEST, SMALLEST
from dps4s.accounting._conversions import conversion_price, randomised_response_rho
from dps4s.accounting._rounding import precise, round_down, round_up
from dps4s.accounting._search import minimise

# A lower order gains under a part in a thousand, and a higher one matters to no ε above 1e-9.
_EXCESS_OF_ORDER = (1e-3, 1e14)


def best_order(epsilon: float, log_delta: float) -> float:
    """About the order α at which (ε, δ) allows the most zCDP. Any order would be valid."""

    def within(excess: float) -> float:
        return min(max(excess, _EXCESS_OF_ORDER[0]), _EXCESS_OF_ORDER[1])

    def shortfall(excess: float) -> float:
        conversion = -math.log1p(1 / excess) - (math.log1p(excess) + log_delta) / excess
        return (conversion - epsilon) / (1 + excess)

    guess = within(-2 * log_delta / epsilon + math.sqrt(-log_delta / epsilon))
    return 1 + within(minimise(shortfall, guess=guess))


@lru_cache(maxsize=256)
def zcdp_within(epsilon: float, delta: float) -> float:
    """A ρ, nearly the largest, such that any ρ-zCDP release is (ε, δ)-DP.

    >>> round(zcdp_within(1, 1e-7), 4)
    0.0202
    """
    alpha = best_order(epsilon, math.log(delta))
    return max(0.0, round_down((epsilon - conversion_price(alpha, delta)) / alpha))


def pure_within(rho: float) -> float:
    """The largest ε whose ε²/2 is at most ρ."""
    return round_down(precise().sqrt(2 * precise().mpf(rho)))


def gaussian_rho(*, sigma: float, sensitivity: float) -> float:
    """The zCDP of Gaussian noise, continuous or discrete (Canonne, Kamath and Steinke, 2020)."""
    return round_up((Fraction(sensitivity) / Fraction(sigma)) ** 2 / 2)


def sigma_within(rho: float, *, sensitivity: float) -> float:
    """The least σ at which Gaussian noise is ρ-zCDP."""
    return round_up(Fraction(sensitivity) / Fraction(pure_within(rho)))


@lru_cache(maxsize=1024)
def pure_renyi(epsilon: float, alpha: float) -> float:
    """The most that an ε-DP step costs at order α: what randomised response does."""
    if not SMALLEST <= epsilon <= LARGEST:
        return epsilon
    return min(epsilon, round_up(randomised_response_rho(epsilon, alpha)))
