"""The cone program in units of τ, with its certificate.

Remove a share `r_u = 1 - y_u` of each user, as little as possible in all, so that no user's vector
has a norm above 1 when each unit keeps `z_t = max(0, 1 - Σ r_u)` of its weight.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from dps4s._data.rows import compact_ids
from dps4s._data.sample import Floats, Ints, Reduction
from dps4s.solvers._certificate import Certificate
from dps4s.solvers._incidence import Incidence, Mask

# Shares are whole multiples of this, so that every `z_t` is exact.
_SHARE_STEP = 2.0**-44
# A unit this heavy keeps nothing at any feasible point on that grid, so more weight is the same.
_HEAVIEST = 2.0**50
# A sum of n non-negative terms is right to n times this, with room for the weights' own rounding.
_ERROR_PER_TERM = 2.0**-51
_SPARE_TERMS = 32
_NEWTON_STEPS = 8
_GREEDY_RATIO = 4


class Prices(NamedTuple):
    """A dual point: a price for the weight in each cell, and a value for each unit's removal."""

    cells: Floats
    units: Floats


CoveringCertificate: TypeAlias = Certificate[Prices, Floats]
"""Prices, and feasible shares whose sum is at most the upper bound."""


@dataclass(frozen=True, repr=False, eq=False)
class Covering:
    """A cell is one group of one heavy user. `cell_users` rises, and counts heavy users only."""

    incidence: Incidence
    weights: Floats
    groups: Ints
    heavy: Mask
    cells: Incidence
    cell_users: Ints
    errors: Floats

    @classmethod
    def of_reduction(cls, reduction: Reduction, tau: float, n_groups: int) -> "Covering":
        incidence = Incidence.of_rows(reduction.owners)
        weights = np.minimum(reduction.weights, tau * _HEAVIEST) / tau
        owners = incidence.owners.astype(np.int64)
        keys = np.where(owners < 0, -1, owners * n_groups + reduction.groups)
        numbers, keys = compact_ids(keys)
        cells = Incidence(numbers.astype(incidence.owners.dtype), len(keys))
        users = keys // n_groups
        norms = np.sqrt(np.bincount(users, cells.loads(weights) ** 2))
        errors = (2 * incidence.loads(np.ones(len(weights))) + _SPARE_TERMS) * _ERROR_PER_TERM
        heavy = norms > 1 - errors
        cell_users = (np.cumsum(heavy) - 1)[users[heavy[users]]]
        cells = cells.of_users(heavy[users])
        return cls(incidence, weights, reduction.groups, heavy, cells, cell_users, errors)

    @cached_property
    def n_heavy(self) -> int:
        return int(np.count_nonzero(self.heavy))

    def kept(self, shares: Floats) -> Floats:
        """Each unit's `z_t`."""
        return np.maximum(1 - self.incidence.sums(shares), 0)

    def norms(self, cell_values: Floats) -> Floats:
        """The norm of each heavy user's cells."""
        return np.sqrt(np.bincount(self.cell_users, cell_values * cell_values, self.n_heavy))

    def certificate(self, shares: Floats, prices: Prices) -> CoveringCertificate:
        """From any finite points."""
        shares = self._repaired(shares)
        # The second term is for the rounding of the weights, so that this is above the optimum.
        removed = float(shares.sum() * (1 + 2.0**-44) + self.n_heavy * 2.0**-46)
        return Certificate(prices, shares, self._lower_bound(prices), removed)

    def _repaired(self, shares: Floats) -> Floats:
        """A feasible point a little above `shares`. Raising one share never harms another user."""
        shares = _on_grid(shares)
        allowed = 1 - self.errors[self.heavy]
        target = 1 - 3 * self.errors[self.heavy]
        for attempt in range(_NEWTON_STEPS + 1):
            kept = self.kept(shares)
            loads = self.cells.loads(self.weights * kept)
            norms = self.norms(loads)
            over = norms > allowed
            if not over.any():
                break
            users, excess = np.flatnonzero(self.heavy)[over], (norms - target)[over]
            if attempt < _NEWTON_STEPS:
                falling = self.cells.loads(self.weights * (kept > 0))
                slopes = np.bincount(self.cell_users, loads * falling)[over] / norms[over]
                shares[users] += excess / slopes
            else:
                # Sure to be enough: no unit of the user keeps more than 1 - share.
                shares[users] += (1 - shares[users]) * excess / norms[over] + _SHARE_STEP
            shares = _on_grid(shares)
        return shares

    def worth(self, cell_prices: Floats) -> Floats:
        """What each unit's weight costs at these prices."""
        return np.asarray(self.weights * self.cells.sums(cell_prices))

    def _lower_bound(self, prices: Prices) -> float:
        """A bound on the optimum, from any prices.

        Let each unit's value be at most its worth, and the values of one user's units add up to 1
        at most. Then `Σ r >= Σ value·(1 - z) >= Σ value - Σ worth·z`, and by Cauchy-Schwarz the
        last sum is at most that of the norms of the users' prices.
        """
        cell_prices = np.clip(prices.cells, 0, 1)
        values = np.clip(prices.units, 0, self.worth(cell_prices))
        values *= self.incidence.least(1 / np.maximum(self.incidence.loads(values), 1))
        gain, cost = values.sum(), self.norms(cell_prices).sum()
        return max(float(gain - cost - (gain + cost) * 2 * self.errors.max()), 0.0)

    def norms_at(self, shares: Floats) -> Floats:
        """The norm of what each heavy user keeps."""
        return self.norms(self.cells.loads(self.weights * self.kept(shares)))

    def greedy_certificate(self) -> CoveringCertificate:
        """Scale down the largest users first, since that may relieve the others.

        It is exact if those who are scaled down share no unit and no co-owner.
        """
        users, shares = np.flatnonzero(self.heavy), np.zeros(len(self.heavy))
        loads = self.cells.loads(self.weights)
        norms = whole = self.norms(loads)
        while (largest := norms.max(initial=0)) > 1:
            turn = norms > max(largest / _GREEDY_RATIO, 1)
            shares[users[turn]] = 1 - (1 - 3 * self.errors[users[turn]]) / norms[turn]
            shares = _on_grid(shares)
            norms = self.norms_at(shares) * (shares[users] == 0)
        cell_prices = loads * ((shares[users] > 0) / whole**2)[self.cell_users]
        return self.certificate(shares, Prices(cell_prices, self.worth(cell_prices)))


def _on_grid(shares: Floats) -> Floats:
    return np.asarray(np.ceil(np.clip(shares, 0, 1) / _SHARE_STEP) * _SHARE_STEP)
