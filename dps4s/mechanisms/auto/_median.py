"""A private median over every float, which needs no range."""

import math
import sys

import numpy as np

from dps4s._data.sample import Floats, Ints
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._exponential import Exponential
from dps4s.mechanisms._randomness import Hidden, Randomness
from dps4s.mechanisms._scores import exact_scores, lowest
from dps4s.mechanisms.auto._heaviness import SPAN
from dps4s.mechanisms.auto._worth import PrefixWorths
from dps4s.solvers._choice import SolverChoice

# A run's prior is rounded to a whole point, which can move a chance as a point of its score would.
ROUNDING = 4
USUAL_OCTAVES = (-12, 64)
UNUSUAL_PRIOR = 1e-3
"""Of an octave outside `USUAL_OCTAVES`, beside one inside."""
_DEFAULT_PRIOR = 100.0
_AUDITED_POINTS = np.linspace(-4, 4, 33)


def ordinals(values: Floats) -> Ints:
    """The places of floats among all floats, with zero at 0."""
    return np.asarray(np.sign(values).astype(np.int64) * np.abs(values).view(np.int64))


def from_ordinal(place: int) -> float:
    return math.copysign(float(np.array(abs(place)).view(np.float64)), place)


class Median:
    """The exponential mechanism on the floats in a range, with a public prior.

    A point's score is how far apart the worths below it and above it are, which a user moves by
    at most 1. Nearly all of the prior is on `default`, the point nearest zero, so that too
    few users give that, and not nonsense.
    """

    def __init__(self, low: float, high: float, allowance: Allowance) -> None:
        self.choice = Exponential.within("their median", allowance, 2 * SPAN + ROUNDING)
        self.low, self.high = max(low, -sys.float_info.max), min(high, sys.float_info.max)
        self.default = min(max(0.0, self.low), self.high)
        self._usual = np.ldexp(1.0, USUAL_OCTAVES)
        edges = np.array([-np.inf, *-self._usual, 0, 1, *self._usual, np.inf])
        self._edges = np.unique(ordinals(np.clip(edges, self.low, self.high)))
        whole = float(self._masses(self._edges[:-1], np.diff(self._edges)).sum()) + 1
        self._default_mass = _DEFAULT_PRIOR * whole

    def choose(
        self, values: Floats, owners: Ints, solvers: SolverChoice, randomness: Randomness
    ) -> float:
        starts, lengths, priors, scores = self.runs(values, owners, solvers)
        audited = scores.at(ordinals(np.clip(_AUDITED_POINTS, self.low, self.high)))
        randomness.begin(self.choice.cost, Hidden("point", lambda: exact_scores(audited)))
        run = lowest(scores, -priors - self.choice.draw(randomness, len(starts)), 0)
        within = int.from_bytes(randomness.key()) % int(lengths[run])
        return from_ordinal(int(starts[run]) + within)

    def runs(
        self, values: Floats, owners: Ints, solvers: SolverChoice
    ) -> tuple[Ints, Ints, Floats, "_Balance"]:
        """Runs of points with one score and one density: their starts, lengths, priors and scores.

        The first is the default, and the second another public point.
        """
        places = ordinals(np.clip(values, self.low, self.high))
        points = np.union1d(places, self._edges)
        gaps = np.flatnonzero(np.diff(points) > 1)
        public = ordinals(np.clip([0.0, 1.0], self.low, self.high))
        starts = np.concatenate([public, points, points[gaps] + 1])
        lengths = np.ones(len(starts), dtype=np.int64)
        lengths[2 + len(points) :] = np.diff(points)[gaps] - 1
        masses = self._masses(starts, lengths)
        masses[0] = self._default_mass
        priors = np.rint(self.choice.scale * np.log(masses))
        order = np.argsort(places, kind="stable")
        return starts, lengths, priors, _Balance(places[order], owners[order], starts, solvers)

    def _masses(self, starts: Ints, lengths: Ints) -> Floats:
        least, most = ordinals(self._usual)
        usual = ((least <= starts) & (starts < most)) | ((-most <= starts) & (starts < -least))
        return np.asarray(lengths * np.where(usual, 1, UNUSUAL_PRIOR))


class _Balance:
    """The `Scores` of some points."""

    def __init__(self, places: Ints, owners: Ints, points: Ints, solvers: SolverChoice) -> None:
        self._sorted = places, owners, solvers
        below, up_to = (np.searchsorted(places, points, side) for side in ("left", "right"))
        self._sides = (
            PrefixWorths(owners, below, solvers),
            PrefixWorths(owners[::-1], len(places) - up_to, solvers),
        )

    def at(self, points: Ints) -> "_Balance":
        places, owners, solvers = self._sorted
        return _Balance(places, owners, points, solvers)

    def bounds(self) -> tuple[Floats, Floats]:
        below, above = self._sides
        least, most = below.lower - above.upper, below.upper - above.lower
        return np.maximum(np.maximum(least, -most), 0), np.maximum(most, -least)

    def refine(self, index: int) -> None:
        for side in self._sides:
            side.solve(index)
