"""The outer query, which is run on released values and on nothing else."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dps4s._data.sample import Floats
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.dialects.functions._sizes import ValueRange
from dps4s.queries.sql.ir._bounds import around, evaluate
from dps4s.queries.sql.ir._casts import MAX_DIGITS
from dps4s.queries.sql.ir._local import arrow_column, run_locally
from dps4s.queries.sql.ir._render import Renderer
from dps4s.queries.sql.ir._tree import (
    FLOAT,
    INTEGER,
    NUMBERS,
    Block,
    Column,
    Constant,
    Derived,
    Expr,
    Released,
    Role,
    Source,
    free_columns,
    is_released,
    made_column,
    operands,
    output_column,
    walk,
)
from dps4s.queries.sql.plan._domains import Key

Interval = tuple[float, float]
_LARGEST_COUNT = 2.0**62
_ENDS = (Role.LOW, Role.HIGH)


@dataclass(frozen=True)
class Figures:
    """A grouping's keys, and for each of its aggregates, the groups' values and intervals.

    Those of spare groups, beyond the keys, are dropped.
    """

    keys: Sequence[Key]
    values: Sequence[Floats]
    intervals: Sequence[Floats] | None = None


@dataclass(frozen=True)
class Answer:
    rows: list[tuple[Any, ...]]
    intervals: list[tuple[Interval | None, ...]]


class Top(NamedTuple):
    """The `size` groups in which an aggregate is largest."""

    aggregate: int
    size: int


@dataclass(frozen=True)
class OuterQuery:
    """Each branch's outputs are the columns, and then one value for each term of `order`."""

    columns: tuple[str, ...]
    branches: Sequence[Block]
    order: Sequence[str]
    offset: int
    limit: int | None

    @property
    def releases(self) -> list[Source]:
        return _releases(self.branches)

    @property
    def measures_per_cell(self) -> int:
        cells = (cell for branch in self.branches for cell in branch.outputs[: len(self.columns)])
        return max(1, *(len(_measures(cell)) for cell in cells))

    def measures_of(self, column: int) -> set[tuple[Source, int]]:
        """Each release and aggregate whose noise is in a column."""
        return {each for branch in self.branches for each in _measures(branch.outputs[column])}

    @property
    def top(self) -> Top | None:
        """If the query shows only the first groups of one grouping, by one of its aggregates."""
        [branch, *others] = self.branches
        if others or branch.conditions or len(branch.all_sources) > 1 or not self.order:
            return None
        first = branch.outputs[len(self.columns)]
        if not (self.limit and self.order[0].startswith("DESC") and is_released(first)):
            return None
        assert isinstance(first, Column)
        return Top(first.position, self.offset + self.limit)

    def answer(self, figures: Sequence[Figures]) -> Answer:
        """The rows, given the figures of each of `releases`."""
        names = {source: f"released{index}" for index, source in enumerate(self.releases)}
        tables = {names[s]: _table(s, each) for s, each in zip(names, figures, strict=True)}
        width = len(self.columns)
        parts = [
            list(dict.fromkeys(part for cell in branch.outputs[:width] for part in _parts(cell)))
            for branch in self.branches
        ]
        fetched = run_locally(self._sql(names, parts), tables)
        rows = fetched[self.offset :][: self.limit]
        start = width + len(self.order)
        intervals = []
        for row in rows:
            branch, ends = row[start], row[start + 1]
            known = {
                part: ValueRange(*ends[2 * index : 2 * index + 2])
                if ends[2 * index] is not None
                else around([])
                for index, part in enumerate(parts[branch])
            }
            cells = zip(row, self.branches[branch].outputs[:width], strict=False)
            intervals.append(tuple(_interval(value, cell, known) for value, cell in cells))
        return Answer([tuple(map(_plain, row[:width])) for row in rows], intervals)

    def _sql(self, names: Mapping[Source, str], parts: Sequence[Sequence[Expr]]) -> str:
        selects = []
        for index, (branch, own) in enumerate(zip(self.branches, parts, strict=True)):
            released = [source for source in branch.all_sources if source in names]
            ends = [end for part in own for end in _ends(part)]
            places = [Column(source, "place", INTEGER) for source in released]
            outputs = [f"c{position}" for position in range(len(branch.outputs))]
            end_names = [f"e{position}" for position in range(len(ends))]
            place_names = [f"p{position}" for position in range(len(places))]
            inner = Renderer(guard_for("duckdb"), lambda source, _: names[source]).union(
                [branch.select((*branch.outputs, *ends, *places))],
                outputs + end_names + place_names,
            )
            floats = ", ".join(f"CAST({name} AS DOUBLE)" for name in end_names)
            selects.append(
                f"SELECT {', '.join(outputs)}, {index} AS branch, [{floats}] AS ends, "
                f"[{', '.join(place_names)}] AS places FROM ({inner})"
            )
        terms = [f"c{len(self.columns) + index} {way}" for index, way in enumerate(self.order)]
        return f"{' UNION ALL '.join(selects)} ORDER BY {', '.join([*terms, 'branch', 'places'])}"


def _releases(branches: Sequence[Block]) -> list[Source]:
    sources = (part for branch in branches for part in reversed(list(walk(branch))))
    found = (s for s in sources if isinstance(s, Source) and isinstance(s.relation, Released))
    return list(dict.fromkeys(found))


def _measures(expr: Expr) -> set[tuple[Source, int]]:
    found: set[tuple[Source, int]] = set()
    for column in free_columns(expr):
        relation = column.source.relation
        if isinstance(relation, Derived):
            found.update(*(_measures(b.outputs[column.position]) for b in relation.branches))
        elif isinstance(relation, Released) and is_released(column):
            found.update((column.source, part) for part in relation.measures_of(column.position))
    return found


def _is_noisy(column: Column) -> bool:
    relation = column.source.relation
    if isinstance(relation, Derived):
        outputs = (branch.outputs[column.position] for branch in relation.branches)
        return any(_is_noisy(inner) for output in outputs for inner in free_columns(output))
    return is_released(column)


def _parts(expr: Expr) -> Iterator[Expr]:
    """What an interval is worked out from: the noisy columns, and the largest exact numbers."""
    if isinstance(expr, Column) or not any(map(_is_noisy, free_columns(expr))):
        if expr.type.kind in (*NUMBERS, "boolean") and not isinstance(expr, Constant):
            yield expr
    else:
        yield from (part for operand in operands(expr) for part in _parts(operand))


def _ends(part: Expr) -> tuple[Expr, Expr]:
    if not (isinstance(part, Column) and _is_noisy(part)):
        return part, part
    if is_released(part):
        low, high = (made_column(part.source, end, part.position, FLOAT) for end in _ENDS)
        return low, high
    return Constant(-math.inf, FLOAT), Constant(math.inf, FLOAT)


def _interval(value: object, cell: Expr, known: Mapping[Expr, ValueRange]) -> Interval | None:
    noisy = cell.type.kind in NUMBERS and any(map(_is_noisy, free_columns(cell)))
    if not noisy or not isinstance(value, int | float | Decimal):
        return None
    bounds = evaluate(cell, known.get) | around([value])
    return float(bounds.low), float(bounds.high)


def _plain(value: object) -> object:
    """A decimal without the zeros that only its type gave it."""
    if not isinstance(value, Decimal):
        return value
    return Decimal(f"{value.normalize(Context(prec=MAX_DIGITS)):f}")


def _table(source: Source, figures: Figures) -> Any:
    assert isinstance(source.relation, Released)
    grouping = source.relation.grouping
    columns = {"place": pa.array(np.arange(len(figures.keys)))}
    for position in grouping.keys or ():
        column = output_column(source, position)
        columns[column.name] = arrow_column([key[position] for key in figures.keys], column.type)
    for index, aggregate in enumerate(grouping.aggregates):
        value = np.asarray(figures.values[index], dtype=np.float64)
        low, high = (value, value) if figures.intervals is None else figures.intervals[index].T
        value, low, high = (each[: len(figures.keys)] for each in (value, low, high))
        if aggregate.function.counts:
            value, low, high = np.rint(value), np.floor(low), np.ceil(high)
            value = np.clip(value, -_LARGEST_COUNT, _LARGEST_COUNT).astype(np.int64)
        by_role = {Role.AGGREGATE: value, Role.LOW: low + 0.0, Role.HIGH: high + 0.0}
        for role, cells in by_role.items():
            columns[role.column_name(index)] = pa.array(cells)
    return pa.table(columns)
