"""Reading an edge list into a simple graph."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dps4s._errors import InputError
from dps4s.queries.files._arrow import from_numpy, ranked_names
from dps4s.queries.files._lists import ListFile, is_name

_NOUN = r"(node|vertex|user|person|page|account|member|author)?(id|name)?"
_SOURCE = re.compile(rf"(source|src|from|start|sender|follower|citing|ego|parent){_NOUN}")
_TARGET = re.compile(
    rf"(target|tgt|dst|dest|destination|to|end|recipient|receiver|followee|followed|cited|alter"
    rf"|child|friend){_NOUN}"
)
_NUMBERED = re.compile(rf"(?=.{{3}}){_NOUN}[1a] (?=.{{3}}){_NOUN}[2b]|u v")
_NUMBER = re.compile(r"[-+]?[0-9][0-9.]*([eE][-+]?[0-9]+)?")
_MOST_TITLE_LINES = 10


@dataclass(frozen=True)
class Graph:
    """A simple graph whose nodes are numbered in the order of their names.

    The edges are sorted. An undirected edge is listed once, from its lower end.
    """

    directed: bool
    n_nodes: int = field(repr=False)
    tails: NDArray[np.int32] = field(repr=False)
    heads: NDArray[np.int32] = field(repr=False)


def simple_graph(
    tails: NDArray[np.int32], heads: NDArray[np.int32], n_nodes: int, *, directed: bool
) -> Graph:
    """The graph of these edges, without self-loops and repeats."""
    if not directed:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    keys = (tails.astype(np.int64) << 32 | heads)[tails != heads]
    keys.sort()
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return Graph(directed, n_nodes, (keys >> 32).astype(np.int32), keys.astype(np.int32))


def read_graph(
    path: str | os.PathLike[str],
    *,
    directed: bool = False,
    header: bool | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Graph:
    """Read a file with two node names on each line. Names are text, so `007` is not `7`.

    Further columns, comments that start with `#` or `%`, lines without two names, self-loops and
    repeated edges are left out. The file's form counts as public. Whatever part of it is not
    given is guessed from the first lines.
    """
    file = ListFile(Path(path), separator, encoding)
    if len(file.head) > 3 and all(len(cells) < 2 for cells in file.head):
        raise InputError(f"{path} is not an edge list: each line needs two node names")
    skip = _lines_above_edges(file.head) if header is None else int(header)
    names = file.head[skip - 1] if 0 < skip <= len(file.head) else []
    columns = _named_columns(names) or (0, 1)
    tails, heads = [], []
    for rows in file.rows(skip=skip, width=len(names) or None):
        tail, head = map(rows.column, columns)
        whole = from_numpy(is_name(tail) & is_name(head))
        tails.append(tail.filter(whole))
        heads.append(head.filter(whole))
    ids, n_nodes = ranked_names(tails + heads)
    return simple_graph(ids[: len(ids) // 2], ids[len(ids) // 2 :], n_nodes, directed=directed)


def _lines_above_edges(head: list[list[str]]) -> int:
    """A header has the usual names of its columns, or is text above nodes that are numbers."""
    first = head[:_MOST_TITLE_LINES]
    numbers = [sum(bool(_NUMBER.fullmatch(cell)) for cell in cells[:2]) for cells in head]
    above_numbers = next((index for index in range(len(first)) if numbers[index] == 2), None)
    for index, cells in enumerate(first[:above_numbers]):
        if _named_columns(cells):
            return index + 1
    # A line that names a numbered node is an edge, even if its other name is text.
    if above_numbers is None:
        skip = int(numbers[:1] == [0])
    else:
        skip = max((index + 1 for index in range(above_numbers) if not numbers[index]), default=0)
    rest = numbers[skip:]
    return skip if sum(map(bool, rest)) > 0.8 * len(rest) else 0


def _named_columns(cells: list[str]) -> tuple[int, int] | None:
    words = [re.sub(r"[\W_]", "", cell).lower() for cell in cells]
    sources = [index for index, word in enumerate(words) if _SOURCE.fullmatch(word)]
    targets = [index for index, word in enumerate(words) if _TARGET.fullmatch(word)]
    if sources and targets:
        return sources[0], targets[0]
    pairs = ((index, index + 1) for index in range(len(words) - 1))
    return next((p for p in pairs if _NUMBERED.fullmatch(f"{words[p[0]]} {words[p[1]]}")), None)
