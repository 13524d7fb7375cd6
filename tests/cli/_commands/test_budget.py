import json

import pytest

from dps4s.accounting import Ledger

TABLES = '[source]\npath = "."\n[tables.people]\nkey = ["id"]\nprivate = true\n'
BUDGET = '[budget]\nepsilon = 1\ndelta = 1e-6\nledger = "budget.sqlite"\n'


@pytest.fixture
def policy(tmp_path):
    (tmp_path / "policy.toml").write_text(TABLES + BUDGET)
    return tmp_path / "policy.toml"


def test_an_unused_budget_is_shown_without_making_the_ledger(run_cli, policy):
    outcome = run_cli("budget", "--policy", policy, "--format", "json")
    assert json.loads(outcome.out)["remaining"] == {"epsilon": 1, "delta": 1e-6}
    assert list(policy.parent.iterdir()) == [policy]


def test_what_is_spent_on_what_and_what_is_left(run_cli, policy):
    ledger = Ledger(policy.parent / "budget.sqlite", epsilon=1, delta=1e-6)
    for _ in range(3):
        ledger.charge(epsilon=0.1, delta=1e-7, mechanism="auto", label="SELECT\n  1\x1b[2J")
    outcome = run_cli("budget", "--policy", policy)
    lines = [line.split() for line in outcome.out.splitlines()]
    assert ["spent", "0.3", "3e-7"] in lines
    assert ["remaining", "0.7", "7e-7"] in lines
    assert lines[-1][2:] == ["0.1", "1e-7", "auto", "SELECT", r"1\x1b[2J"]
    assert outcome.err == ""
    document = json.loads(run_cli("budget", "--policy", policy, "--format", "json").out)
    assert document["spent"] == {"epsilon": 0.3, "delta": 3e-7}
    assert len(document["charges"]) == 3
    assert len(run_cli("budget", "--policy", policy, "--format", "csv").out.splitlines()) == 4


def test_a_changed_budget_is_pointed_out(run_cli, policy):
    Ledger(policy.parent / "budget.sqlite", epsilon=5).charge(epsilon=2, mechanism="r2t", label="")
    outcome = run_cli("budget", "--policy", policy)
    assert ["remaining", "0", "0.000001"] in [line.split() for line in outcome.out.splitlines()]
    assert "it was ε = 5" in outcome.err


def test_no_budget_and_a_broken_ledger_are_refused(run_cli, policy):
    (policy.parent / "budget.sqlite").write_text("not a ledger")
    outcome = run_cli("budget", "--policy", policy)
    assert (outcome.code, "not a database" in outcome.err) == (2, True)
    policy.write_text(TABLES)
    outcome = run_cli("budget", "--policy", policy)
    assert (outcome.code, "no [budget]" in outcome.err) == (2, True)


def test_a_paid_answer_is_shown_again_and_reused(run_cli, policy):
    (policy.parent / "people.csv").write_text("id\n" + "\n".join(map(str, range(500))))
    policy.write_text(TABLES + BUDGET + 'composition = "renyi"\n')
    ask = ("query", "SELECT count(*) FROM people", "--policy", policy, "--epsilon", 0.25)
    ask += ("--delta", 1e-7, "--format", "csv")
    paid = run_cli(*ask)
    shown = run_cli("budget", "--policy", policy, "--show", 1, "--format", "csv")
    reused = run_cli(*ask, "--reuse")
    assert (paid.code, shown.out, reused.out) == (0, paid.out, paid.out)
    assert "charge 1, at no new cost" in reused.err
    assert "enough for about 14 more queries" in run_cli("budget", "--policy", policy).out
    missing = run_cli("budget", "--policy", policy, "--show", 2)
    assert (missing.code, "its ids are 1 to 1" in missing.err) == (2, True)


@pytest.mark.parametrize(("within", "code"), [("50%", 0), ("0.5", 0), ("2", 2), ("nan", 2)])
def test_a_goal_on_the_command_line(run_cli, policy, within, code):
    (policy.parent / "people.csv").write_text("id\n" + "\n".join(map(str, range(500))))
    ask = ("query", "SELECT count(*) FROM people", "--policy", policy, "--epsilon", 1)
    outcome = run_cli(*ask, "--within", within)
    assert outcome.code == code
    assert ("--within must be" if code else "the goal of ±50%") in outcome.out + outcome.err
