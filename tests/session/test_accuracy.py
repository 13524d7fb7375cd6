"""What centres, votes, top groups and the split of a budget are for."""

import json

import numpy as np
import pyarrow as pa
import pytest

import dps4s
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.auto._worth import worth
from dps4s.session._grouping import Ranking
from dps4s.solvers._choice import choose

USERS = 5000
RANDOM = np.random.default_rng(0)
NORMAL = RANDOM.normal(size=USERS)


def connect(users=("id",), declared=None, **columns):
    policy = {"tables": {"t": {"users": list(users), "columns": declared or {}}}}
    return dps4s.connect(policy, tables={"t": pa.table(columns)})


def answers(session, sql, runs=3, **options):
    options = {"epsilon": 1, **options}
    return [session.query(sql, seed=seed, **options).rows for seed in range(runs)]


def typical(session, sql, **options):
    return np.median([rows[0] for rows in answers(session, sql, **options)], axis=0)


@pytest.mark.parametrize("users", [["id"], ["id", "other"]])
@pytest.mark.parametrize(
    ("centre", "spread"), [(2000, 7), (-(2**62), 2**22), (3e-140, 1e-141), (0, 1e120), (1, 1e-9)]
)
def test_an_average_and_a_deviation_at_any_scale(users, centre, spread):
    values = centre + (NORMAL * spread).astype(type(spread))
    with connect(users, id=range(USERS), other=USERS + np.arange(USERS), x=values) as session:
        mean, deviation = typical(session, "select avg(x), stddev(x) from t")
    assert abs(mean - np.mean(values, dtype=float)) < 0.02 * spread
    assert deviation == pytest.approx(np.std(values, dtype=float), rel=0.04, abs=0)


@pytest.mark.parametrize("size", [1e-200, 1e-12, 1.0, 1e25, 2**61])
@pytest.mark.parametrize("declared", [None, {"x": {"range": [0, 1e60]}}])
def test_a_sum_at_any_scale_and_under_any_range(size, declared):
    values = (1 + np.arange(USERS) % 3) * size
    with connect(declared=declared, id=range(USERS), x=values) as session:
        [total] = typical(session, "select sum(x) from t")
    assert total == pytest.approx(np.sum(values, dtype=float), rel=0.005, abs=0)


@pytest.mark.parametrize("high", [20, 1e7, 1e17, 1e40])
def test_a_loose_range_costs_nothing(high):
    values, declared = 10 + NORMAL, {"x": {"range": [0, high]}}
    with connect(declared=declared, id=range(USERS), x=values) as session:
        found = typical(session, "select sum(x), avg(x), variance(x) from t")
    assert found == pytest.approx([values.sum(), values.mean(), values.var()], rel=0.03)


@pytest.mark.parametrize(
    "values",
    [
        np.full(USERS, 5.25),
        10.0 ** RANDOM.uniform(-300, 0, USERS),
        np.where(RANDOM.random(USERS) < 0.8, 1e-17, 1.0),
        np.where(RANDOM.random(USERS) < 0.97, 0, 1e9),
        RANDOM.lognormal(0, 2, USERS) * 1e-40,
    ],
    ids=["constant", "chances", "residues", "mostly zero", "heavy tail"],
)
def test_awkward_values_approach_their_exact_figures(values):
    sql = "select g, sum(x), avg(x), stddev_pop(x) from t where g in (0, 1) group by g"
    with connect(id=np.arange(USERS) // 4, g=np.arange(USERS) % 2, x=values) as session:
        [rows] = answers(session, sql, runs=1, epsilon=1e7)
    for group, *found in rows:
        own = values[group::2]
        exact = [own.sum(), own.mean(), own.std()]
        assert found == pytest.approx(exact, rel=1e-3, abs=1e-3 * own.mean())


def test_a_table_too_small_for_a_centre_gets_no_wild_one():
    with connect(id=range(30), x=50 + NORMAL[:30]) as session:
        found = [rows[0][0] or 0 for rows in answers(session, "select avg(x) from t", runs=20)]
    assert np.quantile(np.abs(found), 0.9) < 1000


def test_a_sum_beside_its_average_agrees_with_it_and_holds_the_truth():
    with connect(id=range(USERS), x=NORMAL - 40) as session:
        result = session.query("select sum(x), avg(x), count(x) from t", epsilon=1, seed=0)
    [(total, mean, count)], (low, high) = result.rows, result.intervals[0][0]
    assert total == pytest.approx(mean * count, rel=1e-3)
    assert low < (NORMAL - 40).sum() < high < low + 2000


def test_a_false_key_does_not_hide_the_repeats_from_a_count():
    policy = {"tables": {"t": {"private": True, "key": ["id"]}}}
    for copies in (1, 3):
        with dps4s.connect(policy, tables={"t": pa.table({"id": [*range(USERS)] * copies})}) as s:
            assert typical(s, "select count(*) from t") == pytest.approx(copies * USERS, abs=30)


def budget_taken(session, sql, monkeypatch, **options):
    """The strategy of the way that a run takes."""
    taken, draw = [], dps4s.session._parts.Way.draw
    monkeypatch.setattr(
        dps4s.session._parts.Way, "draw", lambda w, m: taken.append(w) or draw(w, m)
    )
    session.query(sql, **{"epsilon": 1, "delta": 1e-7, "seed": 0, **options})
    return taken[0].strategy


@pytest.mark.parametrize(("n_groups", "in_zcdp"), [(1, False), (30, True)])
def test_the_noise_suits_the_groups_that_users_are_in(n_groups, in_zcdp, monkeypatch):
    rows = np.arange(1000 * n_groups)
    with connect(declared={"g": {"range": [0, 29]}}, id=rows // n_groups, g=rows % 30) as session:
        strategy = budget_taken(session, "select g, count(*) from t group by g", monkeypatch)
    assert strategy.concentrated == in_zcdp


def test_the_noise_of_many_measures_grows_with_the_root_of_their_number():
    def width(n_measures):
        cells = ", ".join(f"count_if(id > {-n})" for n in range(n_measures))
        plan = session._plan(f"select {cells} from t", epsilon=1, delta=1e-7)
        return plan.parts[0].bundles[0].unplaced[0].plan.releaser.deviation

    with connect(id=range(10)) as session:
        assert width(2) / width(1) == pytest.approx(2)
        assert width(100) / width(25) == pytest.approx(2)


def test_weights_move_the_budget_between_columns(run_cli, tmp_path):
    sql = 'select count(*) as n, sum(x) as "a, b" from t'
    with connect(id=range(10), x=range(10)) as session:
        plan = session.explain(sql, epsilon=1, weights={"N": 3})
        assert "count of rows: ε = 0.75" in plan
        for weights in ({"m": 2}, {"n": 0}, {"n": "2"}, {"n": float("nan")}, [3]):
            with pytest.raises(dps4s.InputError, match=r"^weights "):
                session.query(sql, epsilon=1, weights=weights)
    (tmp_path / "t.csv").write_text("id,x\n1,2\n")
    (tmp_path / "p.toml").write_text('[source]\npath = "."\n[tables.t]\nusers = ["id"]\n')
    ask = "query", sql, "--policy", tmp_path / "p.toml", "--epsilon", 1, "--explain"
    outcome = run_cli(*ask, "--weights", "a, b=4, n=1", "--format", "json")
    assert "  count of rows: ε = 0.2, δ = 0" in json.loads(outcome.out)["plan"]
    assert "--weights must be" in run_cli(*ask, "--weights", "n:3").err


def test_weighted_votes_find_keys_that_every_user_has_many_of():
    days = RANDOM.integers(0, 200, 3000 * 60)
    with connect(id=np.arange(len(days)) // 60, day=days) as session:
        [rows] = answers(session, "select day, count(*) from t group by day", 1, delta=1e-7)
    assert len(rows) == 200


def test_at_a_huge_epsilon_every_key_of_two_users_is_found():
    rows = np.arange(1200)
    with connect(id=rows % 2, k=np.append(rows[:-1] // 2, -1)) as session:
        [found] = answers(
            session, "select k, count(*) from t group by k", 1, epsilon=1e6, delta=1e-7
        )
    assert found == [(key, 2) for key in range(599)]


def test_a_domain_that_is_too_large_is_chosen_from_given_delta():
    declared, sql = (
        {name: {"range": [0, 999]} for name in "ab"},
        "select a, b, count(*) from t group by all",
    )
    with connect(declared=declared, id=range(900), a=np.arange(900) % 3, b=[7] * 900) as session:
        assert [row[:2] for row in answers(session, sql, 1, delta=1e-7)[0]] == [
            (a, 7) for a in range(3)
        ]
        with pytest.raises(dps4s.QueryError, match=r"limit of 100,000 groups.*needs delta"):
            session.query(sql, epsilon=1)


def test_keys_of_rows_with_two_owners():
    people, keys = np.arange(4000), ["x", "y", None] * 1300 + ["of one user"] * 100
    with connect("ab", a=np.minimum(people, 3900), b=people + 4000, k=keys) as session:
        [rows] = answers(session, "select k, count(*) from t group by k", 1, delta=1e-7)
    assert rows == [(key, pytest.approx(1300, rel=0.05)) for key in ("x", "y", None)]


@pytest.fixture(scope="module")
def ratings():
    likes = np.random.default_rng(2).random((700, 2000)) < 0.95 / (1 + np.arange(2000) / 20)
    person, item = np.nonzero(likes)
    return {"id": person, "other": 1000 + np.arange(len(person)), "item": item, "x": item * 0 + 2.5}


@pytest.mark.parametrize(
    ("users", "domain", "delta", "cell"),
    [
        (["id"], None, 1e-7, "count(*)"),
        (["id"], [0, 1999], 0, "sum(x)"),
        (["id", "other"], None, 1e-7, "count(*)"),
    ],
)
def test_the_top_groups_are_chosen_and_only_those_are_measured(ratings, users, domain, delta, cell):
    declared = {"x": {"range": [0, 5]}} | ({"item": {"range": domain}} if domain else {})
    sql = f"select item, {cell} as n from t group by item order by n desc limit 4 offset 1"
    with connect(users, declared, **ratings) as session:
        [rows] = answers(session, sql, 1, delta=delta)
        [exact] = answers(session, sql, 1, delta=delta, epsilon=1e6)
    counts = np.bincount(ratings["item"]) * (2.5 if cell == "sum(x)" else 1)
    assert len(rows) == 4
    assert all(item < 10 and n == pytest.approx(counts[item], rel=0.3) for item, n in rows)
    assert [n for _, n in exact] == pytest.approx(np.sort(counts)[::-1][1:5], abs=0.1)


@pytest.mark.parametrize(
    "ending",
    [
        "order by n limit 3",
        "having avg(x) > 1 order by n desc limit 3",
        "order by sum(x) desc limit 3",
        "order by avg(x) desc limit 3",
        "order by item desc, n desc limit 3",
        "order by n desc",
    ],
)
def test_groups_are_not_chosen_by_size_where_others_could_show(ratings, ending):
    with connect(**ratings) as session:
        sql = f"select item, count(*) as n from t group by item {ending}"
        ways = session._plan(sql, epsilon=1, delta=1e-7).ways
    assert not any(isinstance(way.parts[0].choosing, Ranking) for way in ways)


@pytest.mark.parametrize(
    ("spellings", "types"),
    [
        ([3_700_000], [pa.int32(), pa.date32()]),
        ([-3_700_000 * 86_400 * 10**6], [pa.int64(), pa.timestamp("us")]),
        ([0.0, -0.0], [pa.float64()]),
    ],
)
def test_an_owner_with_an_odd_id_counts_as_one_user_towards_a_centre(spellings, types):
    ids = {"id": spellings * (200 // len(spellings)), "other": range(1, 201)}
    columns = {name: pa.array(each, types[0]).cast(types[-1]) for name, each in ids.items()}
    with connect(list(ids), **columns, x=np.ones(200)) as session, session._engine.snapshot():
        [aggregation] = session._compile("select sum(x) from t").aggregations
        summaries = aggregation.values(aggregation.measures[0], session._engine).summaries(1)
    assert worth(summaries.owners, choose()) / SCORE_PER_USER == pytest.approx(1, abs=0.01)
