"""The SQL for the loads and norms of a sample's users, and for the units of the heavy ones."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dps4s._data.layout import Layout
from dps4s._data.sample import HISTOGRAM_BITS, NORM_BITS, Norm, Sampling, Side
from dps4s.queries.dialects._exact_sums import select
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.engines.pushdown._unit_sql import Owner, UnitSql, matching
from dps4s.queries.engines.pushdown._workspace import Workspace


class Signs(NamedTuple):
    """What the magnitude of a positive weight, and that of a negative one, is multiplied by."""

    positive: int
    negative: int

    def of(self, side: Side) -> "Signs":
        if side == "absolute":
            return Signs(abs(self.positive), abs(self.negative))
        flip = 1 if side == "positive" else -1
        return Signs(max(flip * self.positive, 0), max(flip * self.negative, 0))

    def combine(self, positive: str, negative: str) -> str:
        terms = [
            f" {'+' if sign > 0 else '-'} {operand}"
            for sign, operand in zip(self, (positive, negative), strict=True)
            if sign
        ]
        # PostgreSQL would take the logarithm of a constant zero while it plans.
        return f"({''.join(terms).removeprefix(' + ') or f'0 * {positive}'})"


class Loads:
    """The tables that all sides of one sample share, and queries on them.

    Each kind of user has a table with the key `k0`, `k1`, ..., the group, and the sums `pos` and
    `neg` of the magnitudes of the positive and negative weights. Absent owners have a NULL key.
    """

    def __init__(self, query: UnitQuery, sampling: Sampling, workspace: Workspace) -> None:
        self.layout: Layout = query.layout
        self.workspace = workspace
        self._dialect = workspace.dialect
        self._sql = UnitSql(query, workspace)
        self.owners = self._sql.owners
        self.kinds = sorted({owner.kind for owner in self.owners})
        self._group = self._sql.group
        self._norms: dict[tuple[int, Signs, Norm], str] = {}
        self._kept: dict[int, str] = {}

        units = self._sql.sampled(sampling)
        if len(self.owners) == 1:
            self._units = f"({units})"
        else:
            self._units = workspace.keep(units, if_small=sampling.rate >= 1)
        if self.layout.grid.signed:
            self._magnitudes = {"pos": "greatest(steps, 0)", "neg": "greatest(-steps, 0)"}
        else:
            self._magnitudes = {"pos": "steps" if self._sql.weighted else "1"}

    def totals(self, *, ownerless: bool = False) -> str:
        """The words of `pos` and `neg` by group. `ownerless` needs one owner column."""
        alone = [kind for kind in self.kinds if len(self.columns_of([kind])) == 1]
        if not alone:
            return self._sums(self._magnitudes, f"{self._units} AS u")
        sums = {name: name for name in self._magnitudes}
        return self._sums(sums, self._tables[alone[0]], where="k0 IS NULL" if ownerless else "")

    def columns_of(self, kinds: Sequence[int]) -> list[Owner]:
        return [owner for owner in self.owners if owner.kind in kinds]

    def loads(self, kind: int, signs: Signs) -> str:
        """Each pair of group and user, with its `net` in steps and its `size`, a double."""
        names = [*self._group, *self._key(kind)]
        nets = select([*names, f"{signs.combine('pos', 'neg')} AS net"], self._tables[kind])
        size = f"{self._in_units('abs(net)' if min(signs) < 0 else 'net')} AS size"
        where = "k0 IS NOT NULL AND net <> 0"
        return f"({select([*names, 'net', size], f'({nets}) AS n', where=where)})"

    def norms(self, kind: int, signs: Signs, norm: Norm) -> str:
        """Each user, with their norm as `size`."""
        if not self._group:
            return self.loads(kind, signs)
        if (kind, signs, norm) not in self._norms:
            loads, key = f"{self.loads(kind, signs)} AS l", self._key(kind)
            norms = self._l1_norms(loads, key) if norm == 1 else self._l2_norms(loads, key)
            self._norms[kind, signs, norm] = self.workspace.keep(norms)
        return self._norms[kind, signs, norm]

    def histogram(self, sizes: Mapping[int, str]) -> str:
        """Bins of each kind's sizes, with their `n` and their `largest` size.

        The bins are those of `round_up` cut finer, even if the logarithm is out by one. So a bin's
        largest size rounds up to the same value as all its others.
        """
        number = self._dialect.number
        octave = f"floor(ln(size) / ln({number(2)}))"
        width = f"power({number(2)}, {octave} - {HISTOGRAM_BITS})"
        columns = [f"{width} AS width", f"ceil(size / {width}) AS bin", "size"]
        return " UNION ALL ".join(
            f"SELECT {kind} AS kind, count(*) AS n, max(size) AS largest "
            f"FROM ({select(columns, f'{table} AS s')}) AS b GROUP BY width, bin"
            for kind, table in sizes.items()
        )

    def capped(self, signs: Signs, tau: float) -> str:
        """By group, the words of `n`, the heavy users, and of their `weight`. For one owner."""
        heavy = f"size > {self._dialect.number(tau)}"
        return self._sums({"n": "1", "weight": "net"}, f"{self.loads(0, signs)} AS l", where=heavy)

    def lone_heavy_rows(self, owner: Owner, signs: Signs, tau: float) -> str:
        """The rows of `HeavyRows`, if all heavy users are in one column: they are their loads."""
        keys = zip(owner.parts, self._key(owner.kind), strict=True)
        columns = [f"{self._sql.exported(part, key)} AS {part}" for part, key in keys]
        columns += [f"size AS size{self.owners.index(owner)}", *self._words("weight", "net")]
        loads, heavy = self.loads(owner.kind, signs), f"size > {self._dialect.number(tau)}"
        return select([*self._group, *columns], f"{loads} AS l", where=heavy)

    def heavy_rows(
        self, sizes: Mapping[int, str], signs: Signs, caps: Mapping[int, float], *, cone: bool
    ) -> str:
        """The rows of `HeavyRows`. `sizes` has the loads or norms of each kind with heavy users."""
        source, shared = f"{self._units} AS u", [] if cone else self._group
        keys = {part: f"u.{part}" for part in self._sql.parts if cone}
        heavy = {}
        for owner in self.columns_of(list(sizes)):
            place, key = self.owners.index(owner), self._key(owner.kind)
            ours = [f"u.{name}" for name in (*owner.parts, *shared)]
            theirs = [f"h{place}.{name}" for name in (*key, *shared)]
            cap = self._dialect.number(caps[owner.kind])
            users = f"SELECT * FROM {sizes[owner.kind]} AS s WHERE size > {cap}"
            source += f" LEFT JOIN ({users}) AS h{place} ON {matching(ours, theirs)}"
            heavy[f"size{place}"] = f"h{place}.size"
            if not cone:
                keys.update(zip(owner.parts, theirs, strict=False))
        weight = signs.combine(self._magnitudes["pos"], self._magnitudes.get("neg", "0"))
        columns = [f"u.{name}" for name in self._group] + [f"{weight} AS weight"]
        columns += [f"{operand} AS {name}" for name, operand in (keys | heavy).items()]
        found = " OR ".join(f"{size} IS NOT NULL" for size in heavy.values())
        merged = select(
            [f"{self._dialect.sum('weight')} AS total", *(f"max({s}) AS {s}" for s in heavy)],
            f"({select(columns, source, where=found)}) AS r",
            where="weight > 0",
            by=[*self._group, *keys],
        )
        exported = [f"{self._sql.exported(part, part)} AS {part}" for part in keys]
        words = self._words("weight", "total")
        return select([*self._group, *exported, *heavy, *words], f"({merged}) AS m")

    def clipped(self, signs: Signs, tau: float, norm: Norm, step: float) -> str:
        """By group, the words of `pos` and `neg` of the owners' clipped vectors. For one owner."""
        limit, key = self._dialect.number(tau), self._key(0)
        source, length = f"{self.loads(0, signs)} AS l", "l.size"
        if self._group:
            heavy = f"SELECT * FROM {self.norms(0, signs, norm)} AS s WHERE size > {limit}"
            same = matching([f"l.{part}" for part in key], [f"h.{part}" for part in key])
            source, length = f"{source} LEFT JOIN ({heavy}) AS h ON {same}", "h.size"
        # On all three engines `greatest` passes over a NULL.
        scaled = f"l.size * ({limit} / greatest({length}, {limit})) / {self._dialect.number(step)}"
        term = f"{self._dialect.truncated.format(scaled)} AS term"
        terms = select([*(f"l.{name}" for name in self._group), "l.net", term], source)
        sums = {
            "pos": "CASE WHEN net > 0 THEN term ELSE 0 END",
            "neg": "CASE WHEN net < 0 THEN term ELSE 0 END",
        }
        return self._sums(sums, f"({terms}) AS t")

    @property
    def _tables(self) -> dict[int, str]:
        # Before Python 3.12, a cached_property would make all sessions wait for this join.
        if not self._kept:
            self._kept = {kind: self.workspace.keep(self._table(kind)) for kind in self.kinds}
        return self._kept

    def _table(self, kind: int) -> str:
        key, steps = self._key(kind), ["steps"] if self._sql.weighted else []
        appearances = " UNION ALL ".join(
            select(
                [*map("{} AS {}".format, owner.parts, key), *self._group, *steps],
                f"{self._units} AS u",
            )
            for owner in self.columns_of([kind])
        )
        sums = [f"{self._dialect.sum(term)} AS {name}" for name, term in self._magnitudes.items()]
        return select(sums, f"({appearances}) AS a", by=[*self._group, *key])

    def _key(self, kind: int) -> list[str]:
        return [f"k{part}" for part in range(len(self.columns_of([kind])[0].parts))]

    def _l1_norms(self, loads: str, key: Sequence[str]) -> str:
        steps = self._dialect.to_wide(f"(size / {self._dialect.number(self.layout.grid.step)})")
        sums = select([f"sum({steps}) AS total"], loads, by=key)
        return select([*key, f"{self._in_units('total')} AS size"], f"({sums}) AS s")

    def _l2_norms(self, loads: str, key: Sequence[str]) -> str:
        scale = self._dialect.number(2**NORM_BITS)
        largest = f"max(size) OVER (PARTITION BY {', '.join(key)}) AS m"
        windowed = select([*key, "size", largest], loads)
        share = f"CAST(ceil(size / m * {scale}) AS BIGINT) AS part"
        shares = select([*key, "m", share], f"({windowed}) AS w")
        squares = f"CAST(CAST(sum(part * part) AS BIGINT) AS {self._dialect.double})"
        return select([f"max(m) * sqrt({squares}) / {scale} AS size"], f"({shares}) AS s", by=key)

    def _in_units(self, steps: str) -> str:
        return f"{self._dialect.to_double(steps)} * {self._dialect.number(self.layout.grid.step)}"

    def _words(self, name: str, operand: str) -> list[str]:
        high, low = self._dialect.words(operand)
        return [f"{high} AS {name}_high", f"{low} AS {name}_low"]

    def _sums(self, terms: Mapping[str, str], source: str, *, where: str = "") -> str:
        columns = [f"{self._dialect.sum(term)} AS {name}" for name, term in terms.items()]
        sums = select(columns, source, where=where, by=self._group)
        words = [word for name in terms for word in self._words(name, name)]
        return select([*self._group, *words], f"({sums}) AS s")
