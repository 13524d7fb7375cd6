"""Holding a release, as it runs, to the guarantee of its plan and to what was paid for it."""

from typing import NamedTuple

from dps4s._data.sample import Totals
from dps4s.accounting._costs import (
    Cost,
    Guarantee,
    Price,
    Step,
    Total,
    added,
    price,
    require_within,
    total,
)
from dps4s.mechanisms._randomness import Family, Hidden, Randomness


class Payment(NamedTuple):
    """What a Rényi ledger was charged, at which order, and whether sampling was credited."""

    paid: Price
    alpha: float
    sampled: bool

    def price(self, cost: Cost) -> Price:
        return price(cost, self.alpha, sampled=self.sampled)


class Meter(Randomness):
    """Adds up the steps that really run, so that one which the plan left out cannot overspend."""

    def __init__(
        self, source: Randomness, guarantee: Guarantee | None, payment: Payment | None = None
    ) -> None:
        self.private = source.private
        self._source, self._guarantee, self._payment = source, guarantee, payment
        self._spent, self._due = Total(), Price()

    def begin(self, step: Step, hidden: Hidden) -> None:
        if self._guarantee:
            self._spent = added(self._spent, total(step))
            require_within(self._spent, self._guarantee.limits)
        if self._payment:
            self._due = added(self._due, self._payment.price(step))
            require_within(self._due, self._payment.paid)
        self._source.begin(step, hidden)

    def key(self) -> bytes:
        return self._source.key()

    def noise(self, family: Family, scale: float, size: int) -> Totals:
        return self._source.noise(family, scale, size)

    def geometric(self, scale: float, size: int) -> Totals:
        return self._source.geometric(scale, size)

    def gumbel(self, scale: float, size: int) -> Totals:
        return self._source.gumbel(scale, size)
