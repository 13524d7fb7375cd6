"""RDP-SS, the paper's Algorithm 4: Gaussian noise scaled to a smooth bound on the sensitivity."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dps4s import accounting
from dps4s._data.sample import Floats
from dps4s._errors import InputError
from dps4s.accounting._costs import Step
from dps4s.mechanisms._noise import Noise
from dps4s.mechanisms._randomness import randomness_for

_STEP = 2.0**-16
_LARGEST = 1e30


class SmoothNoise:
    """The noise for `dim` numbers whose L2 local sensitivity is at most a secret bound `B`.

    Assumes that a user moves `B` by at most `bound_step`. Then `G` is γ-smooth and at least `B`,
    and noise of `σ = η·G` gives the Rényi bound that the accountant converts to (ε, δ).
    """

    def __init__(
        self,
        *,
        epsilon: float,
        delta: float,
        dim: int,
        method: str,
        guess: float,
        bound_step: float = 1.0,
    ) -> None:
        self.calibration = accounting.smooth_calibration(
            epsilon=epsilon, delta=delta, dim=dim, method=method, bound=guess
        )
        self.cost = Step("Gaussian noise on the answer", epsilon, delta)
        self._bound_step = bound_step

    def at(self, bound: float, *, unit: float, step: float) -> Noise:
        """The noise if the sensitivity is `bound * unit`. Its scale is as secret as `bound`."""
        smooth = accounting.smooth_bound(
            bound=bound, gamma=self.calibration.gamma, step=self._bound_step
        )
        return Noise("gaussian", self.calibration.eta * smooth * unit, step)


def rdp_ss(
    values: ArrayLike,
    *,
    bound: float,
    epsilon: float,
    delta: float,
    method: str = "tight",
    guess: float = 1.0,
    seed: int | None = None,
) -> Floats:
    """Release any vector-valued function with (ε, δ)-DP, given a bound on its local sensitivity.

    Args:
        values: the function's exact value. It is clamped to ±1e30, and cut to steps of 2**-16.
        bound: the paper's `B`. It must be at least the L2 distance from `values` to the function's
            value on any neighbour, and must itself differ by at most 1 between neighbours. It may
            depend on the data. Divide the function by a public constant to make that so.
        method: `"tight"`, or `"paper"` for the calibration as printed.
        guess: a public guess of `bound`, for which the tight calibration has the least noise.
        seed: makes the noise repeatable, and the result not private.

    The scale of the noise is secret, and is not returned.

    >>> rdp_ss([1000.0, 2000.0], bound=3, epsilon=1, delta=1e-7).shape
    (2,)
    """
    try:
        exact = np.asarray(values, dtype=np.float64)
        valid = exact.size > 0 and bool(np.isfinite(exact).all())
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError("values must be one or more finite numbers")
    if not isinstance(bound, int | float | np.number) or not 0 <= float(bound) < math.inf:
        raise InputError("bound must be a finite number that is not negative")
    smooth = SmoothNoise(epsilon=epsilon, delta=delta, dim=exact.size, method=method, guess=guess)
    # Clamping brings no two values further apart, and spares an error that would depend on them.
    steps = np.floor(exact.ravel().clip(-_LARGEST, _LARGEST) / _STEP)
    root = math.sqrt(exact.size)
    noise = smooth.at(min(float(bound), 2 * root * _LARGEST) + root * _STEP, unit=1.0, step=_STEP)
    whole = np.frompyfunc(int, 1, 1)(steps)
    return noise.hide(whole, randomness_for(seed), smooth.cost).reshape(exact.shape)
