"""The sparse vector technique on `E(τ)`, which PMSJA and Algorithm 5 share."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from dps4s import accounting
from dps4s._data.layout import Layout
from dps4s._data.sample import Floats, Side, Totals
from dps4s._errors import InputError
from dps4s._options import Options
from dps4s.accounting._costs import Cost, Step
from dps4s.accounting._selection import sparse_vector_scales
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._noise import SLACK, power_of_two, to_floats
from dps4s.mechanisms._plan import OneSidedPlan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Hidden, Randomness
from dps4s.mechanisms._rungs import MANY_UNITS, paper_ladder
from dps4s.mechanisms._scores import SCORE_PER_USER, exact_scores, first_at_most
from dps4s.solvers._removal import Removal

REMOVED_SENSITIVITY = 1 + SLACK
"""The most by which one user moves the computed `Ê`."""

# The other half of the slack covers rounding Ê up to a whole score.
_SOLVER_SLACK = SLACK / 2
_LEAST_EPSILON = 1e-3


@dataclass(frozen=True, repr=False)
class Truncated:
    """One feasible point of the cone program: `Ê`, and each group's weight in whole steps."""

    tau: float
    removed: float
    totals: Totals
    step: float

    @classmethod
    def solve(cls, removal: Removal, tau: float) -> "Truncated":
        step = power_of_two(tau) * 2.0**-20
        removed, totals = removal.value(tau, _SOLVER_SLACK, step)
        return cls(tau, math.ceil(removed * SCORE_PER_USER) / SCORE_PER_USER, totals, step)

    def headroom(self, factor: float) -> float:
        """With `Ê` added, this bounds the local L2 sensitivity of `totals`, in units of `factor·τ`.

        Two feasible points differ by `P - N`, with `P, N ≥ 0`. What one keeps and the other does
        not belongs to the other's removed users or to the new one, and each of them has a norm
        of at most `τ` in the first. So `P` and `N` have norms of at most `τ(Ê + 1 + ξ)`, and
        `factor` may be `√2`. Each total is also off by less than a step, on either side.
        """
        rounding = 2 * math.sqrt(len(self.totals)) * self.step
        return REMOVED_SENSITIVITY + rounding / (factor * self.tau)

    @property
    def weights(self) -> Floats:
        return to_floats(self.totals, self.step)


class RemovedUsers:
    """`Ê(τ)` on a ladder, as scores. It lies in `[E, E + ξ]`, and `E` falls as `τ` grows."""

    def __init__(self, removal: Removal, taus: Floats) -> None:
        self._removal, self._taus = removal, taus
        self._lower, self._upper = (np.array(end) for end in removal.rough_bounds(taus))
        self._tightened: set[int] = set()
        self._exact: dict[int, float] = {}

    def bounds(self) -> tuple[Floats, Floats]:
        lower = np.floor(np.maximum.accumulate(self._lower[::-1])[::-1] * SCORE_PER_USER)
        upper = np.ceil((np.minimum.accumulate(self._upper) + SLACK) * SCORE_PER_USER)
        for index, removed in self._exact.items():
            lower[index] = upper[index] = removed * SCORE_PER_USER
        return lower, upper

    def refine(self, index: int) -> None:
        tau = float(self._taus[index])
        if index in self._tightened:
            upper = self._exact[index] = Truncated.solve(self._removal, tau).removed
            lower = upper - SLACK
        else:
            self._tightened.add(index)
            lower, upper = self._removal.tight_bounds(tau)
        self._lower[index] = max(self._lower[index], lower)
        self._upper[index] = min(self._upper[index], upper)


class ConePlan(OneSidedPlan):
    """Find the first rung at which few users are removed, and release the truncation there.

    The search is the sparse vector technique, which is ε-DP because a user moves `Ê` by at most
    `1 + ξ`. It stops at the ladder's public end. With a given `tau` there is no search.
    """

    programs = ("cone",)

    def __init__(self, layout: Layout, options: Options, *, search_share: float) -> None:
        super().__init__(layout, options)
        if not options.delta:
            hint = " for groups" if options.mechanism == "s4s" else ""
            raise InputError(f"{options.mechanism} needs delta > 0{hint}: give one, or use auto")
        if options.epsilon < _LEAST_EPSILON:
            raise InputError(f"{options.mechanism} needs an epsilon of at least {_LEAST_EPSILON}")
        self.search_epsilon, self.release_epsilon = 0.0, self.side_options.epsilon
        if options.tau is None:
            self.taus = paper_ladder(layout.grid, MANY_UNITS, options.ladder_base)
            self.search_epsilon, self.release_epsilon = accounting.split_budget(
                self.release_epsilon, [search_share, 1 - search_share]
            )
            self.limit_scale, self.query_scale = sparse_vector_scales(
                epsilon=self.search_epsilon, sensitivity=REMOVED_SENSITIVITY
            )
            self._search = Step("choosing the threshold", self.search_epsilon)

    def _spend_on_answer(self, cost: Cost) -> None:
        self._spend(*([] if self.options.tau else [self._search]), cost)

    @property
    @abstractmethod
    def limit(self) -> float:
        """How many removed users the search accepts, before noise."""

    @abstractmethod
    def release(self, truncated: Truncated, randomness: Randomness) -> Estimate:
        """Add noise that suits the local sensitivity, at `release_epsilon`."""

    def estimate_side(self, programs: Programs, side: Side, randomness: Randomness) -> Estimate:
        removal = programs.removal(side)
        tau = self.options.tau or self.search(removal, randomness)
        return self.release(Truncated.solve(removal, tau), randomness)

    def search(self, removal: Removal, randomness: Randomness) -> float:
        """The threshold, at `search_epsilon`."""
        removed = RemovedUsers(removal, self.taus)
        randomness.begin(self._search, Hidden("first", lambda: exact_scores(removed)))
        limit = round(self.limit * SCORE_PER_USER) + randomness.noise(
            "laplace", self.limit_scale * SCORE_PER_USER, 1
        )
        queries = randomness.noise("laplace", self.query_scale * SCORE_PER_USER, len(self.taus))
        limits = to_floats(limit - queries, 1.0)
        return float(self.taus[first_at_most(removed, limits)])
