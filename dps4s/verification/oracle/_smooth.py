"""Noise scaled to a smooth bound."""

from mpmath import mp

from dps4s.verification.oracle._arithmetic import Real, bisect, digits


@digits(150)
def smooth_bound(*, bound: float, gamma: float, step: float = 1) -> Real:
    """The largest of (B + k·step)·exp(-γk), found where the terms stop rising."""

    def term(k: int) -> Real:
        return (bound + mp.mpf(step) * k) * mp.exp(-mp.mpf(gamma) * k)

    low, high = 0, int(2 / gamma) + 2
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if term(middle + 1) > term(middle) else (low, middle)
    return term(low)


@digits(60)
def smooth_baseline(*, epsilon: float, delta: float, dim: int) -> Real:
    """The (γ, η) of Nissim, Raskhodnikova and Smith."""
    tail = mp.log(2 / mp.mpf(delta))
    return epsilon / (4 * (dim + tail)), 5 * mp.sqrt(2 * tail) / epsilon


def smooth_paper(*, alpha: float, rho: float, dim: int) -> tuple[Real, Real]:
    """Algorithm 4's (γ, η), from both roots of its h(t)."""
    # 1 - α + α·t is about 1/A at the lower root, and cancels that many digits.
    with mp.workdps(70 + int(2 * mp.log10(alpha) + (alpha - 1) * rho / dim / 2)):
        a = mp.mpf(alpha)
        growth = mp.exp((a - 1) * rho / dim)

        def h(t: Real) -> Real:
            return t**a - a * growth * t + (a - 1) * growth

        lower = bisect(lambda t: h(t) < 0, (a - 1) / a, 1, mp.prec)
        upper = bisect(lambda t: h(t) > 0, 1, (a * growth) ** (1 / (a - 1)), mp.prec)
        gamma = mp.log(min(1 / lower, upper)) / 2
        return gamma, mp.sqrt(a / rho) / (1 - a + a * mp.exp(-2 * gamma))


@digits(200)
def smooth_rho(*, alpha: float, gamma: Real, eta: float, dim: int) -> Real:
    """The largest divergence between neighbours' Gaussians, over a grid of ratios of their G."""
    a = mp.mpf(alpha)

    def divergence(ratio: Real) -> Real:
        first, second, apart = mp.mpf(eta) ** 2, (eta * ratio) ** 2, min(1, ratio)
        mixed = (1 - a) * first + a * second
        if mixed <= 0:
            return mp.inf
        spread = (1 - a) * mp.log(first) + a * mp.log(second) - mp.log(mixed)
        return a * apart**2 / (2 * mixed) + dim * spread / (2 * (a - 1))

    return max(divergence(mp.exp(mp.mpf(gamma) * i / 8)) for i in range(-8, 9))
