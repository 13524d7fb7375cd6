"""Decisions about scores that are costly to compute, made from bounds where those suffice.

Each function returns what it would if every score were known, so skipping is invisible.
"""

from typing import Protocol

import numpy as np

from dps4s._data.sample import Floats

SCORE_PER_USER = 2.0**12
"""Scores are whole numbers, with this many to one user. Floats hold them exactly."""


class Scores(Protocol):
    """One whole number for each rung of a ladder."""

    def bounds(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds on every score."""

    def refine(self, index: int) -> None:
        """Narrow the bounds. After a few calls, those of score `index` are equal."""


def exact_scores(scores: Scores, count: int | None = None) -> Floats:
    """The first `count` scores, refined until nothing is in doubt. Only audits need this."""
    while True:
        lower, upper = (end[:count] for end in scores.bounds())
        if (lower == upper).all():
            return lower
        for index in np.flatnonzero(lower != upper):
            scores.refine(int(index))


def first_at_most(scores: Scores, limits: Floats) -> int:
    """The first rung whose score is at most its limit, or else the last rung."""
    while True:
        lower, upper = scores.bounds()
        passes = upper <= limits
        passes[-1] = True
        first = int(passes.argmax())
        undecided = np.flatnonzero(lower[:first] <= limits[:first])
        if not undecided.size:
            return first
        # The highest is the cheapest, and a high score there dismisses the rungs below it.
        scores.refine(int(undecided[-1]))


def lowest(scores: Scores, offsets: Floats, floor: float) -> int:
    """The first rung with the least `max(score, floor) + offset`."""
    while True:
        exact_lower, exact_upper = scores.bounds()
        lower, upper = (np.maximum(end, floor) + offsets for end in (exact_lower, exact_upper))
        leader = int(upper.argmin())
        rivals = lower < upper[leader]
        rivals[:leader] |= lower[:leader] == upper[leader]
        rivals[leader] = False
        if not rivals.any():
            return leader
        rivals[leader] = True
        open_rivals = np.flatnonzero(rivals & (lower < upper))
        scores.refine(int(open_rivals[(lower + upper)[open_rivals].argmin()]))


def count_below(scores: Scores, index: int, limits: Floats) -> int:
    """How many of the limits are below the score of one rung."""
    while True:
        least, most = (int((limits < end[index]).sum()) for end in scores.bounds())
        if least == most:
            return least
        scores.refine(index)
