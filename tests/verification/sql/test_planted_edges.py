"""Each test undoes one protection at the edges, and the audit's hard cases must say so."""

from dataclasses import replace
from random import Random

import pytest

import dps4s
from dps4s.queries._types import ColumnType
from dps4s.queries.engines.duckdb import _views as _duckdb_views
from dps4s.queries.files import _parquet
from dps4s.queries.sql import _compile
from dps4s.queries.sql.schema import _id_rule, _ids
from dps4s.verification.sql import _audit, _faults
from dps4s.verification.sql._edges import edge_cases
from dps4s.verification.sql._trials import World, run_trials


def trials(word):
    """Those of the hard cases whose SQL has this word."""
    schema, rows, queries = edge_cases(Random(4), stored=True)
    chosen = {query: False for query in queries if word in query.sql}
    return list(run_trials(World(schema, rows, {}, [None]), chosen, dps4s.connect))


def faults(word):
    return [fault.check for trial in trials(word) for fault in trial.faults]


def plant_rule(monkeypatch, change):
    monkeypatch.setattr(_ids, "id_rule", lambda *given: change(_id_rule.id_rule(*given)))


def test_floats_that_are_read_as_decimals(monkeypatch):
    decimals = _id_rule.IdRule(ColumnType("decimal", 38, 10))
    plant_rule(monkeypatch, lambda rule: decimals if rule.bits else rule)
    assert _faults.IDS in faults("calls")


def test_ids_that_only_one_reader_trims(monkeypatch):
    plant_rule(monkeypatch, lambda rule: replace(rule, folds=frozenset()))
    assert _faults.IDS in faults("mail")


def test_a_view_with_an_implicit_cast(monkeypatch):
    monkeypatch.setattr(_duckdb_views, "check_view", lambda *given: None)
    assert faults("risky0") == [_faults.ERRORS]


def test_a_generated_column_with_no_guard(monkeypatch):
    monkeypatch.setattr(_duckdb_views, "generated_column", lambda *given: given[-1])
    assert faults("risky1") == [_faults.ERRORS]


def test_a_bad_parquet_cell_that_is_not_found(monkeypatch):
    monkeypatch.setattr(_parquet, "faulty_files", lambda *given: [])
    assert _faults.ERRORS in faults("cells")


@pytest.mark.parametrize("word", ["grown", "VALUES"])
def test_growth_with_no_bound(monkeypatch, word):
    monkeypatch.setattr(_compile, "check_growth", lambda grouping: None)
    assert faults(word) == [_faults.ERRORS]


def test_the_report_shows_the_view_and_its_one_row(monkeypatch):
    monkeypatch.setattr(_duckdb_views, "check_view", lambda *given: None)
    finding = _audit._finding(_faults.ERRORS, trials("risky0"), dps4s.connect)
    assert "CREATE VIEW risky0" in finding.detail
    assert finding.detail.count("id=") == 1
