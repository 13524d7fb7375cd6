"""The part of a cone program that a backend sees.

Most light co-owners are never removed, so only the `active` users get a variable. Most units keep
some weight, which makes `z_t = 1 - Σ r_u` linear, so only the `kinked` units get one. Removing a
hub relieves its neighbours, so only the `tight` heavy users get a cone. The answer is certified on
the whole program, and its flaws show what must be added.
"""

import numpy as np

from dps4s._data.rows import rising_columns, row_keys
from dps4s._data.sample import Floats
from dps4s.solvers._covering import Covering, Prices
from dps4s.solvers._incidence import Mask
from dps4s.solvers._programs import ConeProgram

# A backend copes with this range of weights. Capping them costs each capped user 1/cap at most.
_WEIGHT_CAP = 2.0**14


class Restriction:
    """The variables are the shares of the active users, then `z` for each merged kinked unit."""

    def __init__(self, covering: Covering, active: Mask, kinked: Mask, tight: Mask) -> None:
        self._covering, self._active = covering, active
        self._priced = tight[covering.cell_users]
        self._cells = covering.cells.of_users(self._priced)
        self._cone_sizes = np.bincount(covering.cell_users)[tight] + 1
        self._owners = covering.incidence.of_users(active)
        n_capped = int(np.count_nonzero(self._cells.counts(covering.weights > _WEIGHT_CAP)))
        self._weights = np.minimum(covering.weights, _WEIGHT_CAP * max(n_capped, 1))
        # With one active owner, the bound on their share already keeps z from going negative.
        self._kinked = np.flatnonzero(
            kinked & (self._owners.sizes() > 1) & (self._cells.sizes() > 0)
        )
        columns = rising_columns(self._owners.of_units(self._kinked).owners.T)
        keys = row_keys(columns, covering.groups[self._kinked])
        _, firsts, self._merged_into = np.unique(keys, return_index=True, return_inverse=True)
        self._merged = self._kinked[firsts]
        self._merged_weights = np.bincount(self._merged_into, self._weights[self._kinked])
        self._n_linear = 2 * self._owners.n_users + 2 * len(self._merged)
        # Each cone's block starts with a row for its radius.
        cones = np.cumsum(tight)[covering.cell_users[self._priced]]
        self._cell_rows = np.arange(len(cones)) + cones

    def program(self) -> ConeProgram:
        """The linear rows are `z + Σ r >= 1`, `z >= 0`, `r >= 0` and `r <= 1`."""
        from scipy import sparse

        n_users, n_merged = self._owners.n_users, len(self._merged)
        straight = self._weights.copy()
        straight[self._kinked] = 0
        owners, cells = self._owners.matrix(), self._cells.matrix()
        n_cells = len(self._cell_rows)
        spread = sparse.csc_array(
            (np.ones(n_cells), (self._cell_rows, np.arange(n_cells))),
            shape=(self._cone_sizes.sum(), n_cells),
        )
        by_share = spread @ (cells @ sparse.diags_array(straight) @ owners.T)
        by_kept = spread @ cells[:, self._merged].multiply(self._merged_weights)
        each_user, each_merged = sparse.eye_array(n_users), sparse.eye_array(n_merged)
        blocks = [
            [-owners[:, self._merged].T, -each_merged],
            [None, -each_merged],
            [-each_user, None],
            [each_user, None],
            [by_share, -by_kept],
        ]
        matrix = sparse.block_array(blocks, format="csc")
        matrix.sum_duplicates()
        cone_offsets = np.ones(self._cone_sizes.sum())
        cone_offsets[self._cell_rows] = cells @ straight
        linear_offsets = np.repeat([-1.0, 0.0, 1.0], [n_merged, n_merged + n_users, n_users])
        return ConeProgram(
            costs=np.repeat([1.0, 0.0], [n_users, n_merged]),
            matrix=matrix,
            offsets=np.concatenate([linear_offsets, cone_offsets]),
            n_linear=self._n_linear,
            cone_sizes=self._cone_sizes.copy(),
        )

    def expanded(self, primal: Floats, dual: Floats) -> tuple[Floats, Prices]:
        """A backend's answer as shares and prices for the whole program."""
        shares = np.zeros(len(self._active))
        shares[self._active] = np.clip(primal[: self._owners.n_users], 0, 1)
        cell_prices = np.zeros(len(self._priced))
        cell_prices[self._priced] = np.clip(-dual[self._n_linear + self._cell_rows], 0, 1)
        values = self._weights * self._covering.cells.sums(cell_prices)
        rates = np.clip(dual[: len(self._merged)], 0, 1) / self._merged_weights
        values[self._kinked] = rates[self._merged_into] * self._weights[self._kinked]
        return shares, Prices(cell_prices, values)
