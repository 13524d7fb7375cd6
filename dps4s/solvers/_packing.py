"""The truncation LP in units of the highest cap, with its presolve and its certificate.

Rounding. Every weight, capacity and price here lies between 0 and 1, and a load matters only
while it is near a capacity. So one operation disturbs one of those numbers by about 2**-53, and
the optimum moves by no more than they do. Each entry of the matrix takes part in a bounded number
of operations, and objectives are summed exactly, so `ERROR_PER_ENTRY` covers it all.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dps4s._data.rows import merge_rows
from dps4s._data.sample import Floats, Ints, Reduction, Totals
from dps4s.solvers._certificate import Certificate
from dps4s.solvers._fixed_point import QUANTUM_BITS, quanta
from dps4s.solvers._incidence import Incidence, Mask
from dps4s.solvers._programs import LinearProgram

ERROR_PER_ENTRY = 2.0**-46

_PRESOLVE_ROUNDS = 32
_WORTH_A_ROUND = 0.02

PackingCertificate: TypeAlias = Certificate[Floats, Floats]
"""A feasible point, and a price from 0 to 1 for each user."""


@dataclass(frozen=True, repr=False, eq=False)
class Packing:
    """Keep as much as possible of each unit's limit, with no user's load above their capacity.

    Each user's units are all in one of the `groups`.
    """

    incidence: Incidence
    limits: Floats
    capacities: Floats
    groups: Ints

    @classmethod
    def of_reduction(cls, reduction: Reduction, tau: float, top_factor: float = 1.0) -> "Packing":
        """No user's factor is above `top_factor`."""
        highest = tau * top_factor
        incidence = Incidence.of_rows(reduction.owners)
        limits = np.minimum(reduction.weights, highest) / highest
        capacities = np.ones(incidence.n_users)
        if len(reduction.factors):
            capacities = tau * reduction.factors / highest
            limits = np.minimum(limits, incidence.least(capacities))
        groups = np.zeros(incidence.n_users + 1, dtype=np.int64)
        if reduction.groups[-1:].any():
            groups[incidence.owners] = reduction.groups
        return cls(incidence, limits, capacities, groups[:-1])

    def program(self) -> LinearProgram:
        """A copy for a backend, which may do what it likes with it."""
        return LinearProgram(self.incidence.matrix(), self.capacities.copy(), self.limits.copy())

    def of_units(self, units: Mask | Ints) -> tuple["Packing", Mask]:
        """The program of these units, whose limits are positive, and which users it has."""
        incidence, limits = self.incidence.of_units(units), self.limits[units]
        users = incidence.loads(limits) > 0
        part = Packing(
            incidence.of_users(users), limits, self.capacities[users], self.groups[users]
        )
        return part, users

    def certificate(self, kept: Floats, prices: Floats) -> PackingCertificate:
        """From any finite points. Overloaded users scale down, and then spare room is shared out.

        By weak duality, no feasible point keeps more than the price of every user's capacity
        plus the share of each unit that its owners' prices leave unpaid.
        """
        kept, prices = np.clip(kept, 0, self.limits), np.clip(prices, 0, 1)
        kept *= self._affordable(kept, self.capacities)
        room = np.maximum(self.capacities - self.incidence.loads(kept), 0)
        wanted = np.minimum(self.limits - kept, self.incidence.least(room))
        kept += wanted * self._affordable(wanted, room)
        upper = (self.capacities * prices).sum() + self._unpaid(prices).sum()
        return Certificate(kept, prices, float(kept.sum()), float(upper))

    def bounds(self, certificate: PackingCertificate, n_groups: int) -> tuple[Totals, Totals]:
        """The certificate's bounds for each group, summed exactly in `quanta`."""
        kept, prices = certificate.below, certificate.above
        groups = self.groups[self.incidence.owners.max(axis=0)]
        paid = quanta(self.groups, self.capacities * prices, n_groups)
        return quanta(groups, kept, n_groups), paid + quanta(groups, self._unpaid(prices), n_groups)

    def _unpaid(self, prices: Floats) -> Floats:
        return np.asarray(self.limits * np.maximum(1 - self.incidence.sums(prices), 0))

    def _affordable(self, weights: Floats, room: Floats) -> Floats:
        loads = self.incidence.loads(weights)
        shares = np.divide(room, loads, out=np.ones(len(room)), where=loads > room)
        return self.incidence.least(shares, 1.0)


def presolve(packing: Packing, n_groups: int) -> tuple[Totals, Packing]:
    """Each group's settled weight in `quanta`, and a smaller program for the rest of the optimum.

    A user whose units all fit is no constraint. Some optimum fills a user first with the units
    that nobody else constrains, since swapping a shared unit for one of those loses nothing. That
    uses up capacity, which limits their shared units, which makes other users light, and so on.
    """
    incidence, limits = packing.incidence, packing.limits
    capacities, groups = packing.capacities, packing.groups
    settled: Totals = np.zeros(n_groups, dtype=object)
    for _ in range(_PRESOLVE_ROUNDS):
        before = len(limits)
        if not before:
            break
        heavy = incidence.loads(limits) > capacities
        if not heavy.all():
            anyone = incidence.owners.max(axis=0)
            incidence = incidence.of_users(heavy)
            fitting = np.flatnonzero(incidence.owners.max(axis=0) < 0)
            settled += quanta(groups[anyone[fitting]], limits[fitting], n_groups)
            capacities, groups = capacities[heavy], groups[heavy]
        sizes = incidence.sizes()
        own = np.minimum(incidence.loads(limits * (sizes == 1)), capacities)
        settled += quanta(groups, own, n_groups)
        capacities = capacities - own
        limits = np.minimum(limits, incidence.least(capacities))
        shared = np.flatnonzero((sizes > 1) & (limits > 0))
        incidence, limits = incidence.of_units(shared), limits[shared]
        if len(limits) > (1 - _WORTH_A_ROUND) * before:
            break
    return settled, _merged(Packing(incidence, limits, capacities, groups))


def _merged(packing: Packing) -> Packing:
    if not len(packing.limits):
        return packing
    packing, _ = packing.of_units(packing.limits >= 2.0**-QUANTUM_BITS)
    steps = np.trunc(packing.limits * 2.0**QUANTUM_BITS)
    rows, _, steps = merge_rows(packing.incidence.owners.T, None, steps)
    incidence = Incidence.of_rows(rows)
    limits = np.minimum(steps * 2.0**-QUANTUM_BITS, incidence.least(packing.capacities))
    return Packing(incidence, limits, packing.capacities, packing.groups)
