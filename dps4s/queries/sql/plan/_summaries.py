"""Reading a summary of each user's values, from which their centre and scale are released."""

from collections.abc import Sequence

import numpy as np

from dps4s._data.sample import Ints
from dps4s._data.values import LEVEL_RATIO, LEVELS, Summaries
from dps4s.queries.dialects._exact_sums import select
from dps4s.queries.engines._interface import Engine
from dps4s.queries.sql.ir._casts import constant, to_float
from dps4s.queries.sql.ir._operations import all_of, any_of, compare, not_null
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import Expr
from dps4s.queries.sql.ownership._owners import Owned, owner_columns
from dps4s.queries.sql.plan._measures import Measure, split_filters
from dps4s.queries.sql.plan._units import owner_names
from dps4s.queries.sql.schema._database import Database

# A sum of floats would depend on the order of the rows, so a mean is made of a few quantiles.
_TILES = 8
# A sum's default grid serves the values between these magnitudes.
_ORDINARY = (2.0**-16, 2.0**52)


class SqlValues:
    """The `ValueSource` of a measure. With `unusual`, only its very small and large values."""

    def __init__(
        self,
        measure: Measure,
        owned: Sequence[Owned],
        database: Database,
        engine: Engine,
        *,
        unusual: bool = False,
    ) -> None:
        self._engine, self._guard = engine, database.guard
        self._kinds, owners = owner_columns(owned)
        self._parts = owner_names(self._kinds)
        branches = []
        for each, own in zip(owned, owners, strict=True):
            tests, [operand] = split_filters(each.block.outputs[measure.aggregate.position])
            value = to_float(operand)
            tests.append(_is_unusual(value) if unusual else not_null(value))
            branches.append(each.block.where(*tests).select((*own, value)))
        self._rows = f"({database.render(branches, [*self._parts, 'x'])}) AS u"

    @property
    def statements(self) -> list[str]:
        """Of each form that is run."""
        return [self._counting(), self._reading(LEVEL_RATIO)]

    def most_users(self) -> Ints:
        [row] = self._engine.fetch_private(self._counting())
        sizes, covers = np.split(np.array(row, dtype=np.int64), [LEVELS])
        return np.asarray(np.minimum(sizes, covers.min(initial=sizes[0])))

    def summaries(self, one_in: int) -> Summaries:
        rows = self._engine.fetch_private(self._reading(one_in))
        table = np.array(rows, dtype=object).reshape(len(rows), 4 + len(self._kinds))
        tiles, counts, lows, highs = table[:, :4].astype(np.float64).T
        firsts = np.flatnonzero(tiles == 1)
        sizes = np.diff(firsts, append=len(rows))
        # Values thin out towards the ends, so the last tile's mean is nearer its inner end.
        lean = np.select([tiles == 1, tiles == _TILES], [0.75, 0.25], 0.5)
        shares = counts / np.repeat(np.add.reduceat(counts, firsts), sizes)
        lowest, highest = lows[firsts], highs[firsts + sizes - 1]
        with np.errstate(all="ignore"):
            means = np.add.reduceat(shares * ((1 - lean) * lows + lean * highs), firsts)
        numbers = table[firsts, 4:]
        absent = np.equal(numbers, np.array(None))
        _, owners = np.unique(np.where(absent, 0, numbers).astype(np.int64), return_inverse=True)
        owners = np.where(absent, -1, owners.reshape(numbers.shape))
        return Summaries(owners, np.fmin(np.fmax(means, lowest), highest), lowest, highest)

    def _counting(self) -> str:
        """The sets of owners at each level, and for each column a cover of them all."""
        users = [f"{user} AS u{index}" for index, user in enumerate(self._users())]
        sets = select([], self._rows, by=self._parts)
        drawn = select([f"{self._guard.lottery(self._parts)} AS h", *users], f"({sets}) AS s")
        counts = [f"count(CASE WHEN h % {LEVEL_RATIO**j} = 0 THEN 1 END)" for j in range(LEVELS)]
        if len(users) > 1:
            counts += [f"count(DISTINCT u{i}) + count(*) - count(u{i})" for i in range(len(users))]
        return select([f"{each} AS n{i}" for i, each in enumerate(counts)], f"({drawn}) AS d")

    def _reading(self, one_in: int) -> str:
        parts = ", ".join(self._parts)
        kept = f"{self._guard.lottery(self._parts)} % {one_in} = 0" if one_in > 1 else ""
        tile = f"ntile({_TILES}) OVER (PARTITION BY {parts} ORDER BY x) AS tile"
        tiled = select([*self._parts, "x", tile], self._rows, where=kept)
        ends = ["count(*) AS n", "min(x) AS low", "max(x) AS high"]
        tiles = select(ends, f"({tiled}) AS t", by=[*self._parts, "tile"])
        users = [f"{user} AS u{index}" for index, user in enumerate(self._users())]
        listed = select(["tile", "n", "low", "high", *users], f"({tiles}) AS g")
        return f"{listed} ORDER BY {parts}, tile"

    def _users(self) -> list[str]:
        """A number for each owner. It does no harm if two users get the same."""
        names, users = [name for name, _ in self._kinds], []
        for index, (name, n_parts) in enumerate(self._kinds):
            parts = [f"o{index}_{part}" for part in range(n_parts)]
            present = " AND ".join(f"{part} IS NOT NULL" for part in parts)
            number = self._guard.lottery([str(names.index(name)), *parts])
            users.append(f"CASE WHEN {present} THEN {number} END")
        return users


def _is_unusual(value: Expr) -> Expr:
    def is_(operator: Operator, end: float) -> Expr:
        return compare(operator, value, constant(end))

    (least, most), less, greater = _ORDINARY, Operator.LESS, Operator.GREATER
    tiny = all_of([is_(less, least), is_(greater, -least), is_(Operator.UNEQUAL, 0.0)])
    return any_of([tiny, is_(greater, most), is_(less, -most)])
