import math
from decimal import Decimal

import numpy as np
import pytest

from dps4s._errors import BudgetError, InputError
from dps4s.accounting import Ledger
from dps4s.accounting._filter import Pair
from dps4s.verification import oracle


@pytest.fixture
def ledger(tmp_path):
    def make(epsilon=3, delta=1e-6, composition="renyi"):
        return Ledger(tmp_path / "ledger", epsilon=epsilon, delta=delta, composition=composition)

    return make


def charge(ledger, epsilon, delta=0, rho=None):
    return ledger.charge(epsilon=epsilon, delta=delta, rho=rho, mechanism="auto", label="")


def fill(ledger, epsilon, delta=0, rho=None, charges=()):
    """The charges that fit, with no file."""
    cost = Pair(Decimal(str(epsilon)), Decimal(str(delta)))
    pricing = rho and (lambda alpha: (alpha * rho, 0))
    while True:
        try:
            charges += (ledger._next_charge(charges, cost, pricing, "", ""),)
        except BudgetError:
            return charges


def left(ledger):
    statement = ledger.statement()
    return statement.remaining_epsilon, statement.remaining_delta


def test_a_hundred_gaussian_releases_fit_at_the_noise_that_the_oracle_allows(ledger):
    assert len(fill(ledger(), 0.3, 1e-7, rho=1 / (2 * 16.95**2))) == 100
    assert oracle.zcdp_to_epsilon(rho=100 / (2 * 16.95**2), delta=5e-7) <= 3
    assert oracle.zcdp_to_epsilon(rho=101 / (2 * 16.95**2), delta=5e-7) > 3


def test_pure_charges_never_fit_worse_than_by_plain_sums(ledger):
    generator = np.random.default_rng(0)
    for _ in range(25):
        budget, count = round(10 ** generator.uniform(-2, 2), 2), int(generator.integers(1, 12))
        renyi = ledger(budget, 10.0 ** -generator.integers(3, 13))
        share = (Decimal(str(budget)) / count).quantize(Decimal("1e-9"), "ROUND_DOWN")
        assert len(fill(renyi, share)) >= count
    assert len(fill(ledger(), 0.1)) > 30


def test_a_release_known_only_by_epsilon_and_delta_pays_its_delta(ledger):
    assert len(fill(ledger(), 0.01, 1e-7)) == 5
    charge(ledger(), 0.01, 5e-7)
    with pytest.raises(BudgetError, match="need delta 1e-7 of their own"):
        charge(ledger(), 0.01, 1e-7)


def test_the_order_comes_from_the_budget_alone_and_is_stored(ledger):
    planned = ledger().statement().period
    assert {charge(ledger(), *cost).period for cost in [(0.1,), (1, 1e-7, 0.01)]} == {planned}
    assert [each.period for each in ledger().statement().charges] == [planned] * 2
    assert (planned.epsilon, planned.delta, planned.conversion_delta) == (
        3,
        Decimal("1e-6"),
        Decimal("5e-7"),
    )


@pytest.mark.parametrize(
    ("first", "rule", "remaining"),
    [
        ((1, 1e-7), "sum", ("4", "19e-7")),
        ((1,), "renyi", ("4", "15e-7")),
        ((0.5, 1e-7, 0.001), "renyi", ("2", "1e-6")),
    ],
    ids=["plain sums", "pure", "not pure"],
)
@pytest.mark.parametrize("next_rule", ["sum", "renyi"])
def test_what_a_closed_period_has_spent(ledger, first, rule, remaining, next_rule):
    charge(ledger(composition=rule), *first)
    assert left(ledger(5, 2e-6, next_rule)) == tuple(map(Decimal, remaining))


def test_a_period_is_closed_by_a_charge_and_not_by_a_look_or_a_refusal(ledger):
    charge(ledger(), 0.5, 1e-7, 0.001)
    before = ledger().statement()
    assert left(ledger(composition="sum")) == (0, 0)
    with pytest.raises(BudgetError):
        charge(ledger(composition="sum"), 0.1)
    assert ledger().statement() == before
    charge(ledger(4), 0.1)
    with pytest.raises(BudgetError):
        charge(ledger(), 0.001)


def test_with_no_delta_the_rule_is_plain_sums(ledger):
    assert [each.period for each in fill(ledger(delta=0), 0.5)] == [None] * 6


@pytest.mark.parametrize("rule", ["sum", "renyi"])
def test_a_refusal_says_what_is_left_and_that_can_be_spent(ledger, rule):
    for _ in range(10):
        charge(ledger(1, composition=rule), 1 / 11)
    with pytest.raises(BudgetError) as refusal:
        charge(ledger(1, composition=rule), 1 / 11)
    offered = "0.0909090909090909"
    assert f" {offered} " in str(refusal.value)
    charge(ledger(1, composition=rule), float(offered))
    assert left(ledger(1, composition=rule))[0] == 0


@pytest.mark.parametrize("rule", ["sum", "renyi"])
def test_the_share_left_and_the_room_for_more_are_what_then_happens(ledger, rule):
    cost = {"epsilon": 0.5, "delta": 1e-7, "rho": 0.005}
    quoted = ledger(composition=rule).quote(**cost)
    first = charge(ledger(composition=rule), **cost)
    statement = ledger(composition=rule).statement()
    assert quoted.fits
    assert math.isclose(statement.share_left, quoted.share_left - quoted.share)
    fitted = fill(ledger(composition=rule), **cost, charges=(first,))
    assert statement.more_like_last == len(fitted) - 1 >= 5


def test_an_unknown_rule_is_refused(ledger):
    with pytest.raises(InputError, match='composition must be "sum" or "renyi"'):
        ledger(composition="advanced")
