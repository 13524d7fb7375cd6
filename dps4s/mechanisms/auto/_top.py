"""Choosing the groups with the largest counts or sums, with any number of owners.

A group's score is its `f(τ)/τ`. A user raises every score by between 0 and 1, slack apart, however
many groups they are in. Nothing here may depend on the number of groups, which can be secret.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from dps4s._data.layout import WeightGrid
from dps4s._data.sample import Floats, Ints
from dps4s.accounting._costs import AllOf, Step
from dps4s.accounting._selection import FLOORING, one_sided_search_scales
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._exponential import Exponential
from dps4s.mechanisms._noise import SLACK, power_of_two, to_floats
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Hidden, Randomness
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.auto._heaviness import RUNGS_PER_OCTAVE, SPAN
from dps4s.mechanisms.auto._threshold_choice import Ladder

_CAP_SHARE = 0.12
_RIVALS = 1000
# Up to here, floats hold a score and its noise to much less than a point.
_HIGHEST_SCORE = 2.0**48
# In noise scales of the search for a cap.
_LEAST_SCORE, _LEAST_SLOPE = 9, 4
# Where all keys are wanted, the cap falls until the largest has this score, and costs time beyond.
_AMPLE_USERS = 20_000


class TopGroups:
    """A search for the cap `τ`, and then `size` rounds that each choose one group.

    If the allowance has a δ, the keys are secret, and a round may choose none. `every_key` is for
    all the keys that can be found, and not the largest: the first such round ends the choice.
    """

    def __init__(
        self, grid: WeightGrid, size: int, allowance: Allowance, *, every_key: bool = False
    ) -> None:
        self.size, self._every_key = size, every_key
        self._taus = Ladder(grid).taus[::RUNGS_PER_OCTAVE][::-1]
        search, rounds = allowance.split(_CAP_SHARE)
        self.search = Step("choosing a cap", search.pure_epsilon)
        # The score of the search is the less of two, which move in intervals of their own.
        self._scales = one_sided_search_scales(
            epsilon=self.search.epsilon, rise=SPAN, span=SPAN * 4 / 3 + 2, ratio=2
        )
        each = rounds.divide([1] * size)[0]
        self.round = Exponential.within("choosing a group", each, SPAN)
        self.rivals = max(_RIVALS, 2 * size) if each.delta else None
        self.margin = 0
        if self.rivals:
            reach = self.round.scale * math.log(self.rivals / each.delta) * (1 + 1e-12)
            self.margin = math.ceil(SPAN + FLOORING + reach)
        rounds_cost = AllOf((self.round.cost,) * size, f"choosing up to {size:,} groups")
        self.cost = AllOf((self.search, rounds_cost))

    def choose(self, programs: Programs, randomness: Randomness) -> list[int]:
        scores_at = _scorer(programs)
        scores = scores_at(self._cap(scores_at, randomness))
        groups = self.contenders(scores)
        chosen: list[int] = []
        for _ in range(self.size):
            rivals, own = self.contest(scores, groups)
            if not len(rivals):
                break
            randomness.begin(self.round.cost, Hidden("point", partial(np.negative, own)))
            winner = int(rivals[(own + self.round.draw(randomness, len(own))).argmax()])
            if winner >= 0:
                chosen.append(winner)
                groups = groups[groups != winner]
            elif self._every_key:
                break
        return chosen

    def contenders(self, scores: Floats) -> Ints:
        """Of secret keys, from the highest score down, as many as any round can look at."""
        if not self.rivals:
            return np.arange(len(scores))
        groups = np.argsort(-scores, kind="stable")[: self.rivals + self.size]
        return groups[scores[groups] > 0]

    def contest(self, scores: Floats, groups: Ints) -> tuple[Ints, Floats]:
        """A round's rivals, and their scores. The rival -1 stands for choosing none.

        A key that is a rival on only one of two neighbours scores at most `SPAN` above the best
        that is left out, so all those together seldom pass that score plus the margin.
        """
        if not self.rivals:
            return groups, scores[groups]
        rivals, others = np.sort(groups[: self.rivals]), groups[self.rivals :]
        stop = scores[others].max(initial=0) + self.margin
        return np.append(-1, rivals), np.append(stop, scores[rivals])

    def _cap(self, scores_at: Callable[[float], Floats], randomness: Randomness) -> float:
        """From above, the first cap at which the last group wanted stands out, and is cut."""
        limit_scale, query_scale = self._scales
        rank, least = self.size, max(_LEAST_SCORE * query_scale, 2 * self.margin)
        if self._every_key:
            ample = _AMPLE_USERS * SCORE_PER_USER * max(1, SCORE_PER_USER / self.round.scale)
            rank, least = 1, max(30 * least, ample)
        least = max(least, SCORE_PER_USER)

        def ranked(tau: float) -> float:
            return float(np.partition(np.append(scores_at(tau), [0] * rank), -rank)[-rank])

        def lead(tau: float) -> float:
            if self._every_key:
                return ranked(tau) - round(least)
            slope = math.floor((2 * ranked(2 * tau) - ranked(tau)) / 3)
            return min(ranked(tau) - round(least), slope - math.ceil(_LEAST_SLOPE * query_scale))

        taus = self._taus.tolist()
        randomness.begin(self.search, Hidden("first", lambda: [-lead(tau) for tau in taus]))
        limit = randomness.geometric(limit_scale, 1)[0]
        limits = to_floats(limit - randomness.geometric(query_scale, len(taus)), 1.0)
        passing = (tau for tau, own in zip(taus[:-1], limits, strict=False) if lead(tau) >= own)
        return float(next(passing, taus[-1]))


def _scorer(programs: Programs) -> Callable[[float], Floats]:
    """Every group's score at a cap."""
    sample = programs.sample.side("positive")
    totals = to_floats(sample.totals(), sample.layout.grid.step)
    heaviest = sample.load_histogram().values.max(initial=0)

    @lru_cache(maxsize=2)
    def scores_at(tau: float) -> Floats:
        kept, step = totals, power_of_two(tau) * 2.0**-24
        if tau < heaviest:
            kept = to_floats(programs.truncation("positive").value(tau, tau * SLACK, step), step)
        return np.floor(np.minimum(kept / tau * SCORE_PER_USER, _HIGHEST_SCORE))

    return scores_at
