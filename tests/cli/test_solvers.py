import json
from importlib.metadata import version

from dps4s.solvers import Solution
from dps4s.solvers.backends import _highs


def test_the_listing_has_versions_abilities_and_faults(run_cli, monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    outcome = run_cli("solvers", "--format", "json")
    rows = {row[0]: row[1:] for row in json.loads(outcome.out)["rows"]}
    assert (outcome.code, outcome.err) == (0, "")
    assert rows["highs"] == [version("highspy"), "lp", "works"]
    assert rows["cvxpy"] == [version("cvxpy"), "lp, cone", "works"]
    assert "licence" in rows["mosek"][2]


def test_a_check_exits_by_its_outcome(run_cli, monkeypatch):
    assert run_cli("solvers", "--check", "highs").code == 0
    assert run_cli("solvers", "--check", "nope").code == 2
    monkeypatch.setattr(_highs, "Solution", lambda primal, dual: Solution(primal, -dual))
    outcome = run_cli("solvers", "--check", "highs")
    assert outcome.code == 1 and "highs failed" in outcome.err and "only show" in outcome.out
