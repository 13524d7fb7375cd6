"""How many users a threshold cuts into, measured so that one user cannot sway it."""

import math
from fractions import Fraction
from typing import Protocol

import numpy as np

from dps4s._data.sample import Floats, Histogram
from dps4s.mechanisms._noise import SLACK, power_of_two
from dps4s.mechanisms._scores import SCORE_PER_USER, Scores
from dps4s.solvers._truncation import Truncation

RUNGS_PER_OCTAVE = 4

# The slope of the kept weight is taken from τ to 4τ.
_RATIO = 4
_STRIDE = 2 * RUNGS_PER_OCTAVE
# The lengths, in rungs, of the chords whose slopes bound the score.
_CHORDS = (2, 4, 8, 12, 16, 24, 32)

SPAN = SCORE_PER_USER * (1 + 2 * SLACK) + 2
"""Between neighbours, all scores move within one interval of this length, which holds zero."""


def fine_ladder(bottom: float, count: int) -> Floats:
    """Thresholds that double, exactly, every `RUNGS_PER_OCTAVE` rungs."""
    octaves, parts = np.divmod(np.arange(count), RUNGS_PER_OCTAVE)
    return np.ldexp(bottom * 2.0 ** (parts / RUNGS_PER_OCTAVE), octaves)


class Heaviness(Scores, Protocol):
    """A score for each rung, which falls to zero where no user is heavy."""

    @property
    def user_count(self) -> Scores:
        """One score: about how many users there are. A user moves it by at most `SPAN`."""


class _Known:
    """Scores that are cheap enough to compute outright."""

    def __init__(self, users: np.ndarray) -> None:
        self._scores: Floats = users * SCORE_PER_USER

    def bounds(self) -> tuple[Floats, Floats]:
        return self._scores, self._scores

    def refine(self, index: int) -> None:
        """There is nothing to narrow."""


class HeavyUsers(_Known):
    """With one owner: the number of users whose norm exceeds `τ`. A user adds 0 or 1 to it."""

    RISE = SCORE_PER_USER
    """The most by which a user moves a score."""
    LOWEST_SCORE_PER_USER = 1.0
    """The score of the lowest rungs, for each user who is counted."""

    def __init__(self, histogram: Histogram, taus: Floats) -> None:
        rungs_below = np.searchsorted(taus, histogram.values, side="left")
        users = np.bincount(rungs_below, histogram.counts, len(taus) + 1)
        at_least = np.cumsum(users[::-1])[::-1]
        super().__init__(at_least[1:])
        self.user_count = _Known(at_least[:1])


class KeptSlope:
    """With several owners: `(F(4τ) - F(τ)) / 5τ`, where `F` is the mean of the groups' `f`.

    That mean is the sum over the number of groups that one user can fill, which caps may lower.
    A user raises the computed `F(τ)` by between `-ξ` and `τ + ξ`, so moves the score by between
    -1/5 and 4/5, widened by the slack and the rounding. That interval is the same on every rung.
    `F` is concave, so the true slope falls as `τ` grows, and one rung's bounds bind the others.
    """

    RISE = SCORE_PER_USER * (_RATIO / (_RATIO + 1) + SLACK) + 1
    LOWEST_SCORE_PER_USER = (_RATIO - 1) / (_RATIO + 1)

    def __init__(self, truncation: Truncation, taus: Floats) -> None:
        self._truncation = truncation
        self._n_groups = n_groups = truncation.caps.groups
        self._taus = fine_ladder(taus[0], len(taus) + _STRIDE)
        self._lower, self._upper = (end / n_groups for end in truncation.rough_bounds(self._taus))
        self._tightened: set[int] = set()
        ratios = self._lower / self._taus
        self._knee = int(np.flatnonzero(ratios >= ratios.max() / 2)[-1])
        """Below this rung, the histogram alone says little."""
        self._solved: dict[int, Fraction] = {}
        self.user_count = _UserCountScore(self)

    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self._kept_bounds()
        most = (upper[_STRIDE:] - lower[:-_STRIDE]) / ((_RATIO + 1) * self._taus[:-_STRIDE])
        least = np.zeros(len(most))
        for length in _CHORDS:
            # A chord that starts and ends no lower than a rung's own is no steeper than it.
            slopes = (lower[length:] - upper[:-length]) / (
                self._taus[length:] - self._taus[:-length]
            )
            slopes = slopes[max(_STRIDE - length, 0) :]
            least[: len(slopes)] = np.maximum(
                least[: len(slopes)], slopes * self.LOWEST_SCORE_PER_USER
            )
        least = np.floor((np.maximum.accumulate(least[::-1])[::-1] - SLACK) * SCORE_PER_USER)
        most = np.ceil((np.minimum.accumulate(most) + SLACK) * SCORE_PER_USER)
        for index, kept in self._solved.items():
            if index + _STRIDE in self._solved:
                gain = self._solved[index + _STRIDE] - kept
                least[index] = most[index] = _score(gain / (_RATIO + 1), self._taus[index])
        return least, most

    def refine(self, index: int) -> None:
        # The lower end is the one in doubt, and its reduction holds all that the other needs.
        self.narrow(index, index + _STRIDE)

    def narrow(self, *indices: int) -> None:
        """Take the next cheapest step towards the values of `F` on these rungs."""
        for wanted in indices:
            if wanted not in self._tightened:
                # Programs grow fast as τ falls, and a rung on the way down may settle the matter.
                stride = RUNGS_PER_OCTAVE * max(1, len(self._tightened) // 2)
                index = max(wanted, min(self._tightened, default=max(wanted, self._knee)) - stride)
                self._tightened.add(index)
                self._learn(index, *self._truncation.tight_bounds(float(self._taus[index])))
                return
        unsolved = [index for index in indices if index not in self._solved]
        if unsolved:
            self._solve(unsolved[-1])

    def _solve(self, index: int) -> None:
        tau = float(self._taus[index])
        step = power_of_two(tau) * 2.0**-32
        kept = sum(self._truncation.value(tau, tau * SLACK, step)) * Fraction(step)
        self._solved[index] = kept / self._n_groups
        below, above = self._truncation.doubt(tau * SLACK)
        self._learn(index, float(kept) - below, float(kept) + above)

    def user_count_bounds(self) -> tuple[float, float]:
        """Bounds on the score of `F(τ) / τ` at the lowest rung, where that ratio is largest."""
        if 0 in self._solved:
            exact = _score(self._solved[0], self._taus[0])
            return exact, exact
        lower, upper = self._kept_bounds()
        least = (lower / self._taus).max() - SLACK
        most = upper[0] / self._taus[0] + self._truncation.doubt(SLACK)[0]
        return math.floor(least * SCORE_PER_USER), math.ceil(most * SCORE_PER_USER)

    def _learn(self, index: int, lower: float, upper: float) -> None:
        self._lower[index] = max(self._lower[index], lower / self._n_groups)
        self._upper[index] = min(self._upper[index], upper / self._n_groups)

    def _kept_bounds(self) -> tuple[Floats, Floats]:
        """Bounds on the true `F`, which rises and lies above its chords."""
        lower = np.maximum.accumulate(self._lower)
        upper = np.minimum.accumulate(self._upper[::-1])[::-1]
        if known := sorted(self._tightened):
            chords = np.interp(self._taus, [0, *self._taus[known]], [0, *lower[known]])
            lower = np.maximum(lower, chords)
        return lower * (1 - 1e-14), upper * (1 + 1e-14)


class _UserCountScore:
    def __init__(self, slope: KeptSlope) -> None:
        self._slope = slope

    def bounds(self) -> tuple[Floats, Floats]:
        least, most = self._slope.user_count_bounds()
        return np.array([least], dtype=np.float64), np.array([most], dtype=np.float64)

    def refine(self, index: int) -> None:
        self._slope.narrow(index)


def _score(weight: Fraction, tau: float) -> float:
    """Rounded up, so that however many groups dilute it, a loss scores more than none."""
    return float(math.ceil(weight / Fraction(tau) * int(SCORE_PER_USER)))
