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
from dps4s.verification import oracle

# Never edit these: a ledger that was stored in either form must open in every later release.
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

VERSION_2 = """
PRAGMA application_id = 1146106963;
PRAGMA user_version = 2;
CREATE TABLE charges (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, epsilon TEXT NOT NULL, delta TEXT NOT NULL,
    mechanism TEXT NOT NULL, label TEXT NOT NULL,
    budget_epsilon TEXT NOT NULL, budget_delta TEXT NOT NULL,
    period INTEGER, divergence TEXT, bad_chance TEXT
);
CREATE TABLE periods (
    number INTEGER PRIMARY KEY, epsilon TEXT NOT NULL, delta TEXT NOT NULL,
    alpha REAL NOT NULL, conversion_delta TEXT NOT NULL
);
CREATE TABLE answers (charge INTEGER PRIMARY KEY, request TEXT, answer TEXT NOT NULL);
CREATE INDEX answers_by_request ON answers (request);
INSERT INTO periods VALUES (1, '2', '0.000001', 16.0, '5E-7');
INSERT INTO charges VALUES
    (1, '2026-12-21T06:00:00+00:00', '1', '0', 'auto', 'a', '3', '0.000001', NULL, NULL, NULL),
    (2, '2026-12-24T06:00:00+00:00', '1', '1E-7', 'auto', 'b', '3', '0.000001', 1, '0.32', '1E-8');
"""

# The workers are forked from one fresh interpreter, which is far cheaper than starting sixteen.
RACE = """
import os, sys
from dps4s._errors import BudgetError
from dps4s.accounting import Ledger
ledger = Ledger(sys.argv[1], epsilon=5, delta=1e-6, composition=sys.argv[2])
wait, start = os.pipe()
for worker in range(16):
    if os.fork() == 0:
        os.close(start)
        os.read(wait, 1)
        for attempt in range(8):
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
ledger = Ledger(sys.argv[1], epsilon=1000, delta=1e-6, composition=sys.argv[2])
connect = sqlite3.connect
for round in range(2):
    start = ledger.path.read_bytes() if ledger.path.exists() else b""
    before = ledger.statement().charges
    for last in range(5000):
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
        after = ledger.statement().charges
        assert after[: len(before)] == before
        print(survived, hot, len(after) - len(before), flush=True)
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


def run_python(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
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


def test_a_version_1_ledger_moves_to_the_renyi_rule_with_every_charge(path):
    run_sql(path, VERSION_1)
    stored, ledger = path.read_bytes(), Ledger(path, epsilon=1, delta=1e-6, composition="renyi")
    before = ledger.statement().charges
    with pytest.raises(BudgetError):
        charge(ledger, 0.3)
    assert path.read_bytes() == stored
    charge(ledger, 0.1)
    *kept, new = ledger.statement().charges
    assert (tuple(kept), new.period.epsilon, new.period.delta) == (
        before,
        Decimal("0.2"),
        Decimal("9e-7"),
    )


def test_a_version_2_ledger_goes_on_at_its_stored_order(path):
    run_sql(path, VERSION_2)
    statement = Ledger(path, epsilon=3, delta=1e-6, composition="renyi").statement()
    assert (statement.period.alpha, statement.remaining_delta) == (16, Decimal("4.9e-7"))
    assert statement.more_like_last == 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (VERSION_1 + "PRAGMA user_version = 3;", "version 3, from a newer dps4s"),
        (VERSION_1 + "PRAGMA user_version = 3; PRAGMA journal_mode = WAL;", "newer"),
        ("CREATE TABLE customers (name);", "not a dps4s ledger"),
        (VERSION_1 + "UPDATE charges SET epsilon = '-5' WHERE id = 2;", "damaged"),
        (VERSION_1 + "DELETE FROM charges WHERE id = 1;", "damaged"),
        (VERSION_2 + "DELETE FROM periods;", "damaged"),
        (VERSION_2 + "DELETE FROM charges WHERE id = 2;", "damaged"),
        (VERSION_2 + "UPDATE charges SET period = NULL;", "damaged"),
        (VERSION_2 + "UPDATE periods SET alpha = 1;", "damaged"),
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
@pytest.mark.parametrize("rule", ["sum", "renyi"])
def test_sixteen_racing_processes_spend_the_budget_exactly(path, rule):
    admitted = run_python(RACE, path, rule).split()
    statement = Ledger(path, epsilon=5, delta=1e-6, composition=rule).statement()
    period, fitting = statement.period, 50
    if period:
        fitting = int(
            float(period.capacity) / oracle.pure_to_renyi(epsilon=0.1, alpha=period.alpha)
        )
    assert 50 <= len(admitted) == fitting < 16 * 8
    assert sorted(each.label for each in statement.charges) == sorted(admitted)
    assert statement.more_like_last == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("rule", ["sum", "renyi"])
def test_a_process_killed_at_any_step_loses_no_charge(path, rule):
    """The first charge makes the file under one rule, and migrates it under the other."""
    run_sql(path, VERSION_1 if rule == "renyi" else "")
    lines = run_python(KILLS, path, rule).splitlines()
    outcomes = [tuple(line.split()) for line in lines]
    assert [added for survived, _, added in outcomes if survived == "True"] == ["1", "1"]
    assert {added for _, _, added in outcomes} == {"0", "1"}
    assert ("False", "True", "0") in outcomes
