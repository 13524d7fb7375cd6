"""How many users' worth of values there are in a set of summaries.

That is `f(1)` on entries of weight 1, so a new user raises it by between 0 and 1, slack apart.
With one owner, it is the number of entries.
"""

import numpy as np
from numpy.typing import NDArray

from dps4s._data.layout import Layout
from dps4s._data.memory import MemorySample
from dps4s._data.sample import Floats, Ints
from dps4s._data.values import LEVEL_RATIO, Summaries, ValueSource
from dps4s.mechanisms._noise import SLACK
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._truncation import Truncation

ERROR = SLACK * SCORE_PER_USER
"""In points, how far a computed worth may lie below the true one."""

_WORTH_READING = 500


def worth(owners: Ints, solvers: SolverChoice) -> float:
    """In points."""
    if owners.shape[1] == 1 or len(owners) < 2:
        return len(owners) * SCORE_PER_USER
    sample = MemorySample(Layout(owners.shape[1]), owners, None, None)
    return float(Truncation(sample, solvers).value(1, SLACK, 1 / SCORE_PER_USER)[0])


class PrefixWorths:
    """The worth of the entries before each of the rising `ends`, solved only where it is asked for.

    An entry adds between 0 and 1, so each solved prefix bounds all the others.
    """

    def __init__(self, owners: Ints, ends: Ints, solvers: SolverChoice) -> None:
        self._owners, self._ends, self._solvers = owners, ends, solvers
        self.upper: Floats = ends.astype(np.float64) * SCORE_PER_USER
        self.lower: Floats = self.upper if owners.shape[1] == 1 else np.zeros(len(ends))

    def solve(self, index: int) -> None:
        if self.lower[index] == self.upper[index]:
            return
        value = worth(self._owners[: self._ends[index]], self._solvers)
        apart = (self._ends - self._ends[index]) * SCORE_PER_USER
        same: NDArray[np.bool_] = apart == 0
        lower = np.where(same, value, value + np.minimum(apart, 0) - ERROR)
        upper = np.where(same, value, value + np.maximum(apart, 0) + ERROR)
        self.lower, self.upper = np.maximum(self.lower, lower), np.minimum(self.upper, upper)


class LevelWorths:
    """The `Scores` of a source's levels. A sparser level is worth no more than a denser one."""

    def __init__(self, source: ValueSource, n_owners: int, solvers: SolverChoice) -> None:
        self.source, self.solvers = source, solvers
        self._upper: Floats = source.most_users().astype(np.float64) * SCORE_PER_USER
        self._lower: Floats = self._upper if n_owners == 1 else np.zeros(len(self._upper))
        self._read: dict[int, Summaries] = {}

    def bounds(self) -> tuple[Floats, Floats]:
        return self._lower, self._upper

    def refine(self, index: int) -> None:
        """A sample may settle the matter, so the levels are solved from the sparsest."""
        useful = (self._lower < self._upper) & (self._upper >= _WORTH_READING * SCORE_PER_USER)
        level = max([index, *np.flatnonzero(useful).tolist()])
        value = worth(self.summaries(level).owners, self.solvers)
        self._lower[:level] = np.maximum(self._lower[:level], value - ERROR)
        self._lower[level] = self._upper[level] = value

    def summaries(self, level: int) -> Summaries:
        if level not in self._read:
            self._read[level] = self.source.summaries(LEVEL_RATIO**level)
        return self._read[level]
