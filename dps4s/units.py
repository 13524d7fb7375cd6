"""The one data type: the owners, weights and groups of the joined rows."""

import math
import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps4s._data.exact import Ids
from dps4s._data.layout import COUNT_GRID, Layout, WeightGrid
from dps4s._data.memory import MemorySample, sampled
from dps4s._data.rows import compact_ids
from dps4s._data.sample import Sampling
from dps4s._errors import InputError

__all__ = ["Units"]

MAX_GROUPS = 1_000_000
_LARGEST_RANGE, _SMALLEST_RANGE = 1e100, 1e-100


class Units:
    """Joined rows, each with a weight, a group and the users who own it.

    Args:
        owners: an `(n, l)` array of user ids, which are non-negative integers, padded with -1.
            A unit with no owner is treated as public, and counts in full.
        weights: `n` finite numbers to sum. Without them, units are counted.
        groups: `n` integers below `n_groups`.
        n_groups: the number of groups, with the empty ones.
        weight_range: `(low, high)`, to which weights are clamped. An end may be infinite.
        max_groups: for each owner column, the most groups in which one of its users has units,
            in all columns together, or None for no bound. One number is for every column. With
            several owners it lowers the noise. Columns that can share a user need equal bounds.

    `l`, `n_groups`, `weight_range`, `max_groups` and whether there are weights are public. Never
    derive them from the rows.

    >>> Units([[0, 1], [1, -1]], weights=[2.5, 1.0], weight_range=(0, 10))
    Units(n_owners=2, n_groups=1, weight_range=(0.0, 10.0))
    """

    def __init__(
        self,
        owners: ArrayLike,
        weights: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        n_groups: int = 1,
        weight_range: tuple[float, float] | None = None,
        *,
        max_groups: int | Sequence[int | None] | None = None,
    ) -> None:
        self.owners = _checked_owners(owners)
        self.n_groups = _checked_n_groups(n_groups)
        self.weights = None if weights is None else _checked_weights(weights, len(self.owners))
        self.groups = _checked_groups(groups, len(self.owners), self.n_groups)
        self.weight_range = None if weight_range is None else checked_range(weight_range)
        if self.weights is not None:
            grid = WeightGrid.for_range(*self.weight_range or ())
        elif self.weight_range is None or self.weight_range[0] <= 1 <= self.weight_range[1]:
            grid = COUNT_GRID
        else:
            raise InputError("weight_range must include 1 when units are counted")
        self.max_groups = checked_max_groups(max_groups, self.owners.shape[1])
        if self.max_groups and self.groups is not None:
            _check_spread(self.owners, self.groups, self.n_groups, self.max_groups)
        self._layout = Layout(self.owners.shape[1], self.n_groups, grid, self.max_groups or ())

    def __repr__(self) -> str:
        bounds = f", max_groups={self.max_groups}" if self.max_groups else ""
        return (
            f"Units(n_owners={self._layout.n_owners}, n_groups={self.n_groups}, "
            f"weight_range={self.weight_range}{bounds})"
        )


class MemorySource:
    """The `UnitSource` of a `Units`."""

    def __init__(self, units: Units) -> None:
        self._units = units

    @property
    def layout(self) -> Layout:
        return self._units._layout

    @contextmanager
    def sample(self, sampling: Sampling) -> Iterator[MemorySample]:
        owners, weights, groups = self._units.owners, self._units.weights, self._units.groups
        if sampling.rate < 1:
            chosen = np.flatnonzero(sampled(owners, sampling))
            owners = owners.take(chosen, axis=0)
            weights = None if weights is None else weights[chosen]
            groups = None if groups is None else groups[chosen]
        steps = None if weights is None else self.layout.grid.snap(weights)
        yield MemorySample(self.layout, owners, steps, groups)


def checked_range(weight_range: tuple[float, float]) -> tuple[float, float]:
    """A range of weights as two floats, or an error."""
    try:
        low, high = (float(end) for end in weight_range)
    except (TypeError, ValueError, OverflowError):
        raise InputError("weight_range must be two numbers, (low, high)") from None
    if not (low <= high and low < math.inf and high > -math.inf):
        raise InputError(f"weight_range must have low <= high, not ({low}, {high})")
    bound = max(abs(low), abs(high))
    if 0 < bound < _SMALLEST_RANGE or _LARGEST_RANGE < bound < math.inf:
        raise InputError("weight_range must reach a magnitude between 1e-100 and 1e100")
    return low, high


def checked_max_groups(
    max_groups: int | Sequence[int | None] | None, n_owners: int
) -> tuple[int | None, ...] | None:
    """A bound or None for each owner column, or None if there is no bound at all."""
    given = list(max_groups) if np.iterable(max_groups) else [max_groups] * n_owners
    if len(given) != n_owners:
        raise InputError(f"max_groups must have one entry for each of the {n_owners} owner columns")
    bounds: list[int | None] = []
    for bound in given:
        if bound is None:
            bounds.append(None)
        elif isinstance(bound, int | np.integer) and not isinstance(bound, bool) and bound >= 1:
            bounds.append(int(bound))
        else:
            raise InputError(f"max_groups must hold positive integers or None, not {bound!r}")
    return tuple(bounds) if any(bounds) else None


def _check_spread(owners: Ids, groups: Ids, n_groups: int, bounds: Sequence[int | None]) -> None:
    """Were a user under two bounds, another user's units could decide which cap they get."""
    numbers, users = compact_ids(owners)
    limits = np.zeros(len(users), dtype=np.int64)
    pairs = [np.zeros(0, dtype=np.int64)]
    for column, bound in zip(numbers.T, bounds, strict=True):
        limit, owned = min(bound or n_groups, n_groups), column >= 0
        own = column[owned].astype(np.int64)
        if not np.isin(limits[own], (0, limit)).all():
            raise InputError(
                "a user is in owner columns with different max_groups: give those columns one "
                "bound, or give different users different ids"
            )
        limits[own] = limit
        if limit < n_groups:
            pairs.append(own * n_groups + groups[owned])
    spread = np.bincount(np.unique(np.concatenate(pairs)) // n_groups, minlength=len(users))
    if (spread > limits).any():
        raise InputError(
            "a user has units in more groups than max_groups allows: raise it to a bound that is "
            "known without the rows, or leave it out"
        )


def _integers(name: str, values: ArrayLike) -> NDArray[np.signedinteger]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array; pad short rows with -1") from None
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{name} must be integers, not {array.dtype}")
    if array.dtype.kind == "u" and array.max(initial=0) > np.iinfo(np.int64).max:
        raise InputError(f"{name} must be below 2**63")
    return array if array.dtype in (np.int32, np.int64) else array.astype(np.int64)


def _checked_owners(owners: ArrayLike) -> NDArray[np.signedinteger]:
    array = _integers("owners", owners)
    if array.ndim != 2 or array.shape[1] == 0:
        raise InputError("owners must have the shape (n, l), with at least one column")
    if array.min(initial=0) < -1:
        raise InputError("owners must be non-negative ids, or -1 for padding")
    return array


def _checked_n_groups(n_groups: int) -> int:
    try:
        count = operator.index(n_groups)
    except TypeError:
        raise InputError(f"n_groups must be an integer, not {n_groups!r}") from None
    if not 1 <= count <= MAX_GROUPS:
        raise InputError(f"n_groups must be between 1 and {MAX_GROUPS:,}, not {count}")
    return count


def _checked_weights(weights: ArrayLike, n_units: int) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(weights):
            raise TypeError
        array = np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("weights must be real numbers") from None
    if array.shape != (n_units,):
        raise InputError("weights must have one number for each row of owners")
    if not np.isfinite(array).all():
        raise InputError("weights must be finite: drop the units with NaN or infinity first")
    return array


def _checked_groups(
    groups: ArrayLike | None, n_units: int, n_groups: int
) -> NDArray[np.signedinteger] | None:
    if groups is None:
        if n_groups > 1:
            raise InputError("groups must be given when n_groups is above 1")
        return None
    array = _integers("groups", groups)
    if array.shape != (n_units,):
        raise InputError("groups must have one integer for each row of owners")
    if array.min(initial=0) < 0 or array.max(initial=0) >= n_groups:
        raise InputError(f"groups must lie between 0 and n_groups - 1 = {n_groups - 1}")
    return array
