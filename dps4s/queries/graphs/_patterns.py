"""The patterns that can be counted, their units, and how many of them one node can own."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import comb
from numbers import Integral
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from dps4s._data.coins import Coins
from dps4s._data.layout import Layout
from dps4s._data.memory import MemorySample
from dps4s._data.sample import Sample, Sampling, UnitSource
from dps4s._errors import InputError
from dps4s.queries._names import suggestion
from dps4s.queries.graphs import _enumeration
from dps4s.queries.graphs._edge_list import Graph, simple_graph
from dps4s.queries.graphs._enumeration import Chunks, Flip
from dps4s.units import Units


@dataclass(frozen=True)
class Pattern:
    """A small graph. Its copies have distinct nodes, and may have further edges among them."""

    n_nodes: int
    directed: bool
    _copies: Callable[[Graph, Flip], Chunks] = field(repr=False)
    _most_at_a_node: Callable[[int], int] = field(repr=False)


def _most_two_paths(degree: int) -> int:
    """A node is the middle of `C(D, 2)` and an end of `D(D - 1)`, as in a tree."""
    return comb(degree, 2) + degree * (degree - 1)


def _most_three_paths(degree: int) -> int:
    """A node is an end of `D(D - 1)²` and next to an end of as many, as in a tree."""
    return 2 * degree * (degree - 1) ** 2


def _most_triangles(degree: int) -> int:
    """Each pair of neighbours closes at most one, as in a complete graph."""
    return comb(degree, 2)


def _most_rectangles(degree: int) -> int:
    """Each pair of neighbours shares at most `D - 1` others, as in a complete bipartite graph."""
    return comb(degree, 2) * (degree - 1)


PATTERNS: Mapping[str, Pattern] = MappingProxyType(
    {
        "edge": Pattern(2, False, _enumeration.edges, lambda degree: degree),
        "path2": Pattern(3, False, _enumeration.two_paths, _most_two_paths),
        "path3": Pattern(4, False, _enumeration.three_paths, _most_three_paths),
        "triangle": Pattern(3, False, _enumeration.triangles, _most_triangles),
        "rectangle": Pattern(4, False, _enumeration.rectangles, _most_rectangles),
        "fanout2": Pattern(3, True, _enumeration.fanouts, _most_two_paths),
    }
)


def max_units(pattern: str, max_degree: int) -> int:
    """The most copies of `pattern` that one node can lie on, and at least 1.

    For a directed pattern, `max_degree` bounds both the in-degree and the out-degree.

    >>> max_units("path2", 1024)
    1571328
    """
    if isinstance(max_degree, bool) or not isinstance(max_degree, Integral) or max_degree < 1:
        raise InputError(f"max_degree must be a whole number from 1 up, not {max_degree}")
    return max(find_pattern(pattern)._most_at_a_node(int(max_degree)), 1)


def pattern_units(graph: Graph, pattern: str) -> Units:
    """One unit for each copy of `pattern`, owned by its nodes."""
    return Units(_PatternSource(graph, pattern).owners(Sampling()))


def pattern_source(graph: Graph, pattern: str) -> UnitSource:
    """The units of `pattern_units`, of which only the sampled ones are ever held in memory."""
    return _PatternSource(graph, pattern)


class _PatternSource:
    def __init__(self, graph: Graph, pattern: str) -> None:
        self._pattern = find_pattern(pattern)
        if self._pattern.directed and not graph.directed:
            raise InputError(f"{pattern} needs a graph that was read with directed=True")
        if graph.directed and not self._pattern.directed:
            graph = simple_graph(graph.tails, graph.heads, graph.n_nodes, directed=False)
        self._graph = graph

    @property
    def layout(self) -> Layout:
        return Layout(self._pattern.n_nodes)

    @contextmanager
    def sample(self, sampling: Sampling) -> Iterator[Sample]:
        yield MemorySample(self.layout, self.owners(sampling), None, None)

    def owners(self, sampling: Sampling) -> NDArray[np.int32]:
        owners = np.empty((0, self._pattern.n_nodes), dtype=np.int32)
        filled = 0
        for columns in self._chunks(sampling):
            end = filled + len(columns[0])
            if end > len(owners):
                # Growing in place never holds the units twice, as joining chunks would.
                owners.resize((end + end // 8, len(columns)), refcheck=False)
            for index, column in enumerate(columns):
                owners[filled:end, index] = column
            filled = end
        owners.resize((filled, self._pattern.n_nodes), refcheck=False)
        return owners

    def _chunks(self, sampling: Sampling) -> Chunks:
        copies, flip = self._pattern._copies, Coins(sampling).flip
        if sampling.rate >= 1:
            yield from copies(self._graph, None)
        elif sampling.by == "unit":
            yield from copies(self._graph, flip)
        else:
            kept_nodes = flip(self._graph.n_nodes)
            for columns in copies(self._graph, None):
                kept = np.flatnonzero(kept_nodes[columns[0]])
                yield tuple(column[kept] for column in columns)


def find_pattern(name: str) -> Pattern:
    """The pattern of this name, or an error that suggests one."""
    if name not in PATTERNS:
        hint = suggestion(name, PATTERNS) or f"; choose from {', '.join(PATTERNS)}"
        raise InputError(f"there is no pattern {name}{hint}")
    return PATTERNS[name]
