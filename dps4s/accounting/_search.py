"""Searches over the positive floats.

A library's root finder returns a point near the root, on either side. These return a point at
which the cost was evaluated and found to fit, and they accept infinite values on the way.
"""

import math
from collections.abc import Callable

_FLOOR, _CEILING = 1e-150, 1e150
_GOLDEN = (3 - math.sqrt(5)) / 2


def largest_within(
    cost: Callable[[float], float],
    target: float,
    *,
    guess: float,
    floor: float = _FLOOR,
    ceiling: float = _CEILING,
    tolerance: float = 1e-10,
) -> float:
    """The largest x at which the rising `cost(x)` is at most `target`, or 0 if there is none.

    >>> round(largest_within(lambda x: x * x, 9, guess=1), 6)
    3.0
    """
    low, high = 0.0, math.inf
    below = above = 0.0  # ln(cost / target) at each end
    widths = [math.inf] * 3
    point, stride, last_fit = min(max(guess, floor), ceiling), 2.0, None
    while True:
        value = cost(point)
        fits = value <= target
        excess = math.log(min(max(value / target, _FLOOR), _CEILING))
        # The Illinois rule: an end that stays put counts for less.
        damping = 0.5 if fits == last_fit else 1.0
        if fits:
            low, below, above = point, excess, above * damping
        else:
            high, above, below = point, excess, below * damping
        last_fit = fits
        if low == ceiling or high == floor:
            return low
        if low == 0 or high == math.inf:
            point = min(point * stride, ceiling) if fits else max(point / stride, floor)
            stride *= stride
            continue
        width = math.log(high / low)
        if width <= tolerance:
            return low
        stalled = width > widths[-3] / 2 or above == below
        widths.append(width)
        step = width * (0.5 if stalled else below / (below - above))
        point = low * math.exp(min(max(step, tolerance / 2), width - tolerance / 2))


def minimise(
    objective: Callable[[float], float], *, guess: float, tolerance: float = 1e-5
) -> float:
    """Where an objective with one valley is least: a doubling search, then golden sections.

    >>> round(minimise(lambda x: x + 100 / x, guess=1), 3)
    10.0
    """

    def value(position: float) -> float:
        point = guess * math.exp(position)
        return objective(point) if _FLOOR < point < _CEILING else math.inf

    stride = math.log(2)
    best, least = 0.0, value(0)
    ends = [-stride, stride]
    # Downwards first, and on through infinite values, which only ever lie above the valley.
    for side, direction in enumerate((-1, 1)):
        moved = False
        while (found := value(ends[side])) < least or (least == math.inf and stride < 100):
            ends[1 - side], best, least, moved = best, ends[side], found, True
            stride *= 1.5
            ends[side] = best + direction * stride
        if moved:
            break
    while ends[1] - ends[0] > tolerance:
        side = int(ends[1] - best > best - ends[0])
        trial = best + _GOLDEN * (ends[side] - best)
        if (found := value(trial)) < least:
            ends[1 - side], best, least = best, trial, found
        else:
            ends[side] = trial
    return guess * math.exp(best)
