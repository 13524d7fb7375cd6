import json

import pytest

from dps4s.cli._shop import write_shop


def records(done):
    answer = json.loads(done.out)
    return [dict(zip(answer["columns"], row, strict=True)) for row in answer["rows"]]


@pytest.fixture
def ring(tmp_path):
    path = tmp_path / "ring.txt"
    path.write_text("".join(f"{node} {(node + 1) % 3000}\n" for node in range(3000)))
    return path


def test_every_setting_gets_a_row_and_a_plot(run_cli, ring, tmp_path):
    done = run_cli(
        *("evaluate", "--graph", ring, "--mechanism", "auto,r2t", "--epsilon", 1, "--epsilon", 8),
        *("--runs", 30, "--format", "json", "--plot", tmp_path / "error.png"),
    )
    errors = {(row["mechanism"], row["epsilon"]): row["error"] for row in records(done)}
    assert errors["auto", 8] < errors["auto", 1] < errors["r2t", 1]
    assert errors["r2t", 8] < errors["r2t", 1]
    assert "NOT PRIVATE" in done.err
    assert (tmp_path / "error.png").read_bytes().startswith(b"\x89PNG")


def test_a_query_has_a_row_for_each_aggregate_and_spends_nothing(run_cli, tmp_path):
    policy = write_shop(tmp_path)
    policy.write_text(policy.read_text() + '[budget]\nepsilon = 1\nledger = "budget.sqlite"\n')
    sql = "SELECT count(*), sum(amount) FROM orders"
    done = run_cli("evaluate", "--policy", policy, sql, "--runs", 5, "--format", "json")
    assert [0 < row["error"] < 0.05 for row in records(done)] == [True, True]
    assert not (tmp_path / "budget.sqlite").exists()


@pytest.mark.parametrize("flags", [[], ["SELECT 1"], ["--graph", "a", "--units", "b"]])
def test_it_needs_exactly_one_input(run_cli, flags):
    done = run_cli("evaluate", *flags)
    assert done.code == 2
    assert "exactly one" in done.err


@pytest.mark.parametrize("kind", ["--graph", "--units"])
def test_the_form_of_a_file_can_be_given(run_cli, tmp_path, kind):
    (path := tmp_path / "lines.txt").write_text("1 2\n1 3\n")
    assert run_cli("evaluate", kind, path, "--runs", 1, "--separator", "space").code == 0
    done = run_cli("evaluate", kind, path, "--encoding", "klingon")
    assert done.code == 2
    assert "'klingon' is not a known encoding" in done.err


def test_a_form_that_would_be_ignored_is_refused(run_cli):
    done = run_cli("evaluate", "--units", "lines.txt", "--header")
    assert done.code == 2
    assert "--header needs --graph" in done.err
