"""Rules of composition that look right and are not. The adaptive analyst finds each."""

from dataclasses import replace

import pytest

from dps4s._errors import BudgetError
from dps4s.accounting import Ledger, _filter, _ledger
from dps4s.accounting._filter import Pair, RenyiSums
from tests.verification.jobs import audited, wrap


def found():
    return audited("ledger").worst.closeness


def refunding(monkeypatch, refund):
    closing = RenyiSums.spent_on_closing.fget
    spent = property(lambda self: closing(self).less(refund(self)))
    monkeypatch.setattr(RenyiSums, "spent_on_closing", spent)


@pytest.mark.parametrize("epsilon", [0.1, 3])
def test_the_analyst_nearly_reaches_the_claim_and_never_passes_it(epsilon):
    report = audited("ledger", epsilon=epsilon)
    assert report
    assert max(f.closeness for f in report.findings if f.setting.startswith("Rényi")) > 0.99


def test_a_pure_period_whose_delta_is_refunded(monkeypatch):
    refunding(monkeypatch, lambda s: Pair(delta=s.period.conversion_delta * s._fits_purely))
    assert found() > 1.1


def test_a_period_that_is_refunded_the_epsilon_which_its_charges_did_not_name(monkeypatch):
    def unnamed(sums):
        return Pair(max(0, sums.period.epsilon - sums.plain.epsilon) * (not sums._fits_purely))

    refunding(monkeypatch, unnamed)
    assert found() > 1.1


def test_an_order_chosen_after_the_answers(monkeypatch):
    def at_any_order(original, self, charges, *release):
        """What pure charges cost is known at every order, so a period's can seem open."""
        try:
            return original(self, charges, *release)
        except BudgetError:
            if not charges or any(c.delta or c.period != charges[0].period for c in charges):
                raise
            if not (period := charges[0].period):
                raise
        period = replace(period, alpha=4 * period.alpha)
        costs = [_ledger._entry(Pair(c.epsilon), None, period).divergence for c in charges]
        again = [
            replace(c, period=period, divergence=d) for c, d in zip(charges, costs, strict=True)
        ]
        charge = original(self, again, *release)
        # It is recorded as filling the first order, so that nothing follows by another fault.
        first = charges[0].period
        full = _ledger.rounded(first.capacity, 15, up=False) - sum(c.divergence for c in charges)
        return replace(charge, period=first, divergence=full) if charge.period == period else charge

    wrap(monkeypatch, Ledger, "_next_charge", at_any_order)
    assert found() > 1.02


def test_the_better_of_plain_sums_and_renyi_on_one_delta(monkeypatch):
    holds = RenyiSums.holds.fget

    def either(self):
        return (
            holds(self) or min(Pair(self.period.epsilon, self.period.delta).less(self.plain)) >= 0
        )

    monkeypatch.setattr(RenyiSums, "holds", property(either))
    assert found() > 1.1


def test_a_total_that_leaves_out_the_pure_steps(monkeypatch):
    def free(original, cost, pricing, period):
        entry = original(cost, pricing, period)
        return entry._replace(divergence=entry.divergence * bool(cost.delta or cost.epsilon > 0.5))

    wrap(monkeypatch, _ledger, "_entry", free)
    assert found() > 1.1


def test_a_conversion_that_takes_all_of_delta(monkeypatch):
    wrap(monkeypatch, _filter, "_capacity", lambda capacity, e, a, delta: capacity(e, a, 2 * delta))
    assert found() == pytest.approx(1.5, rel=0.02)
