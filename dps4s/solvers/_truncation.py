"""The truncation LP of one sample, at any threshold: bounds of rising cost, and the value."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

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
    """`f(τ)` is `kept` grid steps, plus τ times `settled` quanta, plus τ times `core`'s optimum.

    `error` bounds, in quanta, what rounding can do to that and to a certificate for `core`.
    """

    kept: Totals
    settled: Totals
    core: Packing | None
    error: int

    @property
    def large(self) -> bool:
        return self.core is not None and len(self.core.limits) > _LARGE


class Truncation:
    """`f(τ)` for each group of a sample with non-negative weights. Every answer is secret."""

    def __init__(self, sample: Sample, choice: SolverChoice) -> None:
        self._sample, self._choice = sample, choice
        self._layout = sample.layout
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

        It depends on the sample and the arguments alone, not on what was asked before.
        """
        key = tau, slack, step = float(tau), float(slack), float(step)
        if key not in self._values:
            lower, _ = self.certified(tau, slack - step)
            self._values[key] = np.maximum(lower.steps_below(step), 0)
        return self._values[key].copy()

    def certified(self, tau: float, gap: float, aim: float = 1) -> tuple[Amounts, Amounts]:
        """Bounds on each group's optimum, at most `gap` apart, and if that is easy `aim * gap`."""
        rung = self._rung(tau)
        # One error on each side, and one for the certificate's own sums in floats.
        spare = gap / tau - 3 * rung.error * 2.0**-QUANTUM_BITS
        if rung.error and spare <= 0:
            raise SolverError("the slack is too small for floating point, so nothing was released")
        certificate = solve(rung.core, self._choice, spare, aim) if rung.core else None
        return self._enclose(tau, rung, certificate)

    @cached_property
    def _totals(self) -> Totals:
        return self._sample.totals()

    @cached_property
    def _loads(self) -> Histogram:
        return self._sample.load_histogram()

    def _rung(self, tau: float) -> _LpRung:
        if tau not in self._rungs:
            # Of the large programs, only the latest is held.
            self._rungs = {held: rung for held, rung in self._rungs.items() if not rung.large}
            self._rungs[tau] = self._presolved(tau)
        return self._rungs[tau]

    def _presolved(self, tau: float) -> _LpRung:
        n_groups = self._layout.n_groups
        # A load is known to 2**-50 of its size, so a user this near to τ may be on the wrong side.
        entries = int(self._loads.counts[self._loads.values >= tau * (1 - 2.0**-48)].sum())
        if not entries:
            return _LpRung(self._totals, np.zeros(n_groups, dtype=object), None, 0)
        reduction = self._sample.reduce_lp(tau)
        kept, settled = reduction.kept, reduction.capped.astype(object) << QUANTUM_BITS
        entries += reduction.owners.size
        error = math.ceil(entries * ERROR_PER_ENTRY * 2**QUANTUM_BITS)
        if not len(reduction.weights):
            return _LpRung(kept, settled, None, error)
        packing = Packing.of_reduction(reduction, tau)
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
        quantum = Fraction(tau) / 2**QUANTUM_BITS
        return kept + Amounts.of(lower, quantum), kept + Amounts.of(upper, quantum)
