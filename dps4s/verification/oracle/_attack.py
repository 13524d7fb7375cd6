"""A real test against several releases, which shows how low their ε or δ can be at best.

Outputs are merged into cells, and after each pair of releases those with nearly the same privacy
loss are merged again. Merging can only hide a loss, so this is a lower bound. There is no grid of
losses and no transform. It is in floats, but only adds and multiplies chances.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp, ndtri

from dps4s.verification.oracle._mixtures import Pair

Floats = NDArray[np.float64]

_CELLS_PER_DEVIATION, _EVEN_CELLS = 32, 256


class Cells(NamedTuple):
    """The chance of each cell on one database, and the logarithm of its ratio to the other's."""

    chances: Floats
    losses: Floats

    def epsilon(self, delta: float) -> float:
        own, log_rival = self._events()
        return float((np.log(own[own > delta] - delta) - log_rival[own > delta]).max(initial=0))

    def delta(self, epsilon: float) -> float:
        return float(self.chances @ -np.expm1(np.minimum(epsilon - self.losses, 0)))

    def detections(self, false_alarms: float) -> float:
        own, log_rival = self._events()
        return float(np.interp(false_alarms, np.append(0, np.exp(log_rival)), np.append(0, own)))

    def _events(self) -> tuple[Floats, Floats]:
        order = np.argsort(-self.losses)
        chances, losses = self.chances[order], self.losses[order]
        return np.cumsum(chances), np.logaddexp.accumulate(np.log(chances) - losses)


def of_response(epsilon: float) -> Cells:
    losses = np.array([epsilon, -epsilon])
    return _merged(np.exp(-np.logaddexp(0, -losses)), losses)


def of_pair(pair: Pair, sign: int) -> Cells:
    weights, means = np.array([(w, m) for w, m in pair.parts if w > 1e-300], dtype=np.float64).T
    near = np.linspace(-40, 40, 4001)
    edges = np.concatenate([near, means[0] + near, np.linspace(0, means[-1] + 40, 2001)])
    if not pair.gaussian:
        edges = np.concatenate([means, np.linspace(0, 1, 2001) ** 2 * means[-1], [0]])
    edges = np.concatenate([[-np.inf], np.unique(edges), [np.inf]])
    edges = edges[np.append(True, np.diff(edges) > 1e-6 * min(1, means[-1]))]
    plain = _log_cells(pair.gaussian, edges)
    parts = [
        math.log(w) + _log_cells(pair.gaussian, edges - m)
        for w, m in zip(weights, means, strict=True)
    ]
    own, rival = (logsumexp(parts, axis=0), plain)[::sign]
    seen = own > -700
    return _merged(np.exp(own[seen]), own[seen] - rival[seen])


def together(counted: Sequence[tuple[Cells, int]]) -> Cells:
    return reduce(_both, (_repeated(cells, count) for cells, count in counted))


def _log_cells(gaussian: bool, edges: Floats) -> Floats:
    """ln of the noise's chance between each two edges, from the nearer tail."""

    def log_tail(z: Floats) -> Floats:
        if gaussian:
            return np.asarray(log_ndtr(-z))
        return np.where(z > 0, -z - math.log(2), np.log1p(-np.exp(-np.abs(z)) / 2))

    upper = edges[1:] > -edges[:-1]
    near = log_tail(np.where(upper, edges[:-1], -edges[1:]))
    far = log_tail(np.where(upper, edges[1:], -edges[:-1]))
    return np.asarray(near + np.log(-np.expm1(far - near)))


def _repeated(cells: Cells, count: int) -> Cells:
    if count == 1:
        return cells
    half = _repeated(cells, count // 2)
    return _both(_both(half, half), cells) if count % 2 else _both(half, half)


def _both(first: Cells, second: Cells) -> Cells:
    chances = np.multiply.outer(first.chances, second.chances).ravel()
    return _merged(chances, np.add.outer(first.losses, second.losses).ravel())


def _merged(chances: Floats, losses: Floats) -> Cells:
    """Cells are narrow both in their loss and in how rare a higher loss is."""
    seen = chances > 1e-300
    order = np.argsort(-losses[seen])
    chances, losses = chances[seen][order], losses[seen][order]
    deviations = ndtri(np.cumsum(chances).clip(max=1 - 1e-12))
    # Far out, where δ seldom is, the cells are wider.
    rarity = np.floor(8 * np.arcsinh(deviations / 8) * _CELLS_PER_DEVIATION)
    level = np.floor((losses - losses[-1]) / (np.ptp(losses) or 1) * _EVEN_CELLS)
    is_first = np.append(True, (np.diff(rarity) != 0) | (np.diff(level) != 0))
    firsts, cell = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    own, least = np.add.reduceat(chances, firsts), np.minimum.reduceat(losses, firsts)
    rival = np.add.reduceat(chances * np.exp(least[cell] - losses), firsts)
    return Cells(own, least - np.log(rival / own))
