"""The optima of both programs on a `Units`. They are exact values, and so not private."""

import math
import numbers
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dps4s._data.layout import COUNT_GRID, Layout, WeightGrid
from dps4s._data.memory import MemorySample
from dps4s._data.sample import Floats
from dps4s._errors import InputError
from dps4s.solvers._choice import choose
from dps4s.solvers._fixed_point import outwards
from dps4s.solvers._programs import Backend
from dps4s.solvers._removal import Removal
from dps4s.solvers._truncation import Truncation
from dps4s.units import Units

# A little under the promised gap, which leaves room for the cut weights.
_GAP = 0.99 / 1024
_AIM = 1 / 64
_FINE_BITS = 64
_SMALLEST_TAU, _LARGEST_TAU = 1e-200, 1e200


@dataclass(frozen=True)
class Bounds:
    """An optimum lies between `lower` and `upper`."""

    lower: float
    upper: float


def truncate(units: Units, tau: float, *, solver: str | Backend | None = None) -> Bounds:
    """`f(τ)`: the most weight that can be kept with no user's load above `tau`. Not private.

    Groups are ignored. The bounds are certified, and at most `tau / 1024` apart. They are
    usually far closer.

    >>> bounds = truncate(Units([[0, 1], [1, 2], [0, 2]]), tau=1)
    >>> round(bounds.lower, 6), round(bounds.upper, 6)
    (1.5, 1.5)
    """
    tau, weights = _checked(units, tau)
    choice = choose(solver)
    choice.require(["lp"])
    owners, public = units.owners, 0.0
    if weights is not None:
        owned = owners.max(axis=1) >= 0
        public = _sum(weights[~owned])
        # No unit with an owner can keep more than τ.
        weights = np.minimum(weights, tau) * owned
    grid, steps, cut = _fine_grid(weights, tau)
    sample = MemorySample(Layout(owners.shape[1], 1, grid), owners, steps, None)
    lower, upper = Truncation(sample, choice).certified(tau, tau * _GAP, _AIM)
    rounding = Fraction(math.ulp(public) if public else 0)
    return Bounds(
        *outwards(
            max(lower.total() + Fraction(public) - rounding, Fraction(0)),
            upper.total() + Fraction(public) + rounding + cut * Fraction(grid.step),
        )
    )


def removed_users(units: Units, tau: float, *, solver: str | Backend | None = None) -> Bounds:
    """`E(τ)`: how many users must go, in fractions, to leave no L2 norm above `tau`. Not private.

    The bounds are certified, and at most `1 / 1024` apart. They are usually far closer.

    >>> bounds = removed_users(Units([[0, 1], [0, 2], [0, 3], [0, 4]]), tau=1)
    >>> round(bounds.lower, 6), round(bounds.upper, 6)
    (0.75, 0.75)
    """
    tau, weights = _checked(units, tau)
    choice = choose(solver)
    choice.require(["cone"])
    # Weight beyond this cap changes no feasible point that a certificate can name.
    grid, steps, cut = _fine_grid(
        None if weights is None else np.minimum(weights, tau * 2**52), tau
    )
    width = units.owners.shape[1]
    sample = MemorySample(Layout(width, units.n_groups, grid), units.owners, steps, units.groups)
    lower, upper = Removal(sample, choice).certified(tau, _GAP, _AIM)
    # A step that was cut adds at most step/τ to the share of each of the unit's owners.
    return Bounds(lower, upper + 2 * cut * width * (grid.step / tau))


def _checked(units: Units, tau: float) -> tuple[float, Floats | None]:
    if not isinstance(units, Units):
        raise InputError(f"units must be a dps4s.Units, not {type(units).__name__}")
    if not isinstance(tau, numbers.Real) or not _SMALLEST_TAU <= tau <= _LARGEST_TAU:
        raise InputError(f"tau must be a positive number, from 1e-200 to 1e200, not {tau!r}")
    if units.weights is None:
        return float(tau), None
    weights = np.clip(units.weights, *units.weight_range or (-math.inf, math.inf))
    if weights.min(initial=0) < 0:
        raise InputError("the programs need non-negative weights: solve for each sign apart")
    return float(tau), weights


def _fine_grid(weights: Floats | None, tau: float) -> tuple[WeightGrid, Floats | None, int]:
    """A grid too fine to matter, the weights cut down to it, and how many of them were cut."""
    if weights is None:
        return COUNT_GRID, None, 0
    largest = float(weights.max(initial=0))
    step = math.ldexp(1.0, math.frexp(max(min(tau, largest), _SMALLEST_TAU))[1] - _FINE_BITS)
    steps = np.floor(weights / step)
    cut = int(np.count_nonzero(steps * step < weights))
    return WeightGrid(0.0, largest, step, declared=False), steps, cut


def _sum(weights: Floats) -> float:
    try:
        return math.fsum(weights)
    except OverflowError:
        raise InputError("the weights add up to more than a float can hold") from None
