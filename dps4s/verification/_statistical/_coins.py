"""Audits of the coins that sample units, in memory and in SQL."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtr

from dps4s._data.sample import Sampling
from dps4s.mechanisms._noise import to_floats
from dps4s.mechanisms._randomness import SecureRandomness
from dps4s.units import MemorySource, Units
from dps4s.verification._findings import Finding
from dps4s.verification._holders import Holder
from dps4s.verification._statistical._sources import distance_from_law

_RATE = 0.3
# A block's units: two that are equal, one that differs in its weight, and one in its group.
_WEIGHTS, _GROUPS = (1, 1, 4, 1), (0, 0, 0, 1)


def coins(hold: Holder, by: Literal["unit", "first_owner"], runs: int) -> list[Finding]:
    """The number kept of a block of like units, over two releases, must be binomial.

    That fails at a wrong rate, with a key that is used again, or with units that share a coin.
    """
    size = len(_WEIGHTS)
    places = np.arange(runs * size)
    owners = places // size if by == "unit" else places
    groups = places // size * 2 + np.tile(_GROUPS, runs)
    units = Units(owners[:, None], np.tile(_WEIGHTS, runs), groups, 2 * runs, (0, 4))
    kept = np.zeros(runs, dtype=np.int64)
    with hold(units) as source:
        for _ in range(2):
            with source.sample(Sampling(_RATE, SecureRandomness().key(), by)) as sample:
                weights = to_floats(sample.totals(), source.layout.grid.step).astype(np.int64)
            kept += (weights // 4 + weights % 4).reshape(runs, 2).sum(axis=1)
    counts = np.arange(2 * size + 1)
    seen = np.cumsum(np.bincount(kept, minlength=len(counts))) / runs
    return [distance_from_law(seen - bdtr(counts, counts[-1], _RATE), runs, 0)]


def landed(owners: ArrayLike, sampling: Sampling) -> NDArray[np.bool_]:
    """Which units the production sampler keeps, as seen by giving each a group of its own."""
    size = len(np.asarray(owners))
    if sampling.rate == 1 or not size:
        return np.ones(size, dtype=np.bool_)
    with MemorySource(Units(owners, groups=np.arange(size), n_groups=size)).sample(
        sampling
    ) as kept:
        return kept.totals().astype(np.bool_)
