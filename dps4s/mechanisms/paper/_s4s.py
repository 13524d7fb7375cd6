"""DP-S4S (Qiu, Xiao and Yang, SIGMOD 2026)."""

import math

from dps4s._data.layout import Layout
from dps4s._options import Options
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._noise import Noise
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms.paper._race import Race
from dps4s.mechanisms.paper._rdp_ss import SmoothNoise
from dps4s.mechanisms.paper._sparse_vector import REMOVED_SENSITIVITY, ConePlan, Truncated


def s4s(layout: Layout, options: Options) -> Plan:
    """Algorithm 2 for one number, with Gaussian noise if δ > 0, and Algorithm 5 for groups."""
    if layout.n_groups > 1:
        return VectorS4S(layout, options)
    return Race(layout, options, family="gaussian" if options.delta else "laplace", gain=True)


class VectorS4S(ConePlan):
    """Algorithm 5: a fifth of ε finds the threshold, and RDP-SS releases the truncation.

    It is (ε, δ)-DP with no assumption, and claims no gain from sampling. `B = Ê + 1 + ξ` bounds
    the local sensitivity in units of `2τ` (`√2·τ` when tight), and a user moves it by `1 + ξ`.
    """

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options, search_share=0.2)
        self.factor = 2.0 if options.calibration == "paper" else math.nextafter(math.sqrt(2), 2)
        self.smooth = SmoothNoise(
            epsilon=self.release_epsilon,
            delta=self.side_options.delta,
            dim=layout.n_groups,
            method=options.calibration,
            guess=1.0 if options.tau else 1 + self.limit / 4,
            bound_step=REMOVED_SENSITIVITY,
        )
        self._spend_on_answer(self.smooth.cost)

    @property
    def limit(self) -> float:
        return 6 / self.search_epsilon * math.log(6 / self.options.beta)

    def noise(self, truncated: Truncated, removed: float) -> Noise:
        """The noise if `Ê` were `removed`."""
        bound = removed + truncated.headroom(self.factor)
        return self.smooth.at(bound, unit=self.factor * truncated.tau, step=truncated.step)

    def release(self, truncated: Truncated, randomness: Randomness) -> Estimate:
        noise = self.noise(truncated, truncated.removed)
        values = noise.hide(truncated.totals, randomness, self.smooth.cost)
        # σ is secret, so the error bars come from the most that the search is likely to accept.
        chance = (1 - self.side_options.confidence) / 2
        reach = math.inf
        if not self.options.tau:
            overshoot = self.limit_scale * math.log(1 / chance)
            overshoot += self.query_scale * math.log(len(self.taus) / chance)
            reach = self.noise(truncated, self.limit + overshoot).reach(chance)
        return Estimate.around(values, reach, truncated.tau, truncated.weights)
