"""From the rows that an engine hands over to numbered users and exact weights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dps4s._data.exact import group_totals
from dps4s._data.layout import Layout
from dps4s._data.rows import compact_ids, merge_rows
from dps4s._data.sample import Factors, Floats, Ints, Reduction, Totals
from dps4s.queries.dialects._exact_sums import WORD_BITS
from dps4s.queries.engines.pushdown._unit_sql import Owner

if TYPE_CHECKING:
    import pyarrow as pa

_HALF_WORD = (1 << WORD_BITS // 2) - 1


def integers(table: "pa.Table", name: str) -> Ints:
    """A column that has no NULL."""
    return np.asarray(table[name].to_numpy(), dtype=np.int64)


def doubles(table: "pa.Table", name: str) -> Floats:
    """A column, with zero for NULL."""
    return np.nan_to_num(np.asarray(table[name].to_numpy(), dtype=np.float64))


def groups_of(table: "pa.Table") -> Ints:
    """Each row's group. An answer with one group has no column for it."""
    if "grp" in table.column_names:
        return integers(table, "grp")
    return np.zeros(len(table), dtype=np.int64)


def totals_of(table: "pa.Table", name: str, n_groups: int) -> Totals:
    """The wide integers whose words are `<name>_high` and `<name>_low`, with a row to a group."""
    high, low = (integers(table, f"{name}_{word}").astype(object) for word in ("high", "low"))
    totals = np.zeros(n_groups, dtype=object)
    totals[groups_of(table)] = high * (1 << WORD_BITS) + low
    return totals


def numbered_owners(table: "pa.Table", owners: Sequence[Owner]) -> Ints:
    """Ids in the order of kind and then key, with -1 for an owner who is NULL or not fetched."""
    ids = np.full((len(table), len(owners)), -1, dtype=np.int64)
    fetched = [place for place, owner in enumerate(owners) if owner.parts[0] in table.column_names]
    for kind in sorted({owners[place].kind for place in fetched}):
        places = [place for place in fetched if owners[place].kind == kind]
        first, *others = (
            _ranks([table[name] for name in names])
            for names in zip(*(owners[place].parts for place in places), strict=True)
        )
        for ranks in others:
            pairs = np.where(first < 0, -1, first * (ranks.max(initial=0) + 1) + ranks)
            first = compact_ids(pairs)[0].astype(np.int64)
        numbers = np.where(first < 0, -1, first + ids.max(initial=-1) + 1)
        ids[:, places] = numbers.reshape(len(places), len(table)).T
    return ids


def _ranks(columns: Sequence["pa.ChunkedArray"]) -> Ints:
    import pyarrow as pa
    import pyarrow.compute as pc

    chunks = [chunk for column in columns for chunk in column.chunks]
    keys = pa.chunked_array(chunks, columns[0].type)
    ranks = pc.index_in(keys, value_set=pc.unique(keys).drop_null().sort())
    return np.asarray(ranks.fill_null(-1).to_numpy(), dtype=np.int64)


def without_rows(layout: Layout, kept: Totals, capped: Ints | None = None) -> Reduction:
    """The reduction that leaves nothing to solve."""
    none = np.zeros(0, dtype=np.int64)
    capped = np.zeros(layout.n_groups, dtype=np.int64) if capped is None else capped
    return Reduction(kept, capped, none.reshape(0, layout.n_owners), none, np.zeros(0))


class HeavyRows:
    """The merged units of the users who are heavy at `caps`, which has one for each owner column.

    Heavy users only get fewer as the caps rise, so these rows hold the reduction at all higher
    ones too. `size{i}` is the load or norm of the owner in column `i`, if they are heavy.
    """

    def __init__(
        self, table: "pa.Table", owners: Sequence[Owner], layout: Layout, caps: Floats
    ) -> None:
        self._caps = caps
        self._layout = layout
        self._owners = numbered_owners(table, owners)
        self._sizes = np.zeros(self._owners.shape)
        for place in range(len(owners)):
            if f"size{place}" in table.column_names:
                self._sizes[:, place] = doubles(table, f"size{place}")
        self._groups = groups_of(table)
        self._high, self._low = integers(table, "weight_high"), integers(table, "weight_low")

    def serve(self, caps: Floats) -> bool:
        """Whether they hold the reduction at these caps."""
        return bool((caps >= self._caps).all())

    def reduce_lp(self, tau: float, factors: Factors, totals: Totals) -> Reduction:
        heavy = self._sizes > tau * np.array(factors or [1.0])
        pairs = self._groups[:, None] * (self._owners.max(initial=0) + 1) + self._owners
        rows = np.flatnonzero(heavy.any(axis=1))
        reduction = self._reduce(np.where(heavy, pairs, -1), rows, totals)
        if not factors:
            return reduction
        _, firsts = np.unique(pairs[heavy], return_index=True)
        return replace(reduction, factors=np.array(factors)[np.nonzero(heavy)[1][firsts]])

    def reduce_cone(self, tau: float, totals: Totals) -> Reduction:
        return self._reduce(self._owners, np.flatnonzero((self._sizes > tau).any(axis=1)), totals)

    def _reduce(self, owners: Ints, rows: Ints, totals: Totals) -> Reduction:
        n_groups = self._layout.n_groups
        rows, steps = self._terms(rows)
        groups = self._groups[rows]
        kept = totals - group_totals(groups, steps, len(rows), n_groups)
        owners, groups, weights = merge_rows(owners[rows], groups, steps)
        capped = np.zeros(n_groups, dtype=np.int64)
        return Reduction(kept, capped, owners, groups, weights * self._layout.grid.step)

    def _terms(self, rows: Ints) -> tuple[Ints, Floats]:
        """The rows' weights as terms that a float holds exactly. A row may need several."""
        high, low = self._high[rows], self._low[rows]
        if not high.any() and low.max(initial=0) < 2**53:
            return rows, low.astype(np.float64)
        terms = np.stack(
            [
                np.ldexp((word & mask).astype(np.float64), shift)
                for word, shift in ((low, 0), (high, WORD_BITS))
                for mask in (_HALF_WORD, ~_HALF_WORD)
            ]
        )
        return rows[np.nonzero(terms)[1]], terms[terms > 0]
