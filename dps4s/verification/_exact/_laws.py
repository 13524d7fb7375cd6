"""Output distributions as finite mixtures, and their chances on a common partition.

Merging outputs into cells can only hide a loss, so what is found on the cells is really there.
Noise has thousands of steps to its scale, and is taken to be continuous.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from dps4s._data.sample import Floats
from dps4s.verification._exact._arithmetic import Arithmetic, Numbers
from dps4s.verification._findings import Curves

MOST_AXES = 4
"""With more, the cells are too coarse."""

_CELLS = 12_000
_MOST_CELLS_ON_AXIS = 300
_REACH = {"laplace": 5, "gaussian": 9}


class Noisy(NamedTuple):
    """A number with noise."""

    family: str
    centre: float
    scale: float


Axis: TypeAlias = tuple[Noisy, ...]
"""One published number: the greatest of these, along with which it was."""


@dataclass(frozen=True)
class Branch:
    """With this chance, `choice` and `marks` are published, and independent draws from `axes`.

    `marks` is all that the release shows besides its values, error bars included.
    """

    chance: Numbers
    axes: tuple[Axis, ...] = ()
    marks: Hashable = None
    choice: tuple[str, int] = ("", 0)


Law: TypeAlias = Sequence[Branch]


@dataclass(frozen=True)
class CellChances:
    """The chances of the outputs that share one choice and one set of marks, on both databases."""

    choice: tuple[str, int]
    chances: Floats
    """Of shape `(2, ...)`, with a dimension for each axis."""
    first_axis: Floats

    def curves(self) -> Curves:
        """The first published number alone, without its two unbounded cells."""
        marginal = self.chances.reshape(*self.chances.shape[:2], -1).sum(axis=2)
        marginal = marginal.reshape(2, -1, len(self.first_axis)).sum(axis=1)
        return Curves("released value", self.first_axis[1:-1], *marginal[:, 1:-1])


def tabulate(first: Law, second: Law, arithmetic: Arithmetic) -> list[CellChances]:
    """Both laws, on cells that are as fine as time allows."""
    kinds: dict[Hashable, list[tuple[int, Branch]]] = defaultdict(list)
    for side, law in enumerate((first, second)):
        for branch in law:
            kinds[branch.choice, branch.marks, tuple(map(len, branch.axes))].append((side, branch))
    n_noisy = sum(bool(members[0][1].axes) for members in kinds.values())
    return [_table(members, _CELLS / max(n_noisy, 1), arithmetic) for members in kinds.values()]


def _table(members: list[tuple[int, Branch]], budget: float, arithmetic: Arithmetic) -> CellChances:
    n_axes = len(members[0][1].axes)
    size = min(_MOST_CELLS_ON_AXIS, max(4, int(budget ** (1 / max(n_axes, 1)))))
    grids, cells = [], []
    for place in range(n_axes):
        axes = list({branch.axes[place]: None for _, branch in members})
        edges = _edges(axes, size)
        grids.append(edges)
        cells.append({axis: _cells(axis, edges, arithmetic) for axis in axes})

    weights: list[dict[tuple[Axis, ...], Numbers]] = [defaultdict(int), defaultdict(int)]
    for side, branch in members:
        weights[side][branch.axes] += branch.chance
    chances = np.zeros((2, *(len(next(iter(by_axis.values()))) for by_axis in cells)))
    for side, mixture in enumerate(weights):
        chances[side] = sum(
            reduce(np.multiply.outer, map(dict.__getitem__, cells, axes), chance)
            for axes, chance in mixture.items()
        )
    return CellChances(members[0][1].choice, chances, _middles(grids[0]) if grids else np.zeros(0))


def _edges(axes: list[Axis], size: int) -> Floats:
    """Evenly spaced over all that each contender is likely to be, on any sample."""
    spans = []
    for contender in zip(*axes, strict=True):
        reaches = [(noisy.centre, _REACH[noisy.family] * noisy.scale) for noisy in contender]
        ends = min(c - reach for c, reach in reaches), max(c + reach for c, reach in reaches)
        spans.append(np.linspace(*ends, max(4, size // len(axes[0]) ** 2, min(size // 8, 30))))
    return np.unique(np.concatenate(spans))


def _middles(edges: Floats) -> Floats:
    return np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])


def _cells(axis: Axis, edges: Floats, arithmetic: Arithmetic) -> Numbers:
    """The chance of each cell; for a maximum, one contender after another."""
    if len(axis) == 1:
        family, centre, scale = axis[0]
        z = (edges - centre) / scale
        tails = np.concatenate([[0], arithmetic.above(family, np.abs(z)), [0]])
        starts, ends = np.append(-np.inf, z), np.append(z, np.inf)
        across = np.where(ends <= 0, tails[1:] - tails[:-1], 1 - tails[1:] - tails[:-1])
        return np.where(starts >= 0, tails[:-1] - tails[1:], across)
    # The midpoint rule. Every ratio of two such chances is a true ratio of densities.
    widths = np.concatenate([[0], np.diff(edges), [0]])
    points = [(_middles(edges) - centre) / scale for _, centre, scale in axis]
    beaten = [arithmetic.below(noisy.family, z) for noisy, z in zip(axis, points, strict=True)]
    return np.concatenate(
        [
            reduce(
                np.multiply,
                beaten[:winner] + beaten[winner + 1 :],
                arithmetic.density(family, points[winner]) * widths / scale,
            )
            for winner, (family, _, scale) in enumerate(axis)
        ]
    )
