"""What a part of a plan may spend, before it is turned into noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dps4s import accounting
from dps4s.accounting._zcdp import pure_within


@dataclass(frozen=True)
class Allowance:
    """`amount` is ε, or if `concentrated` it is ρ in zCDP. Steps add up in either."""

    amount: float
    delta: float = 0.0
    concentrated: bool = False

    @property
    def pure_epsilon(self) -> float:
        """The ε of a pure step that spends it all."""
        return pure_within(self.amount) if self.concentrated else self.amount

    def split(self, share: float, *, delta_share: float = 0) -> tuple["Allowance", "Allowance"]:
        """These shares of it, and the rest."""
        taken, rest = accounting.split_budget(self.amount, [share, 1 - share])
        deltas: tuple[float, ...] = 0.0, self.delta
        if delta_share:
            deltas = accounting.split_budget(self.delta, [delta_share, 1 - delta_share])
        return (
            replace(self, amount=taken, delta=deltas[0]),
            replace(self, amount=rest, delta=deltas[1]),
        )

    def divide(self, shares: Sequence[float]) -> list["Allowance"]:
        """Both its amount and its δ, in proportion to these."""
        parts = (accounting.split_budget(whole, shares) for whole in (self.amount, self.delta))
        return [replace(self, amount=a, delta=d) for a, d in zip(*parts, strict=True)]
