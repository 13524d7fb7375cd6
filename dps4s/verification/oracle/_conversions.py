"""Conversions between the definitions of privacy."""

from mpmath import mp

from dps4s.verification.oracle._arithmetic import Real, bisect, digits


@digits(200)
def pure_to_renyi(*, epsilon: Real, alpha: float, method: str = "tight") -> Real:
    """The Rényi divergence of randomised response, or the paper's αε²/2."""
    a = mp.mpf(alpha)
    if method == "paper":
        return a * mp.mpf(epsilon) ** 2 / 2
    truth, lie = 1 / (1 + mp.exp(-epsilon)), 1 / (1 + mp.exp(epsilon))
    return mp.log(truth**a * lie ** (1 - a) + lie**a * truth ** (1 - a)) / (a - 1)


@digits(60)
def pure_to_zcdp(*, epsilon: float) -> Real:
    """ε²/2."""
    return mp.mpf(epsilon) ** 2 / 2


@digits(60)
def zcdp_to_renyi(*, rho: float, alpha: float) -> Real:
    """αρ."""
    return mp.mpf(rho) * alpha


def _epsilon(alpha: Real, rho: Real, delta: Real, method: str) -> Real:
    if method == "paper":
        return rho + mp.log(1 / delta) / (alpha - 1)
    return rho + mp.log(1 - 1 / alpha) + (mp.log(1 / delta) - mp.log(alpha)) / (alpha - 1)


@digits(200)
def renyi_to_epsilon(*, alpha: float, rho: Real, delta: Real, method: str = "tight") -> Real:
    """The ε at this δ of Rényi DP at one order, by the tight formula or the paper's."""
    return max(mp.mpf(0), _epsilon(mp.mpf(alpha), rho, mp.mpf(delta), method))


@digits(200)
def zcdp_to_epsilon(*, rho: Real, delta: float, method: str = "tight") -> Real:
    """The least conversion over all orders."""

    def at(order: Real) -> Real:
        return _epsilon(1 + order, (1 + order) * rho, mp.mpf(delta), method)

    best = bisect(lambda order: at(order * (1 + mp.mpf(1e-25))) > at(order), 1e-70, 1e70, 70)
    return max(mp.mpf(0), at(best))


@digits(60)
def most_detections(*, epsilon: float, delta: float = 0, false_alarms: float = 0.05) -> Real:
    """The largest power that both inequalities of (ε, δ)-DP leave to a test."""
    ratio = mp.exp(epsilon)
    return min(1, delta + ratio * false_alarms, 1 - (1 - mp.mpf(delta) - false_alarms) / ratio)
