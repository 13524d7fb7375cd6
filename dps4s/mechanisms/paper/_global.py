"""Noise for the worst user that the bounds allow."""

from dataclasses import replace

from dps4s._data.layout import Layout
from dps4s._errors import InputError
from dps4s._options import Options
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._noise import SLACK
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._threshold import AtThreshold


class GlobalSensitivity(Plan):
    """Laplace or Gaussian noise for a sensitivity of `Δ·W`.

    It truncates at `Δ·W`, which changes nothing if `Δ` is true, and otherwise keeps the guarantee.
    The exception is groups with several owners. There a true `Δ` lets a user move the whole
    vector by `Δ·W` only, and a false one each group by that, which the unconditional ε pays for.
    """

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, replace(options, sample_rate=options.rate))
        if options.max_units is None or not layout.grid.declared:
            raise InputError("global needs max_units, and a declared range for a sum")
        if options.tau is not None:
            raise InputError("global takes its threshold from max_units: leave out tau")
        self.tau = options.max_units * layout.grid.bound
        self.releaser = AtThreshold.calibrate(
            layout, epsilon=options.epsilon, delta=options.delta, groups_moved=1
        )
        if 2 * layout.n_groups * self.releaser.noise(self.tau).step > SLACK * self.tau:
            raise InputError("epsilon is too small for the grid of this many groups")
        self.cost = self.releaser.cost
        self.assumptions += (f"no user owns more than {options.max_units} units",)

    def estimate(self, programs: Programs, randomness: Randomness) -> Estimate:
        totals = self.releaser.truncate(programs, self.tau)
        return self.releaser.release(totals, self.tau, randomness, self.options.confidence)
