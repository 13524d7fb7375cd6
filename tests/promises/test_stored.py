"""The ledgers, policies and records that a release stored open whole, and go on working."""

import dataclasses
from decimal import Decimal

import pytest

import dps4s
from dps4s.accounting import Accountant, Ledger
from tests.promises import stored
from tests.promises.comparing import breaks, promised

SPENT = Decimal("2.0500000000000000000001")


def test_every_value_is_read_as_the_release_read_it(version, folder):
    written = (folder / "ledger.sqlite").read_bytes()
    assert breaks(promised(version, "stored"), stored.read(folder)) == []
    assert (folder / "ledger.sqlite").read_bytes() == written


def test_the_ledger_takes_a_further_charge_and_keeps_its_own(folder):
    ledger = Ledger("ledger.sqlite", epsilon=20, delta=1e-5)
    before = ledger.statement()
    assert (before.spent_epsilon, before.spent_delta) == (SPENT, Decimal("2.1e-6"))
    assert [charge.budget_epsilon for charge in before.charges] == [1, 1, 20, 20]
    assert before.charges[0].label.startswith("Umsätze – 売上 🛒\n")

    sql = "SELECT count(*) FROM visits"
    with dps4s.connect("every-key.toml") as session:
        session.query(sql, epsilon=0.5, delta=1e-6)
    after = ledger.statement()
    assert after.charges[:-1] == before.charges
    assert after.charges[-1].label == sql
    assert (after.spent_epsilon, after.spent_delta) == (SPENT + Decimal("0.5"), Decimal("3.1e-6"))


@pytest.mark.parametrize("cost", [{"epsilon": 17.95}, {"epsilon": 1, "delta": 8e-6}])
def test_what_the_ledger_holds_stays_spent_to_the_last_digit(folder, cost):
    ledger = Ledger("ledger.sqlite", epsilon=20, delta=1e-5)
    with pytest.raises(dps4s.BudgetError):
        ledger.charge(**cost, mechanism="auto", label="just too much")
    ledger.charge(epsilon=20 - SPENT, delta=7.9e-6, mechanism="auto", label="all that is left")
    statement = ledger.statement()
    assert statement.remaining_epsilon == statement.remaining_delta == 0


def nearly_exact(policy, sql):
    unlimited = dataclasses.replace(dps4s.Policy.load(policy), budget=None)
    with dps4s.connect(unlimited) as session:
        rows = session.query(sql, epsilon=1e6, tau=128, seed=0).rows
    return {key: round(value, 1) for key, value in rows}


@pytest.mark.parametrize("policy", ["demo.toml", "init.toml", "every-key.toml"])
def test_a_policy_answers_rightly(folder, policy):
    sql = "SELECT category, sum(amount) FROM orders JOIN products USING (product_id) GROUP BY 1"
    assert nearly_exact(policy, sql) == {"books": 600, "toys": 900}


def test_a_policy_reads_its_file_in_the_pinned_form(folder):
    sql = (
        "SELECT room, sum(paid + stay) FROM visits"
        " WHERE member AND seen = DATE '2025-03-02' AND \"left\" > DATE '2025-03-02' GROUP BY 1"
    )
    assert nearly_exact("every-key.toml", sql) == {"Café": 52.5, "図書館": 0, None: 17.5}


def test_the_accountants_records_cost_what_they_did(folder):
    accountant = Accountant.from_json((folder / "accountant.json").read_text(encoding="utf-8"))
    # A later release may find a tighter bound than 0.1.0 did.
    assert 0.25 < accountant.epsilon(delta=1e-5) <= 0.82079
    with pytest.raises(dps4s.InputError, match="1e-07"):
        accountant.epsilon(delta=1e-8)
