"""The Rényi divergence of a mixture of Gaussians, by an integral that errs upwards.

With L the logarithm of the likelihood ratio, the two directions need E[exp(α·L)] and
E[exp((1-α)·L)] over a standard normal output. L is convex, which bounds how far the logarithm of
either integrand can rise above a chord.
"""

import math

import numpy as np

from dps4s.accounting._binomial import Floats
from dps4s.accounting._mixtures import Mixture
from dps4s.accounting._rounding import pad_up

_TAIL = 12.0
_ROUNDS, _MOST_POINTS = 48, 2**13
_TOLERANCE = 1e-10


@np.errstate(under="ignore")
def mixture_renyi(mixture: Mixture, alpha: float) -> float:
    """The ρ at order α, in the worse direction."""
    moment = max(_log_moment(mixture, power) for power in (alpha, 1 - alpha))
    return pad_up(max(moment, 0) / (alpha - 1))


def _log_moment(mixture: Mixture, power: float) -> float:
    """An upper bound on ln E[exp(power·L)]."""

    def height(outputs: Floats) -> Floats:
        ratio, error = mixture.log_ratio(outputs)
        return power * ratio + abs(power) * error - outputs**2 / 2 * (1 - 1e-14)

    # L's slope lies between 0 and the last mean, so past these ends the height falls by over 12.
    far = power * float(mixture.means[-1]) * (1 + 1e-9)
    outputs = np.linspace(min(far, 0) - _TAIL, max(far, 0) + _TAIL, 65)
    heights = height(outputs)
    tails = np.logaddexp(heights[0], heights[-1]) - math.log(_TAIL)
    for _ in range(_ROUNDS):
        widths = np.diff(outputs)
        bulges = widths**2 / 8 if power > 0 else _concave_bulges(mixture, power, outputs)
        cells = np.log(widths / 2) + np.logaddexp(heights[:-1], heights[1:]) + bulges
        total = float(np.logaddexp.reduce(cells, initial=tails))
        doubts = np.exp(cells - total) * np.minimum(bulges, 1)
        middles = (outputs[:-1] + widths / 2)[doubts > _TOLERANCE]
        middles = np.setdiff1d(middles, outputs)
        if not 0 < len(middles) <= _MOST_POINTS - len(outputs):
            break
        places = np.searchsorted(outputs, middles)
        outputs = np.insert(outputs, places, middles)
        heights = np.insert(heights, places, height(middles))
    return total - math.log(2 * math.pi) / 2 + 1e-11 * (1 + abs(total))


def _concave_bulges(mixture: Mixture, power: float, outputs: Floats) -> Floats:
    """A concave height passes its chord by at most a quarter of the width times its slope's fall.

    L's slope in a cell lies between those of the chords of the cells on either side.
    """
    ratio, error = mixture.log_ratio(outputs)
    widths = np.diff(outputs)
    slopes, doubts = np.diff(ratio) / widths, 2 * (error[:-1] + error[1:]) / widths
    least = np.append(0, (slopes - doubts)[:-1])
    most = np.append((slopes + doubts)[1:], mixture.means[-1])
    return np.asarray(widths * (widths - power * (most - least)) / 4)
