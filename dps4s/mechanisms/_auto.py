"""The default mechanism."""

from dps4s import accounting
from dps4s._layout import Layout
from dps4s.mechanisms._choice_of_threshold import ThresholdChoice
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._heaviness import HeavyUsers, KeptSlope
from dps4s.mechanisms._options import Options
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._threshold import AtThreshold


class auto(Plan):
    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        first, second = accounting.split_budget(options.epsilon, [0.35, 0.65])
        self.choice = ThresholdChoice(layout, first)
        self.releaser = AtThreshold.calibrate(layout, epsilon=second, delta=options.delta)
        self.steps = (("choosing the threshold", first), ("noise on the answer", second))

    def estimate(self, programs: Programs, randomness: Randomness) -> Estimate:
        taus = self.choice.taus
        if self.layout.n_owners == 1:
            tau = self.choice.choose(
                HeavyUsers(programs.sample.norm_histogram(self.releaser.norm), taus), randomness
            )
        else:
            tau = self.choice.choose(
                KeptSlope(programs.truncation("absolute"), taus, self.layout.n_groups), randomness
            )
        totals = self.releaser.truncate(programs, tau)
        return self.releaser.release(totals, tau, randomness, self.options.confidence)
