"""Faults in how a budget is shared. A plan's own sum and the audit of draws each see them."""

import math
from dataclasses import replace

import numpy as np
import pytest

import dps4s
from dps4s import accounting, session
from dps4s._options import Options
from dps4s.accounting import _costs, _ledger
from dps4s.mechanisms import _keys, _meter, _randomness, _threshold, _wide_noise
from dps4s.mechanisms._keys import KeySelection
from dps4s.mechanisms._registry import MECHANISMS, plan
from dps4s.mechanisms._threshold import AtThreshold
from dps4s.mechanisms.auto import _auto, _threshold_choice
from dps4s.mechanisms.auto import _pilot as _auto_rate
from dps4s.queries.engines.pushdown._unit_sql import UnitSql
from dps4s.queries.sql.ownership import _owners
from dps4s.session import _goal, _parts
from dps4s.session._account import Account
from dps4s.verification import _settings, _suite
from dps4s.verification._exact import _query_costs
from dps4s.verification._exact._plan_costs import audit_plan_costs
from dps4s.verification._exact._pricing import DRAWS
from tests.verification.jobs import audited, broken, wrap

PILOT = "sum in [-2, 2], 1 owner, δ=0.05, q=auto"
SAMPLED_SUM = "sum in [-2, 2], 1 owner, 6 groups, δ=0.05, q=0.25"


@pytest.fixture
def unguarded(monkeypatch):
    """Let a plan that overspends run, so that only the prices of its draws can show it."""
    for module in (_costs, _meter):
        monkeypatch.setattr(module, "require_within", lambda *_: None)
    wrap(
        monkeypatch,
        _costs,
        "total",
        lambda total, cost: total(cost) if isinstance(cost, _costs.Step) else _costs.Total(),
    )


def undeducted(monkeypatch, owner, first_share, *, both=False):
    """Leave the whole of an amount to the part that follows `first_share`."""

    def split(original, amount, shares):
        parts = original(amount, shares)
        return (amount if both else parts[0], amount) if shares[0] == first_share else parts

    wrap(monkeypatch, owner, "split_budget", split)


def only(monkeypatch, *names):
    chosen = [question for question in _query_costs.QUESTIONS if question.name in names]
    monkeypatch.setattr(_query_costs, "QUESTIONS", chosen)


def drawn(subject, setting=None):
    return broken(audited(subject, setting))["exact", DRAWS]


def test_every_built_in_plan_declares_its_steps():
    for name in MECHANISMS:
        options = Options(epsilon=1, delta=1e-6, mechanism=name, max_units=4)
        assert plan(_settings.Shape(n_groups=2).layout, options).declares_steps


def test_a_user_taken_to_move_no_more_groups_than_a_unit_has_owners(monkeypatch):
    fewer = staticmethod(lambda layout: min(layout.n_owners, layout.n_groups))
    monkeypatch.setattr(AtThreshold, "groups_moved", fewer)
    assert 1.9 < drawn("auto", "count, 2 owners, 5 groups").found < 2.5


@pytest.mark.parametrize(
    ("share", "both", "setting", "spent"),
    [
        (_auto_rate._PILOT_SHARE, True, PILOT, 2),
        (_auto._MAGNITUDE_SHARE, False, SAMPLED_SUM, 1.1),
        (_auto._CLIMB_SHARE, False, SAMPLED_SUM, 1 + 0.9 * 0.98 * 0.45),
        (_threshold_choice._COUNT_SHARE, False, SAMPLED_SUM, 1 + 0.9 * 0.02),
    ],
    ids=["pilot", "sampling error", "small table", "count of users"],
)
def test_a_step_that_is_not_deducted(monkeypatch, request, share, both, setting, spent):
    undeducted(monkeypatch, accounting, share, both=both)
    refusal = drawn("auto", setting)
    assert (refusal.found, "would spend epsilon" in refusal.detail) == (math.inf, True)
    request.getfixturevalue("unguarded")
    assert drawn("auto", setting).found == pytest.approx(spent, rel=0.005)


def test_a_choice_of_keys_that_is_not_deducted(monkeypatch, request):
    only(monkeypatch, "several keys")
    undeducted(monkeypatch, accounting, _parts._KEY_SHARE)
    assert "would spend epsilon" in drawn("whole queries").detail
    request.getfixturevalue("unguarded")
    assert 1.25 < drawn("whole queries").found <= 1.3


def test_a_step_that_the_plan_leaves_out_is_stopped_as_it_runs(monkeypatch):
    def twice(original, self, totals, *rest):
        original(self, totals, *rest)
        return original(self, totals, *rest)

    wrap(monkeypatch, AtThreshold, "release", twice)
    with pytest.raises(dps4s.Error, match="would spend epsilon"):
        dps4s.release(dps4s.Units([[0]]), epsilon=1)
    assert drawn("auto", SAMPLED_SUM).found > 1.5


def test_a_record_that_understates_its_noise(monkeypatch):
    def noiseless(original, layout, *, epsilon, **rest):
        made = original(layout, epsilon=1.05 * epsilon, **rest)
        return replace(made, cost=replace(made.cost, epsilon=epsilon))

    wrap(monkeypatch, AtThreshold, "calibrate", noiseless)
    assert 1.02 < drawn("auto", SAMPLED_SUM).found < 1.05


def test_a_sampling_error_that_gets_no_noise(monkeypatch):
    def exact(original, self, programs, randomness):
        totals = programs.sample.side("absolute").totals().astype(float)
        return replace(original(self, programs, randomness), magnitudes=totals)

    wrap(monkeypatch, _auto.Auto, "estimate", exact)
    assert "no step's noise hides" in drawn("auto", SAMPLED_SUM).detail


@pytest.mark.parametrize("setting", [PILOT, "count, 2 owners, q=auto"])
def test_a_sample_rate_from_the_pilots_exact_answer(monkeypatch, setting):
    def exact(original, self, pilot):
        return original(self, replace(pilot, low=pilot.truncated, high=pilot.truncated))

    wrap(monkeypatch, _auto_rate.Piloted, "_rate", exact)
    assert drawn("auto", setting).found == math.inf


def test_a_threshold_that_follows_the_exact_number_of_users(monkeypatch):
    def higher(original, self, heaviness, randomness):
        tau, releaser = original(self, heaviness, randomness)
        is_large = heaviness.user_count.bounds()[0][0] > 1000 * _auto.SCORE_PER_USER
        return 2 * tau if is_large else tau, releaser

    wrap(monkeypatch, _auto.Auto, "choose", higher)
    assert drawn("auto", SAMPLED_SUM).found == math.inf


def test_a_pilot_and_a_release_on_the_same_coins():
    class OneKey(_auto_rate.Piloted):
        def trace(self, sampler, randomness):
            key = randomness.key()
            return super().trace(lambda sampling: sampler(replace(sampling, key=key)), randomness)

    shape = _settings.Shape(n_owners=1)
    planned = OneKey(shape.layout, Options(epsilon=1, sample_rate="auto"))
    [finding] = audit_plan_costs(planned, shape, _suite.choose())
    assert "fresh key" in finding.detail


def test_one_draw_of_noise_shared_by_all_keys(monkeypatch):
    def shared(self, counts, randomness):
        noise = randomness.noise("laplace", self.scale, len(counts) + 1)[-1]
        return np.asarray(counts) + noise >= self.threshold

    monkeypatch.setattr(KeySelection, "choose", shared)
    assert "of their own" in broken(audited("group keys"))["exact", "ε"].detail


def test_keys_that_are_published_whatever_the_choice(monkeypatch):
    only(monkeypatch, "a key of the user's alone")
    wrap(monkeypatch, KeySelection, "choose", lambda choose, *given: choose(*given) | True)
    assert drawn("whole queries").found == math.inf


def test_a_gain_from_sampling_that_rests_on_a_declared_key(monkeypatch):
    only(monkeypatch, "a join on a key that repeats")
    monkeypatch.setattr(_owners, "_has_unique_key", lambda *_, **__: True)
    found = drawn("whole queries")
    assert (found.claimed, found.found > 3) == (1, True)


def test_a_gain_from_sampling_on_any_join(monkeypatch):
    only(monkeypatch, "a join away from the keys", "a join to public rows", "a union")
    monkeypatch.setattr(Account, "_credits_sampling", lambda *_: True)
    assert len({finding.setting for finding in audited("whole queries").violations}) == 3


def test_measures_that_share_one_sample(monkeypatch):
    only(monkeypatch, "several samples")
    keys = []
    wrap(monkeypatch, _meter.Meter, "key", lambda key, self: keys.append(key(self)) or keys[0])
    assert "fresh key" in drawn("whole queries").detail


@pytest.mark.parametrize("forgotten", ["nth", "steps", "grp"])
def test_units_that_share_a_coin_in_sql(monkeypatch, forgotten):
    def coin(original, self, sampling, names):
        return original(self, sampling, [name for name in names if name != forgotten])

    wrap(monkeypatch, UnitSql, "_coin", coin)
    assert not audited("coins in SQL", "by unit")


def test_a_ledger_that_is_not_charged_delta(monkeypatch):
    only(monkeypatch, "several keys")
    charge = accounting.Ledger.charge
    monkeypatch.setattr(
        accounting.Ledger, "charge", lambda self, delta, **rest: charge(self, **rest)
    )
    assert ("exact", "δ of all draws") in broken(audited("whole queries"))


@pytest.mark.parametrize(
    ("module", "name"), [(_threshold_choice, "gumbel_scale"), (_threshold, "sigma_within")]
)
def test_a_step_in_zcdp_with_too_little_noise(monkeypatch, module, name):
    wrap(monkeypatch, module, name, lambda scale, *a, **k: 0.95 * scale(*a, **k))
    report = audited("auto", "count, 1 owner, δ=1e-06, in zCDP")
    assert broken(report)["exact", "ρ of one step"].closeness == pytest.approx(1.1, abs=0.02)


def test_geometric_noise_at_the_price_of_gumbel(monkeypatch):
    def geometric(original, self, *given):
        original(self, *given)
        self._by_gumbel = False

    wrap(monkeypatch, _threshold_choice.Pick, "__init__", geometric)
    assert not audited("auto", "count, 1 owner, δ=1e-06, in zCDP")


@pytest.mark.parametrize(("noise", "threshold"), [(0.9, 1), (1, 0.9)])
def test_gaussian_keys_that_pass_too_easily(monkeypatch, noise, threshold):
    def lax(original, **budget):
        sigma, limit = original(**budget)
        return noise * sigma, math.floor(threshold * limit)

    wrap(monkeypatch, _keys, "gaussian_key_threshold", lax)
    assert not audited("group keys", "δ=1e-06, in zCDP")


@pytest.mark.parametrize(
    ("field", "check"), [("divergence", "Rényi charge"), ("bad_chance", "δ of the Rényi charge")]
)
def test_a_renyi_charge_that_is_too_low(monkeypatch, unguarded, field, check):
    def low(original, *cost):
        entry = original(*cost)
        return entry._replace(**{field: getattr(entry, field) * 9 / 10})

    only(monkeypatch, "several keys, by Rényi")
    wrap(monkeypatch, _ledger, "_entry", low)
    assert ("exact", check) in broken(audited("whole queries"))


def test_a_second_release_that_forgets_what_the_first_spent(monkeypatch):
    only(monkeypatch, "two releases")
    monkeypatch.setattr(_goal, "_left", lambda whole, spent: whole)
    assert not audited("whole queries")


def test_noise_that_is_the_same_in_every_query(monkeypatch):
    only(monkeypatch)
    answer = session.Session._answer

    def repeatable(self, sql, _, *rest, **options):
        source = _randomness.SeededRandomness(0)
        source.private = True
        return answer(self, sql, source, *rest, **options)

    monkeypatch.setattr(session.Session, "_answer", repeatable)
    assert ("statistical", "repeats of noise") in broken(audited("whole queries"))


@pytest.mark.parametrize(
    "spoil",
    [lambda draw: max(-(2**63), min(draw, 2**63 - 1)), lambda draw: int(float(draw))],
    ids=["saturated", "rounded"],
)
def test_wide_noise_that_shows_the_answer(monkeypatch, spoil):
    wrap(monkeypatch, _wide_noise, "gaussian", lambda draw, sigma: spoil(draw(sigma)))
    assert {finding.setting for finding in audited("wide noise").violations} == {"Gaussian"}
