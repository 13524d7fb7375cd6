"""Each test breaks the product in one way, and the audit must say so."""

import re
import warnings
from dataclasses import replace
from random import Random

import dps4s
from dps4s.mechanisms._keys import KeySelection
from dps4s.queries.dialects._duckdb import DuckDBGuard
from dps4s.queries.sql.ir import _render
from dps4s.queries.sql.ir._tree import Block, Column, Constant
from dps4s.queries.sql.ownership import _confinement, _owners
from dps4s.queries.sql.plan import _domains, _key_choice, _summaries, _units
from dps4s.session import _planning
from dps4s.verification.sql import _faults, audit_sql
from dps4s.verification.sql._queries import random_query
from dps4s.verification.sql._trials import random_world, run_trials, shrunk


def first_fault(check, pattern="", *, release=False, reckless=False):
    """To save time, only short generated queries that match `pattern` are run."""
    random = Random(3)
    for _ in range(12):
        world = random_world(random)
        queries = (random_query(random, world.schema) for _ in range(150))
        fitting = [q for q in queries if q.reckless == reckless and re.search(pattern, q.sql)]
        chosen = dict.fromkeys(sorted(fitting, key=lambda q: len(q.sql))[:4], release)
        for trial in run_trials(world, chosen, dps4s.connect):
            for fault in trial.faults:
                if fault.check == check:
                    return trial, fault
    return None


def test_a_dropped_owner(monkeypatch):
    def all_but_the_last(branches):
        return _owners.owner_columns(
            [replace(each, owners=each.owners[:-1] or each.owners) for each in branches]
        )

    monkeypatch.setattr(_units, "owner_columns", all_but_the_last)
    assert first_fault(_faults.UNITS)


def test_a_repeated_key_that_is_followed(monkeypatch):
    monkeypatch.setattr(_owners, "unambiguous", lambda block, link, catalog: block)
    assert first_fault(_faults.UNITS)


def test_a_subquery_that_sees_other_users(monkeypatch):
    monkeypatch.setattr(_confinement._Confiner, "_expression", lambda self, expr, outer: expr)
    assert first_fault(_faults.UNITS, "EXISTS|SELECT avg", reckless=True)


def test_group_keys_read_off_the_data(monkeypatch):
    def occurring(self, expr):
        if not isinstance(expr, Column):
            return None
        sql = self._database.render([Block((expr.source,), outputs=(expr,))])
        return list({value for (value,) in self._database._engine.fetch_private(sql)})

    monkeypatch.setattr(_domains._Domain, "_values", occurring)
    assert first_fault(_faults.SHOWN, r'"Tag Name" AS "Key')


def test_group_keys_released_with_no_threshold(monkeypatch):
    monkeypatch.setattr(KeySelection, "choose", lambda self, counts, _: [True] * len(counts))
    assert first_fault(_faults.SHOWN, r'"Tag Name" AS "Key', release=True)


def test_a_user_counted_under_many_keys(monkeypatch):
    votes = _key_choice.KeyPairs.votes
    monkeypatch.setattr(
        _key_choice.KeyPairs,
        "votes",
        lambda *given: votes(*given).replace("place <= ", "place <= 4 + "),
    )
    assert first_fault(_faults.KEY_COUNTS, r'"Tag Name" AS "Key.* FROM (sale|item)')


def test_a_summary_of_values_that_looks_at_other_users(monkeypatch):
    reading = _summaries.SqlValues._reading

    def across(self, one_in):
        sql = reading(self, one_in)
        return sql.replace("min(x) AS low", "min(min(x)) OVER () AS low")

    monkeypatch.setattr(_summaries.SqlValues, "_reading", across)
    _, fault = first_fault(_faults.UNITS, r"(?i)avg\(", release=True)
    assert "the values in" in fault.text


def test_a_warning_that_depends_on_the_rows(monkeypatch):
    draw = _planning.QueryPlan.draw

    def warning(self, *arguments):
        if not self._engine.fetch_private(self.parts[0].groups.units[0].sql):
            warnings.warn("no row matches", stacklevel=1)
        return draw(self, *arguments)

    monkeypatch.setattr(_planning.QueryPlan, "draw", warning)
    assert first_fault(_faults.SHOWN, release=True)


def test_a_row_that_raises_an_error(monkeypatch):
    def unguarded(self, operand, source, target):
        return f"CAST({operand} AS {self.type_name(target)})"

    monkeypatch.setattr(DuckDBGuard, "cast", unguarded)
    assert first_fault(_faults.ERRORS, r"CAST\(")


def test_a_rewriting_that_changes_the_answer(monkeypatch):
    select = _render.Renderer._select
    monkeypatch.setattr(
        _render.Renderer, "_select", lambda *given: select(*given).replace("LEFT JOIN", "JOIN")
    )
    rows, fault = shrunk(*first_fault(_faults.ANSWERS, r"LEFT JOIN region"), dps4s.connect)
    assert fault.check == _faults.ANSWERS
    assert 1 <= sum(map(len, rows.values())) <= 4


def test_the_report_names_the_fault_and_shrinks_its_rows(monkeypatch):
    def nobody(branches):
        kinds, values = _owners.owner_columns(branches)
        return kinds, [[Constant(None, part.type) for part in own] for own in values]

    monkeypatch.setattr(_units, "owner_columns", nobody)
    report = audit_sql(schemas=1, queries=1, seed=78)
    [finding] = report.violations
    assert (finding.check, finding.claimed) == (_faults.UNITS, 0)
    assert re.search(r"SELECT .*\n  deleting .*a unit of nobody .* went", str(finding))
    assert 1 <= len(re.findall(r"^ +id=", finding.detail, re.MULTILINE)) <= 4
