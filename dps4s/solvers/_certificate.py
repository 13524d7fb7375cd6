"""A feasible point and a dual point, which together enclose an optimum."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

Below = TypeVar("Below")
Above = TypeVar("Above")

_PATIENCE = 3


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Generic[Below, Above]):
    """The point `below` shows that the optimum is at least `lower`; `above`, at most `upper`."""

    below: Below
    above: Above
    lower: float
    upper: float

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def joined(self, other: "Certificate[Below, Above]") -> "Certificate[Below, Above]":
        """The better half of each."""
        low = self if self.lower >= other.lower else other
        high = self if self.upper <= other.upper else other
        return Certificate(low.below, high.above, low.lower, high.upper)


def first_within(
    improving: Iterable[Certificate[Below, Above]], gap: float, aim: float
) -> Certificate[Below, Above] | None:
    """The first within `aim * gap`, or one within `gap` if a few more do not get there."""
    accepted = []
    for certificate in improving:
        if certificate.gap <= gap:
            accepted.append(certificate)
            if certificate.gap <= aim * gap or len(accepted) > _PATIENCE:
                break
    return accepted[-1] if accepted else None
