"""A cap for each kind of owner: a user who lies in few groups may weigh more in each."""

import math
from dataclasses import dataclass

from dps4s._data.layout import Layout
from dps4s._data.sample import Factors, Norm

# The LP is solved in units of the highest cap, so a larger factor would cost it precision.
_LARGEST_FACTOR = 32
_PARTS = 64


@dataclass(frozen=True)
class Caps:
    """In each group, a user of owner column `i` is capped at `τ * factors[i]`.

    A user then moves the groups' optima by no more than `τ` in each of `groups` groups would: in
    L1, and in the norm that the caps were made for. With no `factors`, every cap is `τ`.

    >>> Caps.of(Layout(2, 25, max_groups=(1, None)), norm=2)
    Caps(groups=25, factors=(5.0, 1.0))
    >>> Caps.of(Layout(2, 25, max_groups=(2, 2)), norm=1)
    Caps(groups=2, factors=())
    """

    groups: int
    factors: Factors = ()

    @classmethod
    def of(cls, layout: Layout, norm: Norm) -> "Caps":
        """One owner's vector is clipped as a whole, and needs no caps."""
        if layout.n_owners == 1 or not layout.max_groups:
            return cls(layout.n_groups)
        bounds = [min(bound or layout.n_groups, layout.n_groups) for bound in layout.max_groups]
        most = max(bounds)
        factors = tuple(_factor(most, bound, norm) for bound in bounds)
        return cls(most, factors if max(factors) > 1 else ())

    @property
    def columns(self) -> dict[float, tuple[int, ...]]:
        """The owner columns of each factor. No user is in those of two."""
        factors = self.factors
        return {
            factor: tuple(column for column, own in enumerate(factors) if own == factor)
            for factor in sorted(set(factors))
        }


def _factor(most: int, bound: int, norm: Norm) -> float:
    """`(most / bound) ** (1 / norm)`, rounded down in integers."""
    parts = most * _PARTS**norm // bound
    return min((parts if norm == 1 else math.isqrt(parts)) / _PARTS, float(_LARGEST_FACTOR))
