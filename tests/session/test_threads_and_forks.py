"""One session on several threads, and on both sides of a fork."""

import gc
import logging
import multiprocessing
import os
import pickle
import sqlite3
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import duckdb
import pyarrow as pa
import pytest

import dps4s
from dps4s._process import forks as _forks
from dps4s._process.extras import import_extra
from dps4s._process.warnings import ignoring_warnings
from dps4s.accounting import Ledger
from dps4s.queries.sql.resolve._syntax import quiet_parser
from dps4s.solvers._silence import silence
from tests.queries.engines.servers import ENGINES, host, on_spark, postgres, spark  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
POLICY = {"tables": {"t": {"users": ["u"]}}}
ROWS = pa.table({"u": range(200)})
COUNT = "SELECT count(*) FROM t"
WAIT = 60
on_forkable = pytest.mark.parametrize("host", ENGINES[:2], indirect=True)


@pytest.fixture
def session(host):  # noqa: F811
    policy, options = host.place(POLICY, {"t": ROWS})
    with dps4s.connect(policy, **options) as session:
        yield session


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(_forks, "_PATIENCE_SECONDS", 0)


def count(session):
    return session.query(COUNT, epsilon=1e4).rows[0][0]


def in_child(action):
    """What `action` returns or raises in a forked process."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run():
        try:
            sender.send(action())
        except Exception as error:
            sender.send(error)

    child = context.Process(target=run)
    child.start()
    sender.close()
    try:
        assert receiver.poll(WAIT)
        return receiver.recv()
    finally:
        child.kill()
        child.join()


@contextmanager
def held_by_another_thread(block, then=lambda: None):
    """Another thread is within `block`, and leaves it after `then`."""
    entered, leave = threading.Event(), threading.Event()

    def hold():
        with block:
            entered.set()
            leave.wait(WAIT)
            return then()

    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(hold)
        assert entered.wait(WAIT)
        try:
            yield outcome
        finally:
            leave.set()


@on_forkable
def test_threads_get_the_answers_that_they_would_get_alone(session):
    def sampled(seed):
        return session.query(COUNT, epsilon=1e4, sample_rate=0.5, seed=seed).rows

    seeds = range(6)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(sampled, seeds)) == list(map(sampled, seeds))


@on_forkable
def test_close_waits_for_the_query_of_another_thread(session):
    engine = session._engine
    sql = f"SELECT count(*) FROM {engine.relation('t', {})} AS t"
    closer = threading.Thread(target=session.close)
    with held_by_another_thread(engine.snapshot(), lambda: engine.fetch_private(sql)) as rows:
        closer.start()
        while session._open_engine:
            closer.join(0.01)
    closer.join()
    assert rows.result() == [(200,)]
    with pytest.raises(dps4s.InputError, match="closed"):
        engine.fetch_private(sql)


@on_forkable
def test_a_child_queries_and_closes_during_its_parents_query(session, impatient):
    def child():
        with session:
            answer = count(session)
        gc.collect()
        return answer

    with held_by_another_thread(session._engine.snapshot(), lambda: count(session)) as answer:
        assert in_child(child) == 200
        assert in_child(session.close) is None
    assert answer.result() == count(session) == 200


@pytest.mark.parametrize("host", ENGINES[1:2], indirect=True)
def test_a_child_that_leaves_its_parents_snapshot_does_not_end_it(session):
    engine, when = session._engine, "SELECT CAST(now() AS text), pg_backend_pid()"
    snapshot = engine.snapshot()
    with snapshot:
        before = engine.fetch_public(when)
        in_child(lambda: snapshot.__exit__(None, None, None))
        assert in_child(lambda: engine.fetch_public(when))[0][1] != before[0][1]
        assert engine.fetch_public(when) == before


@on_forkable
def test_children_draw_noise_of_their_own(session):
    def noisy():
        return session.query(COUNT, epsilon=1e-8, tau=1).rows[0]

    noisy()
    assert len({in_child(noisy), in_child(noisy), noisy()}) == 3


def test_a_child_reads_the_frames_as_they_were_passed_in():
    with dps4s.connect(POLICY, tables={"t": ROWS.to_reader()}) as session:
        assert in_child(lambda: count(session)) == 200


@pytest.mark.parametrize("library", [sqlite3, duckdb])
def test_a_child_opens_a_database_file_again(library, tmp_path):
    path = tmp_path / "rows.db"
    with closing(library.connect(path)) as connection:
        connection.execute("CREATE TABLE t AS SELECT 1 AS u UNION SELECT 2")
    with dps4s.connect({**POLICY, "source": {"path": str(path)}}) as session:
        assert count(session) == in_child(lambda: count(session)) == count(session) == 2


def test_a_pool_shares_the_ledger_and_a_childs_exit_removes_nothing(tmp_path):
    script = f"""
import multiprocessing, os, sys, dps4s, pyarrow
policy = {POLICY} | {{"budget": {{"epsilon": 3, "ledger": "ledger"}}}}
session = dps4s.connect(policy, tables={{"t": pyarrow.table({{"u": [1]}})}})
def ask(_):
    try:
        return len(session.query("{COUNT}", epsilon=1).rows)
    except dps4s.BudgetError:
        return 0
ask(0)
if not os.fork():
    sys.exit()
status = os.wait()[1]
with multiprocessing.get_context("fork").Pool(2) as pool:
    answered = sum(pool.map(ask, range(4)))
    pool.close()
    pool.join()
print(status, answered, len(os.listdir("spill")))
"""
    (tmp_path / "spill").mkdir()
    root = os.path.dirname(os.path.dirname(dps4s.__file__))
    variables = {**os.environ, "TMPDIR": str(tmp_path / "spill"), "PYTHONPATH": root}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=variables, timeout=WAIT
    )
    assert printed.split() == [b"0", b"2", b"1"]
    assert Ledger(tmp_path / "ledger", epsilon=3).statement().spent_epsilon == 3
    assert not os.listdir(tmp_path / "spill")


@on_spark
def test_spark_serves_threads_and_refuses_a_child_uncharged(spark, tmp_path):  # noqa: F811
    policy = {**POLICY, "budget": {"epsilon": 1e5, "ledger": str(tmp_path / "ledger")}}
    options = {"tables": {"t": ROWS}, "spark": spark}
    with dps4s.connect(policy, **options) as session:
        for action in (lambda: count(session), lambda: dps4s.connect(policy, **options)):
            error = in_child(action)
            assert isinstance(error, dps4s.InputError)
            assert "forked" in str(error)
        assert in_child(session.close) is None
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(lambda sql: session.explain(sql, epsilon=1), [COUNT] * 2)
        assert first == second
    assert not (tmp_path / "ledger").exists()


def test_a_session_says_why_it_cannot_be_pickled():
    with (
        dps4s.connect(POLICY, tables={"t": ROWS}) as session,
        pytest.raises(TypeError, match="call connect there"),
    ):
        pickle.dumps(session)


def test_a_fork_waits_for_a_short_query():
    finished = []

    def once_a_fork_waits():
        with _forks.delaying_forks():
            entered.set()
            while not _forks._gate._forking and not forked.wait(0.01):
                pass
            finished.append(True)

    entered, forked = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(once_a_fork_waits)
        entered.wait(WAIT)
        seen = in_child(lambda: finished)
        forked.set()
    assert seen == [True]


def test_a_fork_waits_for_an_import(tmp_path, monkeypatch, impatient):
    (tmp_path / "slow.py").write_text("import sys\nsys.modules['gate']()\nloaded = True")
    monkeypatch.syspath_prepend(tmp_path)
    entered, forked = threading.Event(), threading.Event()

    def until_a_fork_waits():
        entered.set()
        while not _forks._gate._forking and not forked.wait(0.01):
            pass

    monkeypatch.setitem(sys.modules, "gate", until_a_fork_waits)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(import_extra, "slow", extra="none")
        entered.wait(WAIT)
        seen = in_child(lambda: sys.modules["slow"].loaded)
        forked.set()
    del sys.modules["slow"]
    assert seen is True


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="a cached property has no lock")
def test_a_child_is_free_of_a_cached_propertys_lock():
    from dps4s._data.memory import MemorySample

    lock = next(each.lock for each in vars(MemorySample).values() if hasattr(each, "attrname"))

    def free():
        cached = (each for each in vars(MemorySample).values() if hasattr(each, "attrname"))
        return all(each.lock.acquire(blocking=False) for each in cached)

    with held_by_another_thread(lock):
        assert in_child(free)


def test_a_child_is_not_left_silenced():
    def state():
        return os.fstat(1).st_ino, id(sys.stdout), logging.root.manager.disable

    def child():
        with silence():
            pass
        return state()

    before = state()
    with held_by_another_thread(silence()):
        assert in_child(child) == before


def test_overlapping_threads_ignore_only_their_own_warnings():
    def warn():
        warnings.warn("from a solver", stacklevel=1)

    with warnings.catch_warnings(action="error"):
        before, first = list(warnings.filters), ignoring_warnings()
        first.__enter__()
        with held_by_another_thread(ignoring_warnings(), warn) as second:
            first.__exit__(None, None, None)
            with pytest.raises(UserWarning):
                warn()
        assert (second.result(), warnings.filters) == (None, before)


def test_overlapping_threads_leave_the_parsers_log_as_it_was(caplog):
    logger, first = logging.getLogger("sqlglot"), quiet_parser()
    first.__enter__()
    with held_by_another_thread(quiet_parser(), lambda: logger.warning("ours")):
        first.__exit__(None, None, None)
    logger.warning("theirs")
    assert caplog.messages == ["theirs"]
