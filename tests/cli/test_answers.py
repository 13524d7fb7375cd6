"""`dps4s graph` and `dps4s units`, and the output that all releasing commands share."""

import csv
import itertools
import json

import pytest


@pytest.fixture
def clique(tmp_path):
    path = tmp_path / "edges.txt"
    path.write_text("".join(f"{a} {b}\n" for a, b in itertools.combinations(range(7), 2)))
    return path


@pytest.fixture
def groups(tmp_path):
    folder = tmp_path / "groups"
    folder.mkdir()
    (folder / "=1+1.txt").write_text("2 a b\n3 b c\n")
    (folder / "red\x1b[31m.txt").write_text("7 a\n")
    return folder


@pytest.mark.parametrize(
    ("pattern", "count"),
    [("edge", 21), ("path2", 105), ("path3", 420), ("triangle", 35), ("rectangle", 105)],
)
def test_graph_counts_the_pattern(run_cli, clique, pattern, count):
    done = run_cli("graph", clique, "--pattern", pattern, "--epsilon", 1e6, "--format", "json")
    answer = json.loads(done.out)
    assert answer["rows"] == [[pytest.approx(count, abs=0.5)]]
    assert (answer["epsilon"], answer["delta"], answer["mechanism"]) == (1e6, 0, "auto")
    low, high = answer["intervals"][0][0]
    assert low < answer["rows"][0][0] < high


def test_a_degree_bound_gives_the_bound_on_units_and_both_epsilons(run_cli, clique):
    done = run_cli(
        *("graph", clique, "--pattern", "path2", "--epsilon", 1, "--mechanism", "s4s"),
        *("--sample-rate", "1/64", "--max-degree", 10),
    )
    assert "no user owns more than 135 units" in done.err
    assert "if the bound on a user's units is false" in done.err


def test_what_goes_to_standard_error_does_not_depend_on_the_data(run_cli, clique, tmp_path):
    (empty := tmp_path / "empty.txt").write_text("")
    first, second = (run_cli("graph", path, "--epsilon", 1) for path in (clique, empty))
    assert (first.code, first.err) == (second.code, second.err)
    assert "reading the graph" in first.err


def test_units_has_a_row_for_each_file(run_cli, groups):
    done = run_cli("units", groups, "--owners", 2, "--epsilon", 1e6, "--format", "json")
    answer = json.loads(done.out)
    assert [row[1] for row in answer["rows"]] == pytest.approx([5, 7], abs=0.05)
    assert [row[0] for row in answer["intervals"]] == [None, None]


def test_units_takes_a_bound_on_an_owners_files_and_holds_them_to_it(run_cli, groups):
    assert "more groups than" in run_cli("units", groups, "--max-groups", 1, "--epsilon", 1).err
    (groups / "=1+1.txt").write_text("3 b c\n")
    done = run_cli("units", groups, "--max-groups", 1, "--epsilon", 1, "--format", "json")
    assert "is in more than 1 group" in json.loads(done.out)["assumptions"][-1]


def test_keys_stay_text(run_cli, groups):
    table = run_cli("units", groups, "--epsilon", 1).out
    assert "\x1b" not in table
    assert "red\\x1b[31m" in table
    rows = csv.reader(run_cli("units", groups, "--epsilon", 1, "--format", "csv").out.splitlines())
    assert [row[0] for row in rows] == ["group", "'=1+1", "red\\x1b[31m"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--epsilon", 0], "epsilon"),
        (["--epsilon", "nan"], "epsilon"),
        (["--epsilon", "lots"], "epsilon"),
        ([], "epsilon"),
        (["--epsilon", 1, "--sample-rate", 2], "sample_rate"),
        (["--epsilon", 1, "--sample-rate", "1/0"], "sample-rate"),
        (["--epsilon", 1, "--pattern", "star"], "star"),
        (["--epsilon", 1, "--max-degree", -1], "degree"),
        (["--epsilon", 1, "--mechanism", "magic"], "magic"),
        (["--epsilon", 1, "--format", "xml"], "xml"),
    ],
)
def test_bad_flags_get_one_line_and_exit_2(run_cli, clique, flags, cause):
    done = run_cli("graph", clique, *flags)
    assert (done.code, done.out) == (2, "")
    (line,) = done.err.splitlines()
    assert cause in line


@pytest.mark.parametrize("command", ["graph", "units"])
def test_a_missing_file_is_named(run_cli, command, tmp_path):
    done = run_cli(command, tmp_path / "absent.txt", "--epsilon", 1)
    assert done.code == 2
    (line,) = done.err.splitlines()
    assert "absent.txt" in line


@pytest.mark.parametrize("bound", ["1048576", "2^20", "1.048576e6"])
def test_a_bound_is_spelt_as_in_the_calculator(run_cli, clique, bound):
    done = run_cli(
        *("graph", clique, "--epsilon", 1, "--mechanism", "global", "--max-units", bound),
        *("--calibration", "paper", "--format", "json"),
    )
    assert "no user owns more than 1048576 units" in json.loads(done.out)["assumptions"]


@pytest.mark.parametrize("bound", ["1.5", "many", "nan", "0"])
@pytest.mark.parametrize("degree", [[], ["--max-degree", 4]])
def test_a_bound_that_is_no_count_is_refused(run_cli, clique, bound, degree):
    done = run_cli("graph", clique, "--epsilon", 1, "--max-units", bound, *degree)
    assert done.code == 2
    assert "max-units" in done.err.replace("_", "-")
