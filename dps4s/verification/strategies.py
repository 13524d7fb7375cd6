"""Hypothesis strategies for tiny neighbouring databases. They need the extra `audit`."""

from typing import TYPE_CHECKING

from dps4s._process.extras import import_extra
from dps4s.verification._neighbours import Neighbours, Row, Shape

if TYPE_CHECKING:
    from hypothesis import strategies as st
else:
    st = import_extra("hypothesis.strategies", extra="audit")

__all__ = ["neighbours"]


def neighbours(
    *,
    n_owners: int = 2,
    n_groups: int = 1,
    weight_range: tuple[float, float] | None = None,
    max_units: int = 4,
    max_distinct: int = 6,
    max_groups: tuple[int | None, ...] | None = None,
) -> "st.SearchStrategy[Neighbours]":
    """Pairs of databases that differ by one user, and in which nobody owns over `max_units` units.

    They include shared units, hubs, ties, an owner listed twice, units with no owner, fractional
    and zero weights, empty groups and empty data. With no `weight_range`, units are counted.
    A unit may be repeated; `max_distinct` bounds the number of different ones.
    `max_groups` is as in `Units`.
    """
    shape = Shape(
        n_owners=n_owners,
        n_groups=n_groups,
        weight_range=weight_range,
        max_units=max_units,
        max_groups=max_groups,
    )
    least, most = shape.extremes
    low, high = sorted((least, most))
    round_weights = [w for w in (most, least, most / 2, most / 3, 0.0) if low <= w <= high]
    weights = st.sampled_from(round_weights) | st.floats(low, high)
    ids = st.sampled_from([0, 1, 2, 3, 4, -1])
    rows = st.builds(Row, st.tuples(*[ids] * n_owners), weights, st.integers(0, n_groups - 1))
    repeated = st.tuples(rows, st.sampled_from([1, 2, max_units]))

    @st.composite
    def pairs(draw: st.DrawFn) -> Neighbours:
        drawn = draw(st.lists(repeated, max_size=max_distinct))
        users = sorted({owner for row, _ in drawn for owner in row.owners} - {-1})
        user = draw(st.sampled_from(users or [0]))
        return shape.pair((row for row, times in drawn for _ in range(times)), user)

    return pairs()
