"""One count or sum of a released grouping, and the grid of its weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dps4s._data.layout import COUNT_GRID, Placing, WeightGrid
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects.functions._sizes import ValueRange, hull
from dps4s.queries.sql.ir._equalities import Determined
from dps4s.queries.sql.ir._operators import Operator, Primitive
from dps4s.queries.sql.ir._tree import (
    INTEGER,
    Aggregate,
    Constant,
    Expr,
    Released,
    is_call,
    operands,
)
from dps4s.queries.sql.ownership._owners import Owned
from dps4s.queries.sql.resolve._syntax import refused
from dps4s.queries.sql.schema._database import Database
from dps4s.queries.sql.schema._ranges import bounds_in

_LARGEST, _SMALLEST = 1e100, 1e-100
# Beyond this, a range leaves a coarser grid than none does.
_LOOSEST_RANGE = 2.0**60
# In released scales. A threshold below this would cut into most users.
_LEAST_THRESHOLD = 2.0**-6
_ONE = ValueRange(1, 1)


@dataclass(frozen=True)
class Measure:
    """What one run of a mechanism releases, for every group.

    `index` is its place among the grouping's aggregates, and `bounds` the range of its operand.
    """

    text: str
    index: int
    aggregate: Aggregate
    bounds: ValueRange = _ONE
    type: ColumnType = INTEGER
    one_each: bool = False

    @property
    def grid(self) -> WeightGrid:
        return self.grid_at(None)

    @property
    def power(self) -> int:
        """Of the operand, in the sum."""
        function = self.aggregate.function
        return 0 if function.counts else 2 if function is Primitive.SQUARES else 1

    def grid_at(self, placing: Placing | None) -> WeightGrid:
        """With no placing, the weights are the operand's own, or their squares."""
        if not self.power:
            return COUNT_GRID
        bounds = self.bounds
        if placing and not bounds.empty:
            ends = ((end - placing.centre) / placing.scale for end in (bounds.low, bounds.high))
            bounds = ValueRange(*ends)
        if self.power == 2 and not bounds.empty:
            sizes = abs(bounds)
            bounds = ValueRange(sizes.low * sizes.low, sizes.high * sizes.high)
        if placing and placing.fitted:
            cap = WeightGrid.for_range()
            low, high = (min(max(end, cap.low), cap.high) for end in (bounds.low, bounds.high))
            return replace(cap, low=low, high=high, least_threshold=_LEAST_THRESHOLD**self.power)
        whole = self.type == INTEGER and self.power == 1 and placing in (None, Placing())
        if placing and max(-bounds.low, bounds.high) > _LOOSEST_RANGE:
            low, high = bounds.low, bounds.high
            bounds = ValueRange(-math.inf if low < 0 else 0, math.inf if high > 0 else 0)
        return _grid(bounds, whole=whole)


def plan_measures(released: Released, owned: Sequence[Owned], database: Database) -> list[Measure]:
    """`owned` are the branches of the grouping, with their owners."""
    if not released.grouping.aggregates:
        why = "only counts and sums are released"
        raise refused("GROUP BY with no aggregate", why, "add count(*)")
    return [_measure(released, index, owned, database) for index in released.measured]


def _measure(released: Released, index: int, owned: Sequence[Owned], database: Database) -> Measure:
    grouping, text = released.grouping, released.aggregate_texts[index]
    aggregate = grouping.aggregates[index]
    position, distinct = aggregate.position, aggregate.function is Primitive.COUNT_DISTINCT
    if distinct:
        for each in owned:
            if not each.fixes_owners(split_filters(each.block.outputs[position])[1]):
                raise refused(
                    f"the {text}",
                    "rows with one value can have different owners, so one user could change "
                    "what others add",
                    "count a user's key, in a query whose rows have no other owner",
                )
    if aggregate.function.counts:
        one_each = False
        if fixed := fixed_by_user(owned):
            block = owned[0].block
            counted = (*block.outputs[: len(grouping.keys or ())], block.outputs[position])
            parts = (part for each in counted for part in split_filters(each)[1])
            one_value = distinct and all(part in fixed for part in parts)
            one_each = one_value or fixed.rows >= set(block.all_sources)
        return Measure(text, index, aggregate, one_each=one_each)
    weights = [(branch.outputs[position], branch) for branch in grouping.branches]
    bounds = hull(bounds_in(weight, branch, database) for weight, branch in weights)
    return Measure(text, index, aggregate, bounds, weights[0][0].type)


def fixed_by_user(owned: Sequence[Owned]) -> Determined | None:
    """What a row's one owner fixes if the declared keys are true. No privacy may rest on it."""
    if len(owned) > 1 or len(owned[0].owners) != 1:
        return None
    return Determined(owned[0].block, owned[0].equalities, owned[0].owners[0].key)


def _grid(bounds: ValueRange, *, whole: bool) -> WeightGrid:
    low, high = (0.0, 1.0) if bounds.empty else (bounds.low, bounds.high)
    if max(-low, high) > _LARGEST:
        low = -math.inf if low < -_LARGEST else min(low, 0)
        high = math.inf if high > _LARGEST else max(high, 0)
    elif max(-low, high) < _SMALLEST:
        low, high = -_SMALLEST if low < 0 else 0.0, 1.0 if whole or low == high == 0 else _SMALLEST
    return WeightGrid.for_range(low, high, whole=whole)


def split_filters(value: Expr) -> tuple[list[Expr], tuple[Expr, ...]]:
    """The filters in a `CASE WHEN ... THEN ... END`, as FILTER makes, and the values under them."""
    parts = operands(value)
    if is_call(value, Operator.CASE) and len(parts) == 3 and parts[2] == Constant(None, value.type):
        tests, inner = split_filters(parts[1])
        return [parts[0], *tests], inner
    return [], parts if is_call(value, Operator.ROW) else (value,)
