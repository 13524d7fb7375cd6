"""The `Sample` that every engine shares. It gives the answers of `MemorySample`, bit for bit.

The engine joins, samples, sums and merges. Python gets totals by group, histograms of sizes, and
the merged units of heavy users.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dps4s._data.layout import Layout
from dps4s._data.sample import (
    Factors,
    Floats,
    Histogram,
    Ints,
    Norm,
    Reduction,
    Sampling,
    Side,
    Totals,
    round_up,
)
from dps4s.queries.dialects._exact_sums import select
from dps4s.queries.engines._interface import UnitQuery
from dps4s.queries.engines.pushdown._fetched import (
    HeavyRows,
    doubles,
    groups_of,
    integers,
    numbered_owners,
    totals_of,
    without_rows,
)
from dps4s.queries.engines.pushdown._loads import Loads, Signs
from dps4s.queries.engines.pushdown._unit_sql import UnitSql
from dps4s.queries.engines.pushdown._workspace import Workspace
from dps4s.units import MemorySource, Units

# So few merged rows cost less to fetch than another pass over the units.
_CHEAP_ROWS = 2**18


class PushedUnits:
    """The `EngineUnits` of a query."""

    def __init__(
        self, query: UnitQuery, workspace: Callable[[], AbstractContextManager[Workspace]]
    ) -> None:
        self._query = query
        self._workspace = workspace

    @property
    def layout(self) -> Layout:
        return self._query.layout

    @contextmanager
    def sample(self, sampling: Sampling) -> Iterator["PushedSample"]:
        with self._workspace() as workspace:
            signs = Signs(1, -1 if self.layout.grid.signed else 0)
            yield PushedSample(Loads(self._query, sampling, workspace), signs, {}, {})

    def in_memory(self) -> MemorySource:
        with self._workspace() as workspace:
            sql = UnitSql(self._query, workspace)
            others = [*sql.group, "w"] if sql.weighted else sql.group
            keys = [f"{sql.exported(part, part)} AS {part}" for part in sql.parts]
            rows = select([*keys, *others], f"({sql.standard()}) AS u")
            table = workspace.fetch(f"{rows} ORDER BY {', '.join([*sql.parts, *others])}")
        weights = doubles(table, "w") if sql.weighted else None
        owners = numbered_owners(table, sql.owners)
        units = Units(owners, weights, groups_of(table), self.layout.n_groups)
        units._layout, units.max_groups = self.layout, self.layout.max_groups or None
        return MemorySource(units)


class _Bins(NamedTuple):
    """Each bin's kind of user, the number of users in it, and the largest of their sizes."""

    kinds: Ints
    counts: Ints
    largest: Floats

    def histogram(self) -> Histogram:
        values, places = np.unique(round_up(self.largest), return_inverse=True)
        counts = np.zeros(len(values), dtype=np.int64)
        np.add.at(counts, places, self.counts)
        return Histogram(values, counts)

    def of_kinds(self, kinds: list[int]) -> "_Bins":
        chosen = np.isin(self.kinds, kinds)
        return _Bins(self.kinds[chosen], self.counts[chosen], self.largest[chosen])

    def heavy_kinds(self, caps: Mapping[int, float]) -> list[int]:
        return [kind for kind in caps if (self.largest[self.kinds == kind] > caps[kind]).any()]

    def threshold_for(self, n_users: int) -> float:
        """A low threshold at which no more than `n_users` are heavy."""
        order = np.argsort(-self.largest)
        return float(self.largest[order][self.counts[order].cumsum() > n_users].max(initial=0))


class PushedSample:
    """One side of a sample. `sides` and `sums` are caches that all its sides share."""

    def __init__(
        self,
        loads: Loads,
        signs: Signs,
        sides: dict[Signs, "PushedSample"],
        sums: dict[str, tuple[Totals, Totals]],
    ) -> None:
        self._loads, self._signs = loads, signs
        self._sides, self._sums = sides, sums
        self._fetch = loads.workspace.fetch
        self._bins: dict[Norm | None, _Bins] = {}
        self._lp_rows: HeavyRows | None = None
        self._cone_rows: HeavyRows | None = None
        sides[signs] = self

    @property
    def layout(self) -> Layout:
        return self._loads.layout

    def side(self, side: Side) -> "PushedSample":
        signs = self._signs.of(side)
        return self._sides.get(signs) or PushedSample(self._loads, signs, self._sides, self._sums)

    def totals(self) -> Totals:
        return self._net(self._loads.totals(), self._signs)

    def load_histogram(self, columns: tuple[int, ...] = ()) -> Histogram:
        kinds = [self._loads.owners[column].kind for column in columns]
        return self._binned(None).of_kinds(kinds or self._loads.kinds).histogram()

    def norm_histogram(self, norm: Norm) -> Histogram:
        return self._binned(norm).histogram()

    def reduce_lp(self, tau: float, factors: Factors = ()) -> Reduction:
        caps = tau * np.array(factors or [1.0] * self.layout.n_owners)
        if not self._binned(None).heavy_kinds(self._by_kind(caps)):
            return without_rows(self.layout, self.totals())
        if self.layout.n_owners == 1:
            table = self._fetch(self._loads.capped(self._signs, tau))
            n, weight = (totals_of(table, name, self.layout.n_groups) for name in ("n", "weight"))
            return without_rows(self.layout, self.totals() - weight, n.astype(np.int64))
        if self._lp_rows is None or not self._lp_rows.serve(caps):
            self._lp_rows = self._fetch_lp_rows(caps)
        return self._lp_rows.reduce_lp(tau, factors, self.totals())

    def reduce_cone(self, tau: float) -> Reduction:
        caps = np.full(self.layout.n_owners, tau, dtype=np.float64)
        by_kind = self._by_kind(caps)
        kinds = self._binned(2).heavy_kinds(by_kind)
        if not kinds:
            return without_rows(self.layout, self.totals())
        if self._cone_rows is None or not self._cone_rows.serve(caps):
            sql = self._loads.heavy_rows(self._sizes(kinds, 2), self._signs, by_kind, cone=True)
            self._cone_rows = HeavyRows(self._fetch(sql), self._loads.owners, self.layout, caps)
        return self._cone_rows.reduce_cone(tau, self.totals())

    def clipped_totals(self, tau: float, norm: Norm, step: float) -> Totals:
        totals = self._net(self._loads.clipped(self._signs, tau, norm, step), Signs(1, -1))
        ownerless = self._net(self._loads.totals(ownerless=True), self._signs)
        ratio = Fraction(self.layout.grid.step) / Fraction(step)
        for group in np.flatnonzero(ownerless):
            totals[group] += int(ownerless[group] * ratio)
        return totals

    def _by_kind(self, caps: Floats) -> dict[int, float]:
        """From a cap for each owner column."""
        return dict(zip((owner.kind for owner in self._loads.owners), caps.tolist(), strict=True))

    def _fetch_lp_rows(self, caps: Floats) -> HeavyRows:
        bins, n_owners = self._binned(None), self.layout.n_owners
        first, *others = self._loads.columns_of(bins.heavy_kinds(self._by_kind(caps)))
        if others:
            # While the units are being read, look as low as is sure to be cheap.
            n_users = int((_CHEAP_ROWS * math.factorial(min(n_owners, 8))) ** (1 / n_owners))
            caps = np.minimum(caps, bins.threshold_for(n_users))
            by_kind = self._by_kind(caps)
            sizes = self._sizes(bins.heavy_kinds(by_kind), None)
            sql = self._loads.heavy_rows(sizes, self._signs, by_kind, cone=False)
        else:
            sql = self._loads.lone_heavy_rows(first, self._signs, self._by_kind(caps)[first.kind])
        return HeavyRows(self._fetch(sql), self._loads.owners, self.layout, caps)

    def _sizes(self, kinds: list[int], norm: Norm | None) -> dict[int, str]:
        """For each kind, the table of its users' norms, or with None that of their loads."""
        if norm is None:
            return {kind: self._loads.loads(kind, self._signs) for kind in kinds}
        return {kind: self._loads.norms(kind, self._signs, norm) for kind in kinds}

    def _binned(self, norm: Norm | None) -> _Bins:
        norm = norm if self.layout.n_groups > 1 else None
        if norm not in self._bins:
            table = self._fetch(self._loads.histogram(self._sizes(self._loads.kinds, norm)))
            self._bins[norm] = _Bins(
                integers(table, "kind"), integers(table, "n"), doubles(table, "largest")
            )
        return self._bins[norm]

    def _net(self, sql: str, signs: Signs) -> Totals:
        """The sums `pos` and `neg` of a query, combined."""
        if sql not in self._sums:
            table, n_groups = self._fetch(sql), self.layout.n_groups
            positive = totals_of(table, "pos", n_groups)
            signed = "neg_low" in table.column_names
            self._sums[sql] = (
                positive,
                totals_of(table, "neg", n_groups) if signed else 0 * positive,
            )
        positive, negative = self._sums[sql]
        return np.asarray(signs.positive * positive + signs.negative * negative, dtype=object)
