"""Exact arithmetic on each group's total."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dps4s._data.exact import ExactSums, Ids
from dps4s._data.sample import Floats, Totals

QUANTUM_BITS = 50


def quanta(groups: Ids, values: Floats, n_groups: int) -> Totals:
    """Each group's sum of `values`, in whole units of `2**-QUANTUM_BITS`."""
    return ExactSums(groups, np.trunc(values * 2.0**QUANTUM_BITS), n_groups).integers()


@dataclass(frozen=True, repr=False, eq=False)
class Amounts:
    """For each group, the exact number `numerator / denominator`."""

    numerators: Totals
    denominator: int

    @classmethod
    def of(cls, multiples: Totals, unit: float | Fraction) -> "Amounts":
        numerator, denominator = unit.as_integer_ratio()
        return cls(multiples * numerator, denominator)

    def __add__(self, other: "Amounts") -> "Amounts":
        common = math.lcm(self.denominator, other.denominator)
        mine, theirs = common // self.denominator, common // other.denominator
        return Amounts(self.numerators * mine + other.numerators * theirs, common)

    def steps_below(self, step: float) -> Totals:
        """The most whole steps that each amount holds."""
        numerator, denominator = step.as_integer_ratio()
        return np.asarray(self.numerators * denominator // (self.denominator * numerator))

    def nearest_steps(self, step: float) -> Totals:
        """Each amount in whole steps, off by half a step at most."""
        return np.asarray((self.steps_below(step / 2) + 1) // 2)

    def total(self) -> Fraction:
        return Fraction(self.numerators.sum(), self.denominator)


def outwards(lower: Fraction, upper: Fraction) -> tuple[float, float]:
    """The nearest floats that still enclose both numbers."""
    low, high = float(lower), float(upper)
    return (
        low if low <= lower else math.nextafter(low, -math.inf),
        high if high >= upper else math.nextafter(high, math.inf),
    )
