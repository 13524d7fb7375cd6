"""Adding up privacy losses on a grid, by the fast Fourier transform.

The transform's error is a share of the largest chance, and δ is far smaller. So each chance is
first multiplied by exp(tilt·loss), which commutes with adding losses, and makes those near ε the
likely ones. A bound on the error is added to every cell before the tilt is taken off again.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from dps4s.accounting._binomial import Floats
from dps4s.accounting._losses import Losses
from dps4s.accounting._rounding import ROUNDOFF
from dps4s.accounting._search import minimise

Parts: TypeAlias = Sequence[tuple[Losses, int]]
"""Each kind of release, and how many there are of it."""

MOST_RELEASES = 2**32
"""With more, the grid is coarser than the losses, and the float errors add up."""

_FEWEST_CELLS, _MOST_CELLS, _MOST_CELLS_OF_ALL_PARTS = 2**8, 2**20, 2**26
_STEPS_IN_EPSILON = 256
_DEPTH = 30  # The grid holds all but exp(-30) of the tilted sum, on either side.
_PASSES = 4


def composed_epsilon(parts: Parts, delta: float) -> float:
    """An upper bound on the ε of all the parts at this δ. It may be infinite."""

    def chernoff(parts: Parts, tilt: float) -> float:
        return (_log_moment(parts, tilt) + _log_price(tilt) - math.log(delta)) / tilt

    tilt = _least(lambda tilt: chernoff(parts, tilt), 1 / _spread(parts))
    estimate, epsilon = max(chernoff(parts, tilt), 1e-3 * _spread(parts)), math.inf
    # Rare, large losses make that estimate far too high, and so the first grid too coarse.
    for _ in range(_PASSES):
        wanted = _step_for(parts, estimate)
        total, step = _summed(parts, wanted, chernoff, tilt)
        estimate = epsilon = min(epsilon, total.epsilon(delta))
        if not 0 < epsilon < math.inf or step > wanted or _step_for(parts, epsilon) >= step / 2:
            break
    return epsilon


def composed_delta(parts: Parts, epsilon: float) -> float:
    """An upper bound on the δ of all the parts at this ε."""

    def chernoff(parts: Parts, tilt: float) -> float:
        return _log_moment(parts, tilt) + _log_price(tilt) - tilt * epsilon

    # δ changes by a large factor where ε changes by a small one, so it needs a finer grid.
    step = _step_for(parts, max(epsilon, _spread(parts))) / 4
    return _summed(parts, step, chernoff, 1 / _spread(parts))[0].delta(epsilon)


def composed(parts: Parts) -> Losses:
    """The sum of all the parts with no tilt, which is sharp at every δ that is not tiny."""
    step = _step_for(parts, _spread(parts))
    return _summed(parts, step, lambda _, tilt: tilt, 1e-9 / _spread(parts))[0]


def _log_moment(parts: Parts, tilt: float) -> float:
    return math.fsum(count * losses.log_moment(tilt) for losses, count in parts)


def _log_price(tilt: float) -> float:
    """The most that ln(1 - exp(-x)) exceeds tilt·x by."""
    return -tilt * math.log1p(1 / tilt) - math.log1p(tilt)


def _spread(parts: Parts) -> float:
    """The rough size of the summed loss's spread."""
    squares = (count * float(losses.chances @ losses.values**2) for losses, count in parts)
    return max(math.sqrt(math.fsum(squares)), 1e-30)


def _least(objective: Callable[[float], float], guess: float, limit: float = math.inf) -> float:
    """Roughly where the objective is least, within a factor of 1e6 of the guess."""
    low, high = min(guess, limit) * 1e-6, min(guess * 1e6, limit)
    found = minimise(
        lambda x: objective(x) if low <= x <= high else math.inf,
        guess=min(guess, limit),
        tolerance=0.2,
    )
    return min(max(found, low), high)


def _step_for(parts: Parts, epsilon: float) -> float:
    """Splitting adds up to step²/4 to the variance of each loss, and half of that to its mean."""
    releases = sum(count for _, count in parts)
    step = min(epsilon / _STEPS_IN_EPSILON, math.sqrt(epsilon) / 16) / math.sqrt(releases + 16)
    largest = max(float(np.abs(losses.values).max()) for losses, _ in parts)
    # Every sum of losses must be a whole number of steps that a float holds exactly.
    return 2.0 ** math.floor(math.log2(max(step, largest * releases * 2.0**-48, 1e-100)))


def _summed(
    parts: Parts, step: float, chernoff: Callable[[Parts, float], float], guess: float
) -> tuple[Losses, float]:
    """The sum at the tilt with the least `chernoff`, and its step, raised if it must be."""
    most_cells = max(_FEWEST_CELLS, min(_MOST_CELLS, _MOST_CELLS_OF_ALL_PARTS // len(parts)))
    for _ in range(_PASSES):
        gridded = [(losses.on_grid(step), count) for losses, count in parts]
        tilt = _least(partial(chernoff, gridded), guess, 1 / step)
        low, high, beyond = _window(gridded, tilt)
        last = math.ceil(high / step)
        size = 1 << max(last - math.floor(low / step) + 8, _FEWEST_CELLS - 1).bit_length()
        if size <= most_cells:
            return _convolved(gridded, step, tilt, range(last + 1 - size, last + 1), beyond), step
        step *= 2 ** math.ceil(math.log2(size / most_cells))
    return Losses.from_tails(np.zeros(1), np.ones(1)), step


def _window(parts: Parts, tilt: float) -> tuple[float, float, float]:
    """Where the tilted sum lies, and a bound on the untilted chance of a finite sum above that."""
    level = _log_moment(parts, tilt)

    def reach(sign: int, extra: float) -> float:
        return (_log_moment(parts, tilt + sign * extra) - level + _DEPTH) / extra

    down, up = (_least(partial(reach, sign), 8 / _spread(parts)) for sign in (-1, 1))
    least, most = (sum(n * float(losses.values[end]) for losses, n in parts) for end in (0, -1))
    low, high = max(least, -reach(-1, down)), reach(1, up)
    if high >= most:
        return min(low, most), most, 0.0
    exponent = _log_moment(parts, tilt + up) - (tilt + up) * high + _tilt_error(parts, tilt + up)
    return min(low, high), high, 2 * math.exp(min(exponent, 0))


def _tilt_error(parts: Parts, tilt: float) -> float:
    """Bounds the error in the logarithm of a tilted chance of the sum, or of its moment."""
    sizes = (
        count * (len(losses.values) + 1000 + tilt * float(np.abs(losses.values).max()))
        for losses, count in parts
    )
    return 16 * ROUNDOFF * math.fsum(sizes)


def _convolved(parts: Parts, step: float, tilt: float, cells: range, beyond: float) -> Losses:
    """Sums outside the cells wrap around into them, which only adds to their chances."""
    size = len(cells)
    # Each output of a transform is a tree of log₂(size) sums and turns of terms that add up to 1.
    error = 16 * ROUNDOFF * (math.log2(size) + 2)
    spectrum = np.ones(size // 2 + 1, dtype=np.complex128)
    log_ceiling, growth = np.zeros(len(spectrum)), np.full(len(spectrum), error)
    for losses, count in parts:
        tilted = np.exp(losses.log_chances + tilt * losses.values - losses.log_moment(tilt))
        places = (losses.values / step).astype(np.int64) % size
        transform = np.fft.rfft(np.bincount(places, tilted, size))
        # |Πz - Πz'| ≤ Πc·Σ|z - z'|/c, where c is at least |z| and |z'|.
        ceiling = np.abs(transform) + error
        log_ceiling += count * np.log(ceiling)
        growth += 2 * count * error / ceiling
        # What is left out is far below the error that is added at the frequency 0.
        matters = log_ceiling > -100
        spectrum[~matters] = 0
        spectrum[matters] *= transform[matters] ** count
    cell_error = 2 * float((np.exp(log_ceiling) * growth).sum()) / size
    summed: Floats = np.roll(np.fft.irfft(spectrum, size), -(cells.start % size))

    values: Floats = (cells.start + np.arange(size, dtype=np.float64)) * step
    log_chances = np.log(np.maximum(summed, 0) + cell_error) + _log_moment(parts, tilt)
    log_chances += _tilt_error(parts, tilt) - tilt * values + 8 * ROUNDOFF * np.abs(tilt * values)
    chances = np.exp(np.clip(log_chances, -700, 0))
    infinite = beyond + math.fsum(count * losses.infinite for losses, count in parts)
    above = np.append(np.cumsum(chances[:0:-1])[::-1], 0) + infinite
    return Losses.from_tails(values, above * (1 + 1e-9))
