"""Faults in the caps of each kind of owner, and in the bounds on their groups."""

from dataclasses import replace

import pytest

import dps4s
from dps4s._data import caps
from dps4s.queries.engines.pushdown._fetched import HeavyRows
from dps4s.queries.sql.ownership import _fixed_rows, _spread
from dps4s.queries.sql.ownership._fixed_rows import FixedRows
from dps4s.solvers._truncation import Truncation
from dps4s.verification._exact import _pushdown
from dps4s.verification._exact._pricing import DRAWS
from dps4s.verification.sql import _faults, _trials
from dps4s.verification.sql._spread import spread_cases
from tests.queries.engines.servers import ENGINES, host, postgres  # noqa: F401
from tests.verification.jobs import audited, broken, wrap

MIXED = "sum in [-2, 2], 2 owners, 4 groups, users in 1 and all"
BOUNDED = "sum in [-2, 2], 2 owners, 6 groups, users in 1 and 2"
LAPLACE = "count, 2 owners, 6 groups, users in 2 and all"
IN_ZCDP = "sum in [-2, 2], 2 owners, 6 groups, users in 1 and 3, δ=1e-06, in zCDP"


def trials_with(text, connect=dps4s.connect):
    schema, rows, deleted, queries = spread_cases()
    chosen = {query: False for query in queries if text in query.sql}
    return list(_trials.run_trials(_trials.World(schema, rows, {}, deleted), chosen, connect))


def checks_broken(text):
    return {fault.check for trial in trials_with(text) for fault in trial.faults}


@pytest.mark.parametrize("host", ENGINES[:2], indirect=True)
def test_the_true_bounds_hold(host):  # noqa: F811
    def connect(policy, tables):
        policy, options = host.place(policy, tables)
        return dps4s.connect(policy, **options)

    trials = trials_with("", connect)
    assert trials and all(trial.has_units and not trial.faults for trial in trials)


def test_a_declared_key_that_is_trusted(monkeypatch):
    monkeypatch.setattr(FixedRows, "disputed", lambda self, read: frozenset())
    [trial] = trials_with("SELECT a.qty, count(*) FROM sale s JOIN")
    assert [fault.text for fault in trial.faults] == ["account 4 has units in 2 groups, not 1"]


@pytest.mark.parametrize("table", ["JOIN region", "VALUES"])
def test_a_public_key_that_is_trusted(monkeypatch, table):
    monkeypatch.setattr(FixedRows, "_repeats", lambda self, row: 1)
    assert checks_broken(table) == {_faults.SPREAD}


@pytest.mark.parametrize("rows", ["FROM trade", "UNION ALL"])
def test_the_columns_or_branches_of_one_kind_not_summed(monkeypatch, rows):
    monkeypatch.setattr(_spread, "_together", lambda bounds: max(b.groups for b in bounds))
    assert checks_broken(rows) == {_faults.SPREAD}


def test_the_padding_of_a_left_join_not_counted(monkeypatch):
    monkeypatch.setattr(FixedRows, "_fix", lambda self, row: self._rows.update({row.source: row}))
    assert checks_broken("LEFT JOIN") == {_faults.SPREAD}


def test_a_user_left_out_for_a_row_that_another_can_repeat(monkeypatch):
    for module in (_fixed_rows, _spread):
        wrap(monkeypatch, module, "links_of", lambda links, *arguments: links(*arguments)[:1])
    assert checks_broken("FROM stall") == {_faults.UNITS}


def test_a_factor_that_is_too_large(monkeypatch):
    wrap(monkeypatch, caps, "_factor", lambda factor, *a: max(1.0, factor(*a) ** 1.2))
    assert ("exact", DRAWS) in broken(audited("auto", LAPLACE))
    assert ("exact", "move of the count of users") in broken(audited("heaviness", MIXED))


def test_the_factor_for_laplace_noise_under_gaussian_noise(monkeypatch):
    wrap(monkeypatch, caps, "_factor", lambda factor, most, bound, norm: factor(most, bound, 1))
    assert ("exact", "ρ of one step") in broken(audited("auto", IN_ZCDP))
    assert ("exact", "L2 move of the answer") in broken(audited("truncation", MIXED))


def test_noise_for_the_kind_with_the_fewest_groups(monkeypatch):
    def fewest(original, layout, norm):
        return replace(original(layout, norm), groups=min(layout.max_groups))

    wrap(monkeypatch, caps.Caps, "of", fewest)
    assert ("exact", "L1 move of the answer") in broken(audited("truncation", BOUNDED))


def test_a_whole_slack_in_each_group_that_the_user_is_not_in(monkeypatch):
    def unpooled(original, self, *arguments):
        original(self, *arguments)
        self.pooled = False

    wrap(monkeypatch, Truncation, "__init__", unpooled)
    assert ("exact", "L1 move of the answer") in broken(audited("truncation", BOUNDED))


def test_heavy_rows_that_serve_if_any_one_cap_is_no_lower(monkeypatch):
    monkeypatch.setattr(HeavyRows, "serve", lambda self, caps: (caps >= self._caps).any())
    assert not all(
        f.passed for seed in range(3) for f in _pushdown.audit_pushdown(_pushdown.QUICK[1], 1, seed)
    )
