"""Which charges a budget admits. Both rules hold for costs that are chosen after seeing answers.

Plain sums are the filter of Rogers, Roth, Ullman and Vadhan (2016). The Rényi rule is that of
Feldman and Zrnic (2021), at an order that is fixed before the first charge. Advanced composition
and the accountant's best bound assume costs fixed in advance, so they admit nothing here.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from dps4s.accounting._amounts import EXACT, ZERO, figure, rounded, spendable
from dps4s.accounting._checks import LARGEST, SMALLEST
from dps4s.accounting._conversions import concentrated_epsilon, conversion_price
from dps4s.accounting._rounding import precise, round_down
from dps4s.accounting._search import largest_within
from dps4s.accounting._zcdp import best_order, pure_renyi

# What is quoted as fitting leaves this much room for the rounding of a plan's price.
_ROOM = 1 - 1e-7
_QUOTED_DIGITS = 6


class Pair(NamedTuple):
    """An ε and a δ."""

    epsilon: Decimal = ZERO
    delta: Decimal = ZERO

    def plus(self, other: "Pair") -> "Pair":
        return Pair(*map(EXACT.add, self, other))

    def less(self, other: "Pair") -> "Pair":
        return Pair(*map(EXACT.subtract, self, other))


@dataclass(frozen=True, kw_only=True)
class Period:
    """A run of charges under the Rényi rule and one budget. All of it is fixed before the first.

    Attributes:
        number: 1 for a ledger's first such period, and so on.
        epsilon, delta: what the budget had left for it.
        alpha: the order at which its charges add up.
        conversion_delta: the part of `delta` that turns their sum into `epsilon`.
    """

    number: int
    epsilon: Decimal
    delta: Decimal
    alpha: float
    conversion_delta: Decimal

    @property
    def capacity(self) -> Fraction:
        """The most that its charges' divergences may add up to."""
        return _capacity(self.epsilon, self.alpha, self.conversion_delta)


@lru_cache(maxsize=16)
def _capacity(epsilon: Decimal, alpha: float, delta: Decimal) -> Fraction:
    mp = precise()
    price = conversion_price(alpha, mp.mpf(str(delta)))
    return Fraction(max(0.0, round_down(mp.mpf(str(min(epsilon, Decimal(LARGEST)))) - price)))


class Entry(NamedTuple):
    """What the rules read of a charge. Under plain sums it has no `period`."""

    cost: Pair
    period: Period | None = None
    divergence: Decimal = ZERO
    bad_chance: Decimal = ZERO


@dataclass(frozen=True)
class PlainSums:
    """The sums of ε and of δ must stay within the budget."""

    budget: Pair
    spent: Pair
    period = None

    def plus(self, entry: Entry) -> "PlainSums":
        return replace(self, spent=self.spent.plus(entry.cost))

    @property
    def holds(self) -> bool:
        return min(self.budget.less(self.spent)) >= 0

    @property
    def spent_on_closing(self) -> Pair:
        return self.spent

    @property
    def remaining(self) -> Pair:
        return Pair(*(max(ZERO, left) for left in self.budget.less(self.spent)))

    @property
    def share_left(self) -> Fraction:
        return _share(self.budget.less(self.spent).epsilon, self.budget.epsilon)

    def room_for(self, entry: Entry) -> float:
        """How many such charges fit."""
        return min(map(_times, entry.cost, self.budget.less(self.spent)))

    def refusal(self, entry: Entry) -> str:
        index = int(self.spent.plus(entry.cost).epsilon <= self.budget.epsilon)
        cost, spent, budget, left = (
            each[index] for each in (entry.cost, self.spent, self.budget, self.remaining)
        )
        return (
            f"it costs {Pair._fields[index]} {cost:g}, and {spent:g} of {budget:g} is already "
            f"spent, so {figure(spendable(left)) if left else 'nothing'} is left"
        )


@dataclass(frozen=True)
class RenyiSums:
    """The divergences must fit the period's capacity, and the bad events' chances its other δ.

    It also holds while every charge is pure and their ε fit: on those paths the loss never passes
    ε, so they add nothing to δ. `closed` is what was spent before the period.
    """

    budget: Pair
    closed: Pair
    period: Period
    plain: Pair = Pair()  # noqa: RUF009 - a tuple cannot change.
    divergence: Decimal = ZERO
    bad_chance: Decimal = ZERO
    is_open: bool = False

    def plus(self, entry: Entry) -> "RenyiSums":
        return replace(
            self,
            plain=self.plain.plus(entry.cost),
            divergence=EXACT.add(self.divergence, entry.divergence),
            bad_chance=EXACT.add(self.bad_chance, entry.bad_chance),
            is_open=True,
        )

    @property
    def holds(self) -> bool:
        return self._fits_purely or (self._divergence_left >= 0 and self._delta_left >= 0)

    @property
    def spent_on_closing(self) -> Pair:
        """The conversion's δ is never refunded: it bought the choice of going on past pure sums."""
        if self._fits_purely:
            return self.closed.plus(Pair(self.plain.epsilon, self.period.conversion_delta))
        return self.closed.plus(Pair(self.period.epsilon, self.period.delta))

    @property
    def remaining(self) -> Pair:
        """The largest pure charge that fits, and the δ that is left for bad events."""
        if not self.is_open:
            return Pair(self.period.epsilon, self.period.delta)
        alpha, room = self.period.alpha, float(self._divergence_left) * _ROOM
        epsilon = 0.0
        if room > 0:
            epsilon = largest_within(lambda e: pure_renyi(e, alpha), room, guess=room)
        found = min(rounded(epsilon, _QUOTED_DIGITS, up=False), self.period.epsilon)
        return Pair(max(found, self._pure_left), self._delta_left)

    @property
    def spent(self) -> Pair:
        return self.budget.less(self.remaining)

    @property
    def share_left(self) -> Fraction:
        share = _share(self._divergence_left, self.period.capacity)
        if not self.plain.delta:
            share = max(share, _share(self._pure_left, self.period.epsilon))
        return share * _share(self.period.epsilon, self.budget.epsilon)

    def room_for(self, entry: Entry) -> float:
        """How many such charges fit."""
        purely = _times(entry.cost.epsilon, self._pure_left) if not entry.cost.delta else 0
        by_divergence = _times(entry.divergence, self._divergence_left)
        return max(purely, min(by_divergence, _times(entry.bad_chance, self._delta_left)))

    def refusal(self, entry: Entry) -> str:
        if entry.bad_chance > self._delta_left:
            return (
                f"its steps need delta {figure(rounded(entry.bad_chance, 3, up=True))} of their "
                f"own, as choosing groups does, and {figure(self._delta_left)} is left for those"
            )
        left, share = self.share_left, self.share_left - self.plus(entry).share_left
        text = f"it takes {float(100 * share):.3g}% of it, and {float(100 * left):.3g}% is left"
        rho, delta = float(self._divergence_left) * _ROOM / self.period.alpha, entry.cost.delta
        if 0 < float(delta) < 1 and rho > SMALLEST:
            epsilon = rounded(concentrated_epsilon(rho, float(delta)), 3, up=False)
            return f"{text}, enough for auto at epsilon {figure(epsilon)} with this delta"
        epsilon = spendable(self.remaining.epsilon)
        return f"{text}, enough for epsilon {figure(epsilon)} with no delta" if epsilon else text

    @property
    def _fits_purely(self) -> bool:
        return not self.plain.delta and self.plain.epsilon <= self.period.epsilon

    @property
    def _pure_left(self) -> Decimal:
        left = EXACT.subtract(self.period.epsilon, self.plain.epsilon)
        return Decimal(-1) if self.plain.delta else left

    @property
    def _divergence_left(self) -> Fraction:
        return self.period.capacity - Fraction(self.divergence)

    @property
    def _delta_left(self) -> Decimal:
        spent = EXACT.add(self.period.conversion_delta, self.bad_chance)
        return EXACT.subtract(self.period.delta, spent)


Balance: TypeAlias = PlainSums | RenyiSums


def balance(history: Iterable[tuple[Pair, Entry]], budget: Pair, *, renyi: bool) -> Balance:
    """Where a ledger stands under this budget and rule, given each charge and its own budget.

    A change of either closes the last period, and the next opens on what that leaves.
    """
    last: Balance = PlainSums(budget, Pair())
    periods = 0
    for own_budget, entry in history:
        if entry.period != last.period:
            closed = last.spent_on_closing
            periods += entry.period is not None
            last = PlainSums(budget, closed)
            if entry.period:
                last = RenyiSums(own_budget, closed, entry.period)
        last = last.plus(entry)
    if renyi and last.period and last.budget == budget:
        return last
    closed = last.spent_on_closing
    period = open_period(periods + 1, budget.less(closed)) if renyi else None
    return RenyiSums(budget, closed, period) if period else PlainSums(budget, closed)


@lru_cache(maxsize=64)
def open_period(number: int, given: Pair) -> Period | None:
    """Half of δ converts, at the order that lets most zCDP fit. With no δ, there is none."""
    conversion = rounded(Fraction(given.delta) / 2, _QUOTED_DIGITS, up=False)
    if given.epsilon <= 0 or conversion <= 0:
        return None
    epsilon = min(max(float(given.epsilon), SMALLEST), LARGEST)
    alpha = best_order(epsilon, float(conversion.ln()))
    period = Period(number=number, **given._asdict(), alpha=alpha, conversion_delta=conversion)
    return period if period.capacity else None


def _share(part: Decimal | Fraction, whole: Decimal | Fraction) -> Fraction:
    return Fraction(part) / Fraction(whole) if whole else Fraction(0)


def _times(cost: Decimal, left: Decimal | Fraction) -> float:
    if left < 0:
        return 0
    return math.floor(Fraction(left) / Fraction(cost)) if cost else math.inf
