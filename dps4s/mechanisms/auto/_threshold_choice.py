"""How `auto` chooses a threshold from the rungs' heaviness."""

import math

import numpy as np

from dps4s import accounting
from dps4s._data.layout import WeightGrid
from dps4s._data.sample import Floats
from dps4s._errors import InputError
from dps4s.accounting._costs import Step
from dps4s.accounting._selection import gumbel_scale, one_sided_search_scales
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._noise import to_floats
from dps4s.mechanisms._randomness import MAX_SCALE, Hidden, Randomness
from dps4s.mechanisms._rungs import MANY_UNITS
from dps4s.mechanisms._scores import Scores, count_below, exact_scores, first_at_most, lowest
from dps4s.mechanisms.auto._heaviness import RUNGS_PER_OCTAVE, SPAN, fine_ladder

PRIOR_POWER = 3.0
"""The prior makes an overshoot by a factor `k` about as rare as `k ** -PRIOR_POWER`."""

_DEPTH = 2.0**-24
_QUERY_TO_LIMIT_NOISE = 2.0
_LIMIT_IN_SCALES = 4.0
_COUNT_NAME = "a rough count of the users"
# In zCDP a step's noise falls only with the root of its share.
_COUNT_SHARE, _COUNT_SHARE_OF_RHO = 0.02, 0.01


class Ladder:
    """Public thresholds, from below any weight that matters to above any load."""

    def __init__(self, grid: WeightGrid) -> None:
        scale = grid.bound if grid.declared else 1.0
        least_weight = max(grid.low, -grid.high, grid.step)
        # A range may be loose, so the ladder reaches as low as it would with none.
        bottom = max(least_weight, grid.least_threshold or min(scale, 1.0) * _DEPTH)
        top = max(scale * MANY_UNITS if grid.declared else 2.0**80, bottom * 2)
        self.taus = fine_ladder(bottom, round(math.log2(top / bottom)) * RUNGS_PER_OCTAVE + 1)
        likely = min(scale * 2.0**16, 2.0**40) if grid.declared else 2.0**40
        self.likely_top = max(2.0**8 if grid.least_threshold else likely, bottom * 2)
        """Few tables have a heavier user."""
        self.fallback = bottom if bottom == least_weight else scale
        """For a table so small that even the lowest rung cuts into too few users to notice."""


class UserCounter:
    """Compare a noisy count of the users, which one user moves by at most `SPAN`, with limits."""

    def __init__(self, epsilon: float, name: str = _COUNT_NAME) -> None:
        self.scale = accounting.laplace_scale(epsilon=epsilon, sensitivity=SPAN)
        self.cost = Step(name, epsilon)
        # Noise and scores are compared as floats, which must hold them exactly.
        if self.scale > MAX_SCALE / 2**8:
            raise InputError("epsilon is too small for auto, once it is split")

    def passes(self, users: Scores, limits: Floats, randomness: Randomness) -> int:
        """How many of the limits the noisy count is above."""
        randomness.begin(self.cost, Hidden("added", lambda: exact_scores(users)))
        noise = to_floats(randomness.noise("laplace", self.scale, 1), 1.0)
        return count_below(users, 0, limits - noise)


def counter_within(allowance: Allowance, name: str = _COUNT_NAME) -> tuple[UserCounter, Allowance]:
    """A counter on its usual share, and what that leaves."""
    own, rest = allowance.split(_COUNT_SHARE_OF_RHO if allowance.concentrated else _COUNT_SHARE)
    return UserCounter(own.pure_epsilon, name), rest


class Pick:
    """Report the least noisy score, with a prior against high rungs.

    Between neighbours the scores move within one interval of length `SPAN`, and so do their
    maxima with a floor. Raising the winner's geometric noise by `SPAN` keeps it the winner, which
    makes the choice ε-DP for any public prior. In zCDP the noise is Gumbel, which costs a quarter
    as much there.
    """

    def __init__(self, ladder: Ladder, allowance: Allowance, lead: float = 0) -> None:
        """The lowest rung is given a `lead` of so many noise scales."""
        self._taus, self._by_gumbel = ladder.taus, allowance.concentrated
        name = "choosing the threshold (more for a small table)"
        if self._by_gumbel:
            self.scale = gumbel_scale(rho=allowance.amount, span=SPAN)
            self.cost = Step(name, rho=allowance.amount)
        else:
            self.scale = accounting.laplace_scale(epsilon=allowance.amount, sensitivity=SPAN)
            self.cost = Step(name, allowance.amount)
        self.prior: Floats = np.rint(PRIOR_POWER * self.scale * np.log(self._taus / self._taus[0]))
        self.prior[0] -= round(lead * self.scale)
        self.least_score = PRIOR_POWER * self.scale * math.log(ladder.likely_top / self._taus[0])
        """If the lowest rungs score less, the prior can drag the choice down to them."""

    def choose(self, scores: Scores, floor: float, randomness: Randomness) -> int:
        """The rung. Scores below `floor` count as equally good."""
        randomness.begin(self.cost, Hidden("least", lambda: exact_scores(scores)))
        draw = randomness.gumbel if self._by_gumbel else randomness.geometric
        noise = to_floats(draw(self.scale, len(self._taus)), 1.0)
        return lowest(scores, self.prior - noise, floor)


class Climb:
    """Climb by octaves, and stop at the first rung whose noisy score is small.

    This is the sparse vector technique with one-sided noise. It is less exact than `Pick`, but has
    no prior, so it finds the scale of a small table wherever that is.
    """

    def __init__(self, ladder: Ladder, epsilon: float, rise: float) -> None:
        self._count = len(ladder.taus)
        self.limit_scale, self.query_scale = one_sided_search_scales(
            epsilon=epsilon, rise=rise, span=SPAN, ratio=_QUERY_TO_LIMIT_NOISE
        )
        self.cost = Step("choosing the threshold of a small table", epsilon)
        self.limit = round(_LIMIT_IN_SCALES * self.limit_scale)

    def choose(self, scores: Scores, randomness: Randomness) -> int:
        """The rung."""
        randomness.begin(self.cost, Hidden("first", lambda: exact_scores(scores)))
        limits = np.full(self._count, -np.inf)
        octaves = limits[::RUNGS_PER_OCTAVE]
        limit = self.limit - randomness.geometric(self.limit_scale, 1)[0]
        octaves[:] = to_floats(limit + randomness.geometric(self.query_scale, len(octaves)), 1.0)
        return first_at_most(scores, limits)
