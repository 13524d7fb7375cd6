import csv
import io
import json
import re
from dataclasses import replace

import pytest

from dps4s.mechanisms._noise import Noise
from dps4s.mechanisms._registry import MECHANISMS
from dps4s.verification import _hunt, _settings, _suite


@pytest.fixture
def brief(monkeypatch):
    """An audit of the mechanisms alone, on one setting."""
    monkeypatch.setattr(_settings, "QUICK", _settings.QUICK[:1])
    for name in ("sensitivity_jobs", "part_jobs", "source_jobs"):
        monkeypatch.setattr(_suite, name, lambda _: [])


def test_the_quick_audit_passes_and_comes_near_the_claims(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = run_cli("audit", "--seed", 0, "--format", "json")
    document = json.loads(outcome.out)
    findings = [dict(zip(document["columns"], row, strict=True)) for row in document["rows"]]
    assert [finding for finding in findings if finding["verdict"] != "ok"] == []
    assert (outcome.code, document["passed"]) == (0, True)
    assert "... 1 of " in outcome.err
    assert not list(tmp_path.iterdir())

    def nearest(subject, method, *, of_draws=False):
        chosen = (f for f in findings if (f["subject"], f["method"]) == (subject, method))
        chosen = (f for f in chosen if f["check"].endswith(("draws", "step")) == of_draws)
        return max(f["found"] / f["claimed"] for f in chosen if f["check"].startswith("ε"))

    assert any(finding["subject"] == "SQL" for finding in findings)
    for mechanism in MECHANISMS:
        assert nearest(mechanism, "exact") > 0.99
        assert nearest(mechanism, "exact", of_draws=True) > 0.9
        assert nearest(mechanism, "statistical") <= 1
    assert nearest("whole queries", "exact", of_draws=True) > 0.99
    # With the production noise, which has no seed: the bound is 0.96, give or take 0.007.
    assert nearest("Laplace noise", "statistical") >= 0.9


def test_a_violation_exits_with_1_and_shows_a_shrunk_pair(run_cli, brief, monkeypatch, tmp_path):
    draw = Noise.draw
    monkeypatch.setattr(Noise, "draw", lambda n, *rest: draw(replace(n, scale=n.scale / 3), *rest))
    plot = tmp_path / "audit.svg"
    outcome = run_cli("audit", "--mechanism", "global", "--seed", 0, "--plot", plot)
    assert outcome.code == 1
    assert "VIOLATION: global (count, 2 owners): exact ε: claimed 1, found 2.994" in outcome.out
    shown = re.search(r"Neighbours\(Units\((.*)\), user=0\)", outcome.out)
    assert [0 in unit for unit in json.loads(shown[1])] == [True, True]
    assert "failed" in outcome.err
    assert "log-ratio" in plot.read_text()


def test_without_hypothesis_the_fixed_pairs_are_tried(run_cli, brief, monkeypatch):
    monkeypatch.setattr(_hunt, "find_spec", lambda _: None)
    monkeypatch.delattr(_hunt.Hunt, "_search")
    outcome = run_cli("audit", "--mechanism", "r2t", "--epsilon", 2, "--format", "csv")
    exact, *_ = csv.DictReader(io.StringIO(outcome.out))
    assert outcome.code == 0
    assert 1.99 < float(exact["found"]) <= float(exact["claimed"]) == 2
    assert 'pip install ".[audit]"' in outcome.err


def test_a_seed_makes_the_audit_repeatable(run_cli, brief):
    arguments = (
        "audit",
        "--mechanism",
        "s4s",
        "--solver",
        "highs",
        "--epsilon",
        9,
        "--format",
        "csv",
    )
    first, again, other = (run_cli(*arguments, "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "arguments",
    [("--mechanism", "none"), ("--solver", "none"), ("--epsilon", "nan"), ("--plot", "x.txt")],
)
def test_bad_input_is_refused_before_any_work(run_cli, arguments):
    outcome = run_cli("audit", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("error: ")
    assert outcome.err.count("\n") == 1
