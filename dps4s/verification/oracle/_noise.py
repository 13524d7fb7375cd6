"""Laplace noise, and Gaussian noise by its exact δ."""

from mpmath import mp

from dps4s.verification.oracle._arithmetic import Real, bisect, digits


@digits(60)
def laplace_scale(*, epsilon: float, sensitivity: float = 1) -> Real:
    """The scale of ε-DP Laplace noise."""
    return mp.mpf(sensitivity) / epsilon


def _delta(epsilon: Real, sigma: Real) -> Real:
    """P[loss > ε] - e^ε·Q[loss > ε], at sensitivity 1."""
    upper, lower = 1 / (2 * sigma) - epsilon * sigma, -1 / (2 * sigma) - epsilon * sigma
    if abs(upper) > 100:
        return mp.mpf(upper > 0)
    return mp.ncdf(upper) - mp.exp(epsilon) * mp.ncdf(lower)


@digits(130)
def gaussian_sigma(*, epsilon: float, delta: float, sensitivity: float = 1) -> Real:
    """The least σ whose exact δ at this ε is at most `delta`."""
    return sensitivity * bisect(lambda sigma: _delta(epsilon, sigma) <= delta, 1e-50, 1e50)


@digits(130)
def gaussian_epsilon(*, sigma: Real, delta: Real, sensitivity: float = 1) -> Real:
    """The least ε at which this noise has an exact δ of at most `delta`."""
    sigma = mp.mpf(sigma) / sensitivity
    if _delta(0, sigma) <= delta:
        return mp.mpf(0)
    return bisect(lambda epsilon: _delta(epsilon, sigma) <= delta, 1e-200, 1e200)


@digits(130)
def gaussian_delta(*, sigma: Real, epsilon: Real) -> Real:
    """The exact δ of this noise at this ε."""
    return _delta(epsilon, sigma)


@digits(130)
def epsilon_for_error(
    *, error: float, confidence: float = 0.95, sensitivity: float = 1, delta: float = 0
) -> Real:
    """The ε of noise that stays within `error`: Laplace noise if δ is 0, and else Gaussian."""
    if not delta:
        return -mp.log1p(-confidence) * sensitivity / error
    deviations = bisect(lambda z: mp.erf(z / mp.sqrt(2)) >= confidence, mp.mpf(confidence), 10)
    return gaussian_epsilon(sigma=error / deviations, delta=delta, sensitivity=sensitivity)
