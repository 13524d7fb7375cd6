"""The exponential mechanism on whole scores, by Gumbel noise."""

from dataclasses import dataclass

from dps4s import accounting
from dps4s._data.sample import Floats
from dps4s._errors import InputError
from dps4s.accounting._costs import Step
from dps4s.accounting._selection import FLOORING, gumbel_scale
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._noise import to_floats
from dps4s.mechanisms._randomness import Randomness

LARGEST_SCALE = 2.0**40
"""Up to this scale, floats hold the noise and the priors to much less than a point."""


@dataclass(frozen=True)
class Exponential:
    """Private if, between neighbours, all the scores move within one interval of length `span`."""

    scale: float
    cost: Step

    @classmethod
    def within(cls, name: str, allowance: Allowance, span: float) -> "Exponential":
        """The allowance's δ is the chance of an event outside which that holds."""
        amount, delta = allowance.amount, allowance.delta
        if allowance.concentrated:
            scale, cost = (
                gumbel_scale(rho=amount, span=span),
                Step(name, rho=amount, bad_chance=delta),
            )
        else:
            scale = accounting.laplace_scale(epsilon=amount, sensitivity=span + FLOORING)
            cost = Step(name, amount, delta)
        if scale > LARGEST_SCALE:
            raise InputError(f"epsilon is too small for {name}, once it is split")
        return cls(scale, cost)

    def draw(self, randomness: Randomness, size: int) -> Floats:
        """What to take from each score, before the least is chosen."""
        return to_floats(randomness.gumbel(self.scale, size), 1.0)
