"""Noise of a given scale, on a public grid."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dps4s._data.sample import Floats, Totals
from dps4s._errors import InputError
from dps4s.accounting._costs import Step
from dps4s.mechanisms._randomness import MAX_SCALE, Family, Hidden, Randomness

SLACK = 2.0**-10
"""How far a solved value may be from the optimum, as a share of what one user can add to it."""

# Covers the difference between a discrete Gaussian of thousands of steps and a continuous one.
_GAUSSIAN_PAD = 1 + 1e-6
_LEAST_STEPS_IN_SCALE = 2.0**12
_STEPS_IN_SLACK = 2.0**22


@dataclass(frozen=True, repr=False)
class Noise:
    """Laplace noise of scale `b` or Gaussian noise of scale `σ`, in whole multiples of `step`."""

    family: Family
    scale: float
    step: float

    @classmethod
    def within(cls, slack: float, family: Family, scale: float) -> "Noise":
        """Noise on a grid whose step is a small part of `slack`, and of the scale."""
        finest = power_of_two(4 * scale / MAX_SCALE)
        if 4 * scale / MAX_SCALE > slack / 4:
            raise InputError("epsilon is too small for this many groups or this sample rate")
        wanted = power_of_two(min(slack / _STEPS_IN_SLACK, scale / _LEAST_STEPS_IN_SCALE))
        return cls(family, scale, max(wanted, finest))

    @property
    def scale_in_steps(self) -> float:
        return self.scale / self.step * (_GAUSSIAN_PAD if self.family == "gaussian" else 1)

    def draw(self, randomness: Randomness, size: int) -> Totals:
        """Independent draws, in steps."""
        return randomness.noise(self.family, self.scale_in_steps, size)

    def add(self, randomness: Randomness, steps: Totals) -> Floats:
        """Add noise to gridded values exactly, and only then go back to floats."""
        return to_floats(steps + self.draw(randomness, len(steps)), self.step)

    def hide(self, steps: Totals, randomness: Randomness, cost: Step) -> Floats:
        """`add`, as a step of its own."""
        randomness.begin(cost, Hidden("added", lambda: steps))
        return self.add(randomness, steps)

    def reach(self, chance: float) -> float:
        """The magnitude that a draw passes with the given chance."""
        if self.family == "laplace":
            return self.scale * math.log(1 / chance) + self.step
        return -self.scale * _GAUSSIAN_PAD * NormalDist().inv_cdf(chance / 2) + self.step


def power_of_two(limit: float) -> float:
    """The largest power of two that is at most `limit`."""
    return math.ldexp(0.5, math.frexp(limit)[1])


def to_floats(steps: Totals, step: float) -> Floats:
    """Whole numbers of steps, in the weights' own unit."""
    return np.asarray(steps, dtype=np.float64) * step
