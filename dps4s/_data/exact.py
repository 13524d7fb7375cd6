"""Sums of whole numbers that neither the order of the terms nor overflow can change."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from dps4s._data.sample import Floats, Ints, Totals

Ids = NDArray[np.signedinteger]

# An int64 holds the sum of 2**32 limbs, and two limbs make one word.
_LIMB_BITS = 31
_LIMB = 1 << _LIMB_BITS
_CHUNK = 1 << 17


def chunks(n: int) -> Iterator[slice]:
    """Slices of `range(n)`, short enough that their temporary arrays stay in the cache."""
    return (slice(start, start + _CHUNK) for start in range(0, n, _CHUNK))


class ExactSums:
    """For each bin below `size`, the exact sum of the terms that name it.

    Args:
        bins: one bin for each term, or a row of them. The bin -1 is left out.
        terms: whole numbers of any size, as floats. None stands for ones.

    >>> sums = ExactSums(np.array([0, 0, 0, -1]), np.array([2.0**90, 1.0, -(2.0**90), 5.0]), 2)
    >>> sums.integers().tolist()
    [1, 0]
    """

    def __init__(self, bins: Ids, terms: Floats | None, size: int) -> None:
        largest = 1.0 if terms is None else float(np.abs(terms).max(initial=0))
        whole = largest * bins.size < 2.0**61
        n_limbs = 1 if whole else -(-math.frexp(largest)[1] // _LIMB_BITS)
        # The bin -1 wraps round to one spare place at the end.
        limbs = np.zeros((n_limbs, size + 1), dtype=np.int64)
        columns = bins.T if bins.ndim == 2 else bins[None]
        for chunk in chunks(len(bins)):
            parts: Sequence[Ints | int] = [1] if terms is None else _split(terms[chunk], n_limbs)
            for column in columns:
                places = column[chunk].astype(np.intp, copy=False)
                for limb, part in zip(limbs, parts, strict=True):
                    np.add.at(limb, places, part)
        self._limbs = limbs[:, :size]
        self._whole = whole

    def integers(self) -> Totals:
        """The sums as Python integers."""
        sums: Totals = self._limbs[-1].astype(object)
        for limb in self._limbs[-2::-1]:
            sums = sums * _LIMB + limb.astype(object)
        return sums

    def floats(self) -> Floats:
        """The sums within 2**-51 of their size. Each float depends on its exact sum alone."""
        if self._whole:
            return np.asarray(self._limbs[0], dtype=np.float64)
        sums = np.empty(self._limbs.shape[1])
        for chunk in chunks(len(sums)):
            sums[chunk] = _joined(self._limbs[:, chunk])
        return sums


def group_totals(groups: Ids | None, terms: Floats | None, n: int, n_groups: int) -> Totals:
    """Each group's exact sum of `n` terms. With no `groups`, all are in the first."""
    if groups is None and terms is None:
        return np.array([int(n)] + [0] * (n_groups - 1), dtype=object)
    return ExactSums(np.zeros(n, np.int8) if groups is None else groups, terms, n_groups).integers()


def _split(terms: Floats, n_limbs: int) -> list[Ints]:
    parts = []
    for _ in range(n_limbs - 1):
        above = np.trunc(terms / _LIMB)
        parts.append((terms - above * _LIMB).astype(np.int64))
        terms = above
    return [*parts, terms.astype(np.int64)]


def _joined(limbs: Ints) -> Floats:
    spare = np.zeros((2 + len(limbs) % 2, limbs.shape[1]), dtype=np.int64)
    limbs = _carried(np.concatenate([limbs, spare]))
    signs = np.where(limbs[-1] < 0, -1, 1)
    limbs = _carried(limbs * signs)
    sums = np.zeros(limbs.shape[1])
    for place in range(0, len(limbs), 2):
        word = limbs[place] + (limbs[place + 1] << _LIMB_BITS)
        sums += word * 2.0 ** (place * _LIMB_BITS)
    return np.asarray(sums * signs)


def _carried(limbs: Ints) -> Ints:
    for place in range(len(limbs) - 1):
        limbs[place + 1] += limbs[place] >> _LIMB_BITS
        limbs[place] &= _LIMB - 1
    return limbs
