"""Noise for a ladder of thresholds on one sample: Algorithms 1 to 3 of the paper.

The rungs share their sample, so their amplified costs do not add up, as the paper has it. The
paper's allocation is kept, priced jointly, and scaled until it fits.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from dps4s._errors import InputError
from dps4s.accounting import _checks
from dps4s.accounting._amplification import Rung, exponent, gaussian_cost, laplace_cost
from dps4s.accounting._binomial import log_mean_exp, log_mean_exp_negated
from dps4s.accounting._conversions import (
    alpha_above,
    concentrated_epsilon,
    conversion_price,
    order_for_moment,
)
from dps4s.accounting._losses import LEAST_DELTA
from dps4s.accounting._mixture_renyi import mixture_renyi
from dps4s.accounting._mixtures import RAREST, Mixture
from dps4s.accounting._noise import epsilon_of_shift, gaussian_sigma
from dps4s.accounting._rounding import Precise, pad_up, precise, round_down, round_up
from dps4s.accounting._search import largest_within, minimise

_MOST_RUNGS = 1000


@dataclass(frozen=True, kw_only=True)
class PureLadder:
    """Laplace scales for rising thresholds, and the cost of publishing the maximum and its rung.

    `epsilon` holds if `max_units` is true, and `unconditional_epsilon` in any case.
    """

    taus: tuple[float, ...]
    slacks: tuple[float, ...]
    scales: tuple[float, ...]
    epsilon: float
    unconditional_epsilon: float


@dataclass(frozen=True, kw_only=True)
class RenyiLadder:
    """Gaussian σ for rising thresholds, and the cost of publishing every rung.

    (`alpha`, `rho`) and `epsilon` hold if `max_units` is true, and `unconditional_epsilon` in any
    case. Each ε is at `delta`.
    """

    taus: tuple[float, ...]
    slacks: tuple[float, ...]
    scales: tuple[float, ...]
    alpha: float
    rho: float
    epsilon: float
    delta: float
    unconditional_epsilon: float


@dataclass(frozen=True, kw_only=True)
class GaussianLadder:
    """Gaussian σ for rising thresholds, and the exact cost of publishing every rung.

    `epsilon` holds if `max_units` is true, and `unconditional_epsilon` in any case. Each is at
    `delta`.
    """

    taus: tuple[float, ...]
    slacks: tuple[float, ...]
    scales: tuple[float, ...]
    epsilon: float
    delta: float
    unconditional_epsilon: float


class _Setting(NamedTuple):
    taus: tuple[float, ...]
    slacks: tuple[float, ...]
    max_units: int | None
    sample_rate: float

    def rungs(self, scales: Sequence[float]) -> list[Rung]:
        return [Rung(*rung) for rung in zip(self.taus, self.slacks, scales, strict=True)]


def pure_ladder(
    *,
    epsilon: float,
    max_units: int | None,
    sample_rate: float = 1,
    ladder_base: float = 2,
    taus: Iterable[float] | None = None,
    slacks: Iterable[float] | None = None,
) -> PureLadder:
    """Algorithm 2's Laplace scales; with one rung, the least noise for Algorithm 1.

    The thresholds are `taus`, or else the powers of `ladder_base` up to `max_units`. A neighbour
    may move a rung by its slack more, either way. With `max_units=None` nothing is gained.

    >>> pure_ladder(epsilon=1, max_units=None, taus=[1, 2]).scales
    (2.0, 4.0)
    """
    epsilon = _checks.positive("epsilon", epsilon)
    return _pure_ladder(epsilon, _setting(max_units, sample_rate, ladder_base, taus, slacks))


def renyi_ladder(
    *,
    epsilon: float,
    delta: float,
    max_units: int | None,
    sample_rate: float = 1,
    ladder_base: float = 2,
    taus: Iterable[float] | None = None,
    slacks: Iterable[float] | None = None,
) -> RenyiLadder:
    """The Gaussian version of `pure_ladder`, at the order that needs the least noise."""
    epsilon, delta = _checks.positive("epsilon", epsilon), _checks.probability("delta", delta)
    setting = _setting(max_units, sample_rate, ladder_base, taus, slacks)
    return _renyi_ladder(epsilon, delta, setting)


def gaussian_ladder(
    *,
    epsilon: float,
    delta: float,
    max_units: int | None,
    sample_rate: float = 1,
    ladder_base: float = 2,
    taus: Iterable[float] | None = None,
    slacks: Iterable[float] | None = None,
) -> GaussianLadder:
    """The σ of `renyi_ladder`, scaled down until their exact price is the budget.

    >>> sampling = {"max_units": 64, "sample_rate": 0.001}
    >>> round(gaussian_ladder(epsilon=0.2, delta=1e-7, taus=[8], **sampling).scales[0], 1)
    3.0
    """
    epsilon, delta = _checks.positive("epsilon", epsilon), _checks.probability("delta", delta)
    setting = _setting(max_units, sample_rate, ladder_base, taus, slacks)
    return _gaussian_ladder(epsilon, delta, setting)


def ladder_zcdp(ladder: GaussianLadder | RenyiLadder) -> float:
    """The cost in zCDP, with no assumption."""
    return round_up(sum(shift**2 for shift in _shifts(_rungs_of(ladder))) / 2)


@lru_cache(maxsize=256)
def ladder_renyi(
    ladder: GaussianLadder | RenyiLadder, max_units: int, sample_rate: float, alpha: float
) -> float:
    """The Rényi cost in the worse direction, if `max_units` is true."""
    rungs = _rungs_of(ladder)
    mixture = Mixture.sampled("gaussian", rungs, max_units, sample_rate, RAREST)
    # The paper's bound wins where the cost comes from a K that is too rare for the mixture.
    return min(mixture_renyi(mixture, alpha), gaussian_cost(rungs, alpha, max_units, sample_rate))


def _rungs_of(ladder: GaussianLadder | RenyiLadder) -> list[Rung]:
    return list(map(Rung, ladder.taus, ladder.slacks, ladder.scales))


def _setting(
    max_units: int | None,
    sample_rate: float,
    ladder_base: float,
    taus: Iterable[float] | None,
    slacks: Iterable[float] | None,
) -> _Setting:
    ladder_base = _checks.above_one("ladder_base", ladder_base)
    if max_units is not None:
        max_units = _checks.whole("max_units", max_units)
    if taus is not None:
        taus = _numbers("taus", taus, _checks.positive)
    elif max_units is not None:
        taus = _powers(ladder_base, max_units)
    else:
        raise InputError("max_units is needed, unless taus is given")
    if not 0 < len(taus) <= _MOST_RUNGS or any(low >= high for low, high in pairwise(taus)):
        raise InputError(f"taus must be 1 to {_MOST_RUNGS} thresholds, in rising order")
    slacks = _numbers("slacks", [0] * len(taus) if slacks is None else slacks, _checks.non_negative)
    if len(slacks) != len(taus):
        raise InputError(f"slacks must hold one number for each of the {len(taus)} thresholds")
    return _Setting(taus, slacks, max_units, _checks.rate("sample_rate", sample_rate))


def _numbers(
    name: str, values: Iterable[float], check: Callable[[str, object], float]
) -> tuple[float, ...]:
    return tuple(check(name, value) for value in _checks.listed(name, values))


def _powers(base: float, limit: int) -> tuple[float, ...]:
    powers = [Fraction(1)]
    while (power := powers[-1] * Fraction(base)) <= limit:
        if len(powers) == _MOST_RUNGS:
            raise InputError(f"ladder_base {base} is so near 1 that it gives over 1000 rungs")
        powers.append(power)
    return tuple(map(float, powers))


def _allocate(
    budget: float,
    setting: _Setting,
    scale_for: Callable[[Fraction, float], float],
    amplified: Callable[[Rung, int], float],
) -> list[float]:
    """From the top down, offer each rung an even share of what is left, and charge what it uses."""
    scales = []
    for i in reversed(range(len(setting.taus))):
        tau, slack = setting.taus[i], setting.slacks[i]
        spent = round_down(Fraction(budget) / (i + 1))
        scales.append(scale_for(Fraction(tau) + Fraction(slack), spent))
        if setting.max_units is not None:
            spent = min(spent, amplified(Rung(tau, slack, scales[-1]), setting.max_units))
        budget = round_down(Fraction(budget) - Fraction(spent))
    return scales[::-1]


def _fit(
    scales: Sequence[float], cost: Callable[[Sequence[float]], float], budget: float
) -> list[float]:
    """The least multiple of the scales whose cost is within the budget."""
    divisor = largest_within(lambda x: cost([scale / x for scale in scales]), budget, guess=1)
    return [scale / divisor for scale in scales]


def _shifts(rungs: Sequence[Rung]) -> list[Fraction]:
    """How far any user can move each rung, in units of its noise."""
    return [(Fraction(tau) + Fraction(slack)) / Fraction(scale) for tau, slack, scale in rungs]


def _cost_of_maximum(rungs: Sequence[Rung], max_units: int, sample_rate: float) -> float:
    """max(max_i ln E[exp(X_i + Σ_{j≠i} Y_j)], -ln E[exp(-Σ X_i)]).

    The density of "rung i wins with z" is rung i's density times the others' CDFs at z. Adding a
    user changes each factor by at most exp(±X_j), X_j = (min(K, τ_j) + ξ_j)/b_j. But a rung can
    fall by only its slack, so a CDF grows by at most exp(Y_j), Y_j = ξ_j/b_j.
    """
    if len(rungs) == 1:
        return laplace_cost(rungs[0], max_units, sample_rate)
    pieces = exponent(rungs, max_units, power=1)
    cost = pad_up(log_mean_exp_negated(pieces, max_units, sample_rate))
    all_slack = math.fsum(slack / float(scale) for _, slack, scale in rungs)
    for tau, _, noise in rungs:
        scale = float(noise)
        # Most rungs are dismissed by the cost at K = ∞, or by the cost without truncation.
        ceiling = tau / scale
        if scale > 1:
            ceiling = min(ceiling, max_units * math.log1p(sample_rate * math.expm1(1 / scale)))
        if pad_up(ceiling + all_slack) > cost:
            rung = Rung(tau, math.nextafter(all_slack * scale * (1 + 1e-15), math.inf), scale)
            cost = max(cost, laplace_cost(rung, max_units, sample_rate))
    return cost


@lru_cache(maxsize=256)
def _pure_ladder(epsilon: float, setting: _Setting) -> PureLadder:
    taus, slacks, max_units, sample_rate = setting

    def unconditional(scales: Sequence[float]) -> float:
        return round_up(sum(_shifts(setting.rungs(scales))))

    def cost(scales: Sequence[float]) -> float:
        if max_units is None:
            return unconditional(scales)
        amplified = _cost_of_maximum(setting.rungs(scales), max_units, sample_rate)
        return min(amplified, unconditional(scales))

    scales = _allocate(
        epsilon,
        setting,
        lambda sensitivity, share: round_up(sensitivity / Fraction(share)),
        lambda rung, units: laplace_cost(rung, units, sample_rate),
    )
    if len(taus) == 1 or cost(scales) > epsilon:
        scales = _fit(scales, cost, epsilon)
    return PureLadder(
        taus=taus,
        slacks=slacks,
        scales=tuple(scales),
        epsilon=cost(scales),
        unconditional_epsilon=unconditional(scales),
    )


def _best_alpha(
    log_moment: Callable[[float], float], guess: float, epsilon: float, delta: float
) -> float:
    """The order at which noise of a given shape can be scaled down the most.

    With variances divided by s, (α-1)·ρ depends on t = α(α-1)·s alone. Each t has a least order
    that meets the budget, and so a largest s: the search has one dimension.
    """

    def variance(t: float) -> float:
        order = order_for_moment(log_moment(t), epsilon, delta)
        return order * (order + 1) / t if order else math.inf

    best = minimise(variance, guess=guess, tolerance=1e-4)
    return alpha_above(order_for_moment(log_moment(best), epsilon, delta))


@lru_cache(maxsize=256)
def _renyi_ladder(epsilon: float, delta: float, setting: _Setting) -> RenyiLadder:
    taus, slacks, max_units, sample_rate = setting
    mp = precise()

    def budget(alpha: float) -> float:
        return round_down(epsilon - conversion_price(alpha, delta))

    def allocate(alpha: float) -> list[float]:
        return _allocate(
            budget(alpha),
            setting,
            lambda sensitivity, share: float(sensitivity) * math.sqrt(alpha / (2 * share)),
            lambda rung, units: gaussian_cost([rung], alpha, units, sample_rate),
        )

    def concentrated(scales: Sequence[float]) -> float:
        shifts = ((mp.mpf(tau) + slack) / scale for tau, slack, scale in setting.rungs(scales))
        return round_up(mp.fsum(shifts, squared=True) / 2)

    def rho(scales: Sequence[float]) -> float:
        if max_units is None:
            return round_up(Fraction(alpha) * Fraction(concentrated(scales)))
        return gaussian_cost(setting.rungs(scales), alpha, max_units, sample_rate)

    # The allocation is made at the order that is best without sampling, where it has most to share.
    alpha = _best_alpha(lambda t: t, 1, epsilon, delta)
    scales = allocate(alpha)
    if max_units is not None:
        rungs = setting.rungs(scales)
        alpha = _best_alpha(
            lambda t: log_mean_exp(
                exponent(rungs, max_units, power=2, factor=t / 2), max_units, sample_rate
            ),
            alpha * (alpha - 1),
            epsilon,
            delta,
        )
    scales = _fit(scales, rho, budget(alpha))
    spent = rho(scales)
    cost = max(0.0, round_up(spent + conversion_price(alpha, delta)))
    unconditional = cost
    if max_units is not None:
        unconditional = max(cost, concentrated_epsilon(concentrated(scales), delta))
    return RenyiLadder(
        taus=taus,
        slacks=slacks,
        scales=tuple(scales),
        alpha=alpha,
        rho=spent,
        epsilon=cost,
        delta=delta,
        unconditional_epsilon=unconditional,
    )


@lru_cache(maxsize=256)
def _gaussian_ladder(epsilon: float, delta: float, setting: _Setting) -> GaussianLadder:
    taus, slacks, max_units, sample_rate = setting
    start = _renyi_ladder(epsilon, delta, setting)

    def full_shift(scales: Sequence[float]) -> Precise:
        square = sum(shift**2 for shift in _shifts(setting.rungs(scales)))
        return precise().sqrt(precise().mpf(square.numerator) / square.denominator)

    def divided(divisor: float) -> tuple[float, ...]:
        return tuple(scale / divisor for scale in start.scales)

    # The divisors that fit by Rényi's bound, and with no gain from sampling.
    plain = float(1 / (full_shift(start.scales) * gaussian_sigma(epsilon=epsilon, delta=delta)))
    divisor, cost = max((1.0, start.epsilon), (plain * (1 - 1e-12), epsilon))
    if max_units is not None and delta >= LEAST_DELTA:

        def mixed(divisor: float) -> float:
            rungs, rarest = setting.rungs(divided(divisor)), delta * 1e-9
            return Mixture.sampled("gaussian", rungs, max_units, sample_rate, rarest).epsilon(delta)

        # Where δ covers the chance that any of a user's units is sampled, no noise at all would
        # fit. So one unit's shift is held to a size that no other case comes near.
        one_unit = math.hypot(*((min(1, t) + s) / float(b) for t, s, b in _rungs_of(start)))
        ceiling = max(divisor, (16 + math.sqrt(2 * epsilon)) / one_unit)
        found = largest_within(
            mixed, epsilon, guess=2 * divisor, floor=divisor, ceiling=ceiling, tolerance=1e-7
        )
        if found:
            divisor, cost = found, mixed(found)
    unconditional = epsilon_of_shift(full_shift(divided(divisor)), delta)
    return GaussianLadder(
        taus=taus,
        slacks=slacks,
        scales=divided(divisor),
        epsilon=min(cost, unconditional),
        delta=delta,
        unconditional_epsilon=unconditional,
    )
