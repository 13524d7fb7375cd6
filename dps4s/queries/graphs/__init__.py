"""Edge lists, and the units of small patterns in them. Every node is a user."""

from dps4s.queries.graphs._edge_list import Graph, read_graph
from dps4s.queries.graphs._patterns import PATTERNS, max_units, pattern_source, pattern_units

__all__ = ["PATTERNS", "Graph", "max_units", "pattern_source", "pattern_units", "read_graph"]
