"""PMSJA (Dong, Sun and Yi, SIGMOD 2023)."""

import math

from dps4s import accounting
from dps4s._data.layout import Layout
from dps4s._options import Options
from dps4s.accounting._costs import AllOf, Step
from dps4s.accounting._selection import upper_estimate
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._noise import Noise
from dps4s.mechanisms._randomness import Hidden, Randomness
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.paper._sparse_vector import REMOVED_SENSITIVITY, ConePlan, Truncated

_FACTOR = 2.0


class Pmsja(ConePlan):
    """A tenth of ε finds the threshold. The rest goes in halves to `Ê` and to the answer.

    It is (ε, δ)-DP with no assumption. The released `Ê` is raised so that it is too low with a
    chance of at most δ/2. Otherwise it gives a true bound `2τ(Ê + 1 + ξ)` on the distance to any
    neighbour, and Gaussian noise for that bound spends the other δ/2.
    """

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options, search_share=0.1)
        epsilon = accounting.split_budget(self.release_epsilon, [1, 1])[0]
        delta = accounting.split_budget(self.side_options.delta, [1, 1])[0]
        self.removed_scale, self.removed_margin = upper_estimate(
            epsilon=epsilon, delta=delta, sensitivity=REMOVED_SENSITIVITY * SCORE_PER_USER
        )
        self.sigma = accounting.gaussian_sigma(epsilon=epsilon, delta=delta)
        self._bounding = Step("an upper bound on the removed users", epsilon, delta)
        self._answering = Step("Gaussian noise on the answer", epsilon, delta)
        self._spend_on_answer(AllOf((self._bounding, self._answering), self._answering.name))

    @property
    def limit(self) -> float:
        return 2 / self.search_epsilon * math.log(1 / self.options.beta)

    def release(self, truncated: Truncated, randomness: Randomness) -> Estimate:
        score = round(truncated.removed * SCORE_PER_USER)
        randomness.begin(self._bounding, Hidden("added", lambda: [score]))
        offset = randomness.noise("laplace", self.removed_scale, 1)[0] + self.removed_margin
        removed = max(0, score + offset) / SCORE_PER_USER
        sensitivity = _FACTOR * truncated.tau * (removed + truncated.headroom(_FACTOR))
        noise = Noise("gaussian", self.sigma * sensitivity, truncated.step)
        values = noise.hide(truncated.totals, randomness, self._answering)
        reach = noise.reach(1 - self.side_options.confidence)
        return Estimate.around(values, reach, truncated.tau, truncated.weights)
