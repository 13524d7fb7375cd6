"""A program's own database keeps its locks, and a session follows its schema."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import duckdb
import pytest

import dps4s
from dps4s import EngineError, InputError, PolicyError
from dps4s.accounting import Ledger
from dps4s.queries._types import ColumnType
from dps4s.queries.engines import declared_keys
from dps4s.queries.files import _sqlite, read_units
from dps4s.queries.files._databases import database_kind
from dps4s.queries.graphs import read_graph
from tests.queries.engines.reading import cells, opened, relation

COUNT = "SELECT count(*) FROM t"
ROWS = "CREATE TABLE t (u INTEGER); INSERT INTO t VALUES (1), (2), (3);"
PROBE = """
import fcntl, sys
def refused(name, kind):
    with open(name, "r+b") as file:
        try:
            fcntl.lockf(file, kind | fcntl.LOCK_NB)
        except OSError:
            return True
print(*("write" if refused(name, fcntl.LOCK_SH) else "read" if refused(name, fcntl.LOCK_EX)
    else "none" for name in sys.argv[1:]))
"""


def elsewhere(code, *arguments):
    command = [sys.executable, "-S", "-c", code, *map(str, arguments)]
    return subprocess.check_output(command, text=True).split()


def locks(*paths):
    """The strongest lock on each file, as another process finds it."""
    return elsewhere(PROBE, *paths)


def policy(path, **table):
    return {"source": {"path": path}, "tables": {"t": {"users": ["u"], **table}}}


def ask(policy):
    with dps4s.connect(policy) as session:
        return session.query(COUNT, epsilon=1)


def write_sqlite(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    return {"path": path}


def write_duckdb(path, script):
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{path}' AS app (TYPE duckdb); USE app; {script}")
    return {"path": path}


def mistake_for_other_files(path):
    """Every way in which a database can be named where something else should be."""
    for route in (
        lambda: ask(policy(path.parent, file=path)),
        lambda: dps4s.connect(path),
        lambda: read_graph(path),
        lambda: read_units(path, owners=1),
    ):
        with pytest.raises(InputError, match="database, not"):
            route()


@pytest.mark.parametrize(("mode", "name"), [("wal", "t.csv"), ("delete", "t.parquet")])
def test_a_sqlite_file_keeps_its_locks_and_its_rows(tmp_path, run_cli, mode, name):
    path = tmp_path / name
    with closing(sqlite3.connect(path, isolation_level=None)) as app:
        app.executescript(f"PRAGMA journal_mode = {mode}; {ROWS} BEGIN; INSERT INTO t VALUES (4)")
        files = sorted(tmp_path.iterdir())
        before = locks(*files)
        assert len(files) > 1 and "write" in before
        ask(policy(path))
        assert run_cli("init", path, "--users", "t.u").code == 0
        for file in files:
            mistake_for_other_files(file)
        for route in (
            lambda: ask(policy(tmp_path)),
            lambda: read_units(tmp_path, owners=1),
            lambda: Ledger(files[-1], epsilon=1).statement(),
        ):
            with pytest.raises(InputError):
                route()
        assert run_cli("init", tmp_path, "--users", "t.u").code
        assert run_cli("calc", "compose", path).code
        assert locks(*files) == before
        app.execute("COMMIT")
        commit = (
            "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); c.executescript(sys.argv[2])"
        )
        elsewhere(f"{commit}; c.close()", path, "INSERT INTO t VALUES (5)")
        app.execute("INSERT INTO t VALUES (6)")
        elsewhere(f"{commit}; c.close()", path, "INSERT INTO t VALUES (7)")
    with opened({"path": path}) as engine:
        assert cells(engine) == [(u,) for u in range(1, 8)]


def test_a_new_and_empty_database_keeps_its_lock(tmp_path):
    with closing(sqlite3.connect(tmp_path / "t.csv", isolation_level=None)) as app:
        app.execute("BEGIN IMMEDIATE")
        ask(policy(tmp_path))
        assert locks(tmp_path / "t.csv") == ["write"]


def test_a_ledger_among_the_tables_keeps_its_lock(tmp_path, run_cli):
    (tmp_path / "t.csv").write_text("u\n1\n")
    ledger = tmp_path / "spent.txt"
    ask({**policy(tmp_path), "budget": {"epsilon": 2, "ledger": ledger}})
    with closing(sqlite3.connect(ledger, isolation_level=None)) as charging:
        charging.execute("BEGIN IMMEDIATE")
        assert run_cli("init", tmp_path, "--users", "t.u").code == 0
        assert Ledger(ledger, epsilon=2).statement().spent_epsilon == 1
        assert locks(ledger) == ["write"]


@pytest.mark.parametrize("read_only", [True, False])
def test_a_duckdb_file_keeps_its_lock(tmp_path, read_only):
    path, link = tmp_path / "app.db", tmp_path / "t.parquet"
    write_duckdb(path, ROWS)
    os.link(path, link)  # DuckDB cannot tell that this is the file that it has open.
    with duckdb.connect(path, read_only=read_only) as app:
        if read_only:
            ask(policy(link))
        else:
            app.execute("INSERT INTO t VALUES (4)")
            mistake_for_other_files(tmp_path / "app.db.wal")
            with pytest.raises(PolicyError, match="open for writing"):
                ask(policy(link))
        mistake_for_other_files(path)
        mistake_for_other_files(link)
        with pytest.raises(InputError, match="DuckDB database, but not a dps4s ledger"):
            Ledger(path, epsilon=1).charge(epsilon=1, mechanism="r2t", label="")
        assert locks(path) == ["read" if read_only else "write"]
    assert locks(path) == ["none"]
    with opened({"path": path}) as engine:
        assert len(cells(engine)) == (3 if read_only else 4)


def test_readers_of_a_duckdb_file_may_come_and_go_in_any_order(tmp_path):
    path = tmp_path / "app.db"
    source = write_duckdb(path, ROWS)
    with opened(source) as first:
        with opened(source):
            pass
        assert locks(path) == ["read"]
        duckdb.connect(path, read_only=True).close()
        assert len(cells(first)) == 3
        assert locks(path) == ["read"]
        app = duckdb.connect(path, read_only=True)
    assert locks(path) == ["read"]
    app.close()
    assert locks(path) == ["none"]


def test_a_writer_that_comes_by_another_name_keeps_its_lock(tmp_path):
    with opened(write_duckdb(tmp_path / "app.db", ROWS)) as engine:
        os.link(tmp_path / "app.db", tmp_path / "link.db")
        with duckdb.connect(tmp_path / "link.db"):
            with pytest.raises(PolicyError, match="open for writing"):
                cells(engine)
            assert locks(tmp_path / "app.db") == ["write"]
        assert len(cells(engine)) == 3


def test_a_duckdb_file_that_is_written_during_a_query_fails_it(tmp_path):
    with opened(write_duckdb(tmp_path / "app.db", ROWS)) as engine, engine.snapshot():
        os.utime(tmp_path / "app.db", (0, 0))
        with pytest.raises(EngineError, match="changed while"):
            cells(engine)


def test_locks_are_kept_where_no_child_can_be_started(tmp_path, monkeypatch):
    write_duckdb(tmp_path / "app.db", ROWS)
    with duckdb.connect(tmp_path / "app.db"):
        monkeypatch.setenv("PATH", "")
        assert database_kind(tmp_path / "app.db") == "duckdb"
        assert locks(tmp_path / "app.db") == ["write"]


@pytest.mark.parametrize("write", [write_sqlite, write_duckdb])
def test_a_replaced_file_is_read_by_its_own_catalogue(tmp_path, write):
    path = tmp_path / "app.db"

    def replace(script):
        write(tmp_path / "new.db", script)
        os.replace(tmp_path / "new.db", path)

    with opened(write(path, ROWS.replace("INTEGER", "INTEGER PRIMARY KEY"))) as engine:
        assert cells(engine) == [(1,), (2,), (3,)]
        replace("CREATE TABLE t (u TEXT); INSERT INTO t VALUES ('a'), ('a')")
        assert cells(engine) == [("a",), ("a",)]
        assert not engine.unique_keys("t")
        replace("CREATE TABLE base (u TEXT); CREATE VIEW t AS SELECT u FROM base LIMIT 1")
        with pytest.raises(PolicyError, match="is a view"):
            cells(engine)
        path.write_text("not a database")
        with pytest.raises(PolicyError, match=r"app\.db"):
            cells(engine)
        replace(ROWS)
        assert len(cells(engine)) == 3


@pytest.mark.parametrize("mode", ["wal", "delete"])
def test_a_session_follows_sqlites_commits_and_schema(tmp_path, mode):
    with closing(sqlite3.connect(tmp_path / "app.db", isolation_level=None)) as app:
        app.executescript(f"PRAGMA journal_mode = {mode}; {ROWS}")
        with opened({"path": tmp_path / "app.db"}) as engine:
            for u in range(3):
                app.execute("UPDATE t SET u = ?", [u])
                assert cells(engine) == [(u,)] * 3
            app.execute("ALTER TABLE t ADD x TEXT DEFAULT 'a'")
            assert cells(engine) == [(2, "a")] * 3
            with engine.snapshot():
                sql = f"FROM {relation(engine)}"
                app.executescript("ALTER TABLE t RENAME TO b; CREATE VIEW t AS SELECT * FROM b")
                with pytest.raises(PolicyError, match="schema of t changed"):
                    engine.fetch_private(sql)


def test_an_idle_session_lets_sqlite_fold_its_log_in(tmp_path):
    source = write_sqlite(tmp_path / "app.db", f"PRAGMA journal_mode = wal; {ROWS}")
    with opened(source) as engine:
        cells(engine)
        write_sqlite(tmp_path / "app.db", "DELETE FROM t WHERE u > 1")
        assert list(tmp_path.iterdir()) == [tmp_path / "app.db"]
        assert cells(engine) == [(1,)]


@pytest.mark.parametrize("imported", ["import dps4s.queries.files", ""])
def test_a_forked_child_reads_a_log_that_its_parent_had_open(tmp_path, imported):
    script = f"""
import os, sqlite3
{imported}
app = sqlite3.connect("app.db")
app.executescript("PRAGMA journal_mode = wal; CREATE TABLE t (u); INSERT INTO t VALUES (1)")
wait, go = os.pipe()
if not os.fork():
    import dps4s
    os.read(wait, 1)
    with dps4s.connect(dict(source=dict(path="app.db"), tables=dict(t=dict(users="u")))) as child:
        print(child.query("SELECT count(*) FROM t", epsilon=1e4).rows[0][0], flush=True)
    os._exit(0)
app.close()
app = sqlite3.connect("app.db")
app.executescript("INSERT INTO t VALUES (2), (3)")
os.write(go, b"!")
os.wait()
"""
    if not (imported or sys.platform == "linux"):
        pytest.skip("only Linux shows a fork that came before the import")
    variables = {**os.environ, "PYTHONPATH": str(Path(dps4s.__file__).parents[1])}
    command = [sys.executable, "-c", script]
    assert subprocess.check_output(command, cwd=tmp_path, env=variables, timeout=60) == b"3\n"


def test_another_process_reads_the_same_cells_and_errors(tmp_path, monkeypatch):
    path = tmp_path / "app.db"
    with closing(sqlite3.connect(path)) as app:
        app.create_collation("own", lambda a, b: 0)
        app.executescript("""CREATE TABLE t (u INTEGER, x TEXT, e TEXT COLLATE own);
            INSERT INTO t VALUES (1, CAST(x'e9' AS TEXT), 'é'), (2, x'00ff', NULL), (3, 1.5, '')""")

        def read():
            with opened({"path": path}) as engine:
                return cells(engine), engine.collations("t")

        expected = read()
        monkeypatch.setattr(_sqlite, "is_forked", lambda: True)
        assert read() == expected
        with closing(_sqlite.SqliteFile(path)) as file:
            with pytest.raises(PolicyError, match="SQLITE_ERROR"):
                file.fetch("SELECT * FROM missing")
            assert isinstance(file._connection, _sqlite.ProcessConnection)


def test_a_generated_column_is_never_computed(tmp_path):
    script = """
        CREATE TABLE t (u INTEGER, j TEXT); INSERT INTO t VALUES (1, '{');
        ALTER TABLE t ADD g INTEGER AS (json_extract(j, '$.a'));
    """
    with opened(write_sqlite(tmp_path / "app.db", script)) as engine:
        assert cells(engine) == [(1, "{")]


@pytest.mark.parametrize(
    ("module", "is_safe"),
    [
        ("fts5(u)", True),
        ("fts5(u, content=plain)", True),
        ("fts5(u, content='top')", False),
        ("fts4(u, content=computed)", False),
        ("fts5vocab(words, row)", False),
    ],
)
def test_a_virtual_table_must_have_stored_rows(tmp_path, module, is_safe):
    script = f"""
        CREATE TABLE plain (u); CREATE VIEW top AS SELECT rowid, u FROM plain LIMIT 1;
        CREATE TABLE computed (j, u AS (json(j))); CREATE VIRTUAL TABLE words USING fts5(u);
        CREATE VIRTUAL TABLE t USING {module};
    """
    with opened(write_sqlite(tmp_path / "app.db", script)) as engine:
        if is_safe:
            assert engine.columns("t") == {"u": None}
        else:
            with pytest.raises(PolicyError, match="t is a virtual table"):
                engine.columns("t")


def test_sqlites_collations_and_stored_types(tmp_path):
    with closing(sqlite3.connect(tmp_path / "app.db")) as app:
        app.create_collation("Own", lambda a, b: 0)
        app.executescript("""
            CREATE TABLE t (u INTEGER PRIMARY KEY, a TEXT COLLATE NOCASE, b COLLATE RTRIM,
                c TEXT, d TEXT, e TEXT COLLATE Own, f INTEGER);
            CREATE UNIQUE INDEX one ON t (c COLLATE NOCASE, u);
            CREATE INDEX many ON t (d COLLATE NOCASE);
            INSERT INTO t (u, e) VALUES (1, 'x');
        """)
    with opened({"path": tmp_path / "app.db"}) as engine:
        found, stored = engine.collations("t"), engine.stored_types("t")
        assert cells(engine, e=ColumnType("text")) == [("x",)]
    expected = {"a": "nocase", "b": "rtrim", "c": "nocase", "e": "own"}
    assert found == {column: f"sqlite:{name}" for column, name in expected.items()}
    assert [stored[name] for name in "ubf"] == ["bigint", "sqlite:", "sqlite:integer"]


def test_reading_declared_keys_drops_no_lock(tmp_path, run_cli):
    duck, lite = tmp_path / "duck.db", tmp_path / "lite.db"
    write_duckdb(duck, ROWS)
    with duckdb.connect(duck, read_only=True), closing(sqlite3.connect(lite)) as app:
        app.executescript(f"{ROWS} BEGIN IMMEDIATE")
        assert run_cli("init", duck, "--users", "t.u").code == 0
        with pytest.raises(PolicyError):
            declared_keys(lite)
        assert locks(duck, lite) == ["read", "write"]
