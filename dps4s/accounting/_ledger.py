"""The ledger: a budget, its rule of composition, and the file of the charges against it."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from dps4s._errors import BudgetError, InputError
from dps4s.accounting._amounts import ZERO, Amount, amount, rounded
from dps4s.accounting._checks import LARGEST
from dps4s.accounting._costs import Price
from dps4s.accounting._filter import Balance, Entry, Pair, Period, balance
from dps4s.accounting._ledger_file import Charge, opened
from dps4s.accounting._rounding import round_up
from dps4s.accounting._zcdp import pure_renyi

Composition: TypeAlias = Literal["sum", "renyi"]
Pricing: TypeAlias = Callable[[float], Price]

_STORED_DIGITS = 15


@dataclass(frozen=True, kw_only=True)
class Statement:
    """A ledger at one moment.

    Attributes:
        charges: all that were ever admitted.
        spent_epsilon, spent_delta: the plain sums, or under the Rényi rule the budget less what
            remains.
        remaining_epsilon, remaining_delta: what is left. Under the Rényi rule, the largest pure
            charge that fits, and the δ for steps that have one of their own.
        share_left: how much of the budget is left, from 0 to 1.
        more_like_last: how many more charges like the last one fit, where that is known.
        period: the Rényi period to which the next charge would go.
    """

    charges: tuple[Charge, ...]
    spent_epsilon: Decimal
    spent_delta: Decimal
    remaining_epsilon: Decimal
    remaining_delta: Decimal
    share_left: float = 1.0
    more_like_last: int | None = None
    period: Period | None = None


class Quote(NamedTuple):
    """The share of the budget that a charge would take, what is left before it, and if it fits."""

    share: float
    share_left: float
    fits: bool


class Ledger:
    """The budget (ε, δ), and the file at `path` that records what is spent of it.

    `composition` is `"sum"`, which adds up ε and δ, or `"renyi"`, under which many more releases
    fit. A float is read as the decimal that it prints as. The file is made by the first charge.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        epsilon: Amount,
        delta: Amount = 0,
        composition: Composition = "sum",
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file, not {path!r}")
        if composition not in ("sum", "renyi"):
            raise InputError(f'composition must be "sum" or "renyi", not {composition!r}')
        self.path = Path(path).absolute()
        self.epsilon = amount("epsilon", epsilon)
        self.delta = amount("delta", delta)
        self.composition = composition
        if self.delta >= 1:
            raise InputError(f"delta must be below 1, not {self.delta}")

    def charge(
        self,
        *,
        epsilon: Amount,
        delta: Amount = 0,
        mechanism: str,
        label: str,
        rho: Amount | Pricing | None = None,
    ) -> Charge:
        """Pay for an (ε, δ)-DP release for good, or raise `BudgetError` and spend nothing.

        If the release is also `rho`-zCDP, the Rényi rule charges by that, which is far less for
        Gaussian noise. A session gives its plan's price at each order in its place. The charge is
        on disk when this returns.
        """
        cost, pricing = _cost(epsilon, delta), _pricing(rho)
        mechanism, label = _storable("mechanism", mechanism), _storable("label", label)
        if not os.path.lexists(self.path):
            self._next_charge((), cost, pricing, mechanism, label)
        with opened(self.path, writing=True, creating=True) as file:
            charge = self._next_charge(file.charges(), cost, pricing, mechanism, label)
            file.add(charge)
        return charge

    def quote(
        self, *, epsilon: Amount, delta: Amount = 0, rho: Amount | Pricing | None = None
    ) -> Quote:
        """What `charge` would do now. It spends nothing, and reserves nothing."""
        cost, pricing, before = _cost(epsilon, delta), _pricing(rho), self._balance(self._charges())
        after = before.plus(_entry(cost, pricing, before.period))
        share = min(before.share_left - after.share_left, Fraction(LARGEST))
        return Quote(float(share), float(max(before.share_left, Fraction(0))), after.holds)

    def statement(self) -> Statement:
        """What is spent, on what, and what is left. This never creates or changes the file."""
        charges = self._charges()
        now = self._balance(charges)
        spent, remaining = now.spent, now.remaining
        return Statement(
            charges=charges,
            spent_epsilon=spent.epsilon,
            spent_delta=spent.delta,
            remaining_epsilon=remaining.epsilon,
            remaining_delta=remaining.delta,
            share_left=float(max(now.share_left, Fraction(0))),
            more_like_last=_room_for_more(now, charges[-1]) if charges else None,
            period=now.period,
        )

    def _next_charge(
        self,
        charges: Sequence[Charge],
        cost: Pair,
        pricing: Pricing | None,
        mechanism: str,
        label: str,
    ) -> Charge:
        before = self._balance(charges)
        entry = _entry(cost, pricing, before.period)
        if not before.plus(entry).holds:
            raise BudgetError(f"the budget cannot cover this release: {before.refusal(entry)}")
        return Charge(
            id=len(charges) + 1,
            time=datetime.now(UTC).replace(microsecond=0),
            epsilon=cost.epsilon,
            delta=cost.delta,
            mechanism=mechanism,
            label=label,
            budget_epsilon=self.epsilon,
            budget_delta=self.delta,
            period=entry.period,
            divergence=entry.divergence,
            bad_chance=entry.bad_chance,
        )

    def _charges(self) -> tuple[Charge, ...]:
        with opened(self.path) as file:
            return file.charges()

    def _balance(self, charges: Sequence[Charge]) -> Balance:
        history = ((Pair(c.budget_epsilon, c.budget_delta), _recorded(c)) for c in charges)
        return balance(history, Pair(self.epsilon, self.delta), renyi=self.composition == "renyi")


def _cost(epsilon: Amount, delta: Amount) -> Pair:
    return Pair(amount("epsilon", epsilon), amount("delta", delta))


def _pricing(rho: Amount | Pricing | None) -> Pricing | None:
    if rho is None or callable(rho):
        return rho
    exact = Fraction(amount("rho", rho))
    return lambda alpha: Price(Fraction(alpha) * exact)


def _entry(cost: Pair, pricing: Pricing | None, period: Period | None) -> Entry:
    """A release that is known only by its (ε, δ) costs what randomised response does, and its δ."""
    if period is None:
        return Entry(cost)
    if pricing:
        divergence, bad_chance = (
            rounded(each, _STORED_DIGITS, up=True) if each else ZERO
            for each in pricing(period.alpha)
        )
        return Entry(cost, period, divergence, bad_chance)
    divergence = cost.epsilon
    if divergence < LARGEST:
        response = pure_renyi(round_up(Fraction(cost.epsilon)), period.alpha)
        divergence = min(divergence, rounded(response, _STORED_DIGITS, up=True))
    return Entry(cost, period, divergence, cost.delta)


def _recorded(charge: Charge) -> Entry:
    cost = Pair(charge.epsilon, charge.delta)
    return Entry(cost, charge.period, charge.divergence, charge.bad_chance)


def _room_for_more(now: Balance, last: Charge) -> int | None:
    entry = _recorded(last)
    if last.period != now.period:
        # Its price at a new order is not known, unless it was pure.
        if now.period and last.delta:
            return None
        entry = _entry(entry.cost, None, now.period)
    room = now.room_for(entry)
    return None if room == math.inf else int(room)


def _storable(name: str, text: object) -> str:
    if not isinstance(text, str):
        raise InputError(f"{name} must be text, not {text!r}")
    # A file name that is not UTF-8 reaches Python with lone surrogates in it.
    return text.encode(errors="backslashreplace").decode()
