"""`auto` with a sample rate of its own choosing."""

import math
from dataclasses import replace

import numpy as np

from dps4s._data.layout import Layout
from dps4s._options import Options
from dps4s.accounting._costs import AllOf, OneOf
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._plan import Plan, Sampler
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._release import Release
from dps4s.mechanisms.auto._auto import Auto

_PILOT_SHARE = 0.05
_PILOT_RATE = 1 / 64
# With this many sampled units in a group, the sampling error is about 0.1%.
_ENOUGH_UNITS = 1e6
# Above this rate, the coins cost about as much time as they save.
_HIGHEST_RATE = 1 / 4


def auto(layout: Layout, options: Options, allowance: Allowance | None = None) -> Plan:
    """The default mechanism."""
    return (Piloted if options.sample_rate == "auto" else Auto)(layout, options, allowance)


class Piloted(Plan):
    """Release the answer roughly on a small sample, and take the rate from that release.

    The two samples have independent coins, so the two releases compose.
    """

    def __init__(
        self, layout: Layout, options: Options, allowance: Allowance | None = None
    ) -> None:
        super().__init__(layout, options)
        allowance = allowance or Allowance(options.epsilon, options.delta)
        pilot, self._rest = allowance.split(_PILOT_SHARE, delta_share=_PILOT_SHARE)
        self.pilot = Auto(layout, replace(options, sample_rate=_PILOT_RATE, tau=None), pilot)
        # Every rate below 1 is calibrated alike.
        self.whole, sampled = self._at_rate(1.0), self._at_rate(_HIGHEST_RATE)
        rough = AllOf((self.pilot.cost,), "a pilot release that sets the sample rate")
        self.cost = AllOf((rough, OneOf((self.whole.cost, sampled.cost))))

    def estimate(self, programs: Programs, randomness: Randomness) -> Estimate:
        return self.whole.estimate(programs, randomness)

    def trace(self, sampler: Sampler, randomness: Randomness) -> tuple[Release, Estimate]:
        _, pilot = self.pilot.trace(sampler, randomness)
        chosen = self._at_rate(self._rate(pilot))
        _, estimate = chosen.trace(sampler, randomness)
        return self._publish(estimate, chosen.options.rate, randomness), estimate

    def _at_rate(self, rate: float) -> Auto:
        return Auto(self.layout, replace(self.options, sample_rate=rate), self._rest)

    def _rate(self, pilot: Estimate) -> float:
        least_weight = np.maximum(np.maximum(pilot.low, -pilot.high), 0)
        largest_unit = np.minimum(pilot.thresholds, self.layout.grid.bound)
        least_units = float((least_weight / largest_unit).mean()) / _PILOT_RATE
        if least_units * _HIGHEST_RATE < _ENOUGH_UNITS:
            return 1.0
        return 2.0 ** max(math.ceil(math.log2(_ENOUGH_UNITS / least_units)), -29)
