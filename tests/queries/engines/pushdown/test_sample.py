"""Every engine gives the answers of `MemorySample`, bit for bit."""

import dataclasses
import itertools
from contextlib import closing, contextmanager

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from dps4s._data.layout import COUNT_GRID, Layout, WeightGrid
from dps4s._data.memory import MemorySample
from dps4s._data.sample import Sampling
from dps4s.queries.engines import UnitQuery, open_engine
from dps4s.queries.engines.duckdb import _engine as _duckdb
from dps4s.queries.engines.pushdown import _sample as _pushdown
from tests.queries.engines.servers import ENGINES, on_postgres, on_spark

GRIDS = {
    "count": COUNT_GRID,
    "declared": WeightGrid.for_range(0, 1000),
    "whole": WeightGrid.for_range(whole=True),
    "open": WeightGrid.for_range(),
    "vast": WeightGrid.for_range(-1e100, 1e90),
}
# In the order of their bytes. Some are equal under a collation, or once fields are joined.
NAMES = ["", " ", ",", "007", "1:a", "7", "A", "a", "a ", "a,1:a", "a\\", "e\u0301", "é", "😀"]
INTEGERS = [-(2**63), -1, 0, 1, 2, 3, 7, 2**31, 2**53, 2**53 + 1, 2**62, 2**63 - 1]


@dataclasses.dataclass
class Case:
    """Random units, as keys for an engine and as ids in the same order for `MemorySample`."""

    kinds: tuple[str, ...]
    n_groups: int
    grid: str
    n: int = 150

    def __str__(self):
        return f"{'-'.join(self.kinds)}-{self.n_groups}-{self.grid}"

    def draw(self):
        rng = np.random.default_rng(list(str(self).encode()))
        columns, ids, owner_kinds = {}, [], []
        for place, kind in enumerate(self.kinds):
            domains = {"int": [INTEGERS], "text": [NAMES], "pair": [NAMES[:4], INTEGERS[:3]]}[kind]
            number, absent = 0, False
            for part, domain in enumerate(domains):
                picks = (rng.random(self.n) ** (1 + place) * len(domain)).astype(int)
                nulls = rng.random(self.n) < 0.15
                columns[f"o{place}_{part}"] = pa.array(domain).take(pa.array(picks, mask=nulls))
                number, absent = number * len(domain) + picks, absent | nulls
            ids.append(np.where(absent, -1, number + 100 * self.kinds.index(kind)))
            owner_kinds.append((kind, len(domains)))
        groups = rng.integers(0, max(self.n_groups - 1, 1), self.n)
        top = 101 if self.grid == "vast" else 20
        weights = rng.normal(size=self.n) * 10.0 ** rng.integers(top - 24, top, self.n)
        weights[::17], weights[1::17], weights[2::17] = 0, 5e-324, 1.7e308
        layout = Layout(len(self.kinds), self.n_groups, GRIDS[self.grid])
        steps = None if self.grid == "count" else layout.grid.snap(weights)
        table = pa.table({**columns, "grp": groups, "w": weights})
        return table, tuple(owner_kinds), MemorySample(layout, np.array(ids).T, steps, groups)


@contextmanager
def units_of(host, table, owner_kinds, layout):
    policy, options = host.place({"tables": {"t": {"users": ["o0_0"]}}}, {"t": table})
    with closing(open_engine(policy, **options)) as engine:
        relation = engine.relation("t", engine.columns("t"))
        yield engine.units(UnitQuery(f"SELECT * FROM {relation} AS t", owner_kinds, layout))


def plain(answer):
    if dataclasses.is_dataclass(answer):
        return {name: (array.shape, array.tolist()) for name, array in vars(answer).items()}
    return answer.tolist()


def thresholds(histogram, shares):
    """Sizes of users, in no order, so that both fetched rows and new passes answer."""
    values = np.sort(np.repeat(histogram.values, histogram.counts))
    return [values[int(share * (len(values) - 1))] for share in shares] if len(values) else [1.0]


def assert_same(sample, reference, thorough):
    def same(question, *arguments):
        got, expected = (getattr(side, question)(*arguments) for side in (ours, theirs))
        assert plain(got) == plain(expected), (side, question, arguments)

    shares = (0.8, 0.3, 1, 0.5, 0) if thorough else (0.3, 0.8)
    for side in (None, "absolute", "positive", "negative")[: 4 if thorough else 2]:
        ours, theirs = (sample.side(side), reference.side(side)) if side else (sample, reference)
        same("totals")
        for norm in (1, 2) if thorough or not side else ():
            same("norm_histogram", norm)
            if sample.layout.n_owners == 1:
                for tau in thresholds(theirs.norm_histogram(norm), shares[:1]):
                    same("clipped_totals", tau, norm, 2.0 ** (np.frexp(tau)[1] - 39))
        if side:
            same("load_histogram")
            for tau in thresholds(theirs.load_histogram(), shares):
                same("reduce_lp", tau)
            for tau in thresholds(theirs.norm_histogram(2), shares):
                same("reduce_cone", tau)


def assert_same_at_caps(ours, theirs, kinds):
    """Each kind is raised in turn, so that rows which were fetched for one are asked by another."""
    for raised in dict.fromkeys(kinds):
        columns = tuple(place for place, kind in enumerate(kinds) if kind == raised)
        factors = tuple(3.25 if kind == raised else 1.0 for kind in kinds)
        assert plain(ours.load_histogram(columns)) == plain(theirs.load_histogram(columns))
        for tau in thresholds(theirs.load_histogram(), (0.9, 0.2)):
            assert plain(ours.reduce_lp(tau, factors)) == plain(theirs.reduce_lp(tau, factors))


OWNERS = [("int",), ("pair",), ("int", "text"), ("text", "text"), ("pair", "int", "pair")]
CASES = [Case(*choice) for choice in itertools.product(OWNERS, (1, 4), GRIDS)]
CASES += [Case(("int",), 1, "open", n=0), Case(("text", "int"), 3, "count", n=0)]
SPARK_CASES = [Case(("text",), 3, "open"), Case(("pair", "int", "pair"), 3, "open")]


@pytest.mark.parametrize(
    ("host", "case"),
    [("duckdb", case) for case in CASES[::3] + CASES[-2:]]
    + [pytest.param("postgres", case, marks=on_postgres) for case in CASES[1::4] + CASES[-2:]]
    + [pytest.param("spark", case, marks=on_spark) for case in SPARK_CASES],
    indirect=["host"],
    ids=str,
)
def test_answers_equal_those_in_memory(host, case, monkeypatch):
    monkeypatch.setattr(_pushdown, "_CHEAP_ROWS", 4)
    table, kinds, reference = case.draw()
    with units_of(host, table, kinds, reference.layout) as units, units.sample(Sampling()) as ours:
        assert_same(ours, reference, thorough=host.dialect != "spark")
        if len(set(case.kinds)) > 1:
            assert_same_at_caps(ours.side("absolute"), reference.side("absolute"), case.kinds)


@pytest.mark.parametrize("host", ["duckdb"], indirect=True)
def test_a_join_too_large_to_store_gives_the_same_answers(host, monkeypatch):
    monkeypatch.setattr(_duckdb, "MAX_STORED_UNITS", 20)
    table, kinds, reference = Case(("int", "text", "int"), 3, "open").draw()
    with units_of(host, table, kinds, reference.layout) as units, units.sample(Sampling()) as ours:
        assert_same(ours, reference, thorough=True)


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_all_units_can_be_fetched(host):
    table, kinds, reference = Case(("pair", "text", "pair"), 3, "declared").draw()
    with units_of(host, table, kinds, reference.layout) as units:
        source = units.in_memory()
    with source.sample(Sampling()) as ours:
        assert_same(ours, reference, thorough=True)


@pytest.mark.parametrize("host", ENGINES[:2], indirect=True)
def test_with_one_owner_no_unit_reaches_python(host, monkeypatch):
    table = pa.table({"o0_0": np.arange(3000) % 1000})
    with (
        units_of(host, table, (("u", 1),), Layout(1)) as units,
        units.sample(Sampling()) as sample,
    ):
        fetched, fetch = [], sample._fetch
        monkeypatch.setattr(sample, "_fetch", lambda sql: fetched.append(fetch(sql)) or fetched[-1])
        assert sample.reduce_lp(2).capped.tolist() == [1000]
        assert sample.clipped_totals(2, 1, 1).tolist() == [2000]
    assert {len(table) for table in fetched} <= {0, 1}


@pytest.mark.parametrize("host", ENGINES[:2], indirect=True)
def test_a_user_is_one_user_however_their_key_is_spelt(host):
    table = pa.table({"o0_0": [0.0, -0.0, 0.1, 0.1 + 2**-56]})
    with (
        units_of(host, table, (("u", 1),), Layout(1)) as units,
        units.sample(Sampling()) as sample,
    ):
        assert plain(sample.load_histogram()) == {
            "values": ((2,), [1, 2]),
            "counts": ((2,), [2, 1]),
        }


def sampled_rows(host, table, kinds, layout, sampling):
    with units_of(host, table, kinds, layout) as units, units.sample(sampling) as sample:
        positive = sample.side("absolute")
        return plain(positive.totals()), plain(positive.reduce_cone(0))


@pytest.mark.parametrize(
    ("host", "by"),
    [
        pytest.param("postgres", "unit", marks=on_postgres),
        pytest.param("postgres", "first_owner", marks=on_postgres),
        pytest.param("spark", "first_owner", marks=on_spark),
    ],
    indirect=["host"],
)
def test_a_key_gives_one_sample_on_any_engine_in_any_row_order(host, by, tmp_path_factory):
    table, kinds, reference = Case(("pair", "int"), 1, "open").draw()
    table = pa.concat_tables([table] * 3)
    shuffled = table.take(np.random.default_rng(0).permutation(len(table)))
    sampling, duckdb = Sampling(0.4, b"key", by), type(host)("duckdb", None, tmp_path_factory)
    expected = sampled_rows(duckdb, table, kinds, reference.layout, sampling)
    assert sampled_rows(host, shuffled, kinds, reference.layout, sampling) == expected
    other = dataclasses.replace(sampling, key=b"another")
    assert sampled_rows(duckdb, table, kinds, reference.layout, other) != expected


@pytest.mark.parametrize("host", ["duckdb"], indirect=True)
def test_equal_rows_get_independent_coins(host):
    n_users, copies, rate = 4000, 6, 0.3
    table = pa.table({"o0_0": np.arange(n_users * copies) % n_users})
    with (
        units_of(host, table, (("u", 1),), Layout(1)) as units,
        units.sample(Sampling(rate, b"key")) as sample,
    ):
        histogram = sample.load_histogram()
    seen = np.bincount(histogram.values.astype(int), histogram.counts, copies + 1)
    seen[0] = n_users - seen.sum()

    def fit(chance):
        return stats.chisquare(seen, n_users * stats.binom.pmf(range(copies + 1), copies, chance))

    assert fit(rate).pvalue > 1e-3
    assert fit(rate * 1.1).pvalue < 1e-6


@pytest.mark.parametrize("host", ["duckdb"], indirect=True)
def test_first_owners_are_kept_whole_whichever_column_they_are_in(host):
    users, nobody = np.arange(2000), pa.nulls(2000, pa.int64())
    table = pa.table(
        {"o0_0": pa.chunked_array([users, nobody]), "o1_0": pa.chunked_array([nobody, users])}
    )
    with (
        units_of(host, table, (("u", 1),) * 2, Layout(2)) as units,
        units.sample(Sampling(0.25, b"key", "first_owner")) as sample,
    ):
        histogram = sample.load_histogram()
    assert histogram.values.tolist() == [2]
    assert stats.binomtest(int(histogram.counts[0]), 2000, 0.25).pvalue > 1e-3
