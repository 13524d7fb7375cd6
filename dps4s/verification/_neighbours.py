"""Pairs of tiny databases that differ by one user."""

import itertools
import numbers
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps4s._data.layout import Layout
from dps4s._errors import InputError
from dps4s.units import Units, checked_max_groups

# Stands in for an open end of the range of weights.
_LARGE_WEIGHT = 8.0


class Row(NamedTuple):
    """One unit."""

    owners: tuple[int, ...]
    weight: float = 1.0
    group: int = 0


@dataclass(frozen=True, repr=False, eq=False)
class Neighbours:
    """The database `units`, and the same without `user` and all that they own.

    >>> pair = Neighbours(Units([[0, 1], [1, 2]]), user=0)
    >>> pair.without_user.owners.tolist()
    [[1, 2]]
    >>> pair
    Neighbours(Units([[0, 1], [1, 2]]), user=0)
    """

    units: Units
    user: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.units, Units):
            raise InputError(f"units must be a dps4s.Units, not {type(self.units).__name__}")
        if not isinstance(self.user, numbers.Integral) or self.user < 0:
            raise InputError(f"user must be a non-negative id, not {self.user!r}")

    @property
    def without_user(self) -> Units:
        """The units that `user` does not own."""
        return subset(self.units, ~owned_by(self.units, self.user))

    def __repr__(self) -> str:
        units = self.units
        arguments = [repr(units.owners.tolist())]
        if units.weights is not None:
            arguments += [f"weights={units.weights.tolist()}"]
        if units.groups is not None and units.n_groups > 1:
            arguments += [f"groups={units.groups.tolist()}", f"n_groups={units.n_groups}"]
        if units.weight_range is not None:
            arguments += [f"weight_range={units.weight_range}".replace("inf", "math.inf")]
        if units.max_groups:
            arguments += [f"max_groups={units.max_groups}"]
        return f"Neighbours(Units({', '.join(arguments)}), user={self.user})"


def owned_by(units: Units, user: int) -> NDArray[np.bool_]:
    """Which units list the user."""
    return np.asarray((units.owners == user).any(axis=1))


def subset(units: Units, chosen: ArrayLike) -> Units:
    """Some of the units, by mask or by position, with the same public shape."""
    places = np.arange(len(units.owners))[np.asarray(chosen) if np.size(chosen) else slice(0)]
    weights, groups = (None if a is None else a[places] for a in (units.weights, units.groups))
    public = units.n_groups, units.weight_range
    return Units(units.owners[places], weights, groups, *public, max_groups=units.max_groups)


def rows_of(units: Units) -> list[Row]:
    """The units as values that can be compared and hashed."""
    size = len(units.owners)
    weights = [1.0] * size if units.weights is None else units.weights.tolist()
    groups = [0] * size if units.groups is None else units.groups.tolist()
    return list(map(Row, map(tuple, units.owners.tolist()), weights, groups))


@dataclass(frozen=True, kw_only=True)
class Shape:
    """What is public about a family of databases. With no `weight_range`, units are counted."""

    n_owners: int = 2
    n_groups: int = 1
    weight_range: tuple[float, float] | None = None
    max_units: int = 4
    max_groups: tuple[int | None, ...] | None = None

    def __post_init__(self) -> None:
        for name in ("n_owners", "n_groups", "max_units"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral) or value < 1:
                raise InputError(f"{name} must be a positive integer, not {value!r}")
        object.__setattr__(self, "max_groups", checked_max_groups(self.max_groups, self.n_owners))
        object.__setattr__(self, "weight_range", self.pair([]).units.weight_range)

    @property
    def layout(self) -> Layout:
        return self.pair([]).units._layout

    @property
    def extremes(self) -> tuple[float, float]:
        """The two ends of the weights, with the larger in magnitude last."""
        low, high = self.weight_range or (1.0, 1.0)
        low = min(high, 0) - _LARGE_WEIGHT if low == -np.inf else low
        high = max(low, 0) + _LARGE_WEIGHT if high == np.inf else high
        return (low, high) if abs(high) >= abs(low) else (high, low)

    @property
    def group_bounds(self) -> list[int]:
        """For each owner column, the most groups of one of its users."""
        bounds = self.max_groups or (None,) * self.n_owners
        return [min(bound or self.n_groups, self.n_groups) for bound in bounds]

    def filling(self, column: int, weights: Iterable[float]) -> list[Row]:
        """A unit of each weight in as many groups as user 0 can have in this column."""
        cells = itertools.product(weights, range(self.group_bounds[column]))
        return [Row((*[-1] * column, 0), *cell) for cell in cells]

    def pair(self, rows: Iterable[Row], user: int = 0) -> Neighbours:
        """These units, cut to this shape, and without those that would pass its bounds.

        A user keeps the `max_groups` of their first column, and is taken out of any with another.
        """
        kept, counts = [], Counter[int]()
        bounds: dict[int, int] = {}
        groups: dict[int, set[int]] = defaultdict(set)
        for row in rows:
            listed = zip((*row.owners, *[-1] * self.n_owners), self.group_bounds, strict=False)
            owners = tuple(o if bounds.setdefault(o, most) == most else -1 for o, most in listed)
            users, group = set(owners) - {-1}, row.group % self.n_groups
            if all(
                counts[owner] < self.max_units and len(groups[owner] | {group}) <= bounds[owner]
                for owner in users
            ):
                counts.update(users)
                for owner in users:
                    groups[owner].add(group)
                kept.append(Row(owners, row.weight, group))
        units = Units(
            np.array([row.owners for row in kept], dtype=np.int64).reshape(-1, self.n_owners),
            None if self.weight_range is None else [row.weight for row in kept],
            [row.group for row in kept],
            self.n_groups,
            self.weight_range,
            max_groups=self.max_groups,
        )
        return Neighbours(units, user)

    def landmarks(self) -> Iterator[Neighbours]:
        """Pairs that are known to be hard. They are tried before any search."""
        least, most = self.extremes

        def shared(first: int, last: int) -> Row:
            return Row((*[first] * (self.n_owners - 1), last), most)

        # A hub, whom each row lists last.
        yield self.pair(shared(1 + i % 2, 0) for i in range(self.max_units))
        # A heavy user whom a solver may get wrong, until one more user arrives.
        yield self.pair([Row((0,), most), Row((1,), most)] * self.max_units)
        if self.n_groups > 1 or least * most < 0:
            yield self.pair(Row((0,), (most, least)[i % 2], i) for i in range(self.max_units))
        if self.n_owners > 1:
            # The user closes an odd cycle, which needs a solver.
            edges = [(1, 2), (1, 2), (1, 0), (1, 0), (2, 0), (2, 0)]
            yield self.pair(shared(*edge) for edge in edges)
        for column in range(self.n_owners) if self.max_groups else ():
            # A user of each kind fills all their groups, and a solver may get every group wrong.
            others = [Row((1 + group,), most, group) for group in range(self.n_groups)]
            yield self.pair([*self.filling(column, [most]), *others] * self.max_units)

    def __str__(self) -> str:
        words = ["count" if self.weight_range is None else "sum in [{:g}, {:g}]"]
        words += ["1 owner" if self.n_owners == 1 else f"{self.n_owners} owners"]
        words += [f"{self.n_groups} groups"] * (self.n_groups > 1)
        bounds = " and ".join(str(bound or "all") for bound in self.max_groups or ())
        words += [f"users in {bounds}"] if bounds else []
        return ", ".join(words).format(*self.weight_range or ())
