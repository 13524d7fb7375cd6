"""The `dps4s` command as a whole: its help, and outputs that cannot take the answer."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

NOISE = ["calc", "noise", "--epsilon", "1"]


def run_process(arguments, stdout, **environment):
    return subprocess.run(
        [sys.executable, "-m", "dps4s", *map(str, arguments)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONUNBUFFERED": ""} | environment,
        check=False,
    )


@pytest.mark.parametrize("arguments", [[], ["-h"], ["query", "-h"], ["calc"], [*NOISE[:2], "-h"]])
def test_help_is_shown(run_cli, arguments):
    done = run_cli(*arguments)
    assert done.code == 0
    assert "Usage:" in done.out


def test_a_wrong_choice_is_named_plainly(run_cli):
    done = run_cli(*NOISE, "--format", "xml")
    assert done.code == 2
    assert "'--format': 'xml' is not one of" in done.err


def test_an_answer_survives_an_output_that_lacks_its_characters(tmp_path):
    (tmp_path / "Ω.txt").write_text("1 a\n")
    arguments = ["units", tmp_path, "--epsilon", 1, "--format", "csv"]
    done = run_process(arguments, subprocess.PIPE, PYTHONIOENCODING="cp1252")
    assert done.returncode == 0
    assert done.stdout.splitlines()[1].startswith(rb"\u03a9,")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_full_disk_is_one_line():
    with Path("/dev/full").open("w") as full:
        done = run_process(NOISE, full, LC_ALL="C")
    assert (done.returncode, done.stderr) == (1, b"error: No space left on device\n")


def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        done = run_process(NOISE, pipe)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize(
    "arguments",
    [["units", "--epsilon", 1], ["init", "--private", "people"], [*NOISE, "--plot"]],
)
def test_a_path_that_the_system_refuses_is_one_line(run_cli, arguments):
    done = run_cli(*arguments, "x" * 5000 + "/a.png")
    assert (done.code, done.err.count("\n")) == (2, 1)


@pytest.fixture
def query(tmp_path):
    (tmp_path / "people.csv").write_text("id\n1\n2\n")
    (policy := tmp_path / "policy.toml").write_text(
        '[source]\npath = "."\n[tables.people]\nusers = ["id"]\n'
    )
    return ["query", "--policy", policy, "--epsilon", 1e6, "--format", "csv"]


@pytest.mark.parametrize("comment", ["-- Q1", "--people", "--", "-- x = 1\r"])
def test_sql_may_start_with_a_comment(run_cli, query, comment):
    assert run_cli(*query, f"{comment}\nSELECT count(*) AS n FROM people;\n").out == "n\n2\n"


def test_the_name_of_a_sql_file_gets_the_way_to_read_it(run_cli, query):
    done = run_cli(*query, "reports/q1.sql")
    assert done.code == 2
    assert "- < reports/q1.sql" in done.err
