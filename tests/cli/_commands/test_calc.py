import csv
import json
import subprocess
import sys

import pytest

from dps4s import accounting

SAMPLING = "--tau 16 --max-units 2^10 --sample-rate 1/100"
QUESTIONS = [
    f"amplify --epsilon 1 {SAMPLING}",
    f"amplify-renyi --alpha 8 --rho 0.5 {SAMPLING}",
    "amplify-vector --epsilon 4 --delta 1e-7 --alpha 10 --max-units 8 --sample-rate 0.01",
    f"largest-epsilon --target 1 {SAMPLING}",
    f"largest-rho --target 1 --alpha 8 {SAMPLING}",
    "largest-sample-rate --target 0.1 --epsilon 1 --tau 16 --max-units 1024",
    "ladder --epsilon 1 --max-units 1024 --sample-rate 0.001 --ladder-base 4",
    "ladder --epsilon 1 --delta 1e-7 --max-units 64 --sample-rate 0.1 --taus 1,2.5,2^5",
    "noise --epsilon 0.3",
    "noise --epsilon 1 --delta 1e-7 --sensitivity 2",
    "gaussian-epsilon --sigma 5 --delta 1e-7",
    "epsilon-for-error --error 10",
    "epsilon-for-error --error 10 --delta 1e-7",
    "smooth --epsilon 1 --delta 1e-7 --dim 8",
    "smooth --epsilon 1 --delta 1e-7 --dim 8 --method paper --alpha 20",
    "smooth --epsilon 1 --delta 1e-7 --dim 8 --method baseline",
    "smooth-bound --bound 100 --gamma 0.002",
    "convert --epsilon 0.3",
    "convert --epsilon 0.3 --alpha 8",
    "convert --zcdp 0.1 --alpha 8",
    "convert --zcdp 0.1 --delta 1e-7 --method paper",
    "convert --alpha 8 --rho 0.1 --delta 1e-7",
    "compose records.json",
    "compose noise.json --delta 1e-6",
    "amplify --epsilon 1 --tau 16 --max-units 1e6 --sample-rate 1e-5",
    "ladder --epsilon 1 --delta 0e-9 --max-units 1e1 --sample-rate 0.1",
    "tradeoff --epsilon 1 --delta 1e-6 --false-alarms 0.01",
    "compose-noise records.json --epsilon 2",
    "compose-delta noise.json --epsilon 1",
    "compose-noise noise.json --epsilon 1 --delta 1e-6",
    "ladder --epsilon 1 --delta 1e-7 --max-units 8 --sample-rate 0.1 --exact",
]
# The oracle's test against a composition is a lower bound, a little under the truth.
BOUNDED_FROM_BELOW = [
    "compose many.json --delta 1e-6",
    "compose-delta many.json --epsilon 1",
    "tradeoff many.json",
]


@pytest.fixture(autouse=True)
def _folder_with_records(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "records.json").write_text('[{"kind": "laplace", "scale": 10, "count": 3}]')
    (tmp_path / "many.json").write_text('[{"kind": "laplace", "scale": 10, "count": 100}]')
    (tmp_path / "noise.json").write_text('[{"kind": "gaussian", "sigma": 10, "count": 9}]')


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_question_agrees_with_the_oracle(run_cli, question):
    outcome = run_cli("calc", *question.split(), "--check", "--format", "json")
    assert (outcome.code, outcome.err) == (0, "")
    document = json.loads(outcome.out)
    assert document["oracle"]
    for name, exact in document["oracle"].items():
        assert document[name] == pytest.approx(exact, rel=1e-9)
    table = run_cli("calc", *question.split()).out
    assert all(repr(document[name]) in table for name in document["oracle"])


@pytest.mark.parametrize("question", BOUNDED_FROM_BELOW)
def test_a_composition_is_just_above_the_oracles_test(run_cli, question):
    document = json.loads(run_cli("calc", *question.split(), "--check", "--format", "json").out)
    ((name, least),) = document["oracle"].items()
    assert least <= document[name] <= least * 1.002


@pytest.mark.parametrize(
    ("question", "opening", "ending"),
    [
        ("noise --epsilon 1", "At ε = 1, ", "5% of the time finds a present one at most 13.6%"),
        ("noise --epsilon 1 --delta 0.1", "At ε = 1 and δ = 0.1, ", "at most 23.6%"),
        (QUESTIONS[0], "At ε = 0.654, ", "at most 9.62%"),
        (f"largest-epsilon --target 0.5 {SAMPLING}", "At ε = 0.5, ", "at most 8.25%"),
        ("tradeoff --epsilon 1 --false-alarms 0.001", "At ε = 1, ", "0.1% of the time finds"),
        ("tradeoff noise.json", "Given these releases, ", "at most 8.94%"),
        ("gaussian-epsilon --sigma 1e-30 --delta 0.1", "At ε = 5", "a present one every time."),
    ],
)
def test_one_sentence_says_what_the_guarantee_means(run_cli, question, opening, ending):
    sentence = run_cli("calc", *question.split()).out.splitlines()[-1]
    assert sentence.startswith(opening)
    assert ending in sentence
    document = json.loads(run_cli("calc", *question.split(), "--format", "json").out)
    assert document["meaning"] == sentence
    assert "attacker" not in run_cli("calc", *question.split(), "--format", "csv").out


def test_a_cost_that_is_no_epsilon_gets_no_sentence(run_cli):
    for question in (QUESTIONS[1], QUESTIONS[4], "convert --zcdp 0.1 --alpha 8"):
        assert "attacker" not in run_cli("calc", *question.split()).out


@pytest.mark.parametrize("question", [QUESTIONS[i] for i in (0, 5, 7, 14, 20, 22, 26, 27, 28)])
def test_a_curve_is_drawn(run_cli, tmp_path, question):
    assert run_cli("calc", *question.split(), "--plot", "curve.svg").code == 0
    assert "<svg" in (tmp_path / "curve.svg").read_text(encoding="utf-8")


def test_csv_holds_every_digit_and_the_oracle(run_cli):
    out = run_cli("calc", *QUESTIONS[0].split(), "--check", "--format", "csv").out
    (row,) = csv.DictReader(out.splitlines())
    cost = accounting.amplify_pure(epsilon=1, tau=16, max_units=1024, sample_rate=0.01)
    assert float(row["oracle"]) < float(row["value"]) == cost


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        (f"amplify --epsilon nan {SAMPLING}", "epsilon"),
        (f"amplify --epsilon one {SAMPLING}", "--epsilon"),
        ("amplify --epsilon 1 --tau 1 --max-units 2^99999999 --sample-rate 1", "--max-units"),
        ("amplify --epsilon 1 --tau 1 --max-units 1 --sample-rate 1/0", "--sample-rate"),
        ("amplify --epsilon 1 --tau 1 --max-units 2.5 --sample-rate 1", "max_units"),
        (f"amplify --epsilon 1 {SAMPLING} --plot absent/curve.png", "no folder"),
        ("noise --epsilon 1 --delta -1", "delta"),
        ("noise --epsilon -2^2", "not -4"),
        ("noise --epsilon 1 --delta 1e-400", "too small"),
        ("noise --epsilon 1 --delta 2^-2000", "too small"),
        ("ladder --epsilon 1 --taus 1,,2", "--taus"),
        ("smooth --epsilon 1 --delta 1e-7 --dim 8 --method baseline --alpha 9", "--alpha"),
        ("convert --rho 1", "needs one of"),
        ("compose absent.json", "absent.json"),
        ("compose-delta records.json --epsilon -1", "epsilon"),
        ("compose-noise noise.json --epsilon 1", "delta must be above 0"),
        ("tradeoff", "needs either"),
        ("tradeoff records.json --delta 1e-6", "needs either"),
        ("tradeoff --epsilon 1 --false-alarms 5", "false_alarms"),
        ("ladder --epsilon 1 --max-units 4 --exact", "--delta"),
    ],
)
def test_bad_input_gets_one_line(run_cli, question, cause):
    outcome = run_cli("calc", *question.split())
    assert (outcome.code, outcome.out) == (2, "")
    (line,) = outcome.err.splitlines()
    assert cause in line


def test_no_solver_and_no_database_is_loaded():
    script = f"""
import sys
from dps4s import cli
assert cli.run(["calc", *{QUESTIONS[7]!r}.split(), "--check"]) == 0
heavy = "highspy clarabel cvxpy ortools duckdb sqlite3 sqlglot pyarrow opendp scipy.stats".split()
sys.exit(" ".join(name for name in heavy if name in sys.modules) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
