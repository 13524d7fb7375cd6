"""Faults in the steps that choose centres, scales, keys and top groups."""

import numpy as np
import pytest

from dps4s.mechanisms import _exponential
from dps4s.mechanisms._keys import KeySelection
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.auto import _locating, _median, _scale, _spread, _top, _worth
from dps4s.session import _planning
from tests.verification.jobs import audited, broken, wrap
from tests.verification.test_planted_costs import only


def shrinking(monkeypatch, owner, *names):
    """Make these scales of each new instance 15% too small."""

    def smaller(original, self, *arguments, **named):
        original(self, *arguments, **named)
        for name in names:
            setattr(self, name, (0.85 * np.array(getattr(self, name))).tolist())

    wrap(monkeypatch, owner, "__init__", smaller)


@pytest.mark.parametrize(
    ("step", "subject"),
    [
        ("their median", "median"),
        ("their scale", "centre and scale"),
        ("choosing a group", "top groups"),
    ],
)
def test_a_choice_with_too_little_noise(monkeypatch, step, subject):
    def narrower(original, name, allowance, span):
        return original(name, allowance, span * (0.75 if name == step else 1))

    wrap(monkeypatch, _exponential.Exponential, "within", narrower)
    assert not audited(subject, "1 owner")


def test_a_median_that_takes_every_gap_for_as_likely_as_any_other(monkeypatch):
    wrap(monkeypatch, _median.Median, "_masses", lambda f, self, at, n: f(self, at, n * 0 + 1))
    assert audited("median", "1 owner").worst.closeness > 10


def test_a_median_that_counts_the_rows_of_several_owners(monkeypatch):
    monkeypatch.setattr(_worth, "worth", lambda owners, _: len(owners) * SCORE_PER_USER)
    assert not audited("median", "2 owners")


def test_a_scale_that_counts_the_rows_of_several_owners(monkeypatch):
    monkeypatch.setattr(_scale, "worth", lambda owners, _: len(owners) * SCORE_PER_USER)
    assert not audited("centre and scale", "2 owners")


@pytest.mark.parametrize("setting", ["1 owner", "2 owners"], ids=["mean", "sample"])
def test_a_third_step_with_too_little_noise(monkeypatch, setting):
    shrinking(monkeypatch, _locating.Locating, "third_scale")
    assert ("exact", "ε of one step") in broken(audited("centre and scale", setting))


def test_a_mean_that_is_divided_by_the_exact_number_of_users(monkeypatch):
    def exact(original, self, found, centre, reach, users, randomness):
        return original(self, found, centre, reach, 1e6 * len(found.means), randomness)

    wrap(monkeypatch, _locating.Locating, "_mean_shift", exact)
    assert "no step's noise hides" in audited("centre and scale", "1 owner").worst.detail


def test_a_search_for_a_cap_with_too_little_noise(monkeypatch):
    shrinking(monkeypatch, _top.TopGroups, "_scales")
    assert not audited("top groups", "1 owner")


def test_top_groups_by_their_raw_counts(monkeypatch):
    def raw(programs):
        return lambda tau: np.floor(programs.sample.totals().astype(float) / tau * SCORE_PER_USER)

    monkeypatch.setattr(_top, "_scorer", raw)
    assert audited("top groups", "2 owners").worst.closeness > 5


def test_secret_keys_against_a_fixed_threshold(monkeypatch):
    def fixed(original, self, scores, groups):
        rivals, own = original(self, scores, groups)
        return rivals, np.append(self.margin, own[1:])

    wrap(monkeypatch, _top.TopGroups, "contest", fixed)
    assert not audited("secret keys")


def test_secret_keys_with_too_small_a_margin(monkeypatch):
    shrinking(monkeypatch, _top.TopGroups, "margin")
    assert ("exact", "chance of one user's keys") in broken(audited("secret keys"))


def test_votes_that_fall_too_slowly_with_a_users_keys(monkeypatch):
    wrap(monkeypatch, KeySelection, "_vote", lambda vote, self, n: vote(self, (n + 1) // 2))
    assert ("exact", "ρ of one step") in broken(audited("group keys", "δ=1e-06, in zCDP"))


@pytest.mark.parametrize("step", [_spread.SpreadTest, _spread.BusyGroups])
def test_a_look_at_the_users_groups_with_too_little_noise(monkeypatch, step):
    only(monkeypatch, "many groups")
    shrinking(monkeypatch, step, "scale")
    assert not audited("whole queries")


def test_a_test_of_the_users_spread_that_is_not_deducted(monkeypatch):
    only(monkeypatch, "many groups")
    wrap(monkeypatch, _planning, "split_budget", lambda split, e, shares: (split(e, shares)[0], e))
    assert "would spend epsilon" in audited("whole queries").worst.detail
