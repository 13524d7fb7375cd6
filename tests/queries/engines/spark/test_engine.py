import logging
import sys
import threading
import warnings
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dps4s import EngineError, InputError, PolicyError, QueryError
from dps4s._data.sample import Sampling
from dps4s.queries._types import ColumnType
from dps4s.queries.engines.spark import _session as sessions
from tests.queries.engines.reading import SECRET, all_shown, cells, counted, opened, relation
from tests.queries.engines.servers import on_spark

pytestmark = on_spark


@pytest.fixture
def folder(tmp_path):
    pq.write_table(pa.table({"u": [1] * 40 + [2] * 20, "s": [SECRET] * 60}), tmp_path / "t.parquet")
    return tmp_path


def stored(spark):
    return spark.sparkContext._jsc.getPersistentRDDs()


def lose_stored_rows(spark):
    assert stored(spark)
    for rdd in list(stored(spark).values()):
        rdd.unpersist(True)


def test_a_lost_sample_is_computed_again_unless_its_table_changed(spark, folder):
    with (
        opened({"path": str(folder)}, spark=spark) as engine,
        counted(engine).sample(Sampling(0.5, b"key")) as sample,
    ):
        (total,) = sample.totals()
        assert 0 < total < 60
        lose_stored_rows(spark)
        histogram = sample.load_histogram()
        assert histogram.values @ histogram.counts == total

        # A file of the same size, which Spark itself takes for the one that it listed.
        table = pa.table({"u": [3] * 40 + [4] * 20, "s": [SECRET] * 60})
        pq.write_table(table, folder / "t.parquet")
        assert sample.reduce_lp(1).capped.tolist() == [2]
        lose_stored_rows(spark)
        with pytest.raises(EngineError, match="tables have changed"):
            sample.reduce_lp(2)
    assert not stored(spark)


def test_a_lost_sample_that_comes_back_different_fails_the_query(spark):
    frame = spark.range(3).selectExpr("reflect('java.util.UUID', 'randomUUID') AS u")
    with (
        opened({}, spark=spark, tables={"t": frame}) as engine,
        counted(engine).sample(Sampling(0.99, b"key")) as sample,
    ):
        sample.totals()
        lose_stored_rows(spark)
        with pytest.raises(EngineError, match="lost the sample, and the tables have changed"):
            sample.load_histogram()
    assert not stored(spark)


def test_the_session_is_left_as_it_was(spark):
    frame = spark.range(5).selectExpr("id AS u").cache()
    frame.count()

    def state():
        active = spark._jvm.SparkSession.getActiveSession().get()
        return spark.conf.getAll, spark.sql("SHOW VIEWS").collect(), set(stored(spark)), active

    before = state()
    with (
        opened({}, spark=spark, tables={"t": frame}) as engine,
        counted(engine).sample(Sampling()) as sample,
    ):
        assert sample.totals().tolist() == [5]
    assert state() == before
    frame.unpersist(True)


def test_a_table_of_the_catalogue_is_pinned_for_one_snapshot(spark):
    spark.range(3).selectExpr("id AS u").write.saveAsTable("t")
    try:
        with opened({}, spark=spark) as engine:
            with engine.snapshot():
                assert len(cells(engine)) == 3
                spark.sql("INSERT INTO t VALUES (7)")
                assert len(cells(engine)) == 3
            assert len(cells(engine)) == 4
    finally:
        spark.sql("DROP TABLE t")
    with opened({}, spark=spark) as engine, pytest.raises(PolicyError, match="no table t"):
        engine.columns("t")


def test_an_error_quotes_no_cell(spark, folder, capfd, caplog):
    with opened({"path": str(folder)}, spark=spark) as engine:
        sql = f"SELECT raise_error(s) FROM {relation(engine)} AS t"
        engine.validate(sql)
        with pytest.raises(EngineError) as caught:
            engine.fetch_private(sql)
        with pytest.raises(QueryError):
            engine.fetch_public("WITH x AS (SELECT 1) INSERT INTO absent SELECT * FROM x")
    assert SECRET not in all_shown(caught.value) + "".join(capfd.readouterr()) + caplog.text


def test_collations_zones_and_broken_text_are_read_plainly(spark):
    frame = spark.sql(
        "SELECT n, collate(u, 'UTF8_LCASE') AS u, TIMESTAMP '2024-01-01 05:30:00' AS at FROM VALUES"
        " (1, 'a'), (2, 'A'), (3, CAST(X'FF' AS STRING)) AS v(n, u)"
    )
    with opened({}, spark=spark, tables={"t": frame}) as engine:
        midnight = datetime(2024, 1, 1)
        assert cells(engine) == [(1, "a", midnight), (2, "A", midnight), (3, "ÿ", midnight)]
        assert engine.fetch_private(f"SELECT n FROM {relation(engine)} t WHERE u = 'a'") == [(1,)]


def test_a_csv_file_is_read_as_it_is_on_duckdb(spark, tmp_path):
    (tmp_path / "t.csv").write_text("u;x;at\n007;1,5;2024-01-01 10:00:00\n7;NA;\n", "utf-16")
    types = {"u": ColumnType("text"), "x": ColumnType("float"), "at": ColumnType("timestamp")}
    policy = {"t": {"users": ["u"], "form": {"decimal_mark": ","}}}
    with opened({"path": str(tmp_path), "url": "local[*]"}, policy) as engine, engine.snapshot():
        engine.validate(f"SELECT * FROM {relation(engine, **types)} AS t")
        assert cells(engine, **types) == [("007", 1.5, datetime(2024, 1, 1, 10)), ("7", None, None)]
    assert spark.sparkContext._jsc is not None


def test_partitioned_and_remote_parquet(spark, tmp_path):
    root = tmp_path / "odd [name]" / "t"
    pq.write_to_dataset(pa.table({"u": [1, 2], "part": ["007", "7"]}), root, ["part"])
    with opened({"path": str(root.parent)}, spark=spark) as engine:
        assert cells(engine) == [(1, "007"), (2, "7")]
    root.rename(tmp_path / "t")
    with opened({"path": f"file://{tmp_path}"}, spark=spark) as engine:
        assert cells(engine) == [(1, "007"), (2, "7")]


def test_what_is_not_a_session_is_refused():
    with pytest.raises(InputError, match="must be a SparkSession"):
        opened({}, spark="local[*]")


def test_a_missing_extra_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspark", None)
    with pytest.raises(InputError, match=r"pip install .*\[spark\]"):
        opened({"url": "local"})


def test_collations_and_stored_types_are_named(any_spark):
    columns = "u STRING COLLATE UTF8_LCASE, v STRING COLLATE UNICODE_CI, c CHAR(3), s STRING, n INT"
    any_spark.sql(f"CREATE TABLE t ({columns}, w VARCHAR(3)) USING parquet")
    try:
        with opened({}, {"t": {"public": True}}, spark=any_spark) as engine:
            assert engine.collations("t") == {"u": "utf8_lcase", "v": "unicode_ci", "c": "rtrim"}
            assert [engine.stored_types("t")[name] for name in "cn"] == ["char(3)", "int"]
    finally:
        any_spark.sql("DROP TABLE t")


def test_a_frame_of_another_session_is_refused(spark):
    tables = {"t": spark.newSession().range(1)}
    with (
        opened({}, spark=spark, tables=tables) as engine,
        pytest.raises(InputError, match="another session"),
    ):
        engine.columns("t")


def test_a_thread_is_quiet_until_its_own_call_ends_and_silences_no_other(spark, caplog):
    inside, alone = threading.Event(), threading.Event()
    filters = list(warnings.filters)

    def log(message):
        logging.getLogger("SQLQueryContextLogger").error(message)

    def outlast():
        inside.set()
        alone.wait()
        log(SECRET)

    def overlap():
        thread.start()
        inside.wait()

    thread = threading.Thread(target=lambda: sessions.guarded(None, outlast, public=False))
    sessions.guarded(None, overlap, public=False)
    log("the user's own")
    alone.set()
    thread.join()
    assert caplog.messages == ["the user's own"]
    assert warnings.filters == filters
