"""The race to the top that R2T and DP-S4S share."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from dps4s import accounting
from dps4s._data.layout import Layout
from dps4s._data.sample import Side, Totals
from dps4s._options import Options
from dps4s.accounting._costs import Step
from dps4s.accounting._ladders import ladder_renyi, ladder_zcdp
from dps4s.accounting._rounding import round_up
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._noise import SLACK, Noise, to_floats
from dps4s.mechanisms._plan import OneSidedPlan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Family, Hidden, Randomness
from dps4s.mechanisms._rungs import paper_ladder
from dps4s.solvers._truncation import Truncation

DEFAULT_MAX_UNITS = 2**20
"""Where the ladder ends when no bound is given. Privacy does not rest on it."""


@dataclass(frozen=True)
class NoisyRung:
    """A threshold, its solver's slack, its noise, and its safety margin in the noise's steps."""

    tau: float
    slack: float
    noise: Noise
    margin: int


class Race(OneSidedPlan):
    """Add noise to `f(τ)` on every rung, take off a margin, and publish the maximum and its rung.

    Assumes nothing, unless it gains from sampling: then no user may own more than `max_units`
    units. A user with `K` sampled units moves a rung's value by `[-ξ, min(τ, K·W) + ξ]`, and not
    at all if `K = 0`. The accountant prices the maximum from that, or with Gaussian noise every
    rung: exactly, or by the paper's Rényi bound. Groups split the budget evenly.

    A given `tau` is a race of one rung with no margin: Algorithm 1, or 3 with Gaussian noise.
    """

    def __init__(self, layout: Layout, options: Options, *, family: Family, gain: bool) -> None:
        super().__init__(layout, options)
        rate, grid = options.rate, layout.grid
        bound = options.max_units if gain and rate < 1 and grid.declared else None
        if options.tau is None:
            taus = paper_ladder(grid, options.max_units or DEFAULT_MAX_UNITS, options.ladder_base)
        else:
            taus = np.array([options.tau])
        slacks = SLACK * np.minimum(taus, (1 + rate * bound) * grid.bound if bound else math.inf)

        shares = [1] * layout.n_groups
        epsilon = accounting.split_budget(self.side_options.epsilon, shares)[0]
        # Thresholds go in as multiples of W. A wider slack covers the rounding of that.
        unit = grid.bound
        shape: dict[str, Any] = {
            "taus": tuple(taus / unit),
            "slacks": tuple(slacks / unit * (1 + 1e-9)),
            "max_units": bound,
            "sample_rate": rate,
        }
        ladder = _calibrated(family, epsilon, self.side_options, shape)
        margin = 0 if options.tau else _margin(family, options.beta / (3 * len(taus)))
        self.rungs = []
        for tau, slack, scale in zip(taus.tolist(), slacks.tolist(), ladder.scales, strict=True):
            noise = Noise.within(slack, family, scale * unit)
            self.rungs.append(
                NoisyRung(tau, slack, noise, round(margin * noise.scale / noise.step))
            )

        self._step = Step(
            f"{family.title()} noise on {len(taus)} thresholds",
            round_up(Fraction(epsilon) * layout.n_groups),
            self.side_options.delta * layout.n_groups if family == "gaussian" else 0.0,
            ladder.unconditional_epsilon * layout.n_groups if bound else 0.0,
        )
        if not isinstance(ladder, accounting.PureLadder):
            self._step = replace(
                self._step,
                rho=round_up(Fraction(ladder_zcdp(ladder)) * layout.n_groups),
                sampled_renyi=(
                    partial(ladder_renyi, ladder, bound, rate)
                    if bound and layout.n_groups == 1
                    else None
                ),
            )
        self._spend(self._step)
        if bound:
            self.assumptions += (f"no user owns more than {bound} units",)
        elif not options.tau:
            self.assumptions += (f"loads above the last threshold, {taus[-1]:g}, are truncated",)

    def estimate_side(self, programs: Programs, side: Side, randomness: Randomness) -> Estimate:
        size, truncation = self.layout.n_groups, programs.truncation(side)

        def every_rung() -> list[Totals]:
            return [truncation.value(r.tau, r.slack, r.noise.step) for r in self.rungs]

        randomness.begin(self._step, Hidden("added", every_rung))
        offsets = [rung.noise.draw(randomness, size) - rung.margin for rung in self.rungs]
        winners, truncated, values = _run(self.rungs, offsets, truncation)

        # The winner is chosen for its noise, so its interval must hold on all rungs at once.
        chance = (1 - self.side_options.confidence) / len(self.rungs)
        taus, margins, reaches = np.array(
            [(r.tau, r.margin * r.noise.step, r.noise.reach(chance)) for r in self.rungs]
        )[winners].T
        low, high = values + margins - reaches, values + margins + reaches
        return Estimate(values, low, high, np.maximum(high, 0), taus, truncated)


def _calibrated(
    family: Family, epsilon: float, options: Options, shape: dict[str, Any]
) -> accounting.PureLadder | accounting.RenyiLadder | accounting.GaussianLadder:
    if family == "laplace":
        return accounting.pure_ladder(epsilon=epsilon, **shape)
    if options.calibration == "paper":
        return accounting.renyi_ladder(epsilon=epsilon, delta=options.delta, **shape)
    # The price is that of continuous noise. The padded discrete noise can be made from it by a
    # rounding that fails with a chance below 1e-286, which the last bit of δ pays for.
    return accounting.gaussian_ladder(
        epsilon=epsilon, delta=math.nextafter(options.delta, 0), **shape
    )


def _margin(family: Family, chance: float) -> float:
    """How many scales of noise are passed, in either direction, with the given chance."""
    return math.log(1 / chance) if family == "laplace" else -NormalDist().inv_cdf(chance / 2)


def _run(
    rungs: list[NoisyRung], offsets: list[Totals], truncation: Truncation
) -> tuple[np.ndarray, ...]:
    """Each group's winning rung, its value and its noisy value. Ties go to the higher rung.

    A rung is left unsolved only if it must lose in every group, so the outcome is that of solving
    them all.
    """
    size = len(offsets[0])
    taus = np.array([rung.tau for rung in rungs])
    shifts = np.array(
        [to_floats(o, rung.noise.step) for rung, o in zip(rungs, offsets, strict=True)]
    )
    lower, upper = truncation.rough_bounds(taus)
    # The bounds are on the sum over groups, which bounds one of several groups from above only.
    lower = lower if size == 1 else np.zeros(len(rungs))
    floors = (lower - [rung.slack for rung in rungs])[:, None] + shifts
    ceilings = np.repeat(upper[:, None], size, axis=1)
    rounding = 1e-12 * (np.abs(shifts) + ceilings)
    to_beat = (floors - rounding).max(axis=0)

    def can_win(index: int) -> bool:
        return bool((ceilings[index] + shifts[index] + rounding[index] >= to_beat).any())

    finest = min(rung.noise.step for rung in rungs)
    best = np.full(size, -math.inf, dtype=object)
    winners, truncated = np.zeros(size, dtype=np.int64), np.zeros(size)
    # High rungs first: they are the cheapest, and each caps all those below it.
    for index, rung in reversed(list(enumerate(rungs))):
        if can_win(index):
            below = ceilings[: index + 1]
            np.minimum(below, truncation.tight_bounds(rung.tau)[1], out=below)
        if not can_win(index):
            continue
        steps = truncation.value(rung.tau, rung.slack, rung.noise.step)
        value = to_floats(steps, rung.noise.step)
        np.minimum(below, value + rung.slack, out=below)
        to_beat = np.maximum(to_beat, value + shifts[index] - rounding[index])
        noisy = (steps + offsets[index]) * int(rung.noise.step / finest)
        ahead = noisy > best
        best[ahead], winners[ahead], truncated[ahead] = noisy[ahead], index, value[ahead]
    return winners, truncated, to_floats(best, finest)
