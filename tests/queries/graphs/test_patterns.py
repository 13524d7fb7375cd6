from collections import Counter
from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s._data.sample import Sampling
from dps4s._errors import InputError
from dps4s.queries.graphs import (
    _enumeration,
    max_units,
    pattern_source,
    pattern_units,
    read_graph,
)
from dps4s.queries.graphs._edge_list import simple_graph
from dps4s.queries.graphs._patterns import PATTERNS

# The edges of each pattern, which of its symmetric listings counts, and the order of its owners.
SHAPES = {
    "edge": ([(0, 1)], lambda n: n[0] < n[1], tuple),
    "path2": ([(0, 1), (1, 2)], lambda n: n[0] < n[2], tuple),
    "path3": ([(0, 1), (1, 2), (2, 3)], lambda n: n[1] < n[2], tuple),
    "triangle": ([(0, 1), (1, 2), (0, 2)], lambda n: n[0] < n[1] < n[2], sorted),
    "rectangle": (
        [(0, 1), (1, 2), (2, 3), (3, 0)],
        lambda n: n[0] == min(n) and n[1] < n[3],
        sorted,
    ),
    "fanout2": ([(0, 1), (0, 2)], lambda n: n[1] < n[2], tuple),
}


def graph_of(edges):
    tails, heads = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    return simple_graph(tails, heads, int(np.max(edges, initial=-1)) + 1, directed=True)


def both_ways(edges):
    return [*edges, *((b, a) for a, b in edges)]


def brute_force(edges, pattern):
    shape, counts, order = SHAPES[pattern]
    arcs = set(edges if PATTERNS[pattern].directed else both_ways(edges))
    return Counter(
        tuple(order(nodes))
        for nodes in permutations({n for arc in arcs for n in arc}, PATTERNS[pattern].n_nodes)
        if counts(nodes) and all((nodes[a], nodes[b]) in arcs for a, b in shape)
    )


def counted(owners):
    return Counter(map(tuple, owners.tolist()))


@pytest.mark.parametrize("pattern", PATTERNS)
@settings(max_examples=30)
@given(st.lists(st.tuples(*[st.integers(0, 7)] * 2), max_size=40), st.sampled_from([3, 1000]))
def test_units_are_those_of_brute_force(pattern, edges, chunk):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_enumeration, "_CHUNK", chunk)
        owners = pattern_units(graph_of(edges), pattern).owners
    assert owners.dtype == np.int32
    assert counted(owners) == brute_force(edges, pattern)
    degrees = Counter(a for a, b in set(both_ways(edges)) if a != b)
    loads = np.bincount(owners.ravel(), minlength=1)
    assert loads.max() <= max_units(pattern, max(degrees.values(), default=1))


def tree(degree, depth=3):
    edges, level = [], [0]
    for step in range(depth):
        start = len(edges)
        for node in level:
            edges += [(node, len(edges) + 1 + i) for i in range(degree - bool(step))]
        level = [child for _, child in edges[start:]]
    return edges


@pytest.mark.parametrize("degree", [2, 3, 5])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_bound_is_reached(pattern, degree):
    extremal = {
        "triangle": list(combinations(range(degree + 1), 2)),
        "rectangle": list(product(range(degree), range(degree, 2 * degree))),
    }.get(pattern, tree(degree))
    edges = both_ways(extremal)
    assert max(Counter(a for a, _ in edges).values()) == degree
    owners = pattern_units(graph_of(edges), pattern).owners
    assert np.bincount(owners.ravel()).max() == max_units(pattern, degree)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_each_unit_has_its_own_coin(pattern, monkeypatch):
    monkeypatch.setattr(_enumeration, "_CHUNK", 500)
    graph = graph_of(list(combinations(range(9), 2)))
    source, everything = pattern_source(graph, pattern), pattern_units(graph, pattern).owners
    samples = [counted(source.owners(Sampling(0.25, bytes([key])))) for key in range(200)]
    assert all(sample <= counted(everything) for sample in samples)
    assert set().union(*samples) == set(counted(everything))
    sizes = [sample.total() for sample in samples]
    assert np.mean(sizes) == pytest.approx(len(everything) / 4, rel=0.06)
    assert np.var(sizes) == pytest.approx(len(everything) * 3 / 16, rel=0.35)
    with source.sample(Sampling(0.25, b"\0")) as sample:
        assert sample.totals().tolist() == sizes[:1]


def test_sampling_by_first_owner_keeps_all_of_a_kept_node():
    graph = graph_of(list(combinations(range(20), 2)))
    everything = pattern_units(graph, "path2").owners
    kept = pattern_source(graph, "path2").owners(Sampling(0.5, b"k", "first_owner"))
    assert 0 < len(kept) < len(everything)
    assert counted(kept) == counted(everything[np.isin(everything[:, 0], kept[:, 0])])


def test_refusals():
    undirected = simple_graph(*np.array([[0], [1]], dtype=np.int32), 2, directed=False)
    with pytest.raises(InputError, match="directed=True"):
        pattern_units(undirected, "fanout2")
    with pytest.raises(InputError, match="did you mean triangle"):
        pattern_units(undirected, "triangles")
    with pytest.raises(InputError, match="max_degree"):
        max_units("edge", 0)


# The counts published by the authors of R2T.
@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("amazon", [925_872, 9_752_186, 667_129, 3_125_323]),
        ("deezer", [846_915, 21_820_149, 794_210, 11_866_271]),
    ],
)
def test_published_counts(real_data, name, counts):
    graph = read_graph(real_data / "graphs" / f"{name}.txt.gz")
    patterns = ["edge", "path2", "triangle", "rectangle"]
    assert [len(pattern_units(graph, pattern).owners) for pattern in patterns] == counts
