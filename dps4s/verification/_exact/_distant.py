"""A database that is far from every tiny one. Given the same noisy values, it must publish alike.

What follows the noise may use nothing else. Two neighbours are too close to show a choice that
turns on an exact value, such as a sample rate that changes only when an answer doubles.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from dps4s._data.sample import Factors, Histogram, Norm, Reduction, Sample, Side, Totals
from dps4s.mechanisms._programs import Programs
from dps4s.solvers._choice import SolverChoice

_MORE_UNITS, _MORE_USERS = 2**30, 2**20


def distant_programs(sample: Sample, weight: float, solvers: SolverChoice) -> Programs:
    """With a great many more units of this weight in each group, and users in `auto`'s scores."""
    steps = int(weight / sample.layout.grid.step) * _MORE_UNITS
    programs = Programs(_Swollen(sample, steps), solvers)

    def crowded(norm: Norm) -> Histogram:
        histogram = sample.norm_histogram(norm)
        return replace(histogram, counts=histogram.counts * _MORE_USERS)

    vars(programs)["norm_histogram"] = crowded
    return programs


class _Swollen:
    """A sample, with `steps` more weight in each group. It has no owner, so all of it is kept."""

    def __init__(self, sample: Sample, steps: int) -> None:
        self._sample, self._steps = sample, steps
        self.layout = sample.layout

    def side(self, side: Side) -> "_Swollen":
        steps = {"positive": self._steps, "negative": -self._steps, "absolute": abs(self._steps)}
        return _Swollen(self._sample.side(side), max(steps[side], 0))

    def totals(self) -> Totals:
        return np.asarray(self._sample.totals() + self._steps)

    def load_histogram(self, columns: tuple[int, ...] = ()) -> Histogram:
        return self._sample.load_histogram(columns)

    def norm_histogram(self, norm: Norm) -> Histogram:
        return self._sample.norm_histogram(norm)

    def reduce_lp(self, tau: float, factors: Factors = ()) -> Reduction:
        return self._swollen(self._sample.reduce_lp(tau, factors))

    def reduce_cone(self, tau: float) -> Reduction:
        return self._swollen(self._sample.reduce_cone(tau))

    def clipped_totals(self, tau: float, norm: Norm, step: float) -> Totals:
        more = int(self._steps * Fraction(self.layout.grid.step) / Fraction(step))
        return np.asarray(self._sample.clipped_totals(tau, norm, step) + more)

    def _swollen(self, reduction: Reduction) -> Reduction:
        return replace(reduction, kept=reduction.kept + self._steps)
