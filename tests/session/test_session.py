import math
import re
import warnings
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dps4s
from dps4s.accounting import Ledger
from tests.queries.sql import shop

COUNT = "select count(*) from orders"
SAMPLED = {"mechanism": "s4s", "sample_rate": 0.01}


def people(declared=None, **columns):
    policy = {"people": {"key": ["id"], "private": True, "columns": declared or {}}}
    return dps4s.connect(policy={"tables": policy}, tables={"people": pa.table(columns)})


@pytest.fixture(scope="module")
def crowd():
    pay = np.random.default_rng(1).uniform(0, 100, 20_000)
    teams = ["big"] * 19_999 + ["<b>solo</b>"]
    declared = {"pay": {"range": [0, 100]}, "team": {"values": ["big", "<b>solo</b>", "none"]}}
    with people(declared, id=range(20_000), pay=pay, team=teams) as session:
        yield session, pay


def test_intervals_are_narrow_and_hold_the_truth(crowd):
    session, pay = crowd
    truths = {
        "count(*)": len(pay),
        "avg(pay)": pay.mean(),
        "round(sum(pay) / count(*), 2)": pay.mean(),
        "greatest(count(*), 0)": len(pay),
        "variance(pay)": pay.var(ddof=1),
        "stddev(pay)": pay.std(ddof=1),
    }
    result = session.query(f"select {', '.join(truths)} from people", epsilon=20, seed=1)
    for truth, value, (low, high) in zip(
        truths.values(), result.rows[0], result.intervals[0], strict=True
    ):
        assert low <= min(truth, value) <= max(truth, value) <= high
        assert 0 < high - low < 0.1 * truth


def test_a_result_says_what_it_is(crowd):
    sql = "select team, count(*) as n from people group by team"
    result = crowd[0].query(sql, epsilon=1, delta=1e-7)
    assert (result.epsilon, result.delta, result.unconditional_epsilon) == (1, 1e-7, 1)
    assert (result.mechanism, result.private, result.columns) == ("auto", True, ["team", "n"])
    assert [bars[0] for bars in result.intervals] == [None] * 3
    pd.testing.assert_frame_equal(
        result.to_pandas(), pd.DataFrame(result.rows, columns=["team", "n"])
    )
    assert "&lt;b&gt;solo" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert "NOT PRIVATE" in crowd[0].query(sql, epsilon=1, seed=1)._repr_html_()


def test_a_group_with_one_user_or_none_gets_noise_like_any_other(crowd):
    sql = "select team, sum(pay) from people group by team"
    runs = [dict(crowd[0].query(sql, epsilon=1, seed=seed).rows) for seed in range(6)]
    for team in ("<b>solo</b>", "none"):
        assert np.std([run[team] for run in runs]) > 30


def test_a_filter_that_matches_nothing_and_a_count_near_zero():
    sql = "select count(pay), avg(pay) from people where id < 0"
    with people({"pay": {"range": [0, 100]}}, id=[1], pay=[5.0]) as session:
        rows = [session.query(sql, epsilon=1, seed=seed).rows[0] for seed in range(12)]
    assert min(row[0] for row in rows) <= 0 < max(row[0] for row in rows)
    for count, mean in rows:
        assert mean is None if count <= 0 else 0 <= mean <= 100


def test_one_user_who_owns_everything_is_hidden():
    with people(id=[1] * 50_000) as session:
        [(count,)] = session.query("select count(*) from people", epsilon=1, seed=1).rows
    assert abs(count) < 1000


def test_null_nan_and_infinity_are_left_out_of_a_sum():
    pay = [2.0] * 1000 + [None, math.nan, math.inf, -math.inf] * 100
    with people({"pay": {"range": [1, 50]}}, id=range(1400), pay=pay) as session:
        result = session.query("select sum(pay), count(pay) from people", epsilon=1e4, seed=1)
    assert result.rows == [(pytest.approx(2000, abs=1), 1000)]


def test_equal_aggregates_are_paid_for_once_and_the_shares_fit_the_budget():
    sql = """select sum(total), avg(o.total), count(total) + count(*), variance(total)
             from orders o group by tip having count(1) > 0 order by SUM(total)"""
    with shop.connect() as session:
        plan = session._plan(sql, epsilon=1, delta=1e-6, mechanism="r2t")
    [part] = plan.parts
    plans = [each.plan for bundle in part.bundles for each in bundle.unplaced]
    assert len(plans) == 4
    shares = [part.choosing.cost, *(plan.options for plan in plans)]
    assert 0.999 < sum(Decimal(share.epsilon) for share in shares) <= 1
    assert sum(Decimal(share.delta) for share in shares) <= Decimal.from_float(1e-6)


def budgeted(tmp_path, **extra):
    ledger = tmp_path / "budget.sqlite"
    session = shop.connect(budget={"epsilon": 1000, "delta": 1e-6, "ledger": str(ledger), **extra})
    return session, lambda: [
        float(c.epsilon) for c in Ledger(ledger, epsilon=1000).statement().charges
    ]


def test_a_query_is_charged_once_before_any_private_row_is_read(tmp_path, monkeypatch):
    session, charges = budgeted(tmp_path)

    def fail(*_):
        raise dps4s.EngineError("the database went away")

    for reader in ("units", "fetch_private"):
        monkeypatch.setattr(session._engine, reader, fail)
    sql = "select avg(total) from orders group by tip"
    with session:
        assert "ledger would be charged ε = 600" in session.explain(sql, epsilon=600, delta=1e-7)
        with pytest.raises(dps4s.EngineError):
            session.query(sql, epsilon=600, delta=1e-7)
        with pytest.raises(dps4s.BudgetError):
            session.query(sql, epsilon=600, delta=1e-7)
    assert charges() == [600]


@pytest.mark.parametrize(
    ("sql", "options", "cause"),
    [
        ("select max(total) from orders", {}, "MAX"),
        (COUNT, {"epsilon": math.nan}, "epsilon"),
        (COUNT, {"mechanism": "best"}, "unknown mechanism"),
        (COUNT, {"solver": "abacus"}, "abacus"),
        (COUNT, {"sample_rat": 1}, "unknown argument"),
        (COUNT, {"seed": 1}, "seed"),
        (f"{COUNT} group by status", {"mechanism": "s4s"}, "delta"),
    ],
)
def test_a_refused_query_spends_nothing(tmp_path, sql, options, cause):
    session, charges = budgeted(tmp_path)
    with session, pytest.raises(dps4s.InputError, match=cause):
        session.query(sql, **{"epsilon": 1, **options})
    assert charges() == []


@pytest.mark.parametrize(
    ("declared", "asked", "sql", "gains"),
    [
        ({}, 64, COUNT, False),
        ({"max_units": 64}, None, COUNT, True),
        ({"max_units": 64}, 128, COUNT, True),
        ({"max_units": 64}, 32, COUNT, False),
        ({"max_units": 64}, 64, f"{COUNT}, products", False),
    ],
)
def test_sampling_lowers_the_charge_only_on_the_curators_word(
    tmp_path, declared, asked, sql, gains
):
    session, charges = budgeted(tmp_path, **declared)
    with session:
        result = session.query(sql, epsilon=1, max_units=asked, **SAMPLED)
    assert result.unconditional_epsilon > 1
    assert charges() == [1 if gains else result.unconditional_epsilon]


def test_connect_refuses_what_it_cannot_use():
    for arguments in ([7], [shop.policy(), pa.table({"a": [1]})]):
        with pytest.raises(dps4s.InputError):
            dps4s.connect(*arguments)
    with shop.connect() as session:
        pass
    with pytest.raises(dps4s.InputError, match="closed"):
        session.query(COUNT, epsilon=1)


def test_a_filter_that_leaves_no_group_gives_no_rows():
    with shop.connect() as session:
        assert session.query(f"{COUNT} where status = 'odd' group by status", epsilon=1).rows == []


SELF_JOIN = "select count(*) from people a join people b using (id)"
TOWNS = "select count(*) from people join towns using (town)"


@pytest.mark.parametrize(
    ("sql", "towns", "enforced", "gains"),
    [
        (SELF_JOIN, [1, 2], False, False),
        (SELF_JOIN, [1, 2], True, True),
        (TOWNS, [1, 2, None, None], False, True),
        (TOWNS, [1, 2, 2], False, False),
    ],
)
def test_sampling_is_credited_only_where_a_key_cannot_repeat(tmp_path, sql, towns, enforced, gains):
    with duckdb.connect(tmp_path / "data.duckdb") as database:
        database.execute(f"create table people (id int {'primary key' * enforced}, town int)")
        database.execute("insert into people select range, 2 from range(9)")
        database.execute("create table towns as select unnest(?::int[]) as town", [towns])
    policy = {
        "source": {"path": tmp_path / "data.duckdb"},
        "tables": {
            "people": {"key": "id", "private": True},
            "towns": {"key": "town", "public": True},
        },
        "budget": {"epsilon": 100, "max_units": 16, "ledger": tmp_path / "ledger.sqlite"},
    }
    with dps4s.connect(policy) as session:
        result = session.query(sql, epsilon=1, **SAMPLED)
    spent = Ledger(tmp_path / "ledger.sqlite", epsilon=100).statement().spent_epsilon
    assert result.unconditional_epsilon > 2
    assert float(spent) == (1 if gains else result.unconditional_epsilon)


def test_a_pilot_is_part_of_the_unconditional_cost():
    release = dps4s.release(dps4s.Units([[0], [1]]), epsilon=1, sample_rate="auto")
    assert (release.epsilon, release.unconditional_epsilon) == (1, 1)


def test_an_answer_from_public_tables_alone_is_not_called_private():
    public = "select count(*) from products"
    with shop.connect() as session:
        alone = session.query(public, epsilon=1)
        mixed = session.query(f"{public} union all {COUNT}", epsilon=1)
        joined = session.query(f"{COUNT}, products", epsilon=1)
        assert "only public tables" in session.explain(public, epsilon=1)
    assert [(r.public, r.private) for r in (alone, mixed, joined)] == [
        (True, False),
        (False, True),
        (False, True),
    ]
    assert "only public tables" in alone._repr_html_()
    assert "private" not in alone._repr_html_().lower()
    said = ["only public tables" in " ".join(r.assumptions) for r in (alone, mixed, joined)]
    assert said == [True, True, False]


@pytest.mark.parametrize("ledger", [{}, {"ledger": "spent.sqlite"}])
def test_a_ledger_that_follows_the_working_directory_is_named(tmp_path, monkeypatch, ledger):
    monkeypatch.chdir(tmp_path)
    policy = {"tables": {"t": {"users": "u"}}, "budget": {"epsilon": 1, **ledger}}
    path = tmp_path / ledger.get("ledger", "budget.sqlite")
    with pytest.warns(UserWarning, match=re.escape(str(path))):
        session = dps4s.connect(policy, tables={"t": pa.table({"u": [1]})})
    with session:
        session.query("select count(*) from t", epsilon=1)
    assert Ledger(path, epsilon=1).statement().remaining_epsilon == 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dps4s.Policy.from_dict(policy, base=tmp_path)
        dps4s.Policy.from_dict({**policy, "budget": {"epsilon": 1, "ledger": path}})


@pytest.mark.parametrize("delta", [1e-6, 0.1])
def test_more_chosen_keys_than_were_priced_get_more_noise_and_no_refusal(delta):
    ids = np.arange(4000)
    links = [{"columns": name, "references": "people"} for name in "ab"]
    policy = {"people": {"key": "id", "private": True}, "calls": {"foreign_keys": links}}
    tables = {
        "people": pa.table({"id": ids, "town": ids % 9}),
        "calls": pa.table({"a": ids, "b": np.roll(ids, 1)}),
    }
    sql = "select town, count(*) from calls join people on id = a group by town"
    with dps4s.connect({"tables": policy}, tables=tables) as session:
        nine, two = (
            session.query(asked, epsilon=1, delta=delta, mechanism="global", max_units=2, seed=1)
            for asked in (sql, sql.replace("group", "where town + 0 < 2 group"))
        )
    assert (len(nine.rows), len(two.rows)) == (9, 2)
    assert nine.unconditional_epsilon == two.unconditional_epsilon
    assert np.ptp(nine.intervals[0][1]) > 1.5 * np.ptp(two.intervals[0][1])


@pytest.mark.parametrize(("tau", "charged"), [(8, 3.2203), (None, 1.6950)])
def test_the_exact_price_of_a_sample_never_raises_a_charge(tmp_path, tau, charged):
    session, charges = budgeted(tmp_path)
    options = {"mechanism": "s4s", "max_units": 64, "sample_rate": 0.001, "tau": tau}
    with session:
        session.query(COUNT, epsilon=1, delta=1e-7, **options)
    assert charges() == [pytest.approx(charged, abs=1e-4)]
