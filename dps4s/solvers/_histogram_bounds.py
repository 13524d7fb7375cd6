"""Bounds on both programs at many thresholds at once, from histograms alone."""

from collections.abc import Mapping

import numpy as np

from dps4s._data.sample import HISTOGRAM_BITS, Floats, Histogram

# A histogram has under 2**18 bins, so a running sum over it is right to 2**-35 of its size.
_SUM_ERROR = 2.0**-33
_FLOAT_ERROR = 2.0**-48


def truncation_bounds(
    loads: Mapping[float, Histogram], total: float, n_owners: int, step: float, taus: Floats
) -> tuple[Floats, Floats]:
    """Bounds on the sum over groups of `f(τ)`. Loads are multiples of `step`.

    `loads` has a histogram for each factor, of the users whose cap is τ times that.

    Taking each user's excess over their cap out of their units is feasible, so no more than the
    summed excess `X` is lost. `f` is concave, so `f(τ) >= f(θ)·τ/θ` for `θ >= τ`. Weight that is
    lost relieves `l` users at most, so at least `X/l` is lost, and at least the largest excess.
    """
    counts = {factor: each.counts.astype(np.float64) for factor, each in loads.items()}
    highs = {factor: each.values * (1 + _FLOAT_ERROR) for factor, each in loads.items()}
    lows = {factor: _least_loads(each.values, step) for factor, each in loads.items()}
    least_total, most_total = total * (1 - _FLOAT_ERROR), total * (1 + _FLOAT_ERROR)

    def least_kept(at: Floats) -> Floats:
        excesses = [_excess(highs[factor], counts[factor], at * factor)[1] for factor in loads]
        return np.asarray(least_total - np.sum(excesses, axis=0))

    knees = np.sort(np.concatenate([high / factor for factor, high in highs.items()]))
    slopes = least_kept(knees) / knees * (1 - _FLOAT_ERROR)
    best_slopes = np.append(np.maximum.accumulate(slopes[::-1])[::-1], 0)
    lower = np.maximum(least_kept(taus), taus * best_slopes[np.searchsorted(knees, taus)])
    if n_owners == 1:
        # This does not suffer from the rounding of an enormous load.
        low, users = lows[1], counts[1]
        light = np.searchsorted(low, taus)
        below = np.append(0, np.cumsum(users * low))[light]
        lower = np.maximum(lower, (below + taus * _suffix_sums(users)[light]) * (1 - _SUM_ERROR))

    largest = np.max([low.max(initial=0) - taus * factor for factor, low in lows.items()], axis=0)
    excesses = [_excess(low, counts[factor], taus * factor)[0] for factor, low in lows.items()]
    lost = np.maximum(np.sum(excesses, axis=0) / n_owners, largest * (1 - _FLOAT_ERROR))
    return np.maximum(lower, 0), most_total - lost


def removal_bounds(
    l2_norms: Histogram, l1_norms: Histogram, n_owners: int, taus: Floats
) -> tuple[Floats, Floats]:
    """Bounds on `E(τ)`.

    Removing the share `1 - τ/N` of each user whose norm `N` is above τ is feasible. Nothing less
    than that share of the largest will do. And the summed excess of the norms must go, while
    removing one user takes at most their own L2 norm from it, and their L1 norm from each of
    `l - 1` columns of co-owners: so `E` is at least the number of the largest users it would take.
    """
    if not len(l2_norms.values):
        return np.zeros(len(taus)), np.zeros(len(taus))
    counts = l2_norms.counts.astype(np.float64)
    high = l2_norms.values * (1 + _FLOAT_ERROR)
    # The norms were overstated by up to sqrt(d)·2**-20, and there are under 2**20 groups.
    low = _bin_floor(l2_norms.values) * (1 - 2.0**-10)
    upper = _shares_above(high, counts, taus)[1]
    if n_owners == 1:
        return _shares_above(low, counts, taus)[0], upper

    ranks = np.union1d(_suffix_sums(counts), _suffix_sums(l1_norms.counts.astype(np.float64)))
    relief = _sum_of_largest(l2_norms, ranks) + (n_owners - 1) * _sum_of_largest(l1_norms, ranks)
    # Scaling the excess down keeps the interpolation on the safe side of its rounding.
    excess = _excess(low, counts, taus)[0] * (1 - 4 * _SUM_ERROR)
    needed = np.interp(excess, relief, ranks) * (1 - _FLOAT_ERROR)
    return np.maximum(needed, np.maximum(1 - taus / low[-1] - _FLOAT_ERROR, 0)), upper


def _least_loads(values: Floats, step: float) -> Floats:
    """A bound from below on the multiples of `step` that round up to each value."""
    low = np.minimum(np.floor(_bin_floor(values) / step) * step + step, values)
    return np.asarray(low * (1 - _FLOAT_ERROR))


def _bin_floor(values: Floats) -> Floats:
    """The next lower number that `round_up` can give."""
    exponents = np.frexp(np.nextafter(values, 0))[1]
    return np.asarray(values - np.ldexp(1.0, exponents - HISTOGRAM_BITS))


def _suffix_sums(values: Floats) -> Floats:
    return np.append(np.cumsum(values[::-1])[::-1], 0)


def _excess(values: Floats, counts: Floats, taus: Floats) -> tuple[Floats, Floats]:
    """Bounds on the sum of `max(value - τ, 0)`."""
    first = np.searchsorted(values, taus, side="right")
    above = _suffix_sums(counts * values)[first]
    excess = above - taus * _suffix_sums(counts)[first]
    return np.maximum(excess - above * _SUM_ERROR, 0), excess + above * _SUM_ERROR


def _shares_above(values: Floats, counts: Floats, taus: Floats) -> tuple[Floats, Floats]:
    """Bounds on the sum of `max(1 - τ/value, 0)`."""
    first = np.searchsorted(values, taus, side="right")
    users = _suffix_sums(counts)[first]
    shares = users - taus * _suffix_sums(counts / values)[first]
    return np.maximum(shares - users * _SUM_ERROR, 0), shares + users * _SUM_ERROR


def _sum_of_largest(histogram: Histogram, ranks: Floats) -> Floats:
    """The sum of the `rank` largest values, for each rank."""
    counts = histogram.counts.astype(np.float64)
    sums = _suffix_sums(counts * histogram.values)
    return np.asarray(np.interp(ranks, _suffix_sums(counts)[::-1], sums[::-1]))
