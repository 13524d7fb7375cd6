import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from decimal import Decimal

import pytest

from dps4s._errors import BudgetError, InputError
from dps4s.accounting import Ledger

# Never edit this: a ledger that was stored in this form must open in every later release.
VERSION_1 = """
PRAGMA application_id = 1146106963;
PRAGMA user_version = 1;
CREATE TABLE charges (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, epsilon TEXT NOT NULL, delta TEXT NOT NULL,
    mechanism TEXT NOT NULL, label TEXT NOT NULL,
    budget_epsilon TEXT NOT NULL, budget_delta TEXT NOT NULL
);
INSERT INTO charges VALUES
    (1, '2026-12-21T06:00:00+00:00', '0.1', '0', 'auto', 'SELECT count(*) FROM t', '1', '0.000001'),
    (2, '2026-12-21T06:05:00+00:00', '0.7', '1E-7', 's4s', 'second', '1', '0.000001');
"""

# The workers are forked from one fresh interpreter, which is far cheaper than starting sixteen.
RACE = """
import os, sys
from dps4s._errors import BudgetError
from dps4s.accounting import Ledger
ledger, (wait, start) = Ledger(sys.argv[1], epsilon=5), os.pipe()
for worker in range(16):
    if os.fork() == 0:
        os.close(start)
        os.read(wait, 1)
        for attempt in range(6):
            try:
                ledger.charge(epsilon=0.1, mechanism="auto", label=f"{worker}.{attempt}")
                os.write(1, f"{worker}.{attempt} ".encode())
            except BudgetError:
                pass
        os._exit(0)
os.close(start)
sys.exit(any([os.wait()[1] for _ in range(16)]))
"""

# Each child kills itself one step of SQLite's later than the last, until one gets through.
KILLS = """
import itertools, os, signal, sqlite3, sys
from dps4s.accounting import Ledger
ledger, connect = Ledger(sys.argv[1], epsilon=1000), sqlite3.connect
for round in range(2):
    start = ledger.path.read_bytes() if round else b""
    for last in range(2000):
        ledger.path.write_bytes(start)
        if os.fork() == 0:
            steps = itertools.count()
            def doomed(*args, **kwargs):
                connection = connect(*args, **kwargs)
                # A tiny cache spills to the file in mid-transaction, which leaves a hot journal.
                connection.execute("PRAGMA cache_size = 1")
                connection.set_progress_handler(
                    lambda: next(steps) == last and os.kill(os.getpid(), signal.SIGKILL), 1
                )
                return connection
            sqlite3.connect = doomed
            ledger.charge(epsilon=1, mechanism="auto", label="x" * 100000)
            os._exit(0)
        survived = os.wait()[1] == 0
        hot = os.path.exists(sys.argv[1] + "-journal") and ledger.path.read_bytes() != start
        print(survived, hot, len(ledger.statement().charges) - round, flush=True)
        if survived:
            break
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "what? #1 100%.sqlite"


def charge(ledger, epsilon, delta=0):
    ledger.charge(epsilon=epsilon, delta=delta, mechanism="auto", label="a query")


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def run_python(script, path):
    command = [sys.executable, "-c", script, path]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


@pytest.mark.parametrize("tenth", [0.1, "0.1", Decimal("0.10")])
def test_ten_tenths_fit_exactly(path, tenth):
    for _ in range(10):
        charge(Ledger(path, epsilon=1, delta=1e-6), tenth, 1e-7)
    ledger = Ledger(path, epsilon=1, delta=1e-6)
    before = ledger.statement()
    assert (before.remaining_epsilon, before.remaining_delta) == (0, 0)
    for cost, name in [((5e-324, 0), "epsilon"), ((0, 5e-324), "delta")]:
        with pytest.raises(BudgetError, match=name):
            charge(ledger, *cost)
    assert ledger.statement() == before


def test_a_tiny_charge_is_not_absorbed_by_a_large_one(path):
    ledger = Ledger(path, epsilon=1e9)
    charge(ledger, 1e-300)
    with pytest.raises(BudgetError):
        charge(ledger, 1e9)


def test_neither_looking_nor_a_refusal_creates_the_file(path):
    ledger = Ledger(path, epsilon=1)
    assert ledger.statement().remaining_epsilon == 1
    with pytest.raises(BudgetError):
        charge(ledger, 2)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("amount", [-0.1, float("nan"), float("inf"), "ten", "1e-999", None, True])
def test_a_bad_amount_spends_nothing(path, amount):
    with pytest.raises(InputError, match=r"^epsilon "):
        charge(Ledger(path, epsilon=1), amount)
    with pytest.raises(InputError, match=r"^delta "):
        Ledger(path, epsilon=1, delta=amount)
    assert not path.exists()


def test_any_label_is_stored(path):
    ledger = Ledger(path, epsilon=1)
    ledger.charge(epsilon=1, mechanism="auto", label="'); DROP TABLE charges; -- é\udcff")
    assert ledger.statement().charges[0].label == "'); DROP TABLE charges; -- é\\udcff"


def test_a_changed_budget_keeps_what_was_spent(path):
    charge(Ledger(path, epsilon=1, delta=1e-6), 1, 1e-6)
    charge(Ledger(path, epsilon=2, delta=1e-6), 0.5)
    lowered = Ledger(path, epsilon=1, delta=1e-6).statement()
    assert (lowered.spent_epsilon, lowered.remaining_epsilon) == (Decimal("1.5"), 0)
    assert [each.budget_epsilon for each in lowered.charges] == [1, 2]
    with pytest.raises(BudgetError, match="delta"):
        charge(Ledger(path, epsilon=10, delta=0), 0.1)


def test_a_version_1_ledger_opens(path):
    run_sql(path, VERSION_1)
    ledger = Ledger(path, epsilon=1, delta=1e-6)
    statement = ledger.statement()
    assert (statement.spent_epsilon, statement.spent_delta) == (Decimal("0.8"), Decimal("1e-7"))
    assert statement.charges[0].label == "SELECT count(*) FROM t"
    charge(ledger, 0.2)
    with pytest.raises(BudgetError):
        charge(ledger, 1e-9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (VERSION_1 + "PRAGMA user_version = 3;", "version 3, from a newer dps4s"),
        (VERSION_1 + "PRAGMA user_version = 3; PRAGMA journal_mode = WAL;", "newer"),
        ("CREATE TABLE customers (name);", "not a dps4s ledger"),
        (VERSION_1 + "UPDATE charges SET epsilon = '-5' WHERE id = 2;", "damaged"),
        (VERSION_1 + "DELETE FROM charges WHERE id = 1;", "damaged"),
        (VERSION_1 + "DROP TABLE charges;", "no such table"),
        (b"name,age\n" * 100, "not a database"),
        (b"\n", "not a database"),
    ],
    ids=lambda value: value if len(value) < 40 else "file",
)
def test_a_file_that_cannot_be_trusted_is_refused_untouched(path, content, cause):
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        run_sql(path, content)
    before, ledger = path.read_bytes(), Ledger(path, epsilon=10)
    for use in (ledger.statement, lambda: charge(ledger, 0.1)):
        with pytest.raises(InputError, match=cause):
            use()
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_truncated_ledger_is_refused(path):
    charge(Ledger(path, epsilon=1), 1)
    whole = path.read_bytes()
    for length in (1, 50, 100, len(whole) // 2, len(whole) - 1000):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="cannot use the ledger"):
            charge(Ledger(path, epsilon=1), 1)


def test_a_place_that_cannot_hold_a_ledger(tmp_path):
    with pytest.raises(InputError, match="there is no folder"):
        charge(Ledger(tmp_path / "absent" / "ledger", epsilon=1), 1)
    with pytest.raises(InputError, match="cannot use the ledger"):
        charge(Ledger(tmp_path, epsilon=1), 1)


def test_an_unwritable_folder_admits_nothing():
    # Root can write anywhere, so it acts as nobody, in a folder that nobody can reach.
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as folder:
        ledger = Ledger(os.path.join(folder, "ledger"), epsilon=1)
        charge(ledger, 0.1)
        os.chmod(folder, 0o555)
        os.seteuid(user or 65534)
        try:
            with pytest.raises(InputError, match="cannot use the ledger"):
                charge(ledger, 0.1)
        finally:
            os.seteuid(user)
        assert ledger.statement().spent_epsilon == Decimal("0.1")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_sixteen_racing_processes_spend_the_budget_exactly(path):
    admitted = run_python(RACE, path).split()
    statement = Ledger(path, epsilon=5).statement()
    assert len(admitted) == 50
    assert sorted(each.label for each in statement.charges) == sorted(admitted)
    assert statement.spent_epsilon == 5


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_process_killed_at_any_step_loses_no_charge(path):
    outcomes = [tuple(line.split()) for line in run_python(KILLS, path).splitlines()]
    assert [added for survived, _, added in outcomes if survived == "True"] == ["1", "1"]
    assert {added for _, _, added in outcomes} == {"0", "1"}
    assert ("False", "True", "0") in outcomes
