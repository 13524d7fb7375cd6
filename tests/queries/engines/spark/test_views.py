"""No row on Spark can raise an error through a view, with or without Spark Connect."""

import pytest

from dps4s import PolicyError
from dps4s.queries.engines.spark._tables import read_catalogue
from dps4s.queries.policy._policy import Policy
from tests.queries.engines.servers import on_spark

pytestmark = on_spark

BASE = """
    CREATE TABLE IF NOT EXISTS typed_base (
        u INT, big BIGINT, w DECIMAL(38, 0), s STRING, d DATE, ts TIMESTAMP, a ARRAY<INT>, c CHAR(3)
    ) USING parquet
"""
SAFE = """
    WITH renamed(u, x) AS (SELECT u, coalesce(big, u) FROM typed_base t WHERE t.d > '2020-01-01')
    SELECT * FROM renamed WHERE x IN (1, 2.5)
    UNION ALL SELECT u, try_cast(s AS INT) FROM typed_base WHERE s LIKE 'a%' ORDER BY x
"""
UNSAFE = {
    "SELECT u, s = 5 AS x FROM typed_base": "a conversion",
    "SELECT u, CAST(s AS INT) AS x FROM typed_base": "a conversion",
    "SELECT u, d FROM typed_base UNION ALL SELECT u, ts FROM typed_base": "a conversion",
    "SELECT u, CASE WHEN u = 9 THEN d > 'soon' END AS x FROM typed_base": "not a valid date",
    "SELECT u FROM typed_base, (SELECT 1)": "JOIN",
}
CLASSIC_UNSAFE = {
    "SELECT u, a[1] AS x FROM typed_base": "an index",
    "SELECT u, w / 2 AS x FROM typed_base": "a division",
    "SELECT u FROM typed_base WHERE s LIKE 'a\\\\b'": "a stray escape",
    "SELECT u, _metadata.row_index AS x FROM typed_base": "_metadata",
    "SELECT u FROM typed_base WHERE d IN (TIMESTAMP '2020-01-01', ts)": "a conversion",
}


@pytest.fixture(scope="module", autouse=True)
def base(spark):
    spark.sql(BASE)


def read(session, sql=None, name="t"):
    if sql:
        session.sql(f"CREATE OR REPLACE TEMPORARY VIEW {name} AS {sql}")
    policy = Policy.from_dict({"tables": {name: {"users": ["u"]}}})
    return read_catalogue(session, policy.tables[name])[0].columns


def test_a_view_is_read_only_if_none_of_its_casts_can_fail(any_spark):
    assert read(any_spark, SAFE) == ["u", "x"]
    for sql, construct in UNSAFE.items():
        with pytest.raises(PolicyError, match=f"t is a view that uses .*{construct}"):
            read(any_spark, sql)


def test_a_view_whose_table_has_changed_its_types_is_refused(spark, spark_connect):
    spark.sql("CREATE TABLE retyped (u INT) USING parquet")
    spark.sql("CREATE VIEW of_retyped AS SELECT u FROM retyped")
    spark.sql("DROP TABLE retyped")
    spark.sql("CREATE TABLE retyped (u STRING) USING parquet")
    for session in (spark, spark_connect):
        with pytest.raises(PolicyError, match="from string to integer"):
            read(session, name="of_retyped")


def test_a_plan_shows_what_else_can_fail(spark):
    session = spark.newSession()
    for sql, construct in CLASSIC_UNSAFE.items():
        with pytest.raises(PolicyError, match=f"t is a view that uses .*{construct}"):
            read(session, sql)


def test_a_plan_may_hold_what_spark_never_runs_on_a_row(spark):
    session = spark.newSession()
    recent = """
        d BETWEEN TIMESTAMP '2020-01-01 10:00:00' AND current_timestamp()
        AND d > date_sub(current_date, 30) AND u % 2 = 0
    """
    parsed = session.table("typed_base").where(recent).selectExpr("u", "c", "int(s) AS x")
    parsed.select("u", "c").createTempView("t")
    assert read(session) == ["u", "c"]
    parsed.where("x > 0").select("u").createOrReplaceTempView("t")
    with pytest.raises(PolicyError, match="from string to integer"):
        read(session)


def test_spark_connect_refuses_what_it_does_not_show(spark_connect):
    spark_connect.table("typed_base").createTempView("t")
    with pytest.raises(PolicyError, match=r"the DataFrame or files behind .* in tables="):
        read(spark_connect)
    spark_connect.sql("CREATE TEMPORARY VIEW v AS SELECT u FROM typed_base")
    spark_connect.sql("CREATE TEMPORARY VIEW typed_base AS SELECT 1 AS u")
    with pytest.raises(PolicyError, match="the ambiguous name typed_base"):
        read(spark_connect, name="v")
