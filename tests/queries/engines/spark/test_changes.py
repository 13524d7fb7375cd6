"""Each snapshot on Spark sees the tables as they are, and never part of one."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dps4s
from dps4s import EngineError, PolicyError
from dps4s.queries._types import ColumnType
from tests.queries.engines.reading import cells, opened, relation
from tests.queries.engines.servers import on_spark

pytestmark = on_spark


def write(path, n_rows):
    """In small row groups, of which Spark reads those that begin within the length it listed."""
    path.parent.mkdir(exist_ok=True)
    pq.write_table(pa.table({"u": range(n_rows)}), path, row_group_size=10)


def count(engine):
    with engine.snapshot():
        return engine.fetch_private(f"SELECT count(u) FROM {relation(engine)} AS t")[0][0]


def test_a_new_type_and_a_view_in_a_tables_place_are_seen(any_spark):
    any_spark.sql("CREATE TABLE t (u INT) USING parquet")
    try:
        with opened({}, spark=any_spark) as engine:
            assert engine.columns("t") == {"u": ColumnType("integer")}
            any_spark.sql("CREATE TEMPORARY VIEW t AS SELECT '1.5' AS u, 2 AS x")
            assert cells(engine) == [("1.5", 2)]
            any_spark.sql("CREATE OR REPLACE TEMPORARY VIEW t AS SELECT max(id) u FROM range(3)")
            with pytest.raises(PolicyError, match="t is a view"):
                engine.columns("t")
    finally:
        any_spark.catalog.dropTempView("t")
        any_spark.sql("DROP TABLE t")


def test_files_are_found_again_whatever_their_type_and_format(spark, tmp_path):
    write(tmp_path / "t" / "0.parquet", 2)
    with opened({"path": str(tmp_path)}, spark=spark) as engine:
        assert cells(engine) == [(0,), (1,)]
        shutil.rmtree(tmp_path / "t")
        pq.write_table(pa.table({"u": ["a"]}), tmp_path / "t.parquet")
        assert cells(engine) == [("a",)]
        (tmp_path / "t.parquet").unlink()
        (tmp_path / "t.csv").write_text("u\nb\n")
        assert cells(engine, u=ColumnType("text")) == [("b",)]


@pytest.mark.parametrize("scheme", ["", "file://"])
def test_a_file_that_is_rewritten_during_a_query_fails_it(spark, tmp_path, scheme):
    write(tmp_path / "t.parquet", 10)
    with opened({"path": f"{scheme}{tmp_path}"}, spark=spark) as engine:
        with engine.snapshot():
            engine.columns("t")
            write(tmp_path / "t.parquet", 1000)
            with pytest.raises(EngineError, match="a file of t was replaced"):
                count(engine)
        assert count(engine) == 1000


def test_a_frame_whose_files_were_replaced_is_listed_again(any_spark, tmp_path):
    write(tmp_path / "a b%20.parquet", 10)
    frame = any_spark.read.parquet(str(tmp_path))
    assert frame.count() == 10
    with opened({}, spark=any_spark, tables={"t": frame}) as engine:
        assert count(engine) == 10
        write(tmp_path / "a b%20.parquet", 1000)
        assert count(engine) == 1000
        (tmp_path / "a b%20.parquet").rename(tmp_path / "c.parquet")
        assert count(engine) == 1000


def test_a_view_that_was_stale_before_the_first_query_is_listed_again(spark, tmp_path):
    session = spark.newSession()
    write(tmp_path / "0.parquet", 10)
    session.read.parquet(str(tmp_path)).createTempView("t")
    write(tmp_path / "1.parquet", 5)
    with opened({}, spark=session) as engine:
        assert count(engine) == session.table("t").count() == 10
    write(tmp_path / "0.parquet", 1000)
    with opened({}, spark=session) as engine:
        assert count(engine) == 1005


def test_a_table_that_a_job_is_overwriting_is_refused_before_the_charge(any_spark, tmp_path):
    folder, ledger = tmp_path / "t", tmp_path / "ledger"
    (folder / "_temporary").mkdir(parents=True)
    policy = {"tables": {"t": {"users": ["u"]}}, "budget": {"epsilon": 1, "ledger": str(ledger)}}

    def refused(**source):
        with (
            dps4s.connect(policy | {"source": source}, spark=any_spark) as session,
            pytest.raises(EngineError, match="a job is writing the table t"),
        ):
            session.query("SELECT count(*) FROM t", epsilon=1)

    any_spark.sql(f"CREATE TABLE t (u BIGINT) USING parquet LOCATION '{folder}'")
    try:
        refused()
    finally:
        any_spark.sql("DROP TABLE t")
    write(folder / "0.parquet", 10)
    refused(path=str(tmp_path))
    assert not ledger.exists()

    # A job that appends leaves the table whole.
    (folder / "_SUCCESS").touch()
    with opened({"path": str(tmp_path)}, spark=any_spark) as engine:
        assert count(engine) == 10
