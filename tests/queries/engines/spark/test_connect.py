"""Every way to reach tables on Spark Connect, against a real server on loopback."""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dps4s
from benchmarks.servers import LOOPBACK
from dps4s import EngineError, InputError, PolicyError, QueryError
from dps4s._data.sample import Sampling
from tests.queries.engines.reading import SECRET, all_shown, cells, counted, opened, relation
from tests.queries.engines.servers import Host, on_spark
from tests.queries.engines.spark.test_engine import lose_stored_rows
from tests.queries.engines.test_same_answers import POLICY, QUERIES, placed

pytestmark = on_spark

ROWS = pa.table({"u": [1, 1, 2], "s": [SECRET] * 3})


@pytest.fixture
def folder(tmp_path):
    pq.write_table(ROWS, tmp_path / "t.parquet")
    return tmp_path


def total(engine):
    with counted(engine).sample(Sampling()) as sample:
        return sample.totals().item()


def server_sessions(spark):
    service = spark._jvm.org.apache.spark.sql.connect.service
    module = getattr(getattr(service, "SparkConnectService$"), "MODULE$")
    return module.sessionManager().listActiveSessions().size()


def test_queries_on_one_session_give_what_they_give_on_duckdb(connect_url, tmp_path_factory):
    policy, _ = placed(Host("duckdb", None, tmp_path_factory))
    source = {"path": str(policy.source.path), "url": connect_url}
    with dps4s.connect(policy) as local, dps4s.connect(POLICY | {"source": source}) as remote:
        for name in ("private keys", "sampled self-join"):
            sql, options = QUERIES[name]
            options = {"epsilon": 8, **options}
            assert remote.query(sql, seed=1, **options).rows == (
                local.query(sql, seed=1, **options).rows
            )
        assert "messages" in remote.explain(sql, **options)


def test_the_users_session_is_left_as_it_was(spark, spark_connect):
    spark_connect.conf.set("spark.sql.session.localRelationCacheThreshold", "0")
    frame = spark_connect.createDataFrame(ROWS).cache()
    spark_connect.sql("CREATE TEMPORARY VIEW v AS SELECT id AS u FROM VALUES (1), (2) AS r(id)")

    def state():
        kind = type(spark_connect)
        views = spark_connect.sql("SHOW VIEWS").collect()
        ambient = kind.getActiveSession(), kind._default_session, dict(os.environ)
        return spark_connect.conf.getAll, views, frame.storageLevel, ambient, server_sessions(spark)

    before = state()
    declared = {"t": {"users": ["u"]}, "v": {"users": ["u"]}}
    with opened({}, declared, spark=spark_connect, tables={"t": frame}) as engine:
        assert total(engine) == 3
        assert cells(engine, "v") == [(1,), (2,)]
    assert state() == before
    assert frame.unpersist().where("u = 1").count() == 2


def test_a_session_that_has_sent_nothing_reads_the_catalogue(spark, spark_connect):
    spark.range(4).selectExpr("id AS u").write.saveAsTable("t")
    try:
        with opened({}, spark=spark_connect) as engine, engine.snapshot():
            assert total(engine) == 4
    finally:
        spark.sql("DROP TABLE t")


def test_a_url_goes_with_frames_or_names_a_session_that_it_leaves_open(spark_connect, connect_url):
    frame = spark_connect.sql("SELECT 7 AS u")
    with opened({"url": connect_url}, tables={"t": frame}) as engine:
        assert cells(engine) == [(7,)]
    spark_connect.sql("CREATE TEMPORARY VIEW t AS SELECT 8 AS u")
    with opened({"url": f"{connect_url}/;session_id={spark_connect.session_id}"}) as engine:
        assert cells(engine) == [(8,)]
    assert spark_connect.table("t").count() == 1


def test_a_frame_that_is_not_on_the_server_is_refused(spark, connect_url):
    with pytest.raises(InputError, match="not on the server"):
        opened({"url": connect_url}, tables={"t": spark.range(1)})


@pytest.mark.parametrize("n_rows", [0, 3])
def test_files_and_frames_are_shipped_even_with_no_rows(connect_url, tmp_path, n_rows):
    (tmp_path / "t.csv").write_text("u\n" + "a\n" * n_rows)
    declared = {"t": {"users": ["u"], "columns": {"u": {"type": "text"}}}, "f": {"users": ["u"]}}
    source = {"url": connect_url, "path": str(tmp_path)}
    with opened(source, declared, tables={"f": ROWS[:n_rows]}) as engine, engine.snapshot():
        assert total(engine) == len(cells(engine, "f")) == n_rows


def test_a_lost_sample_is_computed_again(spark, connect_url, folder):
    with (
        opened({"url": connect_url, "path": str(folder)}) as engine,
        counted(engine).sample(Sampling(0.99, b"key")) as sample,
    ):
        (n_units,) = sample.totals()
        lose_stored_rows(spark)
        histogram = sample.load_histogram()
        assert histogram.values @ histogram.counts == n_units > 0


def test_threads_share_the_users_session(spark_connect, folder):
    def count(_):
        with opened({"path": str(folder)}, spark=spark_connect) as engine, engine.snapshot():
            return total(engine)

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(count, range(3))) == [3, 3, 3]


@pytest.mark.filterwarnings("error")
def test_an_error_quotes_no_cell(connect_url, folder, capfd, caplog):
    with opened({"url": connect_url, "path": str(folder)}) as engine, engine.snapshot():
        with pytest.raises(EngineError, match="withheld") as caught:
            engine.fetch_private(f"SELECT raise_error(s) FROM {relation(engine)} AS t")
        with pytest.raises(QueryError, match="absent"):
            engine.validate("SELECT absent")
    assert SECRET not in all_shown(caught.value) + "".join(capfd.readouterr()) + caplog.text


def test_a_server_out_of_reach_is_named_and_its_token_is_not(spark_connect):
    with pytest.raises(PolicyError, match="like sc://host") as malformed:
        opened({"url": f"sc://{LOOPBACK}/{SECRET}"})
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        url = f"sc://{LOOPBACK}:{deaf.getsockname()[1]}/;token={SECRET}"
        with opened({"url": url}) as engine, pytest.raises(EngineError, match="running") as absent:
            engine.columns("t")
    assert SECRET not in all_shown(malformed.value) + all_shown(absent.value)
    spark_connect.stop()
    with opened({}, spark=spark_connect) as engine, pytest.raises(EngineError, match="stopped"):
        engine.columns("t")


def test_a_program_ends_in_silence_without_closing_its_session(connect_url, folder):
    policy = {
        "source": {"url": connect_url, "path": str(folder)},
        "tables": {"t": {"users": ["u"]}},
    }
    program = folder / "program.py"
    program.write_text(
        f"import dps4s, os\nsession = dps4s.connect({policy})\n"
        "print(len(session.query('SELECT count(*) FROM t', epsilon=1).rows))\n"
        "print('SPARK_CONNECT_MODE_ENABLED' in os.environ)"
    )
    ended = subprocess.run([sys.executable, program], capture_output=True, text=True, timeout=300)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "1\nFalse\n", "")
