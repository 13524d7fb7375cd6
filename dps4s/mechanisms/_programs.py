"""One sample, with the programs that have been solved on it."""

from functools import cache

from dps4s._data.caps import Caps
from dps4s._data.sample import Sample, Side
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._removal import Removal
from dps4s.solvers._truncation import Truncation


class Programs:
    """Everything here is secret. Keeping one between runs reuses its solves."""

    def __init__(self, sample: Sample, solvers: SolverChoice) -> None:
        self.sample = sample
        self.norm_histogram = cache(sample.norm_histogram)
        self.clipped_totals = cache(sample.clipped_totals)
        self._solvers = solvers
        self._truncations: dict[tuple[Side, Caps], Truncation] = {}
        self._removals: dict[Side, Removal] = {}

    def truncation(self, side: Side, caps: Caps | None = None) -> Truncation:
        """`f(τ)` on one side of the weights. Without `caps`, every user's cap is `τ`."""
        key = side, caps = self._distinct(side), caps or Caps(self.sample.layout.n_groups)
        if key not in self._truncations:
            self._truncations[key] = self._truncation(self.sample.side(side), caps)
        return self._truncations[key]

    def removal(self, side: Side) -> Removal:
        """`E(τ)` on one side of the weights."""
        side = self._distinct(side)
        if side not in self._removals:
            self._removals[side] = Removal(self.sample.side(side), self._solvers)
        return self._removals[side]

    def _truncation(self, sample: Sample, caps: Caps) -> Truncation:
        return Truncation(sample, self._solvers, caps)

    def _distinct(self, side: Side) -> Side:
        return "positive" if side == "absolute" and not self.sample.layout.grid.signed else side
