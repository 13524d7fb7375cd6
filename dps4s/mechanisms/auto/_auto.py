"""The default mechanism: choose one threshold privately, and spend the rest on one release."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dps4s._data.layout import Layout
from dps4s._options import Options
from dps4s.accounting._costs import AllOf, Cost, OneOf
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms._threshold import AtThreshold
from dps4s.mechanisms.auto._heaviness import (
    RUNGS_PER_OCTAVE,
    Heaviness,
    HeavyUsers,
    KeptSlope,
    fine_ladder,
)
from dps4s.mechanisms.auto._threshold_choice import Climb, Ladder, Pick, counter_within

_CLIMB_SHARE = 0.45
_MAGNITUDE_SHARE = 0.1
# In zCDP a step's noise falls only with the root of its share.
_CLIMB_SHARE_OF_RHO = 0.6
# The choice from ρ is about as sharp as that from an ε of this many times its root.
_EPSILON_PER_ROOT_RHO = 7.0


@dataclass(frozen=True)
class _Tuning:
    """Settings that bear on accuracy alone, and follow from public things.

    Attributes:
        pick_share: of the budget, for `Pick`.
        rungs_above: how many rungs above the chosen one to release at.
        floor: a heaviness that is worth its bias, given the noise that a higher rung would cost.
        lead: in noise scales, how much the lowest rung is favoured, where it is expected to do.
    """

    pick_share: float
    rungs_above: int
    floor: float
    lead: float = 0.0

    @classmethod
    def of(cls, layout: Layout, allowance: Allowance) -> "_Tuning":
        spread, epsilon = AtThreshold.within(layout, allowance).deviation, allowance.amount
        if allowance.concentrated:
            epsilon = _EPSILON_PER_ROOT_RHO * math.sqrt(allowance.amount)
        if layout.one_each:
            return cls(0.05, 0, 0, lead=5)
        if layout.n_owners == 1:
            groups = min(layout.busy_groups or layout.n_groups, layout.n_groups)
            floor = 0.5 * spread * (groups**0.9 - 1)
            if layout.grid.least_threshold:
                # Deviations that are cut partly cancel, and their ladder is short.
                return cls(0.16, 0, floor)
            return cls(0.2, 1 if layout.n_groups == 1 else 0, floor)
        # Caps lower the noise, and raise the scores by as much.
        spread *= layout.n_groups / AtThreshold.groups_moved(layout)
        # A scalar wants a threshold an octave above where heaviness can still be measured. The
        # more noise that the groups need, the lower the best threshold.
        octaves = 1 - math.log2(spread * epsilon / math.sqrt(2)) / 4
        rungs_above = round(RUNGS_PER_OCTAVE * min(max(octaves, 0), 1))
        return cls(
            0.3 if layout.n_groups == 1 else 0.2, rungs_above, max(0, spread / 8 - 5 / epsilon)
        )


class Auto(Plan):
    """Three steps, which compose to (ε, δ) on every path and assume nothing.

    1. A noisy count of the users says whether the table is large.
    2. `Pick` chooses a rung for a large table, and `Climb` for a small one.
    3. `AtThreshold` releases a little above that rung, with the rest of ε and all of δ.

    The scores are on the weights without their signs. With a given `tau`, only step 3 is needed.
    It may sample, and claims no gain from that. With an `allowance` in zCDP, the steps add up to
    its ρ instead.
    """

    def __init__(
        self, layout: Layout, options: Options, allowance: Allowance | None = None
    ) -> None:
        super().__init__(layout, options)
        allowance = allowance or Allowance(options.epsilon, options.delta)
        # Where signs cancel, the answer does not show how much weight the coins decided.
        self.magnitude_releaser = None
        costs: list[Cost] = []
        if layout.grid.signed and options.rate < 1:
            magnitude, allowance = allowance.split(_MAGNITUDE_SHARE, delta_share=0.5)
            self.magnitude_releaser = AtThreshold.within(layout, magnitude)
            costs.append(AllOf((self.magnitude_releaser.cost,), "the size of the sampling error"))
        if options.tau is None:
            costs.append(self._calibrate_choice(allowance))
        else:
            self.releaser = AtThreshold.within(layout, allowance)
            costs.append(self.releaser.cost)
        self.cost = AllOf(tuple(costs))

    def _calibrate_choice(self, allowance: Allowance) -> Cost:
        layout, in_zcdp = self.layout, allowance.concentrated
        self.tuning = _Tuning.of(layout, allowance)
        self.ladder = Ladder(layout.grid)
        self.counter, rest = counter_within(allowance)

        choice, release = rest.split(self.tuning.pick_share)
        self.pick = Pick(self.ladder, choice, self.tuning.lead)
        self.releaser = AtThreshold.within(layout, release)

        choice, release = rest.split(_CLIMB_SHARE_OF_RHO if in_zcdp else _CLIMB_SHARE)
        kind = HeavyUsers if layout.n_owners == 1 else KeptSlope
        self.climb = Climb(self.ladder, choice.pure_epsilon, kind.RISE)
        self.small_releaser = AtThreshold.within(layout, release, self.releaser.family)
        # A floor near the number of users would let the threshold fall to nothing, so each
        # floor needs more users than the last.
        self.floors = np.rint(np.array([0, 0.25, 1]) * self.tuning.floor * SCORE_PER_USER)
        self.user_count_limits = np.rint(
            (self.pick.least_score + 4 * self.floors) / kind.LOWEST_SCORE_PER_USER
        )

        if self.tuning.lead:
            # However few the users, the prior drags the choice only to where it should be.
            self.user_count_limits[:] = -64 * round(self.counter.scale)

        large = AllOf((self.pick.cost, self.releaser.cost))
        small = AllOf((self.climb.cost, self.small_releaser.cost))
        return AllOf((self.counter.cost, OneOf((large, small))))

    def estimate(self, programs: Programs, randomness: Randomness) -> Estimate:
        if self.options.tau is None:
            tau, releaser = self.choose(self.heaviness(programs), randomness)
        else:
            tau, releaser = self.options.tau, self.releaser
        confidence = self.options.confidence
        estimate = releaser.release(releaser.truncate(programs, tau), tau, randomness, confidence)
        if self.magnitude_releaser is None:
            return estimate
        sizes = self.magnitude_releaser.truncate(programs, tau, absolute=True)
        magnitudes = self.magnitude_releaser.release(sizes, tau, randomness, confidence).magnitudes
        return replace(estimate, magnitudes=magnitudes)

    def heaviness(self, programs: Programs) -> Heaviness:
        """The rungs' scores on a sample."""
        if self.layout.n_owners == 1:
            return HeavyUsers(programs.norm_histogram(self.releaser.norm), self.ladder.taus)
        return KeptSlope(programs.truncation("absolute", self.releaser.caps), self.ladder.taus)

    def choose(self, heaviness: Heaviness, randomness: Randomness) -> tuple[float, AtThreshold]:
        """The threshold, and the release that the rest of the budget pays for."""
        size = self.counter.passes(heaviness.user_count, self.user_count_limits, randomness)
        if size:
            rung = self.pick.choose(heaviness, self.floors[size - 1], randomness)
            releaser = self.releaser
        else:
            rung, releaser = self.climb.choose(heaviness, randomness), self.small_releaser
            if rung == 0:
                return self.ladder.fallback * 2 ** (
                    self.tuning.rungs_above / RUNGS_PER_OCTAVE
                ), releaser
        return float(
            fine_ladder(self.ladder.taus[0], rung + self.tuning.rungs_above + 1)[-1]
        ), releaser
