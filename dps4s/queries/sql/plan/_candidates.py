"""Units whose groups are the keys that occur. The keys and their number are secret."""

from collections.abc import Sequence
from dataclasses import replace

from dps4s._data.layout import Layout
from dps4s.queries.dialects._exact_sums import select
from dps4s.queries.engines._interface import Engine, UnitQuery
from dps4s.queries.sql.ownership._owners import Owned, owner_columns
from dps4s.queries.sql.plan._domains import Factor, Key, canonical
from dps4s.queries.sql.plan._measures import Measure
from dps4s.queries.sql.plan._units import numbered, unit_rows
from dps4s.queries.sql.schema._database import Database


class Candidates:
    """The keys at `positions`, in the rows that are in a group of each public factor.

    The groups are numbered in the order of their keys.
    """

    def __init__(
        self,
        measure: Measure,
        owned: Sequence[Owned],
        n_keys: int,
        positions: Sequence[int],
        factors: Sequence[Factor],
        layout: Layout,
        database: Database,
    ) -> None:
        block, keys, selected = unit_rows(measure, owned, n_keys, layout.grid)
        block, _ = numbered(block, keys, factors)
        self._kinds, self._layout = owner_columns(owned)[0], layout
        self._columns = list(selected)
        self._keys = [f"k{index}" for index in range(len(positions))]
        block = block.select([*selected.values(), *(canonical(keys[p]) for p in positions)])
        self._rows = f"({database.render([block], self._columns + self._keys)}) AS u"
        order = ", ".join(f"{key} NULLS LAST" for key in self._keys)
        self._number = f"dense_rank() OVER (ORDER BY {order}) - 1 AS grp"
        self._distinct = f"({select([], self._rows, by=self._keys)}) AS d"

    @property
    def statements(self) -> list[str]:
        """Of each form that is run."""
        return [self._counting, self._listing([0]), self._units]

    def units(self, engine: Engine) -> UnitQuery:
        [(n_groups,)] = engine.fetch_private(self._counting)
        return UnitQuery(self._units, self._kinds, replace(self._layout, n_groups=max(n_groups, 2)))

    def keys(self, engine: Engine, groups: Sequence[int] | None = None) -> list[Key]:
        """Those of some groups, or of all."""
        return engine.fetch_private(self._listing(groups)) if groups != [] else []

    @property
    def _counting(self) -> str:
        return select(["count(*) AS n"], self._distinct)

    @property
    def _units(self) -> str:
        return select([*self._columns, self._number], self._rows)

    def _listing(self, groups: Sequence[int] | None) -> str:
        listed = f"({select([*self._keys, self._number], self._distinct)}) AS n"
        wanted = f"grp IN ({', '.join(map(str, groups))})" if groups else ""
        return select(self._keys, listed, where=wanted)
