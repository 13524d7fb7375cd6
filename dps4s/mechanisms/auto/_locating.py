"""Releasing a rough centre and scale for a value, so that it can be summed with little noise.

Any centre and scale are safe once released. They bear on accuracy alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from dps4s._data.layout import Placing
from dps4s._data.sample import Floats
from dps4s._data.values import LEVELS, Summaries, ValueSource
from dps4s.accounting._costs import AllOf, Cost, Step
from dps4s.accounting._selection import one_sided_search_scales
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._exponential import LARGEST_SCALE
from dps4s.mechanisms._noise import power_of_two, to_floats
from dps4s.mechanisms._randomness import Hidden, Randomness
from dps4s.mechanisms._scores import SCORE_PER_USER, count_below, exact_scores
from dps4s.mechanisms.auto._heaviness import SPAN
from dps4s.mechanisms.auto._median import Median
from dps4s.mechanisms.auto._scale import Scale
from dps4s.mechanisms.auto._threshold_choice import counter_within
from dps4s.mechanisms.auto._worth import LevelWorths
from dps4s.solvers._choice import SolverChoice

# The more users there are, the less of the budget it takes.
_SHARES = (0.25, 0.16, 0.08, 0.04, 0.02)
# In noise scales of the choice of a scale: the users for any use, and for values of any size.
_LEAST_USERS, _ENOUGH_USERS = 17, 56
# In noise scales of the count: the users that an empty table is seldom taken to have.
_SOME_USERS = 3
# In its own noise scales, the least step from the median that is taken.
_SURE_SHIFT = 4
# In users, with one owner and with several: no smaller sample is taken.
_LEAST_SAMPLE, _LEAST_SOLVED = 2000, 512
_SIZES = 2.0 ** (np.arange(160) / 4)
_DEFAULT_SCALE_OF_CENTRE = 2.0**-10


@dataclass(frozen=True)
class Operand:
    """What is public about the values. Without `centring`, only their scale is wanted."""

    low: float
    high: float
    n_owners: int
    centring: bool


class Locating:
    """A median, then a scale, and with one owner a step from the median to the mean.

    With several owners there is no such step. Its share goes to finding a sample that is cheap to
    solve: the sparsest level that is worth enough, by the sparse vector technique.
    """

    def __init__(self, operand: Operand, allowance: Allowance, users_in_scales: float) -> None:
        self._operand, several = operand, operand.n_owners > 1
        shares = [0.45 * operand.centring, 0.35, 0.2 * (several or operand.centring)]
        median, scale, third = allowance.divide(shares)
        self.median = Median(operand.low, operand.high, median) if operand.centring else None
        self.scale = Scale(scale)
        self.least_users = users_in_scales * self.scale.choice.scale
        """In points."""
        costs = [each.choice.cost for each in (self.median, self.scale) if each]
        if third.amount:
            name = "a sample of them" if several else "their mean"
            self.third = Step(name, third.pure_epsilon)
            # A user moves the clipped sum of deviations by at most one user's points.
            self.third_scale = one_sided_search_scales(
                epsilon=self.third.epsilon, rise=SPAN * several, span=SPAN, ratio=1
            )[0]
            costs.append(self.third)
        self.cost: Cost = AllOf(tuple(costs), "their centre and scale" if self.median else "")

    def locate(self, worths: LevelWorths, users: float, randomness: Randomness) -> Placing:
        """`users` is the released number of them."""
        if self._operand.n_owners > 1:
            found = worths.summaries(self._level(worths, users, randomness))
        else:
            wanted = max(1.25 * self.least_users / SCORE_PER_USER, _LEAST_SAMPLE)
            one_in = max(int(users / wanted), 1)
            found, users = worths.source.summaries(one_in), users / one_in
        centre, ends = 0.0, (self._operand.low, self._operand.high)
        if self.median:
            centre = self.median.choose(found.means, found.owners, worths.solvers, randomness)
        with np.errstate(over="ignore"):
            sizes = np.abs(np.clip([found.lows, found.highs], *ends) - centre).max(axis=0)
        scale = self.scale.choose(sizes, found.owners, worths.solvers, randomness)
        if scale is None:
            return default_placing(centre)
        if self.median and self._operand.n_owners == 1:
            shift = self._mean_shift(found, centre, scale / 2, users, randomness)
            centre = min(max(centre + shift, self.median.low), self.median.high)
        return Placing(centre, scale, fitted=True)

    def _level(self, worths: LevelWorths, users: float, randomness: Randomness) -> int:
        randomness.begin(self.third, Hidden("first", lambda: -exact_scores(worths)[::-1]))
        wanted = max(self.least_users, min(users, _LEAST_SOLVED) * SCORE_PER_USER)
        limit = round(0.8 * wanted) + randomness.geometric(self.third_scale, 1)[0]
        limits = to_floats(limit - randomness.geometric(self.third_scale, LEVELS), 1.0)
        levels = range(LEVELS - 1, 0, -1)
        passing = (j for i, j in enumerate(levels) if count_below(worths, j, limits[i : i + 1]))
        return next(passing, 0)

    def _mean_shift(
        self, found: Summaries, centre: float, reach: float, users: float, randomness: Randomness
    ) -> float:
        with np.errstate(over="ignore"):
            means = np.clip(found.means, self._operand.low, self._operand.high)
            points = np.trunc(np.clip((means - centre) / reach, -1, 1) * SCORE_PER_USER)
        total = np.array([int(points.astype(np.int64).sum())], dtype=object)
        randomness.begin(self.third, Hidden("added", lambda: total))
        noisy = float((total + randomness.noise("laplace", self.third_scale, 1))[0])
        # Where the users' means lie far closer than their rows, the median is the better guess.
        if abs(noisy) < _SURE_SHIFT * self.third_scale:
            return 0.0
        return reach * min(max(noisy / SCORE_PER_USER / users, -1.0), 1.0)


def default_placing(centre: float) -> Placing:
    """Where no scale was found, one at which deviations from this centre are likely to show."""
    if not abs(centre) > 2.0**-900 or 2.0**-4 < abs(centre) < 2.0**10:
        return Placing(centre)
    return Placing(centre, power_of_two(abs(centre)) * _DEFAULT_SCALE_OF_CENTRE)


class Locator:
    """A noisy count of the users picks one of the `ways`, each with what it leaves of the budget.

    The first way is for too few users, and releases nothing more.
    """

    def __init__(self, operand: Operand, allowance: Allowance) -> None:
        self._operand = operand
        self.counter, rest = counter_within(allowance, "a rough count of the users with a value")
        self.ways: list[tuple[Locating | None, Allowance]] = [(None, rest)]
        limits: list[float] = []
        # With several owners, more users would make the programs slow.
        for share in _SHARES if operand.n_owners == 1 else _SHARES[:-2]:
            own, left = rest.split(share)
            locating = Locating(operand, own, _ENOUGH_USERS if limits else _LEAST_USERS)
            self.ways.append((locating, left))
            least = max(_SOME_USERS * self.counter.scale, SCORE_PER_USER / 2)
            limits.append(round(max(locating.least_users, least)))
        self._limits: Floats = np.array(limits)

    @staticmethod
    def is_possible(allowance: Allowance) -> bool:
        """At a smaller ε, no table has users enough."""
        return allowance.pure_epsilon * LARGEST_SCALE > 1000 * SPAN

    def locate(
        self, source: ValueSource, solvers: SolverChoice, randomness: Randomness
    ) -> tuple[int, Placing]:
        """The number of the way that is taken, and what it releases."""
        operand = self._operand
        worths, limits = LevelWorths(source, operand.n_owners, solvers), self._limits
        # With several owners, each limit may take a program to settle.
        sizes = _SIZES if operand.n_owners == 1 else _SIZES[_SIZES <= _LEAST_SOLVED][::4]
        limits = np.union1d(limits, np.rint(sizes * SCORE_PER_USER))
        passed = limits[: self.counter.passes(_First(worths), limits, randomness)].max(initial=0)
        way = int((self._limits <= passed).sum())
        if locating := self.ways[way][0]:
            return way, locating.locate(worths, 1.1 * float(passed) / SCORE_PER_USER, randomness)
        nearest = min(max(0.0, operand.low), operand.high)
        return 0, default_placing(nearest) if operand.centring else Placing()


class UnusualValues:
    """Whether many users have values so large or small that a sum needs a scale."""

    def __init__(self, n_owners: int, allowance: Allowance) -> None:
        self._n_owners = n_owners
        self.counter, self.rest = counter_within(
            allowance, "a check for very large or small values"
        )

    def are_many(self, source: ValueSource, solvers: SolverChoice, randomness: Randomness) -> bool:
        limit = math.ceil(max((_SOME_USERS + 1) * self.counter.scale, SCORE_PER_USER / 2))
        users = _First(LevelWorths(source, self._n_owners, solvers))
        return bool(self.counter.passes(users, np.array([limit]), randomness))


class _First:
    """The score of the densest level alone."""

    def __init__(self, worths: LevelWorths) -> None:
        self._worths, self.refine = worths, worths.refine

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self._worths.bounds()
        return lower[:1], upper[:1]
