"""The amplification lemmas and the ladders' joint costs."""

from collections.abc import Sequence
from functools import partial

from mpmath import mp

from dps4s.verification.oracle._arithmetic import Real, digits
from dps4s.verification.oracle._binomial import log_moment


@digits(60)
def amplify_pure(*, epsilon: Real, tau: float, max_units: int, sample_rate: float) -> Real:
    """The larger of the lemma's two directions."""
    return max(
        log_moment(lambda k: epsilon * _ratio(k, tau), sign, [tau], max_units, sample_rate)
        for sign in (1, -1)
    )


@digits(60)
def amplify_renyi(
    *, alpha: float, rho: Real, tau: float, max_units: int, sample_rate: float
) -> Real:
    """ln E[exp((α-1)·ρ·(min(K,τ)/τ)²)] / (α-1)."""
    order = mp.mpf(alpha) - 1
    moment = log_moment(
        lambda k: order * rho * _ratio(k, tau) ** 2, 1, [tau], max_units, sample_rate
    )
    return moment / order


def _ratio(k: Real, tau: float) -> Real:
    return min(k, mp.mpf(tau)) / tau


@digits(200)
def amplify_vector(
    *, epsilon: float, delta: float, alpha: float, max_units: int, sample_rate: float
) -> Real:
    """Algorithm 5's two stages composed, amplified once, and converted."""
    order, unseen = mp.mpf(alpha) - 1, (1 - mp.mpf(sample_rate)) ** max_units
    price = mp.log(1 / mp.mpf(delta)) / order
    rho = mp.mpf(epsilon) / 5 + (4 * mp.mpf(epsilon) / 5 - price)
    return mp.log(unseen + (1 - unseen) * mp.exp(order * rho)) / order + price


def shift(k: Real, tau: float, slack: float, scale: float) -> Real:
    return (min(k, mp.mpf(tau)) + slack) / scale if k else mp.mpf(0)


@digits(60)
def pure_ladder_epsilon(
    *,
    taus: Sequence[float],
    slacks: Sequence[float],
    scales: Sequence[float],
    max_units: int | None,
    sample_rate: float = 1,
) -> Real:
    """The cost of publishing the largest noisy rung and its place. `None` bounds no user."""
    rungs = list(zip(taus, slacks, scales, strict=True))

    def every_rung(k: Real) -> Real:
        return mp.fsum(shift(k, *rung) for rung in rungs)

    if max_units is None:
        return every_rung(mp.inf)

    def winner(i: int, others: Real, k: Real) -> Real:
        return shift(k, *rungs[i]) + others if k else mp.mpf(0)

    cost = log_moment(every_rung, -1, taus, max_units, sample_rate)
    for i, tau in enumerate(taus):
        others = mp.fsum(mp.mpf(slacks[j]) / scales[j] for j in range(len(rungs)) if j != i)
        loss = partial(winner, i, others)
        if loss(mp.mpf(max_units)) > cost:
            cost = max(cost, log_moment(loss, 1, [tau], max_units, sample_rate))
    return cost


@digits(60)
def renyi_ladder_rho(
    *,
    alpha: float,
    taus: Sequence[float],
    slacks: Sequence[float],
    scales: Sequence[float],
    max_units: int | None,
    sample_rate: float = 1,
) -> Real:
    """The Rényi cost of publishing every rung. `None` bounds no user."""
    rungs, order = list(zip(taus, slacks, scales, strict=True)), mp.mpf(alpha) - 1

    def loss(k: Real) -> Real:
        return order * alpha * mp.fsum(shift(k, *rung) ** 2 for rung in rungs) / 2

    if max_units is None:
        return loss(mp.inf) / order
    return log_moment(loss, 1, taus, max_units, sample_rate) / order
