"""The query for the units of a measure."""

from collections.abc import Sequence
from dataclasses import replace

from dps4s._data.layout import Layout, Placing, WeightGrid
from dps4s.queries.dialects._guard import Value
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.sql.aggregates._entry import clamped
from dps4s.queries.sql.ir._casts import constant, to_float
from dps4s.queries.sql.ir._operations import all_of, arithmetic, compare, is_null, not_null, pick
from dps4s.queries.sql.ir._operators import Operator, Primitive
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    INTEGER,
    TRUE,
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Inline,
    Source,
    output_column,
)
from dps4s.queries.sql.ownership._owners import Owned, owner_columns
from dps4s.queries.sql.plan._domains import Factor, count
from dps4s.queries.sql.plan._measures import Measure, split_filters
from dps4s.queries.sql.schema._database import Database


def unit_query(
    measure: Measure,
    owned: Sequence[Owned],
    factors: Sequence[Factor],
    layout: Layout,
    database: Database,
    placing: Placing | None = None,
) -> UnitQuery:
    """The units of a measure, on the layout's grid. A row whose key is in no group has none."""
    n_keys = sum(len(factor.positions) for factor in factors)
    block, keys, selected = unit_rows(measure, owned, n_keys, layout.grid, placing)
    block, group = numbered(block, keys, factors)
    weight = {"w": selected.pop("w")} if measure.power else {}
    selected |= {"grp": group} if layout.n_groups > 1 else {}
    selected |= weight
    sql = database.render([block.select(selected.values())], list(selected))
    return UnitQuery(sql, owner_columns(owned)[0], layout)


def unit_rows(
    measure: Measure,
    owned: Sequence[Owned],
    n_keys: int,
    grid: WeightGrid,
    placing: Placing | None = None,
) -> tuple[Block, list[Column], dict[str, Expr]]:
    """One row for each unit; its keys; and its owners and weight, by their names in a query."""
    kinds, owners = owner_columns(owned)
    is_plain = measure.power == 1 and placing in (None, Placing())
    branches = []
    for each, own in zip(owned, owners, strict=True):
        tests, values = split_filters(each.block.outputs[measure.aggregate.position])
        if is_plain:
            weight, test = _weight(values[0], grid)
            tests, values = [*tests, test], (weight,)
        elif measure.power:
            values = (to_float(values[0]),)
        else:
            tests += map(not_null, values)
        branches.append(
            each.block.where(*tests).select((*each.block.outputs[:n_keys], *own, *values))
        )
    width = len(branches[0].outputs)
    # A distinct value counts once for each set of owners, so its unit goes with any one of them.
    distinct = measure.aggregate.function is Primitive.COUNT_DISTINCT
    rows = Source(Derived(tuple(branches), tuple(range(width)) if distinct else None))
    block, columns = Block((rows,)), [output_column(rows, position) for position in range(width)]
    selected: dict[str, Expr] = dict(zip(owner_names(kinds), columns[n_keys:], strict=False))
    if is_plain:
        selected["w"] = columns[-1]
    elif measure.power:
        selected["w"], test = _weight(_placed(columns[-1], measure, placing), grid)
        block = block.where(test)
    return block, columns[:n_keys], selected


def owner_names(kinds: Sequence[tuple[str, int]]) -> list[str]:
    return [f"o{index}_{part}" for index, (_, parts) in enumerate(kinds) for part in range(parts)]


def _placed(value: Expr, measure: Measure, placing: Placing | None) -> Expr:
    """One too far out for a float is NULL, like any overflow."""
    if measure.power == 2 and not measure.bounds.empty:
        value = clamped(value, measure.bounds)
    if placing:
        value = arithmetic(Operator.SUBTRACT, value, constant(placing.centre))
        value = arithmetic(Operator.MULTIPLY, value, constant(1 / placing.scale))
    return arithmetic(Operator.MULTIPLY, value, value) if measure.power == 2 else value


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


def numbered(block: Block, keys: Sequence[Expr], factors: Sequence[Factor]) -> tuple[Block, Expr]:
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
