"""An id is matched as its database matches it, whatever stands between the key and the policy."""

import sqlite3
from contextlib import closing

import duckdb
import pytest

import dps4s
from tests.queries.engines.reading import opened
from tests.queries.engines.scratch import Scratch
from tests.queries.engines.servers import on_postgres, on_spark
from tests.queries.sql.shop import units

POLICY = {"t": {"users": ["u"]}}
NAMES = "('ann'), ('ANN'), ('bob')"
ONE, APART = [1, 2], [1, 1, 1]


def loads(source, **options):
    """How many rows of `t` each user owns."""
    with dps4s.connect({"source": source, "tables": POLICY}, **options) as session:
        return sorted(units(session, "SELECT count(*) FROM t").values())


def written(connect, path, script):
    with closing(connect(path)) as connection:
        for statement in script.split(";"):
            connection.execute(statement)
        connection.commit()
    return {"path": str(path)}


VIEWS = {
    "SELECT CAST(folded AS text) AS u FROM base": ONE,
    'SELECT CAST(folded AS text) COLLATE "C" AS u FROM base ORDER BY plain': ONE,
    "SELECT u FROM hiding WHERE u <> ''": ONE,
    "SELECT coalesce(nullif(u, ''), 'x') AS u FROM hiding": ONE,
    "SELECT CASE WHEN n < 0 THEN plain ELSE u END AS u FROM hiding": ONE,
    "SELECT plain AS u FROM hiding WHERE n < 0 UNION ALL SELECT u FROM hiding": ONE,
    "WITH a AS (SELECT n, u FROM hiding), b AS (SELECT u, n FROM a) SELECT u FROM b": ONE,
    "WITH a AS MATERIALIZED (SELECT u FROM hiding) SELECT u FROM (SELECT * FROM a) AS s": ONE,
    "SELECT linked AS u FROM base": ONE,
    "SELECT plain AS u, folded FROM base WHERE folded <> 'x'": APART,
    "SELECT CASE WHEN folded <> 'x' THEN plain END AS u FROM base": APART,
    "SELECT plain AS u, u AS v FROM hiding UNION ALL SELECT plain, u FROM hiding WHERE n<0": APART,
}
BENEATH = f"""
    CREATE TABLE people (id {{folded}} PRIMARY KEY);
    INSERT INTO people VALUES ('ann'), ('bob') {{more}};
    CREATE TABLE base (n int, plain text, folded {{folded}}, linked {{linked}} REFERENCES people);
    INSERT INTO base SELECT 1, x, x, x FROM (VALUES {NAMES}) AS v(x);
    CREATE VIEW hiding AS SELECT n, plain, CAST(folded AS text) COLLATE "C" AS u FROM base
"""


@pytest.mark.parametrize(("view", "expected"), VIEWS.items())
def test_beneath_a_duckdb_view(tmp_path, view, expected):
    script = BENEATH.format(folded="text COLLATE NOCASE", linked="text", more=", ('ANN')")
    script += f"; CREATE VIEW t AS {view}"
    assert loads(written(duckdb.connect, tmp_path / "db", script)) == expected


@pytest.mark.parametrize(
    ("columns", "rows", "id"),
    [
        ("x text COLLATE NOCASE", NAMES, "TRY_CAST(x AS ENUM('ann', 'ANN', 'bob'))"),
        ("g AS (1), x text COLLATE NOCASE, c AS (x COLLATE C)", NAMES, "c"),
        ("x text COLLATE de", "('é'), ('e\u0301'), ('e')", "x COLLATE C"),
        ("x double", "('0.0'), ('-0.0'), ('1')", "CAST(x AS text)"),
    ],
)
def test_other_columns_beneath_a_duckdb_view(tmp_path, columns, rows, id):
    script = f"""CREATE TABLE base ({columns}); INSERT INTO base (x) VALUES {rows};
        CREATE VIEW t AS SELECT {id} AS u FROM base"""
    assert loads(written(duckdb.connect, tmp_path / "db", script)) == ONE


def test_a_view_that_unites_a_float_with_the_id_that_it_rounded(tmp_path):
    script = f"""CREATE TABLE a AS SELECT {2**24 + 1} AS i, CAST(i AS real) AS f;
        CREATE VIEW t AS SELECT CAST(i AS double) AS u FROM a UNION ALL SELECT f FROM a"""
    assert loads(written(duckdb.connect, tmp_path / "db", script)) == [2]


def test_two_languages_beneath_a_duckdb_view_are_refused(tmp_path):
    script = """CREATE TABLE a (x text COLLATE de, y text COLLATE sv);
        CREATE VIEW t AS SELECT x COLLATE C AS u FROM a UNION ALL SELECT y COLLATE C FROM a"""
    with pytest.raises(dps4s.PolicyError, match=r"de\+sv.*cannot be matched exactly"):
        loads(written(duckdb.connect, tmp_path / "db", script))


@pytest.mark.parametrize(
    ("people", "target", "rows", "expected"),
    [
        ("id TEXT COLLATE NOCASE PRIMARY KEY", "people", NAMES, ONE),
        ("n INT, Id TEXT, UNIQUE (id COLLATE NOCASE)", "PEOPLE (ID)", NAMES, ONE),
        ("id TEXT PRIMARY KEY REFERENCES padded", "people", "('a'), ('a '), ('b')", ONE),
        ("id INTEGER PRIMARY KEY", "people", "('7'), ('007'), ('8')", ONE),
        ("id REAL PRIMARY KEY", "people", f"('{2**53}'), ('{2**53 + 1}'), ('8')", ONE),
        ("id TEXT PRIMARY KEY, name TEXT COLLATE NOCASE", "people", NAMES, APART),
        ("id TEXT PRIMARY KEY REFERENCES people", "people", "('7'), ('007'), ('8')", APART),
        ("id TEXT", "dropped", NAMES, APART),
    ],
)
def test_a_sqlite_key_to_a_table_outside_the_policy(tmp_path, people, target, rows, expected):
    script = f"""CREATE TABLE padded (id TEXT COLLATE RTRIM PRIMARY KEY);
        CREATE TABLE people ({people});
        CREATE TABLE t (u TEXT REFERENCES {target}); INSERT INTO t VALUES {rows}"""
    assert loads(written(sqlite3.connect, tmp_path / "db", script)) == expected


@pytest.fixture
def database(postgres):
    with closing(Scratch(postgres)) as database:
        database.execute(
            "CREATE EXTENSION citext; CREATE COLLATION caseless "
            "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
        )
        yield database


@on_postgres
@pytest.mark.parametrize("folded", ["citext", "text COLLATE caseless"])
def test_beneath_a_postgres_view(database, folded):
    # A key of type text cannot reference citext.
    database.execute(BENEATH.format(folded=folded, linked=folded.split()[0], more=""))
    for view, expected in VIEWS.items():
        database.execute(f"DROP VIEW IF EXISTS t; CREATE VIEW t AS {view}")
        assert loads({"url": database.url}) == expected, view


@on_postgres
@pytest.mark.parametrize(
    ("script", "rows", "id"),
    [
        (
            "CREATE TABLE b (n serial, x text); CREATE UNIQUE INDEX ON b (n, x COLLATE caseless)",
            NAMES,
            "x",
        ),
        (
            "CREATE TABLE b (n serial, x text); CREATE UNIQUE INDEX ON b (n, (x::citext))",
            NAMES,
            "x",
        ),
        ("CREATE TABLE b (gone int, x citext); ALTER TABLE b DROP gone", NAMES, "x::varchar"),
        ("CREATE TABLE b (x bpchar)", "('a'), ('a '), ('b')", "x::text"),
        ("CREATE TABLE b (x numeric)", "(7), (7.0), (8)", "x::text"),
        (
            "CREATE TABLE p (id real PRIMARY KEY); INSERT INTO p VALUES (1), (2 ^ 24);"
            "CREATE TABLE b (x int REFERENCES p)",
            f"({2**24}), ({2**24 + 1}), (1)",
            "x",
        ),
    ],
)
def test_other_columns_beneath_a_postgres_view(database, script, rows, id):
    database.execute(f"{script}; INSERT INTO b (x) VALUES {rows}")
    for kind in ("VIEW", "MATERIALIZED VIEW"):
        database.execute(f"CREATE {kind} t AS SELECT {id} AS u FROM b")
        assert loads({"url": database.url}) == ONE
        database.execute(f"DROP {kind} t")


@on_postgres
def test_two_rules_beneath_a_postgres_view_are_refused(database):
    database.execute("""CREATE TABLE b (x citext, y text COLLATE caseless);
        CREATE VIEW t AS SELECT x::text AS u FROM b UNION ALL SELECT y COLLATE "C" FROM b""")
    with pytest.raises(dps4s.PolicyError, match="cannot be matched exactly"):
        loads({"url": database.url})


@on_spark
def test_beneath_a_spark_view(any_spark):
    any_spark.sql("""CREATE TABLE IF NOT EXISTS collated (
        x STRING COLLATE UTF8_LCASE, p STRING, c CHAR(5), f FLOAT, i INT,
        s STRUCT<a: STRING COLLATE UNICODE_CI, b: STRING>) USING parquet""")
    any_spark.sql("""CREATE TEMPORARY VIEW hiding AS
        SELECT p, c, f, i, s, CAST(x AS STRING) AS x FROM collated""")
    any_spark.sql("""CREATE TEMPORARY VIEW t AS WITH a AS (SELECT * FROM hiding)
        SELECT nullif(x, '') AS u, p AS padded, CASE WHEN x = 'a' THEN p END AS tested, i AS n,
            CAST(s.a AS STRING) AS field, s.b AS other FROM a
        UNION ALL SELECT p, c, p, f, p, p FROM a""")
    with opened({}, spark=any_spark) as engine, engine.snapshot():
        assert engine.collations("t") == {
            "u": "utf8_lcase",
            "padded": "rtrim",
            "field": "unicode_ci",
        }
        assert engine.stored_types("t")["n"] == "double | float"
