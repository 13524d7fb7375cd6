"""The distribution of a privately chosen rung, and the noise that leads to each rung."""

from dataclasses import dataclass

import numpy as np

from dps4s._data.sample import Floats
from dps4s.verification._exact._arithmetic import Arithmetic, Numbers
from dps4s.verification._exact._driving import FAR, Draw

_REACH_IN_SCALES = 32
_NODES_IN_PANEL = 8
_MOST_PANELS = 400


@dataclass(frozen=True)
class NoisyLeast:
    """The rung with the least `costs - noise`, where the noise is geometric or Gumbel."""

    costs: Floats
    noise: Draw

    def chances(self, arithmetic: Arithmetic) -> Numbers:
        """Rung `i` wins with chance `p_i ∫₀¹ Π_{j≠i} (1 - t·p_j) dt`, which is a polynomial's."""
        if self.noise.family == "gumbel":
            leads = arithmetic.of(self.costs.min() - self.costs)
            weights = arithmetic.exp(leads / self.noise.scale)
            return weights / weights.sum()
        p = arithmetic.above(self.noise.family, (self.costs - self.costs.min()) / self.noise.scale)
        degree = int((p > 1e-18).sum())
        nodes, weights = _gauss_legendre(np.array([0.0, 1.0]), degree // 2 + 1)
        factors = 1 - np.multiply.outer(p, nodes)
        return p * ((factors.prod(axis=0) * weights) / factors).sum(axis=1)

    def script(self, rung: int, *, barely: bool) -> list[Floats]:
        """Noise that makes the rung win: by one point over its neighbours, or by far."""
        noise = np.zeros(len(self.costs))
        near = slice(max(rung - 1, 0), rung + 2) if barely else rung
        noise[near] = self.costs[near] - self.costs.min() + 1
        noise[rung] += 1 if barely else FAR
        return [noise]


@dataclass(frozen=True)
class FirstToPass:
    """The sparse vector technique: the first rung with `gaps + limit noise ≤ query noise`.

    The last gap stands for all the rungs from there on. `sign` is -1 if the code adds each noise
    to the other side.
    """

    gaps: Floats
    limit: Draw
    query: Draw
    sign: int = 1

    def chances(self, arithmetic: Arithmetic) -> Numbers:
        """An integral over the limit's noise, in panels that end at every kink."""
        gaps = self.gaps[:-1] / self.limit.scale
        kinks = np.append(-gaps, 0)
        low, high = kinks.min() - _REACH_IN_SCALES, kinks.max() + _REACH_IN_SCALES
        steps = np.linspace(low, high, min(_MOST_PANELS, int(high - low) // 2 + 1))
        edges = np.unique(np.concatenate([kinks, steps]))
        nodes, weights = _gauss_legendre(
            edges[edges >= 0] if self.limit.family == "geometric" else edges, _NODES_IN_PANEL
        )
        reached = arithmetic.density(self.limit.family, nodes) * weights
        outcomes, chances = {}, []
        for gap in gaps:
            if gap not in outcomes:
                z = (gap + nodes) * self.limit.scale / self.query.scale
                outcomes[gap] = (
                    arithmetic.above(self.query.family, z),
                    arithmetic.below(self.query.family, z),
                )
            passes, fails = outcomes[gap]
            chances.append((reached * passes).sum())
            reached = reached * fails
        return np.array([*chances, reached.sum()])

    def script(self, rung: int, *, barely: bool) -> list[Floats]:
        """Noise at which the rung passes and the one below fails: by one point, or by far."""
        limit = max(0, 1 - self.gaps.min()) + FAR
        queries = np.full(self.query.size, 4 * FAR)
        queries[:rung] = 0
        if barely:
            near = slice(max(rung - 1, 0), rung + 1)
            queries[near] = self.gaps[near] + limit - 1
            queries[rung] += 1
        return [self.sign * np.array([limit]), self.sign * queries]


def _gauss_legendre(edges: Floats, count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
