"""What sampling units gains: the paper's amplification lemmas, and their inverses.

A user owns at most Δ = `max_units` units of weight at most 1, of which K ~ Bin(Δ, q) are sampled.
They move the sum truncated at τ by at most min(K, τ), and by a slack ξ more if K > 0. Whatever
the others' sample is, the likelihood ratio is then bounded by a mean over K.
"""

import decimal
import math
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate
from typing import NamedTuple

from dps4s._errors import InputError
from dps4s.accounting import _checks
from dps4s.accounting._binomial import DECIMALS, Piece, log_mean_exp
from dps4s.accounting._rounding import pad_up, precise, round_up
from dps4s.accounting._search import largest_within


class Rung(NamedTuple):
    """One truncated sum and its noise."""

    tau: float
    slack: float
    scale: float | Decimal


def exponent(
    rungs: Sequence[Rung], max_units: int, *, power: int, factor: float | Decimal = 1
) -> list[Piece]:
    """g(k) = factor·Σ ((min(k, τ) + ξ) / scale)^power, for rising thresholds and power 1 or 2."""
    with decimal.localcontext(DECIMALS):
        zero = Decimal(0)
        weights = [Decimal(factor) / Decimal(rung.scale) ** power for rung in rungs]
        # The coefficients of the rungs that k has not yet reached, summed from the top down.
        unreached = [(zero, zero, zero)]
        for rung, weight in zip(reversed(rungs), reversed(weights), strict=True):
            slack = Decimal(rung.slack)
            own = (slack, 1, 0) if power == 1 else (slack * slack, 2 * slack, 1)
            a, b, c = unreached[-1]
            unreached.append((a + weight * own[0], b + weight * own[1], c + weight * own[2]))
        full = (
            weight * (Decimal(rung.tau) + Decimal(rung.slack)) ** power
            for rung, weight in zip(rungs, weights, strict=True)
        )
        ends = [0, *(min(math.floor(rung.tau), max_units) for rung in rungs), max_units]
        return [
            Piece(ends[i] + 1, ends[i + 1], reached + a, b, c)
            for i, (reached, (a, b, c)) in enumerate(
                zip(accumulate(full, initial=zero), reversed(unreached), strict=True)
            )
            if ends[i] < ends[i + 1]
        ]


def laplace_cost(rung: Rung, max_units: int, sample_rate: float) -> float:
    """ln E[exp(X)]. The lemma's other direction, -ln E[exp(-X)], is smaller, by Jensen."""
    return pad_up(log_mean_exp(exponent([rung], max_units, power=1), max_units, sample_rate))


def gaussian_cost(rungs: Sequence[Rung], alpha: float, max_units: int, sample_rate: float) -> float:
    """The Rényi cost of Gaussian noise on rungs that share one sample."""
    with decimal.localcontext(DECIMALS):
        factor = Decimal(alpha) * (Decimal(alpha) - 1) / 2
    pieces = exponent(rungs, max_units, power=2, factor=factor)
    return pad_up(log_mean_exp(pieces, max_units, sample_rate) / (alpha - 1))


def _pure(epsilon: float, tau: float, max_units: int, sample_rate: float) -> float:
    with decimal.localcontext(DECIMALS):
        rung = Rung(tau, 0, Decimal(tau) / Decimal(epsilon))
    return min(epsilon, laplace_cost(rung, max_units, sample_rate))


def _renyi(alpha: float, rho: float, tau: float, max_units: int, sample_rate: float) -> float:
    with decimal.localcontext(DECIMALS):
        rung = Rung(tau, 0, Decimal(tau) * (Decimal(alpha) / 2 / Decimal(rho)).sqrt())
    return min(rho, gaussian_cost([rung], alpha, max_units, sample_rate))


def _setting(tau: float, max_units: int, sample_rate: float) -> tuple[float, int, float]:
    return (
        _checks.positive("tau", tau),
        _checks.whole("max_units", max_units),
        _checks.rate("sample_rate", sample_rate),
    )


def amplify_pure(*, epsilon: float, tau: float, max_units: int, sample_rate: float) -> float:
    """The ε of Laplace noise of scale τ/ε on a sampled sum truncated at τ (Algorithm 1).

    >>> round(amplify_pure(epsilon=1, tau=16, max_units=1024, sample_rate=0.01), 5)
    0.65386
    """
    return _pure(_checks.positive("epsilon", epsilon), *_setting(tau, max_units, sample_rate))


def amplify_renyi(
    *, alpha: float, rho: float, tau: float, max_units: int, sample_rate: float
) -> float:
    """The ρ at order α of Gaussian noise τ·√(α/2ρ) on a sampled, truncated sum (Algorithm 3).

    >>> amplify_renyi(alpha=8, rho=0.5, tau=16, max_units=1024, sample_rate=1)
    0.5
    """
    alpha, rho = _checks.above_one("alpha", alpha), _checks.positive("rho", rho)
    return _renyi(alpha, rho, *_setting(tau, max_units, sample_rate))


def amplify_vector(
    *, epsilon: float, delta: float, alpha: float, max_units: int, sample_rate: float
) -> float:
    """The ε, at the same δ, of Algorithm 5 run with a budget (ε, δ) and the paper's order α.

    Its two stages share one sample, so they are composed first, to ρ = ε - ln(1/δ)/(α-1). That is
    paid only if one of the user's units is sampled, and is converted once.
    """
    epsilon, delta = _checks.positive("epsilon", epsilon), _checks.probability("delta", delta)
    alpha, max_units = _checks.above_one("alpha", alpha), _checks.whole("max_units", max_units)
    mp = precise()
    seen = 1 - (1 - mp.mpf(_checks.rate("sample_rate", sample_rate))) ** max_units
    order, log_delta = mp.mpf(alpha) - 1, mp.log(delta)
    if 4 * order * epsilon / 5 + log_delta <= 0:
        least = float(1 - 5 * log_delta / (4 * epsilon))
        raise InputError(f"alpha must be above {least:.6g} for this epsilon and delta, not {alpha}")
    moment = mp.log1p(seen * mp.expm1(order * epsilon + log_delta))
    return min(epsilon, round_up((moment - log_delta) / order))


def largest_epsilon(*, target: float, tau: float, max_units: int, sample_rate: float) -> float:
    """The largest ε that `amplify_pure` brings down to `target`."""
    target, setting = _checks.positive("target", target), _setting(tau, max_units, sample_rate)
    return largest_within(
        lambda epsilon: _pure(epsilon, *setting), target, guess=target, ceiling=_checks.LARGEST
    )


def largest_rho(
    *, target: float, alpha: float, tau: float, max_units: int, sample_rate: float
) -> float:
    """The largest ρ that `amplify_renyi` brings down to `target`."""
    target, setting = _checks.positive("target", target), _setting(tau, max_units, sample_rate)
    alpha = _checks.above_one("alpha", alpha)
    return largest_within(
        lambda rho: _renyi(alpha, rho, *setting), target, guess=target, ceiling=_checks.LARGEST
    )


def largest_sample_rate(*, target: float, epsilon: float, tau: float, max_units: int) -> float:
    """The largest sample rate at which `amplify_pure` brings ε down to `target`."""
    target, epsilon = _checks.positive("target", target), _checks.positive("epsilon", epsilon)
    tau, max_units, _ = _setting(tau, max_units, 1)
    sample_rate = largest_within(
        lambda q: _pure(epsilon, tau, max_units, q),
        target,
        guess=1.0,
        floor=_checks.SMALLEST,
        ceiling=1.0,
    )
    if not sample_rate:
        raise InputError(f"target {target:g} is out of reach: it needs a sample rate below 1e-40")
    return sample_rate
