"""What a session does with a ledger: charging by Rényi, keeping answers, and meeting goals."""

import datetime
import sqlite3
from contextlib import closing
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import dps4s
from dps4s.session._planning import QueryPlan

USERS = 20_000
COUNT = "select count(*) from people"
BY_TEAM = "select team, count(*) from people group by team"
TABLE = pa.table(
    {
        "id": range(USERS),
        "team": np.arange(USERS) % 200,
        "pay": np.arange(USERS) % 100 + 0.5,
        "day": [datetime.date(2020, 1, 1 + i % 2) for i in range(USERS)],
        "at": [datetime.datetime(2020, 1, 1, i % 2) for i in range(USERS)],
        "rate": [Decimal("1.50")] * USERS,
        "name": ["é\n" if i % 2 else None for i in range(USERS)],
    }
)


@pytest.fixture
def connect(tmp_path):
    def make(columns=None, **budget):
        budget = {"epsilon": 3, "delta": 1e-6, "ledger": str(tmp_path / "ledger"), **budget}
        people = {"key": ["id"], "private": True, "columns": columns or {}}
        policy = {"tables": {"people": people}, "budget": budget}
        return dps4s.connect(policy, tables={"people": TABLE})

    return make


def charges(session):
    return session._account.ledger.statement().charges


def numbers(result):
    return result.columns, result.rows, result.intervals, result.assumptions, result.goal


@pytest.mark.parametrize("declared", [{"team": {"values": list(range(200))}}, None])
@pytest.mark.parametrize(("rule", "least", "most"), [("sum", 6, 6), ("renyi", 24, 40)])
def test_how_many_grouped_queries_fit(connect, declared, rule, least, most):
    with connect(declared, composition=rule) as session:
        session.query(BY_TEAM, epsilon=0.5, delta=1e-7)
        assert least <= 1 + session._account.ledger.statement().more_like_last <= most


def test_a_renyi_ledger_gives_gaussian_noise_only_to_a_query_with_delta(connect):
    with connect(composition="renyi") as session:
        assert "Gaussian noise" in session.explain(COUNT, epsilon=1, delta=1e-7)
        assert "Laplace noise" in session.explain(COUNT, epsilon=1)
    with connect() as session:
        assert "Laplace noise" in session.explain(COUNT, epsilon=1, delta=1e-7)


def test_explain_shows_the_share_and_spends_nothing(connect):
    with connect() as session:
        assert "take 50% of the budget" in session.explain(COUNT, epsilon=1.5)
        assert "it does not fit" in session.explain(COUNT, epsilon=4)
        assert not charges(session)


@pytest.mark.parametrize("rule", ["sum", "renyi"])
def test_an_answer_comes_back_whole_and_free(connect, rule):
    sql = 'select day, "at", rate, name, avg(pay), count(*) > 5 from people group by all'
    with connect(composition=rule) as session:
        paid = session.query(sql, epsilon=3 if rule == "sum" else 2, delta=1e-6)
    with connect(composition=rule) as session:
        again = session.query(f" {sql}\n;", epsilon=paid.epsilon, delta=1e-6, reuse=True)
        assert numbers(again) == numbers(session.stored(paid.charge_id)) == numbers(paid)
        assert [list(map(type, row)) for row in again.rows] == [
            list(map(type, row)) for row in paid.rows
        ]
        assert (len(paid.rows), paid.reused, again.reused) == (2, False, True)
        assert [again.released_at] == [each.time for each in charges(session)]


def test_only_the_same_query_policy_and_options_are_reused(connect):
    sql = "select count(*) from people where name = 'a b'"
    with connect() as session:
        assert not session.query(sql, epsilon=0.1, reuse=True).reused
        assert not session.query(sql, epsilon=0.1).reused
        assert session.query(sql, epsilon=0.1, reuse=True).charge_id == 2
        for other, options in [
            (sql.replace("a b", "a  b"), {}),
            (sql.replace("a b", "A b"), {}),
            (sql, {"epsilon": 0.2}),
            (sql, {"confidence": 0.9}),
            (sql, {"within": 0.5}),
        ]:
            assert not session.query(other, **{"epsilon": 0.1, **options}, reuse=True).reused
    with connect({"pay": {"range": [0, 5]}}) as session:
        assert not session.query(sql, epsilon=0.1, reuse=True).reused
    with connect(epsilon=0.001, max_units=8) as session:
        assert session.query(sql, epsilon=0.1, reuse=True).reused


def test_a_charge_with_no_answer_says_why(connect, monkeypatch, tmp_path):
    with connect() as session:
        session.query(COUNT, epsilon=0.1)
        monkeypatch.setattr(QueryPlan, "draw", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            session.query(COUNT, epsilon=0.2)
        with closing(sqlite3.connect(tmp_path / "ledger")) as file:
            file.executescript("UPDATE answers SET answer = '{'")
        for number, cause in [(1, "damaged"), (2, "did not finish"), (3, "ids are 1 to 2")]:
            with pytest.raises(dps4s.InputError, match=cause):
                session.stored(number)


def test_an_answer_that_cannot_be_kept_is_still_handed_over(connect, monkeypatch, tmp_path):
    draw = QueryPlan.draw
    monkeypatch.setattr(QueryPlan, "draw", lambda *a: (tmp_path / "ledger").unlink() or draw(*a))
    with connect() as session, pytest.warns(UserWarning, match="not kept"):
        assert session.query(COUNT, epsilon=1).rows[0][0] > USERS / 2


def test_reuse_needs_a_ledger():
    policy = {"tables": {"people": {"key": ["id"], "private": True}}}
    session = dps4s.connect(policy, tables={"people": TABLE})
    with session, pytest.raises(dps4s.InputError, match="needs a ledger"):
        session.query(COUNT, epsilon=1, reuse=True)


@pytest.mark.parametrize(("rule", "delta"), [("sum", 0), ("sum", 1e-7), ("renyi", 1e-7)])
def test_each_release_for_a_goal_is_charged_before_it_runs(connect, monkeypatch, rule, delta):
    draw, seen = QueryPlan.draw, []
    with connect(composition=rule) as session:

        def watched(plan, *rest):
            seen.append((len(charges(session)), float(charges(session)[-1].epsilon)))
            assert seen[-1][1] == plan.options.epsilon
            return draw(plan, *rest)

        monkeypatch.setattr(QueryPlan, "draw", watched)
        result = session.query(COUNT, epsilon=2, delta=delta, within=1e-6)
        assert [count for count, _ in seen] == [1, 2]
        assert sum(each.epsilon for each in charges(session)) <= 2
        assert sum(each.delta for each in charges(session)) <= Decimal(str(delta))
        assert result.epsilon == pytest.approx(2)
        assert "NOT met" in result.remarks[0]
        assert session.stored(1).epsilon == seen[0][1]
        assert numbers(session.stored(2)) == numbers(result)


def test_a_goal_that_the_budget_cannot_finish_keeps_the_first_answer(connect):
    with connect(epsilon=1) as session:
        result = session.query(COUNT, epsilon=2, within=1e-6)
        assert (result.goal.met, result.goal.short_of_budget) == (False, True)
        assert [float(each.epsilon) for each in charges(session)] == [result.epsilon]


def test_a_goal_is_met_for_much_less_than_the_ceiling():
    policy = {"tables": {"people": {"key": ["id"], "private": True}}}
    sql = "select count(*) from people where pay < 10"
    with dps4s.connect(policy, tables={"people": TABLE}) as session:
        results = [session.query(sql, epsilon=10, within=0.02, seed=seed) for seed in range(20)]
    assert sum(result.goal.met for result in results) >= 18
    assert sum(abs(result.rows[0][0] / 2000 - 1) <= 0.02 for result in results) >= 18
    assert np.median([result.epsilon for result in results]) < 1


@pytest.mark.parametrize("within", [0, 1, -0.1, "2%", float("nan"), True])
def test_a_bad_goal_spends_nothing(connect, within):
    with connect() as session:
        with pytest.raises(dps4s.InputError, match="within"):
            session.query(COUNT, epsilon=1, within=within)
        assert not charges(session)
