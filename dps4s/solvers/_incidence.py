"""Which users own which units: a matrix of zeros and ones, with a few ones in each column."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dps4s._data.exact import Ids
from dps4s._data.rows import id_type
from dps4s._data.sample import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Mask = NDArray[np.bool_]


@dataclass(frozen=True, repr=False, eq=False)
class Incidence:
    """`owners` has the shape `(l, n)`, and holds users below `n_users`, or -1."""

    owners: Ids
    n_users: int

    @classmethod
    def of_rows(cls, rows: Ids) -> "Incidence":
        """From the `(n, l)` owners of a `Reduction`."""
        n_users = int(rows.max(initial=-1)) + 1
        return cls(np.ascontiguousarray(rows.T, dtype=id_type(n_users)), n_users)

    def loads(self, weights: Floats) -> Floats:
        """For each user, the sum of `weights` over their units."""
        loads = np.zeros(self.n_users + 1)
        for column in self.owners:
            np.add.at(loads, column, weights)
        return loads[:-1]

    def counts(self, units: Mask) -> Floats:
        """For each user, how many of these units they own."""
        return self.loads(units.astype(np.float64))

    def sums(self, values: Floats) -> Floats:
        """For each unit, the sum of `values` over its owners."""
        return self._over_owners(np.add, values, 0.0)

    def least(self, values: Floats, ceiling: float = np.inf) -> Floats:
        """For each unit, the least of `values` over its owners, or `ceiling` if that is less."""
        return self._over_owners(np.minimum, np.minimum(values, ceiling), ceiling)

    def sizes(self) -> Ints:
        """How many owners each unit has."""
        return np.asarray((self.owners >= 0).sum(axis=0))

    def of_units(self, units: Mask | Ints) -> "Incidence":
        """Only these units."""
        places = np.flatnonzero(units) if units.dtype == np.bool_ else units
        return Incidence(self.owners.take(places, axis=1), self.n_users)

    def of_users(self, users: Mask) -> "Incidence":
        """Only these users, numbered again in order."""
        numbers = np.full(self.n_users + 1, -1, dtype=self.owners.dtype)
        n_users = int(np.count_nonzero(users))
        numbers[:-1][users] = np.arange(n_users)
        return Incidence(numbers[self.owners], n_users)

    def matrix(self) -> "csc_array":
        """With a row for each user and a column for each unit."""
        from scipy.sparse import csc_array

        rows = self.owners.T
        users = rows[rows >= 0]
        starts = np.zeros(len(rows) + 1, dtype=id_type(len(users)))
        np.cumsum(self.sizes(), out=starts[1:])
        return csc_array((np.ones(len(users)), users, starts), shape=(self.n_users, len(rows)))

    def components(self) -> Ints:
        """For each unit, its connected component. Every unit's first owner must be a user."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        labels = np.arange(self.n_users)
        for column in self.owners[1:]:
            first, other = labels[self.owners[0]], labels[column]
            apart = (column >= 0) & (first != other)
            links = np.ones(np.count_nonzero(apart), dtype=np.bool_), (first[apart], other[apart])
            graph = coo_array(links, shape=(self.n_users, self.n_users))
            labels = connected_components(graph, directed=False)[1][labels]
        return np.asarray(labels[self.owners[0]], dtype=np.int64)

    def _over_owners(self, combine: np.ufunc, values: Floats, padding: float) -> Floats:
        table = np.empty(self.n_users + 1)
        table[:-1], table[-1] = values, padding
        result: Floats = table[self.owners[0]]
        for column in self.owners[1:]:
            combine(result, table[column], out=result)
        return result
