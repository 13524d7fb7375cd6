"""MemorySample against the same questions answered with Python's own integers."""

import math
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s import Units
from dps4s._data import exact as _exact
from dps4s._data.sample import Sampling, round_up
from tests.solvers.strategies import sample_of, small_units

IDS = st.sampled_from([-1, 0, 1, 2, 3, 900, 2**62]) | st.integers(-1, 3)
SIZES = st.floats(0, 8) | st.sampled_from([1.0, 2.0**-32, 2.0**60, 2.0**25 + 2.0**-20])
SIGNED = SIZES | SIZES.map(lambda size: -size)
TAUS = st.sampled_from([1e-12, 0.5, 1, 2, 3, 5.5, 2.0**26, 1e300])


def plain_rows(units):
    n = len(units.owners)
    steps = [1] * n if units.weights is None else units._layout.grid.snap(units.weights)
    return [
        (int(group), {user for user in row if user >= 0}, int(step))
        for group, row, step in zip(units.groups, units.owners.tolist(), steps, strict=True)
        if step
    ]


def plain_vectors(units):
    vectors = defaultdict(Counter)
    for group, users, step in plain_rows(units):
        for user in users:
            vectors[user][group] += step
    return {
        user: {group: load * units._layout.grid.step for group, load in vector.items() if load}
        for user, vector in vectors.items()
    }


def plain_norm(vector, norm):
    sizes = [abs(load) for load in vector.values()]
    if norm == 1 or not sizes:
        return math.fsum(sizes)
    squares = sum(math.ceil(size / max(sizes) * 2**20) ** 2 for size in sizes)
    return max(sizes) * math.sqrt(squares) / 2**20


def assert_histogram(histogram, sizes):
    expected = Counter(round_up(np.array([size for size in sizes if size > 0])).tolist())
    assert dict(zip(histogram.values, histogram.counts, strict=True)) == expected


def assert_reduction(reduction, units, rows):
    """`rows` are the units, each with the owners that it should be listed under."""
    kept, merged = [0] * units.n_groups, Counter()
    users = sorted({user for _, owners, _ in rows for user in owners})
    width = units.owners.shape[1]
    for group, owners, step in rows:
        if owners:
            numbers = sorted(map(users.index, owners))
            merged[(group, *numbers, *[-1] * (width - len(numbers)))] += step
        else:
            kept[group] += step
    assert reduction.kept.tolist() == kept
    assert all(type(total) is int for total in reduction.kept)
    listed = np.column_stack([reduction.groups, reduction.owners]).tolist()
    assert listed == [list(key) for key in sorted(merged)]
    expected = [merged[key] * units._layout.grid.step for key in sorted(merged)]
    assert reduction.weights.tolist() == pytest.approx(expected, rel=2**-50, abs=0)


@settings(max_examples=150)
@given(small_units(weights=SIZES, ids=IDS, widths=(1, 8)), st.lists(TAUS, min_size=1, max_size=3))
def test_reductions_follow_their_definitions(units, taus):
    sample, rows, vectors = sample_of(units), plain_rows(units), plain_vectors(units)
    assert_histogram(sample.load_histogram(), [x for v in vectors.values() for x in v.values()])
    for tau in taus:
        heavy = [(g, {(g, u) for u in us if vectors[u][g] > tau}, w) for g, us, w in rows]
        reduction = sample.reduce_lp(tau)
        if units.owners.shape[1] == 1:
            capped = Counter(group for group, _ in set().union(*(row[1] for row in heavy)))
            assert reduction.capped.tolist() == [capped[g] for g in range(units.n_groups)]
            heavy = [row for row in heavy if not row[1]]
        assert_reduction(reduction, units, heavy)
        large = {user for user, vector in vectors.items() if plain_norm(vector, 2) > tau}
        touched = [(g, us if us & large else set(), w) for g, us, w in rows]
        assert_reduction(sample.reduce_cone(tau), units, touched)


@given(small_units(weights=SIGNED, ids=IDS))
def test_totals_sides_and_norms_with_either_sign(units):
    sample, rows = sample_of(units), plain_rows(units)
    for part, value in [
        (sample, lambda w: w),
        (sample.side("positive"), lambda w: max(w, 0)),
        (sample.side("negative"), lambda w: max(-w, 0)),
        (sample.side("absolute"), abs),
    ]:
        expected = [sum(value(w) for g, _, w in rows if g == i) for i in range(units.n_groups)]
        assert part.totals().tolist() == expected
        assert all(type(total) is int for total in part.totals())
    for norm in (1, 2):
        norms = [plain_norm(vector, norm) for vector in plain_vectors(units).values()]
        assert_histogram(sample.norm_histogram(norm), norms)


@given(small_units(weights=st.floats(-8, 8), ids=IDS, widths=(1, 1)), st.sampled_from([1, 2]))
def test_clipped_totals(units, norm):
    tau, step = 2.5, 2.0**-12
    expected = [0] * units.n_groups
    for vector in plain_vectors(units).values():
        for group, load in vector.items():
            expected[group] += int(load * min(1, tau / plain_norm(vector, norm)) / step)
    for group in range(units.n_groups):
        public = sum(w for g, users, w in plain_rows(units) if g == group and not users)
        expected[group] += int(public * units._layout.grid.step / step)
    assert sample_of(units).clipped_totals(tau, norm, step).tolist() == expected


@pytest.mark.parametrize("width", [3, 9])
def test_row_order_and_chunks_change_nothing(monkeypatch, width):
    random = np.random.default_rng(0)
    owners = random.integers(-1, 300, (2000, width)).astype(np.int32)[random.integers(0, 900, 3000)]
    weights, groups = random.random(3000) * 2.0**30, random.integers(0, 3, 3000)
    order = random.permutation(3000)
    units = Units(owners, weights, groups, 3)
    vectors, tau = plain_vectors(units), 2.0**32
    monkeypatch.setattr(_exact, "_CHUNK", 128)
    shuffled = sample_of(Units(owners[order, ::-1], weights[order], groups[order], 3))
    heavy = [(g, {(g, u) for u in us if vectors[u][g] > tau}, w) for g, us, w in plain_rows(units)]
    assert_reduction(shuffled.reduce_lp(tau), units, heavy)
    assert (shuffled.reduce_lp(tau).weights == sample_of(units).reduce_lp(tau).weights).all()


def test_sampling_by_unit_keeps_the_rate_and_depends_on_the_key():
    units = Units(np.zeros((40_000, 1), dtype=int))
    counts = [sample_of(units, Sampling(0.3, key)).totals()[0] for key in (b"a", b"a", b"b")]
    assert counts[0] == counts[1] != counts[2]
    assert abs(counts[0] - 12_000) < 4 * math.sqrt(40_000 * 0.21)


def test_sampling_by_first_owner_keeps_all_of_a_user_or_none():
    users = np.repeat(np.arange(1000) * 2**40, 6)
    owners = np.column_stack([users, np.full(6000, -1)])
    owners[::2] = owners[::2, ::-1]
    histogram = sample_of(Units(owners), Sampling(0.25, b"k", "first_owner")).load_histogram()
    assert histogram.values.tolist() == [6]
    assert 190 < histogram.counts[0] < 310
