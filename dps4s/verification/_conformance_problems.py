"""Public problems that any backend must solve, at τ = 1. Most have a known optimum."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from dps4s._data.rows import compact_ids
from dps4s._data.sample import Ints, Reduction
from dps4s.solvers._programs import Kind


@dataclass(frozen=True)
class Problem:
    """Where `optimum` is None, the backend's own dual point is the only witness."""

    name: str
    kind: Kind
    rows: Reduction
    optimum: float | None = None


def problems() -> Iterator[Problem]:
    """The easiest of each kind comes first."""
    random = np.random.default_rng(0)
    ring = np.column_stack([np.arange(101), np.roll(np.arange(101), 1)])
    scattered = np.argsort(random.random((1500, 200)) * np.linspace(1, 4, 200), axis=1)[:, :3]
    spread = 10.0 ** -np.arange(10)

    yield Problem("triangle", "lp", _rows(_clique(3, 2), 1), 1.5)
    yield Problem("odd cycle", "lp", _rows(ring, 1), 50.5)
    yield Problem("everything fits", "lp", _rows(ring, 0.25), 25.25)
    yield Problem("every triple of 12 users", "lp", _rows(_clique(12, 3), 0.5), 4)
    yield Problem("hub", "lp", _rows(_star(300), 0.01), 1)
    yield Problem("ten orders of magnitude", "lp", _rows(ring[:20:2], spread), spread.sum())
    yield Problem("random", "lp", _rows(scattered, random.random(1500) / 5))

    yield Problem("one user in two groups", "cone", _rows([[0], [0]], [3, 4], [0, 1]), 0.8)
    yield Problem("clique", "cone", _rows(_clique(11, 2), 0.5), 4.4)
    yield Problem("hub", "cone", _rows(_star(100), 2), 0.995)
    # Half of the light user 0 relieves 64 heavy ones, each of whom shares one group with them.
    alone = np.column_stack([np.arange(1, 65), np.full(64, -1)])
    relieved = _rows(np.vstack([_star(64), alone]), [0.1] * 64 + [0.95] * 64, [*range(64)] * 2)
    yield Problem("light co-owner", "cone", relieved, 0.5)
    yield Problem("enormous weight", "cone", _rows([[0, 1], [2, 3]], [1e9, 2]), 1.5 - 1e-9)
    groups = random.integers(0, 4, 400)
    yield Problem("random", "cone", _rows(scattered[:400], random.random(400) / 2, groups))


def _rows(owners: ArrayLike, weights: ArrayLike, groups: ArrayLike = 0) -> Reduction:
    table = np.asarray(owners, dtype=np.int64)
    in_groups = np.zeros(len(table), dtype=np.int64) + np.asarray(groups)
    none = np.zeros(in_groups.max() + 1, dtype=np.int64)
    sizes = np.zeros(len(table)) + np.asarray(weights)
    return Reduction(none.astype(object), none, compact_ids(table)[0], in_groups, sizes)


def _clique(n_users: int, width: int) -> ArrayLike:
    return list(combinations(range(n_users), width))


def _star(n_leaves: int) -> Ints:
    return np.column_stack([np.zeros(n_leaves, dtype=np.int64), np.arange(1, n_leaves + 1)])
