"""Seeded data of chosen shapes: light and heavy tails, small tables, and hard graphs."""

import numpy as np
from numpy.typing import NDArray

from dps4s import Units
from dps4s.queries.graphs import pattern_units
from dps4s.queries.graphs._edge_list import simple_graph

_SEED = 7
_TAIL_INDEX = 1.5
_ROWS_EACH = 10


def table(n_users: int, *, heavy: bool, owners: int = 1, summed: bool = False) -> Units:
    """Ten rows for each user on average, spread evenly or by Pareto's law.

    The weights of a sum are log-normal, and have no declared range beyond their sign.
    """
    generator = np.random.default_rng(_SEED)
    activity = 1 + generator.pareto(_TAIL_INDEX, n_users) if heavy else np.ones(n_users)
    n_rows = _ROWS_EACH * n_users
    users = generator.choice(n_users, (n_rows, owners), p=activity / activity.sum())
    if not summed:
        return Units(users)
    return Units(users, generator.lognormal(3, 1, n_rows), weight_range=(0, np.inf))


def dense_graph(n_nodes: int, pattern: str) -> Units:
    """Half of all possible edges, so that every user is about as heavy as the heaviest."""
    tails, heads = np.triu_indices(n_nodes, 1)
    kept = np.random.default_rng(_SEED).random(len(tails)) < 0.5
    return _copies(tails[kept], heads[kept], n_nodes, pattern)


def hub_graph(n_nodes: int, pattern: str) -> Units:
    """A sparse random graph, and one node that is next to every other."""
    tails, heads = np.random.default_rng(_SEED).integers(n_nodes, size=(2, 4 * n_nodes))
    tails, heads = np.append(tails, np.arange(n_nodes)), np.append(heads, np.zeros(n_nodes))
    return _copies(tails, heads, n_nodes, pattern)


def in_groups(units: Units, n_groups: int) -> Units:
    """The same counted units, each in a random group."""
    groups = np.random.default_rng(_SEED).integers(n_groups, size=len(units.owners))
    return Units(units.owners, groups=groups, n_groups=n_groups)


def _copies(tails: NDArray, heads: NDArray, n_nodes: int, pattern: str) -> Units:
    graph = simple_graph(tails.astype(np.int32), heads.astype(np.int32), n_nodes, directed=False)
    return pattern_units(graph, pattern)
