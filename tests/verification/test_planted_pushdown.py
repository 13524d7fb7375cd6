"""Faults in the SQL behind an engine's sample, and in what it remembers between questions."""

import pytest

from dps4s._data.sample import Sample, Sampling
from dps4s.queries.engines.pushdown._loads import Loads
from dps4s.queries.engines.pushdown._sample import PushedSample
from dps4s.units import MemorySource, Units
from dps4s.verification._exact import _pushdown
from tests.verification.jobs import audited, wrap

SUBJECT = "sample in SQL"
ONE, SEVERAL = map(str, _pushdown.QUICK[:2])


def test_the_true_code_passes():
    assert audited(SUBJECT)


def test_every_question_of_the_protocol_is_asked():
    with MemorySource(Units([[0]])).sample(Sampling()) as sample:
        asked = {question.method for question in _pushdown._questions(sample)}
    assert asked == {name for name in vars(Sample) if name[0] != "_"} - {"layout", "side"}


@pytest.mark.parametrize(("setting", "forgotten"), [(ONE, 1), (ONE, 2), (SEVERAL, 0)])
def test_norms_remembered_without_their_kind_signs_or_norm(monkeypatch, setting, forgotten):
    def remembered(original, self, *key):
        known = vars(self).setdefault("known", {})
        return known.setdefault(key[:forgotten] + key[forgotten + 1 :], original(self, *key))

    wrap(monkeypatch, Loads, "norms", remembered)
    [violation] = audited(SUBJECT, setting).violations
    assert "the first is" in violation.detail


def test_heavy_rows_that_serve_for_a_lower_threshold(monkeypatch):
    def stale(original, self, caps):
        return self._lp_rows or original(self, caps)

    wrap(monkeypatch, PushedSample, "_fetch_lp_rows", stale)
    assert "reduce_lp" in audited(SUBJECT, SEVERAL).worst.detail
