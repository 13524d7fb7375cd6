"""The cone program of one sample, at any threshold: bounds of rising cost, and the value."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dps4s._data.sample import Floats, Histogram, Sample, Totals
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._covering import Covering, CoveringCertificate
from dps4s.solvers._covering_estimates import estimate
from dps4s.solvers._covering_solver import solve
from dps4s.solvers._fixed_point import QUANTUM_BITS, Amounts, quanta
from dps4s.solvers._histogram_bounds import removal_bounds


@dataclass(frozen=True, repr=False, eq=False)
class _ConeRung:
    tau: float
    kept: Totals
    covering: Covering
    estimate: CoveringCertificate


class Removal:
    """`E(τ)` and the truncated answer, for a sample with non-negative weights. All is secret."""

    def __init__(self, sample: Sample, choice: SolverChoice) -> None:
        self._sample, self._choice = sample, choice
        self._layout = sample.layout
        self._latest: _ConeRung | None = None
        self._bounds: dict[float, tuple[float, float]] = {}
        self._values: dict[tuple[float, float, float], tuple[float, Totals]] = {}

    def rough_bounds(self, taus: ArrayLike) -> tuple[Floats, Floats]:
        """Bounds on `E` at each threshold, from the users' norms alone."""
        thresholds = np.asarray(taus, dtype=np.float64)
        return removal_bounds(self._l2_norms, self._l1_norms, self._layout.n_owners, thresholds)

    def tight_bounds(self, tau: float) -> tuple[float, float]:
        """Bounds on `E(τ)`, from the reduced program but with no backend."""
        tau = float(tau)
        if tau not in self._bounds:
            rung = self._rung(tau)
            self._bounds[tau] = (rung.estimate.lower, rung.estimate.upper) if rung else (0.0, 0.0)
        return self._bounds[tau]

    def value(self, tau: float, slack: float, step: float) -> tuple[float, Totals]:
        """From one feasible point, at least what it removes and each group's kept weight.

        The first is between `E(τ)` and `E(τ) + slack`. The weights are in whole steps, off by less
        than one. A unit that a heavy user owns keeps exactly `z = max(0, 1 - Σ(1 - y))`. The others
        are kept whole, which is as feasible: their owners are within τ even so. The answer depends
        on the sample and the arguments alone, not on what was asked before.
        """
        key = tau, slack, step = float(tau), float(slack), float(step)
        if key not in self._values:
            removed, weights = self._truncated(tau, slack)
            self._values[key] = removed, weights.nearest_steps(step)
        removed, totals = self._values[key]
        return removed, totals.copy()

    def certified(self, tau: float, gap: float, aim: float) -> tuple[float, float]:
        """Bounds on `E(τ)`, at most `gap` apart, and if that is easy `aim * gap`."""
        if (rung := self._rung(tau)) is None:
            return 0.0, 0.0
        certificate = solve(rung.covering, rung.estimate, self._choice, gap, aim)
        return certificate.lower, certificate.upper

    @cached_property
    def _l2_norms(self) -> Histogram:
        return self._sample.norm_histogram(2)

    @cached_property
    def _l1_norms(self) -> Histogram:
        unused = self._layout.n_owners == 1 or self._layout.n_groups == 1
        return self._l2_norms if unused else self._sample.norm_histogram(1)

    def _truncated(self, tau: float, slack: float) -> tuple[float, Amounts]:
        if (rung := self._rung(tau)) is None:
            return 0.0, Amounts.of(self._sample.totals(), self._layout.grid.step)
        covering = rung.covering
        certificate = solve(covering, rung.estimate, self._choice, slack, aim=1)
        weights = covering.weights * covering.kept(certificate.above)
        truncated = quanta(covering.groups, weights, self._layout.n_groups)
        kept = Amounts.of(rung.kept, self._layout.grid.step)
        return certificate.upper, kept + Amounts.of(truncated, Fraction(tau) / 2**QUANTUM_BITS)

    def _rung(self, tau: float) -> _ConeRung | None:
        """None if nobody is heavy. Only the latest is held, since a low rung has every unit."""
        if self._latest and self._latest.tau == tau:
            return self._latest
        if self._l2_norms.values.max(initial=0) <= tau:
            return None
        reduction = self._sample.reduce_cone(tau)
        if not len(reduction.weights):
            return None
        covering = Covering.of_reduction(reduction, tau, self._layout.n_groups)
        self._latest = _ConeRung(tau, reduction.kept, covering, estimate(covering))
        return self._latest
