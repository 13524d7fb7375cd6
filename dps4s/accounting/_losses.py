"""Privacy-loss distributions with finitely many values.

The loss is ln(P/Q) at an output drawn from P. Then δ(ε) = E[(1 - exp(ε - loss))₊], and the losses
of successive releases add up. That mean can only grow if chance moves to a higher loss, or if a
loss is split in two so that E[exp(-loss)] stays the same. Every approximation here is one of
those two moves, and each float error is covered by the first.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dps4s.accounting._binomial import Floats
from dps4s.accounting._rounding import ROUNDOFF

LEAST_DELTA = 1e-250
"""Below this, the chances that matter come too near the end of the floats."""

_RENYI_KNOTS = 1024


@dataclass(frozen=True, eq=False)
class Losses:
    """Rising `values` with their `chances`, and the chance of an `infinite` loss."""

    values: Floats
    chances: Floats
    infinite: float = 0.0

    @classmethod
    def from_tails(cls, values: Floats, above: Floats) -> Self:
        """From upper bounds on the chance of a loss above each value."""
        above = np.maximum.accumulate(np.minimum(above, 1)[::-1])[::-1]
        chances = -np.diff(above, prepend=1)
        # A distribution that is all at infinity keeps one value, so that no array is empty.
        chances[0] = chances[0] if chances.any() else ROUNDOFF
        values = np.maximum.accumulate(values)
        return cls(values[chances > 0], chances[chances > 0], float(above[-1]))

    @classmethod
    def of_pure(cls, epsilon: float) -> Self:
        """Randomised response, which bounds every ε-DP release."""
        truthful = (1 + 8 * ROUNDOFF) / (1 + math.exp(-epsilon))
        return cls.from_tails(np.array([-epsilon, epsilon]), np.array([truthful, 0]))

    @classmethod
    def of_renyi(cls, slope: float, level: float, highest: float, rarest: float) -> Self:
        """Bounds every release with a Rényi cost of `slope·α + level` at each α up to `highest`.

        δ is convex in exp(ε), and 1 at 0, so it lies under the chords between its bounds.
        """
        orders = np.geomspace(1e-3, 1e3, 256) / (math.sqrt(slope) + level)
        orders = np.append(orders[orders < highest - 1], (highest - 1) * (1 - 2 * ROUNDOFF))
        moments = orders * (slope * (1 + orders) + level) * (1 + 1e-12)
        prices = -orders * np.log1p(1 / orders) - np.log1p(orders)
        top = float(((moments - math.log(rarest)) / orders).min())
        values = np.linspace(0, top, _RENYI_KNOTS)
        exponents = moments + prices - np.outer(values * (1 - 1e-12), orders)
        deltas = np.maximum(np.exp(exponents.min(axis=1).clip(max=0)) * (1 + 1e-12), rarest)
        above = deltas[1:] + np.maximum(-np.diff(deltas), 0) / -np.expm1(-np.diff(values))
        return cls.from_tails(values, np.append(above, deltas[-1]) * (1 + 1e-12))

    @cached_property
    def log_chances(self) -> Floats:
        return np.log(self.chances)

    def log_moment(self, tilt: float) -> float:
        """ln E[exp(tilt·loss)], over the finite losses."""
        terms = self.log_chances + tilt * self.values
        largest = float(terms.max())
        return largest + math.log(np.exp(terms - largest).sum())

    def on_grid(self, step: float) -> "Losses":
        """Each loss split between the multiples of `step`, a power of two, on either side of it."""
        below = np.floor(self.values / step) * step
        raised = np.expm1(below - self.values) / math.expm1(-step) * (1 + 8 * ROUNDOFF)
        raised = np.minimum(raised, 1)
        values, places = np.unique(np.append(below, below + step), return_inverse=True)
        halves = np.append(1 - raised, raised) * np.tile(self.chances, 2)
        chances = np.bincount(places, halves).astype(np.float64)
        chances *= 1 + ROUNDOFF * (4 + np.bincount(places))
        return Losses(values[chances > 0], chances[chances > 0], self.infinite)

    def delta(self, epsilon: float) -> float:
        first = np.searchsorted(self.values, epsilon, side="right")
        finite = (self.chances[first:] * -np.expm1(epsilon - self.values[first:])).sum()
        return min(1.0, (float(finite) + self.infinite) * (1 + 1e-9))

    def epsilon(self, delta: float) -> float:
        """The least ε, or nearly, at which `self.delta` is within `delta`. It may be infinite."""
        if self.delta(math.inf) >= delta:
            return math.inf
        # The worst event is a set of the highest losses. This can cancel, so it is only a start.
        excess = np.cumsum(self.chances[::-1]) + self.infinite - delta * (1 - 2e-9)
        first = int(np.searchsorted(excess, 0, side="right"))
        rival = np.logaddexp.accumulate((self.log_chances - self.values)[::-1])
        epsilon = float((np.log(excess[first:]) - rival[first:]).max(initial=0))
        nudge = 1e-12 * (epsilon + 1e-3)
        while self.delta(epsilon) > delta:
            epsilon, nudge = epsilon + nudge, 4 * nudge
        return epsilon
