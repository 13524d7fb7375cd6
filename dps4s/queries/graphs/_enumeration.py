"""Listing each copy of a pattern once, a chunk at a time.

Each function numbers its candidates, lets `flip` thin the numbers, and only then builds the
candidates that are left. A copy is exactly one candidate, so it gets exactly one coin.

Degrees decide the order of the work, but never the order of a unit's owners: that follows from
the nodes' numbers, and so from their names.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dps4s._data.rows import sorted_across
from dps4s.queries.graphs._edge_list import Graph, simple_graph

Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Chunks: TypeAlias = Iterator[tuple[Indices, ...]]
"""The owner columns of some units at a time."""
Flip: TypeAlias = Callable[[int], NDArray[np.bool_]] | None

_CHUNK = 1 << 17


def edges(graph: Graph, flip: Flip) -> Chunks:
    kept = slice(None) if flip is None else flip(len(graph.tails))
    yield graph.tails[kept], graph.heads[kept]


def fanouts(graph: Graph, flip: Flip) -> Chunks:
    """The source, and then its two targets."""
    for first, second in _pairs(_starts(graph)[graph.tails + 1], flip):
        yield graph.tails[first], graph.heads[first], graph.heads[second]


def two_paths(graph: Graph, flip: Flip) -> Chunks:
    """Along the path, from its lower end."""
    for middle, start, end in fanouts(_both_ways(graph), flip):
        yield start, middle, end


def three_paths(graph: Graph, flip: Flip) -> Chunks:
    """Along the path, in the direction in which its middle edge rises."""
    arcs = _both_ways(graph)
    starts = _starts(arcs)
    degrees = np.diff(starts)
    for edge, offset in _numbered(degrees[graph.tails] * degrees[graph.heads], flip):
        b, c = graph.tails[edge], graph.heads[edge]
        before, after = np.divmod(offset, degrees[c])
        a, d = arcs.heads[starts[b] + before], arcs.heads[starts[c] + after]
        simple = np.flatnonzero((a != c) & (d != b) & (a != d))
        yield a[simple], b[simple], c[simple], d[simple]


def triangles(graph: Graph, flip: Flip) -> Chunks:
    """In rising order. A triangle is found from its node of least degree."""
    ranked, nodes = _by_degree(graph)
    keys = ranked.tails.astype(np.int64) << 32 | ranked.heads
    # A 64-bit digest of each node's higher neighbours rules most pairs out without a search.
    bits = np.uint64(1) << (ranked.heads & 63).astype(np.uint64)
    digests = np.zeros(graph.n_nodes, dtype=np.uint64)
    np.bitwise_or.at(digests, ranked.tails, bits)
    head_digests = digests[ranked.heads]
    for first, second in _pairs(_starts(ranked)[ranked.tails + 1], flip):
        likely = np.flatnonzero((head_digests[first] & bits[second]) != 0)
        first, second = first[likely], second[likely]
        wanted = ranked.heads[first].astype(np.int64) << 32 | ranked.heads[second]
        closed = np.flatnonzero(keys.take(np.searchsorted(keys, wanted), mode="clip") == wanted)
        first, second = first[closed], second[closed]
        corners = ranked.tails[first], ranked.heads[first], ranked.heads[second]
        yield sorted_across([nodes[corner] for corner in corners])


def rectangles(graph: Graph, flip: Flip) -> Chunks:
    """In rising order. A 4-cycle is two 2-paths from its node of most degree to the opposite one.

    This is the method of Chiba and Nishizeki (1985).
    """
    ranked, nodes = _by_degree(graph)
    arcs = _both_ways(ranked)
    starts = _starts(arcs)
    rising = np.flatnonzero(arcs.tails < arcs.heads)
    rising = np.sort(arcs.heads[rising].astype(np.int64) << 32 | rising) & 0xFFFFFFFF
    tops, middles = arcs.heads[rising], arcs.tails[rising]
    n_lower = rising - starts[middles]
    for batch in _whole_runs(tops, n_lower):
        top, middle, counts = tops[batch], middles[batch], n_lower[batch]
        arc, offset = _all_numbered(counts)
        ends = top[arc].astype(np.int64) << 32 | arcs.heads[starts[middle][arc] + offset]
        order = np.argsort(ends)
        ends, between = ends[order], nodes[middle][arc[order]]
        run_ends = np.flatnonzero(np.diff(ends, append=-1)) + 1
        near, far = nodes[ends >> 32], nodes[ends & 0xFFFFFFFF]
        for first, second in _pairs(np.repeat(run_ends, np.diff(run_ends, prepend=0)), flip):
            yield sorted_across([near[first], far[first], between[first], between[second]])


def _starts(graph: Graph) -> Indices:
    """Where each node's edges start, and where the last node's end."""
    return np.append(0, np.cumsum(np.bincount(graph.tails, minlength=graph.n_nodes)))


def _both_ways(graph: Graph) -> Graph:
    tails, heads = np.append(graph.tails, graph.heads), np.append(graph.heads, graph.tails)
    return simple_graph(tails, heads, graph.n_nodes, directed=True)


def _by_degree(graph: Graph) -> tuple[Graph, Indices]:
    """The graph renumbered by rising degree, and the old number of each node."""
    degrees = np.bincount(np.append(graph.tails, graph.heads), minlength=graph.n_nodes)
    nodes = np.argsort(degrees, kind="stable").astype(np.int32)
    ranks = np.empty_like(nodes)
    ranks[nodes] = np.arange(graph.n_nodes)
    return simple_graph(ranks[graph.tails], ranks[graph.heads], len(nodes), directed=False), nodes


def _all_numbered(counts: Indices) -> tuple[Indices, Indices]:
    """Every `(i, k)` with `k < counts[i]`."""
    items = np.repeat(np.arange(len(counts)), counts)
    return items, np.arange(len(items)) - (np.cumsum(counts) - counts)[items]


def _numbered(counts: Indices, flip: Flip) -> Iterator[tuple[Indices, Indices]]:
    """The `(i, k)` with `k < counts[i]` whose coins land, in chunks."""
    bounds = np.append(0, np.cumsum(counts))
    total = int(bounds[-1])
    for start in range(0, total, _CHUNK):
        stop = min(start + _CHUNK, total)
        first, last = np.searchsorted(bounds, [start, stop - 1], side="right") - 1
        window = bounds[first : last + 2]
        if flip is None:
            numbers = np.arange(start, stop)
            items = np.repeat(np.arange(first, last + 1), np.diff(window.clip(start, stop)))
        else:
            numbers = np.flatnonzero(flip(stop - start)) + start
            items = np.searchsorted(window, numbers, side="right") + (first - 1)
        yield items, numbers - bounds[items]


def _pairs(run_ends: Indices, flip: Flip) -> Iterator[tuple[Indices, Indices]]:
    """The positions `i < j < run_ends[i]` whose coins land, in chunks."""
    for first, offset in _numbered(run_ends - np.arange(1, len(run_ends) + 1), flip):
        yield first, first + offset + 1


def _whole_runs(keys: Indices, sizes: Indices) -> Iterator[slice]:
    """Slices of sorted `keys` that split no run, and whose `sizes` add up to about a chunk."""
    totals = np.cumsum(sizes)
    start = 0
    while start < len(keys):
        last = np.searchsorted(totals, totals[start] + _CHUNK, side="right") - 1
        stop = int(np.searchsorted(keys, keys[last], side="right"))
        yield slice(start, stop)
        start = stop
