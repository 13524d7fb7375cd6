"""Sampling and questioning units that are held in NumPy arrays."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dps4s._data.coins import Coins
from dps4s._data.exact import ExactSums, Ids, chunks, group_totals
from dps4s._data.layout import Layout
from dps4s._data.rows import compact_ids, id_type, look_up, merge_rows, without_repeats
from dps4s._data.sample import (
    NORM_BITS,
    Factors,
    Floats,
    Histogram,
    Norm,
    Reduction,
    Sampling,
    Side,
    Totals,
    round_up,
)


def sampled(owners: Ids, sampling: Sampling) -> NDArray[np.bool_]:
    """Which units the coins keep."""
    coins = Coins(sampling)
    if sampling.by == "unit":
        return coins.flip(len(owners))
    first = owners[:, 0]
    for column in owners.T[1:]:
        first = np.where(first < 0, column, first)
    numbers, users = compact_ids(first)
    landed = np.append(coins.flip(len(users)), False)[numbers]
    # A unit with no owner has a coin of its own, so that scaling by 1/rate is still unbiased.
    ownerless = np.flatnonzero(first < 0)
    landed[ownerless] = coins.flip(len(ownerless))
    return landed


class _Pairs(NamedTuple):
    """The (group, user) pairs, numbered in that order. Some may own nothing."""

    of_units: Ids
    groups: Ids
    users: Ids


class _Ranking:
    """Finds the units that have an owner whose size is above a threshold.

    One byte for each unit holds the binary exponent of its largest owner's size, so that a
    threshold looks at few units besides those it finds.
    """

    def __init__(self, owners: Ids, sizes: Floats, step: float) -> None:
        self._owners, self._step = owners, step
        self.sizes = sizes
        levels = np.append(np.frexp(sizes / step)[1], 0).astype(np.uint8)
        self._levels = np.zeros(len(owners), dtype=np.uint8)
        for chunk in chunks(len(owners)):
            for column in levels.take(owners[chunk]).T:
                np.maximum(self._levels[chunk], column, out=self._levels[chunk])

    def above(self, tau: float) -> NDArray[np.bool_]:
        heavy = np.append(self.sizes > tau, False)
        level = math.frexp(min(max(float(tau) / self._step, 1), 2.0**200))[1]
        found: NDArray[np.bool_] = self._levels > level
        for chunk in chunks(len(found)):
            unsure = np.flatnonzero(self._levels[chunk] == level)
            for column in heavy.take(self._owners[chunk].take(unsure, axis=0)).T:
                found[chunk][unsure[column]] = True
        return found


class MemorySample:
    """The `Sample` of these units.

    Args:
        owners: an `(n, l)` array of non-negative ids and -1, which may repeat within a row.
        steps: the weights as whole steps of the layout's grid, or None for counts.
        groups: each unit's group, or None if all are in the first.
    """

    def __init__(
        self, layout: Layout, owners: Ids, steps: Floats | None, groups: Ids | None
    ) -> None:
        if steps is not None and not steps.all():
            weighty = np.flatnonzero(steps)
            owners, steps = owners.take(weighty, axis=0), steps[weighty]
            groups = None if groups is None else groups[weighty]
        self._layout = layout
        self._step = layout.grid.step
        self._raw_owners = owners
        self._steps = steps
        self._groups = groups if layout.n_groups > 1 else None

    @property
    def layout(self) -> Layout:
        return self._layout

    def side(self, side: Side) -> "MemorySample":
        if side != "negative" and (self._steps is None or self._steps.min(initial=0) >= 0):
            return self
        if self._steps is None:
            return MemorySample(self._layout, self._raw_owners[:0], None, None)
        steps = -self._steps if side == "negative" else self._steps
        steps = np.abs(steps) if side == "absolute" else np.maximum(steps, 0)
        return MemorySample(self._layout, self._raw_owners, steps, self._groups)

    def totals(self) -> Totals:
        return self._totals.copy()

    def load_histogram(self, columns: tuple[int, ...] = ()) -> Histogram:
        if not columns:
            return _histogram(self._loads)
        return _histogram(self._loads[np.isin(self._columns, columns)])

    def reduce_lp(self, tau: float, factors: Factors = ()) -> Reduction:
        if factors:
            return self._reduce_at_caps(tau, np.array(factors)[self._columns])
        heavy = np.flatnonzero(self._loads > tau)
        if not len(heavy):
            return self._untruncated(self.totals())
        found = self._by_load.above(tau)
        if self._layout.n_owners == 1:
            return self._untruncated(self._take_out(found)[0], self._pairs.groups[heavy])
        return self._of_heavy(heavy, found)

    def _reduce_at_caps(self, tau: float, factors: Floats) -> Reduction:
        """`factors` has one for each pair."""
        heavy = self._loads > tau * factors
        if not heavy.any():
            return self._untruncated(self.totals())
        found = np.zeros(len(self._raw_owners), dtype=np.bool_)
        for column in self._pairs.of_units.T:
            found |= np.append(heavy, False).take(column)
        return replace(self._of_heavy(np.flatnonzero(heavy), found), factors=factors[heavy])

    def _of_heavy(self, heavy: Ids, found: NDArray[np.bool_]) -> Reduction:
        """The LP of the heavy pairs, who own the units that were found."""
        kept, groups, steps = self._take_out(found)
        numbers = np.full(len(self._loads) + 1, -1, id_type(len(heavy)))
        numbers[heavy] = np.arange(len(heavy))
        rows = merge_rows(look_up(numbers, _rows_at(self._pairs.of_units, found)), groups, steps)
        return self._reduction(kept, *rows)

    def norm_histogram(self, norm: Norm) -> Histogram:
        return _histogram(self._norms(norm))

    def reduce_cone(self, tau: float) -> Reduction:
        found = self._by_norm.above(tau)
        kept, groups, steps = self._take_out(found)
        return self._reduction(kept, *merge_rows(_rows_at(self._users[0], found), groups, steps))

    def clipped_totals(self, tau: float, norm: Norm, step: float) -> Totals:
        factors = tau / np.maximum(self._norms(norm), tau)
        clipped = np.trunc(self._loads * factors[self._pairs.users] / step)
        totals = ExactSums(self._pairs.groups, clipped, self._layout.n_groups).integers()
        ownerless = self._users[0][:, 0] < 0
        if ownerless.any():
            ratio = Fraction(self._step) / Fraction(step)
            sums = self._totals - self._take_out(ownerless)[0]
            totals += np.array([int(total * ratio) for total in sums], dtype=object)
        return totals

    @cached_property
    def _totals(self) -> Totals:
        n = len(self._raw_owners)
        return group_totals(self._groups, self._steps, n, self._layout.n_groups)

    @cached_property
    def _users(self) -> tuple[Ids, int]:
        """The owners as places in a table, in the order of their ids, and the table's size."""
        owners = without_repeats(self._raw_owners)
        size = int(owners.max(initial=-1)) + 1
        if size <= owners.size:
            return owners, size
        numbers, users = compact_ids(owners)
        return numbers, len(users)

    @cached_property
    def _pairs(self) -> _Pairs:
        owners, n_users = self._users
        if self._groups is None:
            return _Pairs(owners, np.zeros(n_users, dtype=np.int64), np.arange(n_users))
        size = n_users * self._layout.n_groups
        offsets = self._groups.astype(id_type(size)) * n_users
        keys = np.where(owners < 0, -1, owners + offsets[:, None])
        if size > keys.size:
            keys, pairs = compact_ids(keys)
        else:
            pairs = np.arange(size)
        return _Pairs(keys, *np.divmod(pairs, max(n_users, 1)))

    @cached_property
    def _columns(self) -> Ids:
        """For each pair that owns anything, one of the owner columns that it is in."""
        columns = np.zeros(len(self._pairs.users) + 1, dtype=np.int32)
        for place, pairs in enumerate(self._pairs.of_units.T):
            columns[pairs] = place
        return columns[:-1]

    @cached_property
    def _loads(self) -> Floats:
        pairs = self._pairs
        return ExactSums(pairs.of_units, self._steps, len(pairs.users)).floats() * self._step

    def _norms(self, norm: Norm) -> Floats:
        if self._groups is None:
            return np.abs(self._loads)
        return self._l1_norms if norm == 1 else self._l2_norms

    @cached_property
    def _l1_norms(self) -> Floats:
        steps = np.abs(self._loads) / self._step
        return ExactSums(self._pairs.users, steps, self._users[1]).floats() * self._step

    @cached_property
    def _l2_norms(self) -> Floats:
        loads, users = np.abs(self._loads), self._pairs.users
        largest = np.zeros(self._users[1])
        np.maximum.at(largest, users, loads)
        shares = np.ceil(loads / np.maximum(largest, self._step)[users] * 2**NORM_BITS)
        squares = ExactSums(users, shares * shares, len(largest)).floats()
        return np.asarray(largest * np.sqrt(squares) / 2**NORM_BITS)

    @cached_property
    def _by_load(self) -> _Ranking:
        return _Ranking(self._pairs.of_units, self._loads, self._step)

    @cached_property
    def _by_norm(self) -> _Ranking:
        return _Ranking(self._users[0], self._norms(2), self._step)

    def _take_out(self, found: NDArray[np.bool_]) -> tuple[Totals, Ids | None, Floats | None]:
        """The totals of the other units, and the groups and steps of those found."""
        groups = None if self._groups is None else self._groups[found]
        steps = None if self._steps is None else self._steps[found]
        taken = group_totals(groups, steps, int(np.count_nonzero(found)), self._layout.n_groups)
        return self._totals - taken, groups, steps

    def _reduction(self, kept: Totals, owners: Ids, groups: Ids, steps: Floats) -> Reduction:
        steps *= self._step
        return Reduction(kept, np.zeros(len(kept), dtype=np.int64), owners, groups, steps)

    def _untruncated(self, kept: Totals, capped_groups: Ids | None = None) -> Reduction:
        none = np.zeros(0, dtype=np.int64)
        capped = np.bincount(none if capped_groups is None else capped_groups, minlength=len(kept))
        return Reduction(kept, capped, none.reshape(0, self._layout.n_owners), none, np.zeros(0))


def _rows_at(owners: Ids, found: NDArray[np.bool_]) -> Ids:
    rows = np.empty((np.count_nonzero(found), owners.shape[1]), dtype=owners.dtype)
    filled = 0
    for chunk in chunks(len(owners)):
        part = owners[chunk].compress(found[chunk], axis=0)
        rows[filled : filled + len(part)] = part
        filled += len(part)
    return rows


def _histogram(sizes: Floats) -> Histogram:
    return Histogram(*np.unique(round_up(sizes[sizes > 0]), return_counts=True))
