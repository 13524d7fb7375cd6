"""Holding a release, as it runs, to the guarantee of its plan."""

from dps4s._data.sample import Totals
from dps4s.accounting._costs import Step, Total, require_within, total
from dps4s.mechanisms._randomness import Family, Hidden, Randomness


class Meter(Randomness):
    """Adds up the steps that really run, so that one which the plan left out cannot overspend."""

    def __init__(self, source: Randomness, guarantee: Step) -> None:
        self.private = source.private
        self._source, self._guarantee = source, guarantee
        self._spent = Total(0, 0, 0)

    def begin(self, step: Step, hidden: Hidden) -> None:
        self._spent = Total(*map(sum, zip(self._spent, total(step), strict=True)))
        require_within(self._spent, self._guarantee)
        self._source.begin(step, hidden)

    def key(self) -> bytes:
        return self._source.key()

    def noise(self, family: Family, scale: float, size: int) -> Totals:
        return self._source.noise(family, scale, size)

    def geometric(self, scale: float, size: int) -> Totals:
        return self._source.geometric(scale, size)
