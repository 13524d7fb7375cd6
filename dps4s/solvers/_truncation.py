"""The truncation LP of one sample, at any threshold: bounds of rising cost, and the value."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dps4s._data.caps import Caps
from dps4s._data.sample import Floats, Histogram, Sample, Totals
from dps4s._errors import SolverError
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._fixed_point import QUANTUM_BITS, Amounts, outwards
from dps4s.solvers._histogram_bounds import truncation_bounds
from dps4s.solvers._packing import ERROR_PER_ENTRY, Packing, PackingCertificate, presolve
from dps4s.solvers._packing_estimates import estimate
from dps4s.solvers._packing_solver import solve

_LARGE = 2_000_000


@dataclass(frozen=True, repr=False, eq=False)
class _LpRung:
    """`f(τ)` is `kept` grid steps, plus `settled` quanta and `core`'s optimum in highest caps.

    `error` bounds, in quanta, what rounding can do to that and to a certificate for `core`, in all
    groups together.
    """

    kept: Totals
    settled: Totals
    core: Packing | None
    error: int

    @property
    def large(self) -> bool:
        return self.core is not None and len(self.core.limits) > _LARGE


class Truncation:
    """`f(τ)` for each group of a sample with non-negative weights. Every answer is secret.

    Without `caps`, every user's cap is τ.
    """

    def __init__(self, sample: Sample, choice: SolverChoice, caps: Caps | None = None) -> None:
        self._sample, self._choice = sample, choice
        self._layout = sample.layout
        self.caps = caps or Caps(self._layout.n_groups)
        self.pooled = self.caps.groups < self._layout.n_groups
        """A solver can err in groups that no one user reaches, so they then share one slack."""
        self._top_factor = max(self.caps.factors, default=1.0)
        self._rungs: dict[float, _LpRung] = {}
        self._bounds: dict[float, tuple[float, float]] = {}
        self._values: dict[tuple[float, float, float], Totals] = {}

    def rough_bounds(self, taus: ArrayLike) -> tuple[Floats, Floats]:
        """Bounds on the sum of the groups' optima at each threshold, from the loads alone."""
        layout = self._layout
        total = float(self._totals.sum()) * layout.grid.step
        thresholds = np.asarray(taus, dtype=np.float64)
        return truncation_bounds(self._loads, total, layout.n_owners, layout.grid.step, thresholds)

    def tight_bounds(self, tau: float) -> tuple[float, float]:
        """Bounds on the same sum, from the reduced program but with no backend."""
        tau = float(tau)
        if tau not in self._bounds:
            rung = self._rung(tau)
            lower, upper = self._enclose(tau, rung, estimate(rung.core) if rung.core else None)
            self._bounds[tau] = outwards(lower.total(), upper.total())
        return self._bounds[tau]

    def value(self, tau: float, slack: float, step: float) -> Totals:
        """For each group, an integer `v` with `f(τ) - slack <= v·step <= f(τ)`.

        If the slack is `pooled`, the groups' `|v·step - f(τ)|` add up to at most `slack / 2`
        instead. It depends on the sample and the arguments alone, not on what was asked before.
        """
        key = tau, slack, step = float(tau), float(slack), float(step)
        if key not in self._values:
            if self.pooled:
                found = self._near(tau, slack / 2 - self._layout.n_groups * step)
            else:
                found, _ = self.certified(tau, slack - step)
            self._values[key] = np.maximum(found.steps_below(step), 0)
        return self._values[key].copy()

    def doubt(self, slack: float) -> tuple[float, float]:
        """How far the sum of the groups' optima can be below that of their values, and above it."""
        return (slack / 2, slack / 2) if self.pooled else (0.0, self._layout.n_groups * slack)

    def certified(self, tau: float, gap: float, aim: float = 1) -> tuple[Amounts, Amounts]:
        """Bounds on each group's optimum, at most `gap` apart, and if that is easy `aim * gap`."""
        rung = self._rung(tau)
        # One error on each side, and one for the certificate's own sums in floats.
        return self._enclose(tau, rung, self._certificate(tau, rung, gap, 3, aim))

    def _near(self, tau: float, distance: float) -> Amounts:
        """Amounts within this L1 distance of the optima. A certificate's gap is of all groups."""
        rung = self._rung(tau)
        # No group gives up the error, so their excesses over the optima count as well.
        certificate = self._certificate(tau, rung, distance, 5, 1)
        return self._enclose(tau, replace(rung, error=0), certificate)[0]

    def _certificate(
        self, tau: float, rung: _LpRung, gap: float, errors: int, aim: float
    ) -> PackingCertificate | None:
        spare = gap / (tau * self._top_factor) - errors * rung.error * 2.0**-QUANTUM_BITS
        if gap < 0 or (rung.error and spare <= 0):
            raise SolverError("the slack is too small for floating point, so nothing was released")
        return solve(rung.core, self._choice, spare, aim) if rung.core else None

    @cached_property
    def _totals(self) -> Totals:
        return self._sample.totals()

    @cached_property
    def _loads(self) -> dict[float, Histogram]:
        """The loads of each factor's users."""
        if not self.caps.factors:
            return {1.0: self._sample.load_histogram()}
        return {f: self._sample.load_histogram(own) for f, own in self.caps.columns.items()}

    def _rung(self, tau: float) -> _LpRung:
        if tau not in self._rungs:
            # Of the large programs, only the latest is held.
            self._rungs = {held: rung for held, rung in self._rungs.items() if not rung.large}
            self._rungs[tau] = self._presolved(tau)
        return self._rungs[tau]

    def _presolved(self, tau: float) -> _LpRung:
        n_groups = self._layout.n_groups
        # A load is known to 2**-50 of its size, so one this near a cap may be on the wrong side.
        entries = sum(
            int(loads.counts[loads.values >= tau * factor * (1 - 2.0**-48)].sum())
            for factor, loads in self._loads.items()
        )
        if not entries:
            return _LpRung(self._totals, np.zeros(n_groups, dtype=object), None, 0)
        factors = self.caps.factors
        reduction = self._sample.reduce_lp(tau, factors) if factors else self._sample.reduce_lp(tau)
        kept, settled = reduction.kept, reduction.capped.astype(object) << QUANTUM_BITS
        entries += reduction.owners.size
        error = math.ceil(entries * ERROR_PER_ENTRY * 2**QUANTUM_BITS)
        if not len(reduction.weights):
            return _LpRung(kept, settled, None, error)
        packing = Packing.of_reduction(reduction, tau, self._top_factor)
        del reduction
        gained, core = presolve(packing, n_groups)
        return _LpRung(kept, settled + gained, core if len(core.limits) else None, error)

    def _enclose(
        self, tau: float, rung: _LpRung, certificate: PackingCertificate | None
    ) -> tuple[Amounts, Amounts]:
        lower, upper = rung.settled - rung.error, rung.settled + rung.error
        if rung.core and certificate:
            least, most = rung.core.bounds(certificate, self._layout.n_groups)
            lower, upper = lower + least, upper + most
        kept = Amounts.of(rung.kept, self._layout.grid.step)
        quantum = Fraction(tau * self._top_factor) / 2**QUANTUM_BITS
        return kept + Amounts.of(lower, quantum), kept + Amounts.of(upper, quantum)
