"""One release at a threshold that is already public."""

import math
from dataclasses import dataclass, replace

from dps4s import accounting
from dps4s._data.caps import Caps
from dps4s._data.layout import Layout
from dps4s._data.sample import Norm, Side, Totals
from dps4s.accounting._costs import Step
from dps4s.accounting._zcdp import gaussian_rho, sigma_within
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._noise import SLACK, Noise, to_floats
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Family, Randomness

_GAUSSIAN = "Gaussian noise on the answer"


@dataclass(frozen=True)
class AtThreshold:
    """Truncate at `τ`, and add noise of scale `multiplier * τ` to each group.

    With one owner, each user's vector of net loads is clipped to the norm `τ`, which is then the
    sensitivity. With several, each group releases `f⁺(τ) - f⁻(τ)`. A user raises both terms by
    `[-ξ, τ + ξ]`, so moves each group by at most `τ + 2ξ`.

    Where the layout bounds the groups of a user, `caps` keeps their move of the optima within that
    of `τ` in `groups_moved` groups. If those are not all, each of the four solved vectors (two
    signs on two neighbours) is within `ξ/2` of its optima in L1, which adds `2ξ` in either norm.
    """

    layout: Layout
    family: Family
    multiplier: float
    cost: Step

    @classmethod
    def calibrate(
        cls,
        layout: Layout,
        *,
        epsilon: float,
        delta: float,
        family: Family | None = None,
        groups_moved: int | None = None,
    ) -> "AtThreshold":
        """Unless given, the family is the one with less error.

        `groups_moved` is an assumption, which takes the place of the layout's `max_groups`.
        """
        layout = replace(layout, max_groups=()) if groups_moved else layout
        moved = groups_moved or cls.groups_moved(layout)
        scale = accounting.laplace_scale(epsilon=epsilon, sensitivity=_sensitivity(moved, 1))
        chosen = cls(layout, "laplace", scale, Step("Laplace noise on the answer", epsilon))
        if delta and family != "laplace":
            sigma = accounting.gaussian_sigma(
                epsilon=epsilon, delta=delta, sensitivity=_sensitivity(moved, 2)
            )
            # Clipping in L2 keeps as much as clipping in L1 at a threshold up to √d times higher.
            # Users seldom spread evenly, so the Gaussian is credited with the root of that.
            credit = layout.n_groups**0.25 if layout.n_owners == 1 and not groups_moved else 1
            if family == "gaussian" or sigma < chosen.deviation * credit:
                reach = _sensitivity(cls.groups_moved(layout), 2)
                rho = gaussian_rho(sigma=sigma, sensitivity=reach)
                chosen = cls(layout, "gaussian", sigma, Step(_GAUSSIAN, epsilon, delta, rho=rho))
        # If the noise is too large for its grid, it is so at every threshold: refuse it now.
        chosen.noise(1.0)
        if moved < cls.groups_moved(layout):
            cost = replace(chosen.cost, unconditional_epsilon=chosen.epsilon(delta))
            return replace(chosen, cost=cost)
        return chosen

    @classmethod
    def within(
        cls, layout: Layout, allowance: Allowance, family: Family | None = None
    ) -> "AtThreshold":
        """In zCDP the noise is always Gaussian."""
        amount = allowance.amount
        if not allowance.concentrated:
            return cls.calibrate(layout, epsilon=amount, delta=allowance.delta, family=family)
        sigma = sigma_within(amount, sensitivity=_sensitivity(cls.groups_moved(layout), 2))
        chosen = cls(layout, "gaussian", sigma, Step(_GAUSSIAN, rho=amount))
        chosen.noise(1.0)
        return chosen

    @staticmethod
    def groups_moved(layout: Layout) -> int:
        """How many groups one user can move by the whole threshold."""
        return 1 if layout.n_owners == 1 else Caps.of(layout, 1).groups

    @property
    def caps(self) -> Caps:
        return Caps.of(self.layout, self.norm)

    @property
    def norm(self) -> Norm:
        return 1 if self.family == "laplace" else 2

    @property
    def deviation(self) -> float:
        """The standard deviation of each group's noise at `τ = 1`."""
        return self.multiplier * (math.sqrt(2) if self.family == "laplace" else 1)

    def epsilon(self, delta: float) -> float:
        """What the release costs with no assumption."""
        sensitivity = _sensitivity(self.groups_moved(self.layout), self.norm)
        if self.family == "laplace":
            return math.nextafter(sensitivity / self.multiplier, math.inf)
        return accounting.gaussian_epsilon(
            sigma=self.multiplier, delta=delta, sensitivity=sensitivity
        )

    def noise(self, tau: float) -> Noise:
        # Each group is cut to a step, and a pooled slack must hold all those cuts.
        n_groups = self.layout.n_groups
        slack = tau * SLACK / (n_groups if self.caps.groups < n_groups else 1)
        noise = Noise.within(slack, self.family, self.multiplier * tau)
        return Noise(noise.family, noise.scale, max(noise.step, _finest_step(tau)))

    def truncate(self, programs: Programs, tau: float, *, absolute: bool = False) -> Totals:
        """The answer before noise, in the steps of `noise(tau)`."""
        step = self.noise(tau).step
        if self.layout.n_owners == 1:
            if absolute:
                return programs.sample.side("absolute").clipped_totals(tau, self.norm, step)
            return programs.clipped_totals(tau, self.norm, step)
        side: Side = "absolute" if absolute else "positive"
        kept = programs.truncation(side, self.caps).value(tau, tau * SLACK, step)
        if self.layout.grid.signed and not absolute:
            kept -= programs.truncation("negative", self.caps).value(tau, tau * SLACK, step)
        return kept

    def release(
        self, totals: Totals, tau: float, randomness: Randomness, confidence: float
    ) -> Estimate:
        """Add noise to the result of `truncate`."""
        noise = self.noise(tau)
        values = noise.hide(totals, randomness, self.cost)
        return Estimate.around(
            values, noise.reach(1 - confidence), tau, to_floats(totals, noise.step)
        )


def _sensitivity(groups_moved: int, norm: Norm) -> float:
    """At `τ = 1`. The last factor covers the rounding of floats, here and in scaling by `τ`."""
    return float((1 + 2 * SLACK) * groups_moved ** (1 / norm) * (1 + 1e-12))


def _finest_step(tau: float) -> float:
    """The finest grid on which an engine will clip."""
    return math.ldexp(1.0, math.frexp(tau)[1] - 40)
