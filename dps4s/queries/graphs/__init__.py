"""Edge lists, and the units of small patterns in them. Every node is a user."""

from dps4s.queries.graphs._edge_list import Graph, read_graph
from dps4s.queries.graphs._patterns import find_pattern as find_pattern
from dps4s.queries.graphs._patterns import max_units, pattern_units
from dps4s.queries.graphs._patterns import pattern_source as pattern_source

__all__ = ["Graph", "max_units", "pattern_units", "read_graph"]
