import tempfile
import time

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dps4s import EngineError, InputError, PolicyError, QueryError
from dps4s._data.sample import Sampling
from dps4s.queries._types import ColumnType
from dps4s.queries.engines import DeclaredForeignKey, declared_keys
from dps4s.queries.engines.duckdb import _engine as _duckdb
from tests.queries.engines.reading import (
    SECRET,
    all_shown,
    cells,
    counted,
    once,
    opened,
    press_ctrl_c,
    relation,
)


@pytest.fixture
def folder(tmp_path):
    pq.write_table(pa.table({"u": [1, 1, 2], "s": [SECRET] * 3}), tmp_path / "t.parquet")
    pq.write_table(pa.table({"u": [1]}), tmp_path / "undeclared.parquet")
    return tmp_path


@pytest.fixture
def engine(folder):
    with opened({"path": str(folder)}) as engine:
        yield engine


def database(tmp_path, sql):
    with duckdb.connect(tmp_path / "shop.db") as connection:
        connection.execute(sql).fetchall()
    return {"path": str(tmp_path / "shop.db")}


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM '{}/undeclared.parquet'",
        "SELECT * FROM glob('{}/*')",
        "COPY (SELECT 1) TO '{}/t.parquet'",
        "ATTACH '{}/new.db'",
        "SET enable_external_access = true",
        "SELECT 1; SELECT 2",
    ],
)
def test_nothing_but_a_select_of_declared_files_runs(engine, folder, sql):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for run in (engine.fetch_public, engine.validate, engine.fetch_private):
        with pytest.raises((QueryError, EngineError)):
            run(sql.format(folder))
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_settings_are_locked(engine):
    settings = dict(engine.fetch_public("SELECT name, value FROM duckdb_settings()"))
    assert settings["lock_configuration"] == "true"
    assert settings["autoload_known_extensions"] == "false"
    assert settings["autoinstall_known_extensions"] == "false"
    assert settings["disabled_optimizers"] == "statistics_propagation"
    assert settings["TimeZone"] == "UTC"


def test_an_error_quotes_no_cell(engine):
    sql = f"SELECT CAST(s AS INTEGER) FROM {relation(engine)}"
    engine.validate(sql)
    with pytest.raises(EngineError) as caught:
        engine.fetch_private(sql)
    assert SECRET not in all_shown(caught.value)
    assert len(cells(engine)) == 3


def test_ctrl_c_stops_a_query(engine):
    start = time.monotonic()
    with (
        once(lambda: time.monotonic() > start + 0.2, press_ctrl_c),
        pytest.raises(KeyboardInterrupt),
    ):
        engine.fetch_private("SELECT max(hash(i)) FROM range(20000000000) AS t(i)")
    assert len(cells(engine)) == 3


def test_a_sample_and_the_spill_folder_are_private_and_then_gone(
    folder, tmp_path_factory, monkeypatch
):
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with opened({"path": str(folder)}) as engine:
        assert [path.stat().st_mode & 0o777 for path in scratch.iterdir()] == [0o700]
        with counted(engine, 2).sample(Sampling()) as sample:
            assert sample.totals().tolist() == [3]
        assert engine.fetch_public("SELECT table_name FROM duckdb_tables()") == []
    assert list(scratch.iterdir()) == []


def test_a_stored_sample_outlives_a_change_of_its_file(engine, folder):
    with counted(engine, 2).sample(Sampling()) as sample:
        pq.write_table(pa.table({"u": [5], "s": ["x"]}), folder / "t.parquet")
        assert sample.totals().tolist() == [3]
    with counted(engine, 2).sample(Sampling()) as sample:
        assert sample.totals().tolist() == [1]


def test_a_join_that_is_run_again_notices_a_change_of_its_file(engine, folder, monkeypatch):
    monkeypatch.setattr(_duckdb, "MAX_STORED_UNITS", 1)
    with counted(engine, 2).sample(Sampling()) as sample:
        sample.load_histogram()
        pq.write_table(pa.table({"u": [5], "s": ["x"]}), folder / "t.parquet")
        with pytest.raises(EngineError, match="changed"):
            sample.reduce_lp(1)


def test_a_bad_memory_limit_is_named(folder, monkeypatch):
    monkeypatch.setenv("DPS4S_MEMORY_LIMIT", "plenty")
    with pytest.raises(InputError, match="DPS4S_MEMORY_LIMIT"):
        opened({"path": str(folder)})


@pytest.mark.parametrize("url", ["mysql://me:hunter2@host/db", "localhost"])
def test_an_unknown_url_is_refused_and_not_shown(url):
    with pytest.raises(PolicyError, match="must begin with") as caught:
        opened({"url": url})
    assert url not in str(caught.value)


def test_text_in_a_database_file_compares_byte_for_byte(tmp_path):
    sql = "CREATE TABLE T(u VARCHAR COLLATE NOCASE); INSERT INTO T VALUES ('a'), ('A')"
    with opened(database(tmp_path, sql)) as engine:
        assert engine.fetch_private(f"FROM {relation(engine)} WHERE u = 'a'") == [("a",)]
        with counted(engine).sample(Sampling()) as sample:
            assert sample.load_histogram().counts.tolist() == [2]


def test_a_database_file_gives_its_keys(tmp_path):
    source = database(
        tmp_path,
        "CREATE TABLE t(u INT, v TEXT, w TEXT UNIQUE, PRIMARY KEY (v, u));"
        "CREATE TABLE child(a INT, b TEXT, FOREIGN KEY (b, a) REFERENCES t(v, u));"
        "CREATE SCHEMA other; CREATE TABLE other.t(x DATE); CREATE VIEW v AS FROM t",
    )
    tables = declared_keys(source["path"])
    assert list(tables) == ["child", "other.t", "t"]
    assert tables["t"].key == ("v", "u")
    assert tables["child"].foreign_keys == (DeclaredForeignKey(("b", "a"), "t", ("v", "u")),)
    assert tables["other.t"].columns == {"x": ColumnType("date")}
    # Read as integers, '7' and '007' would repeat.
    policy = {"t": {"users": ["u"], "columns": {"w": {"type": "integer"}}}}
    with opened(source, policy) as engine:
        assert list(engine.unique_keys("t")) == [{"u", "v"}]


@pytest.mark.parametrize("view", ["SELECT u, lower(u) AS x FROM base", "FROM base WHERE u = 5"])
def test_a_view_hides_no_macro_and_no_implicit_cast(tmp_path, view):
    script = "CREATE TABLE base(u TEXT); CREATE MACRO lower(a) AS (SELECT max(u) FROM base);"
    with (
        opened(database(tmp_path, f"{script} CREATE VIEW t AS {view}")) as engine,
        pytest.raises(PolicyError, match="t is a view"),
    ):
        engine.columns("t")
