"""One count or sum of a released grouping, and the query for its units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dps4s._data.layout import COUNT_GRID, Layout, WeightGrid
from dps4s.queries.dialects._guard import Value
from dps4s.queries.dialects.functions._sizes import ValueRange, hull
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.sql.ir._casts import constant, to_float
from dps4s.queries.sql.ir._operations import all_of, compare, is_null, not_null, pick
from dps4s.queries.sql.ir._operators import Operator, Primitive
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    INTEGER,
    TRUE,
    Aggregate,
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Inline,
    Released,
    Source,
    is_call,
    operands,
    output_column,
)
from dps4s.queries.sql.ownership._owners import Owned, owner_columns
from dps4s.queries.sql.plan._domains import Factor, count
from dps4s.queries.sql.resolve._syntax import refused
from dps4s.queries.sql.schema._database import Database
from dps4s.queries.sql.schema._ranges import bounds_in

_LARGEST, _SMALLEST = 1e100, 1e-100


@dataclass(frozen=True)
class Measure:
    """What one run of a mechanism releases, for every group."""

    text: str
    aggregate: Aggregate
    grid: WeightGrid


def plan_measures(released: Released, owned: Sequence[Owned], database: Database) -> list[Measure]:
    """`owned` are the branches of the grouping, with their owners."""
    grouping = released.grouping
    if not grouping.aggregates:
        why = "only counts and sums are released"
        raise refused("GROUP BY with no aggregate", why, "add count(*)")
    named = zip(released.aggregate_texts, grouping.aggregates, strict=True)
    return [_measure(text, aggregate, grouping, owned, database) for text, aggregate in named]


def _measure(
    text: str, aggregate: Aggregate, grouping: Derived, owned: Sequence[Owned], database: Database
) -> Measure:
    position = aggregate.position
    if aggregate.function is Primitive.COUNT_DISTINCT:
        for each in owned:
            if not each.fixes_owners(_split(each.block.outputs[position])[1]):
                raise refused(
                    f"the {text}",
                    "rows with one value can have different owners, so one user could change "
                    "what others add",
                    "count a user's key, in a query whose rows have no other owner",
                )
    if aggregate.function.counts:
        return Measure(text, aggregate, COUNT_GRID)
    weights = [(branch.outputs[position], branch) for branch in grouping.branches]
    bounds = hull(bounds_in(weight, branch, database) for weight, branch in weights)
    return Measure(text, aggregate, _grid(bounds, whole=weights[0][0].type == INTEGER))


def _grid(bounds: ValueRange, *, whole: bool) -> WeightGrid:
    low, high = (0.0, 1.0) if bounds.empty else (bounds.low, bounds.high)
    if max(-low, high) > _LARGEST:
        low = -math.inf if low < -_LARGEST else min(low, 0)
        high = math.inf if high > _LARGEST else max(high, 0)
    elif max(-low, high) < _SMALLEST:
        low, high = -_SMALLEST if low < 0 else 0.0, 1.0 if whole or low == high == 0 else _SMALLEST
    return WeightGrid.for_range(low, high, whole=whole)


def _split(value: Expr) -> tuple[list[Expr], tuple[Expr, ...]]:
    """The filters in a `CASE WHEN ... THEN ... END`, as FILTER makes, and the values under them."""
    parts = operands(value)
    if is_call(value, Operator.CASE) and len(parts) == 3 and parts[2] == Constant(None, value.type):
        tests, inner = _split(parts[1])
        return [parts[0], *tests], inner
    return [], parts if is_call(value, Operator.ROW) else (value,)


def _weight(value: Expr, grid: WeightGrid) -> tuple[Expr, Expr]:
    """A float, and the filter that leaves it never NULL.

    An engine would work out a filter before the join, for every row. So where a weight of zero
    survives the clamp, NULL becomes zero instead, which adds as little.
    """
    weight = to_float(value)
    if isinstance(value, Column | Constant):
        return weight, not_null(value)
    if grid.low <= 0 <= grid.high:
        return pick(Operator.COALESCE, [weight, constant(0.0)]), TRUE
    return weight, not_null(weight)


def unit_query(
    measure: Measure,
    owned: Sequence[Owned],
    factors: Sequence[Factor],
    n_groups: int,
    database: Database,
    max_groups: tuple[int | None, ...] = (),
) -> UnitQuery:
    """The units of a measure. A row whose key is in no group has none."""
    kinds, owners = owner_columns(owned)
    n_keys = sum(len(factor.positions) for factor in factors)
    weighted = measure.grid != COUNT_GRID
    branches = []
    for each, own in zip(owned, owners, strict=True):
        tests, values = _split(each.block.outputs[measure.aggregate.position])
        if weighted:
            weight, test = _weight(values[0], measure.grid)
            tests, values = [*tests, test], (weight,)
        else:
            tests += map(not_null, values)
        branches.append(
            each.block.where(*tests).select((*each.block.outputs[:n_keys], *own, *values))
        )
    width = len(branches[0].outputs)
    # A distinct value counts once for each set of owners, so its unit goes with any one of them.
    distinct = measure.aggregate.function is Primitive.COUNT_DISTINCT
    rows = Source(Derived(tuple(branches), tuple(range(width)) if distinct else None))
    columns = [output_column(rows, position) for position in range(width)]

    block, group = _numbered(Block((rows,)), columns[:n_keys], factors)
    names = [f"o{index}_{part}" for index, (_, parts) in enumerate(kinds) for part in range(parts)]
    selected: dict[str, Expr] = dict(zip(names, columns[n_keys:], strict=False))
    layout = Layout(len(kinds), n_groups, measure.grid, max_groups)
    if layout.n_groups > 1:
        selected["grp"] = group
    if weighted:
        selected["w"] = columns[-1]
    return UnitQuery(
        database.render([block.select(selected.values())], list(selected)), kinds, layout
    )


def _numbered(block: Block, keys: Sequence[Expr], factors: Sequence[Factor]) -> tuple[Block, Expr]:
    """Join each factor's table of keys, which holds that factor's share of the group's number."""
    shares = []
    for index, factor in enumerate(factors):
        own = [keys[position] for position in factor.positions]
        stride = count(factors[index + 1 :])
        rows = [(*row, number * stride) for number, row in enumerate(factor.rows)]
        table = Source(Inline(rows, (*(key.type for key in own), INTEGER)))
        block = replace(block, sources=(*block.sources, table))
        for column, key in enumerate(own):
            values = [row[column] for row in factor.rows]
            block = block.where(_matches(key, output_column(table, column), values))
        shares.append(output_column(table, len(own)))
    return block, Call(Operator.ADD_SMALL, tuple(shares), INTEGER)


def _matches(key: Expr, listed: Expr, values: Sequence[Value]) -> Expr:
    """Equality under which NULL matches NULL, in a form that every engine joins by hashing."""
    # Not by `compare`, which would spell the groups as ids and so could put a row in two of them.
    if None not in values:
        return Call(Operator.EQUAL, (key, listed), BOOLEAN)
    examples = [Constant(v, key.type) for v in values if v is not None]
    tests = [compare(Operator.EQUAL, is_null(key), is_null(listed))]
    for example in examples[:1]:
        filled = (Call(Operator.COALESCE, (side, example), key.type) for side in (key, listed))
        tests.append(Call(Operator.EQUAL, tuple(filled), BOOLEAN))
    return all_of(tests)
