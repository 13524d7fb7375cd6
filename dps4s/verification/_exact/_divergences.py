"""How far apart two distributions on the same cells are. Each measure takes the worse direction."""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from dps4s._data.sample import Floats

# Far enough above underflow that a rival's chance of zero means a loss of over 240.
_NEGLIGIBLE = 1e-200


class Divergences:
    """`chances` has one row for each database.

    >>> coin = Divergences(np.array([[0.75, 0.25], [0.25, 0.75]]))
    >>> round(math.exp(coin.epsilon(0)), 9), round(coin.delta(0), 9), round(coin.renyi(2), 4)
    (3.0, 0.5, 0.8473)
    """

    def __init__(self, chances: Floats) -> None:
        self._directions = []
        for p, q in (chances, chances[::-1]):
            p, q = p[p > _NEGLIGIBLE], q[p > _NEGLIGIBLE]
            with np.errstate(divide="ignore"):
                loss = np.log(p) - np.log(q)
            order = np.argsort(-loss)
            self._directions.append((p[order], q[order], loss[order]))

    def epsilon(self, delta: float) -> float:
        """The least ε whose hockey-stick divergence is at most δ. At 0, the largest log-ratio."""
        ratio = 1.0
        for p, q, _ in self._directions:
            excess, rival = np.cumsum(p) - delta, np.cumsum(q)
            with np.errstate(divide="ignore", over="ignore"):
                ratio = (excess[excess > 0] / rival[excess > 0]).max(initial=ratio)
        return math.log(ratio)

    def delta(self, epsilon: float) -> float:
        """The hockey-stick divergence."""
        factor = math.exp(epsilon)
        return max(float((p - factor * q).clip(0).sum()) for p, q, _ in self._directions)

    def renyi(self, alpha: float) -> float:
        """The Rényi divergence of order α."""
        moments = (logsumexp(np.log(p) + (alpha - 1) * loss) for p, _, loss in self._directions)
        return float(max(moments)) / (alpha - 1)

    def epsilon_by_renyi(self, delta: float) -> tuple[float, float]:
        """The least ε that any order's divergence converts to, and that order."""
        if math.isinf(self.epsilon(0)):
            return math.inf, 2.0

        def converted(log_excess: float) -> float:
            alpha = 1 + math.exp(log_excess)
            return renyi_as_epsilon(self.renyi(alpha), alpha, delta)

        # A mixture's curve may have several dips.
        start = min(np.arange(-4.0, 12.0, 0.5), key=converted)
        best = minimize_scalar(converted, bounds=(start - 0.5, start + 0.5), method="bounded")
        return max(0.0, float(best.fun)), 1 + math.exp(best.x)


def renyi_as_epsilon(rho: float, alpha: float, delta: float) -> float:
    """The conversion of Canonne, Kamath and Steinke (2020)."""
    return rho + math.log1p(-1 / alpha) - math.log(delta * alpha) / (alpha - 1)


def gaussian_renyi(alpha: float, dim: int, shift: float, sigma: float, rival: float) -> float:
    """The divergence of `N(μ, σ²I)` from `N(μ', rival²·I)`, where `‖μ - μ'‖ = shift`."""
    ratio = (rival / sigma) ** 2
    mixed = 1 - alpha + alpha * ratio
    if mixed <= 0:
        return math.inf
    spread = alpha * math.log1p(ratio - 1) - math.log1p(mixed - 1)
    return float(alpha * shift**2 / (2 * sigma**2 * mixed) + dim * spread / (2 * (alpha - 1)))
