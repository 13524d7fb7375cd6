"""The flags that name a graph or a file of units, and the answer printed for them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dps4s._display.progress import stage
from dps4s.cli._answers import Interval, print_answer
from dps4s.cli._output import Format

if TYPE_CHECKING:
    from dps4s._data.sample import UnitSource
    from dps4s.mechanisms import Release
    from dps4s.queries.graphs import Graph

DEFAULT_OWNERS = 4

Pattern = Annotated[
    str, typer.Option(help="edge, path2, path3, triangle, rectangle or the directed fanout2.")
]
MaxDegree = Annotated[
    int | None, typer.Option(help="A public bound on the degree, from which Δ is derived.")
]
Owners = Annotated[int, typer.Option(help="The most owners that a line can have. It is public.")]
MaxGroups = Annotated[
    int | None,
    typer.Option(help="A public bound on the files that name any one owner. It lowers the noise."),
]
WeightRange = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="A public range to which weights are clamped."),
]

_FORM = "The file's form, if it is not to be guessed"
Header = Annotated[
    bool | None, typer.Option(help="Whether the first line names columns.", rich_help_panel=_FORM)
]
Separator = Annotated[
    str | None, typer.Option(help="One of , ; | : tab space.", rich_help_panel=_FORM)
]
Encoding = Annotated[str | None, typer.Option(help="Such as cp1252.", rich_help_panel=_FORM)]


def pattern_bound(pattern: str, max_degree: int | None, max_units: int | None) -> int | None:
    """The lower of the two bounds on a node's units that were given."""
    from dps4s.queries import graphs

    derived = None if max_degree is None else max(1, graphs.max_units(pattern, max_degree))
    return min((bound for bound in (derived, max_units) if bound is not None), default=None)


def graph_for(path: Path, pattern: str, **form: Any) -> "Graph":
    """An edge list, read as directed or not to suit the pattern."""
    from dps4s.queries import graphs

    directed = graphs.find_pattern(pattern).directed
    stage("reading the graph")
    return graphs.read_graph(path, directed=directed, **form)


def file_source(path: Path, **form: Any) -> tuple["UnitSource", list[str] | None]:
    """The units in a file or a folder, and the names of a folder's groups."""
    from dps4s.queries.files import read_units
    from dps4s.units import MemorySource

    stage("reading the files")
    units, names = read_units(path, **form)
    return MemorySource(units), names


def print_release(
    release: "Release", column: str, groups: Sequence[str] | None, form: Format
) -> None:
    """Print one row for each group, or a single number."""
    rows: list[list[Any]] = [[value] for value in release.values.tolist()]
    intervals: list[list[Interval]] = [[bar] for bar in release.intervals.tolist()]
    if groups is None:
        print_answer([column], rows, intervals, release, form)
    else:
        rows = [[name, *row] for name, row in zip(groups, rows, strict=True)]
        print_answer(["group", column], rows, [[None, *bars] for bars in intervals], release, form)
