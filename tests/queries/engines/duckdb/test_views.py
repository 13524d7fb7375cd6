"""No row of a DuckDB file can raise an error through a view or a generated column."""

import itertools

import duckdb
import pyarrow as pa
import pytest

import dps4s
from dps4s import PolicyError
from tests.queries.engines.reading import cells, opened

EXTREMES = {
    "BOOLEAN": "true",
    "BIGINT": -(2**63),
    "UHUGEINT": 2**128 - 1,
    "DECIMAL(5, 2)": "999.99",
    "DECIMAL(38, 30)": "99999999.5",
    "DOUBLE": "1e308",
    "VARCHAR COLLATE nocase": "n/a",
    "DATE": "5000000-01-01",
    "TIMESTAMP": "294247-01-10",
    "TIMESTAMP_NS": "2262-01-01",
    "UUID": "f" * 32,
}
BASE = """
    CREATE TABLE base (u INT, s TEXT, d DATE, pair STRUCT(a INT), n INT AS (CAST(s AS INT)));
    INSERT INTO base VALUES (1, '1', '2020-01-01', {a: 1}), (2, '2', '5000000-01-01', {a: 2});
    UPDATE base SET s = 'n/a' WHERE u = 2;
"""


def database(folder, script):
    with duckdb.connect(folder / "data.duckdb") as connection:
        connection.execute(script).fetchall()
    return {"path": str(folder / "data.duckdb")}


def test_a_mixture_of_types_is_refused_exactly_when_some_value_fails_it(tmp_path):
    columns = ", ".join(f"c{place} {type}" for place, type in enumerate(EXTREMES))
    values = ", ".join(f"'{value}'" for value in EXTREMES.values())
    source = database(
        tmp_path, f"CREATE TABLE t (u INT, {columns}); INSERT INTO t VALUES (1, {values})"
    )
    fails = {}
    with duckdb.connect(source["path"]) as connection:
        for a, b in itertools.combinations(range(len(EXTREMES)), 2):
            try:
                connection.execute(f"CREATE VIEW v{a}_{b} AS SELECT u, c{a} < c{b} AS x FROM t")
                connection.execute(f"FROM v{a}_{b}").fetchall()
                fails[f"v{a}_{b}"] = False
            except duckdb.ConversionException:
                fails[f"v{a}_{b}"] = True
            except duckdb.BinderException:
                continue
    assert 5 < sum(fails.values()) < len(fails) - 5
    with opened(source, {name: {"users": ["u"]} for name in fails}) as engine:
        for name, failing in fails.items():
            if failing:
                with pytest.raises(PolicyError, match="a conversion from"):
                    engine.columns(name)
            else:
                assert len(cells(engine, name)) == 1


SAFE = {
    "SELECT u, TRY_CAST(s AS INT) FROM base": [(1, 1), (2, None)],
    "SELECT u, pair.a FROM base WHERE u IN ('1', 2.5) ORDER BY s": [(1, 1)],
    "SELECT u FROM base WHERE d < TIMESTAMP '2021-01-01 10:00:00'": [(1,)],
    "SELECT u FROM base WHERE d BETWEEN '2020-01-01' AND DATE '2021-01-01'": [(1,)],
    "SELECT * EXCLUDE (n, d, pair) FROM base WHERE s NOT LIKE 'n%' AND u > -(1)": [(1, "1")],
    "WITH w(u) AS (SELECT u FROM base) FROM w UNION ALL SELECT 2.0 FROM w": [
        (1,),
        (2,),
        (2,),
        (2,),
    ],
}
UNSAFE = {
    "SELECT u, s = 5 AS x FROM base": "from VARCHAR to INTEGER",
    "SELECT u, s AS y, y = 5 AS x FROM base": "from VARCHAR to INTEGER",
    "WITH w(u, y) AS (SELECT u, s FROM base) SELECT u, y IN (1, 2) FROM w": "from VARCHAR",
    "SELECT u, CASE WHEN s THEN 1 END AS x FROM base": "to BOOLEAN",
    "SELECT u, CASE s WHEN 1 THEN 1 END AS x FROM base": "from VARCHAR",
    "SELECT u, nullif(s, 1) AS x FROM base": "from VARCHAR",
    "SELECT u FROM base ORDER BY s = 1": "from VARCHAR",
    "SELECT u, d FROM base UNION ALL SELECT u, TIMESTAMP '2020-01-01' FROM base": "from DATE",
    "SELECT u, d IN (TIMESTAMP '2020-01-01') AS x FROM base": "from DATE",
    "SELECT u, CASE WHEN u = 2 THEN CAST('x' AS INT) END AS x FROM base": "not a valid INTEGER",
    "SELECT u, u = 2 AND d > 'soon' AS x FROM base": "not a valid DATE",
    "SELECT u FROM base WHERE d BETWEEN TIMESTAMP '2020-01-01' AND '2021-01-01'": "from DATE",
    "SELECT u, n FROM base": "from VARCHAR",
    "SELECT u FROM base WHERE n > 0": "from VARCHAR",
    "SELECT u, nvl(s, '') AS x FROM base": "the function error",
    "SELECT u, rowid AS x FROM base": "rowid",
    "SELECT u FROM base TABLESAMPLE 1 ROWS": "SAMPLE",
    "SELECT u FROM base TABLESAMPLE 50 PERCENT (system)": "SAMPLE",
    "SELECT range AS u FROM range(3)": "a table function",
}


@pytest.fixture(scope="module")
def views(tmp_path_factory):
    names = {sql: f"v{number}" for number, sql in enumerate([*SAFE, *UNSAFE])}
    script = BASE + "CREATE MACRO nvl(a, b) AS coalesce(a, error(b));"
    script += "".join(f"CREATE VIEW {name} AS {sql};" for sql, name in names.items())
    source = database(tmp_path_factory.mktemp("views"), script)
    with opened(source, {name: {"users": ["u"]} for name in names.values()}) as engine:
        yield engine, names


@pytest.mark.parametrize("sql", SAFE)
def test_a_view_that_cannot_fail_is_read(views, sql):
    engine, names = views
    assert cells(engine, names[sql]) == SAFE[sql]


@pytest.mark.parametrize("sql", UNSAFE)
def test_a_view_that_can_fail_is_refused(views, sql):
    engine, names = views
    with pytest.raises(PolicyError, match=f"is a view that uses .*{UNSAFE[sql]}"):
        engine.columns(names[sql])


def test_a_view_of_a_file_is_refused_in_the_same_words_whatever_the_file_holds(tmp_path):
    file = tmp_path / "rows.csv"
    file.write_text("u,x\n1,2\n")
    source = database(tmp_path, f"CREATE VIEW t AS FROM '{file}'")
    declared = {"t": {"users": ["u"]}, "rows": {"users": ["u"], "file": str(file)}}
    messages = set()
    for row in (b"1,2\n", b'1,"\xff\n3,4,5\n'):
        file.write_bytes(b"u,x\n" + row)
        with (
            opened(source, declared) as engine,
            pytest.raises(PolicyError, match="a file") as error,
        ):
            engine.columns("t")
        messages.add(str(error.value))
    assert len(messages) == 1


def test_a_timestamp_that_cannot_be_printed_is_not_cast_to_text(tmp_path):
    with duckdb.connect(tmp_path / "data.duckdb") as connection:
        far = pa.array([2**63 - 2]).cast(pa.timestamp("s"))
        connection.register("far", pa.table({"u": [1], "x": far}))
        connection.execute("CREATE TABLE base AS FROM far").fetchall()
    source = database(tmp_path, "CREATE VIEW t AS SELECT u, TRY_CAST(x AS TEXT) AS x FROM base")
    with opened(source) as engine, pytest.raises(PolicyError, match="TIMESTAMP_S to VARCHAR"):
        engine.columns("t")


def test_a_generated_cell_that_fails_is_null(tmp_path):
    script = """
        CREATE TABLE t (u INT, s TEXT, x INT, n AS (CAST(s AS INT)), a AS (x * x), b AS (x * x + n),
            y AS (date_part('year', strptime(s, '%Y'))), z AS (concat(upper(s), '!')));
        INSERT INTO t VALUES (1, '2001', 3), (2, '2002', 3);
        UPDATE t SET s = 'n/a', x = 2000000000 WHERE u = 2
    """
    with opened(database(tmp_path, script)) as engine:
        assert [row[3:] for row in cells(engine)] == [
            (2001, 9, 2010, 2001, "2001!"),
            (None, None, None, None, "N/A!"),
        ]


def test_only_a_query_that_reads_an_unguardable_generated_column_is_refused(tmp_path):
    script = """
        CREATE TABLE t (u INT, x INT, long AS (repeat('a', x)), longer AS (long || 'b'));
        INSERT INTO t VALUES (1, 1)
    """
    policy = {"source": database(tmp_path, script), "tables": {"t": {"users": ["u"]}}}
    with dps4s.connect(policy) as session:
        answer = session.query("SELECT count(x) FROM (SELECT * FROM t)", epsilon=1)
        assert len(answer.rows) == 1
        with pytest.raises(PolicyError, match=r"t\.longer takes the function repeat"):
            session.query("SELECT count(*) FROM t WHERE longer = ''", epsilon=1)


def test_a_key_is_trusted_only_for_its_own_table_and_under_no_collation(tmp_path):
    script = """
        CREATE SCHEMA a; CREATE TABLE a.b (u INT PRIMARY KEY); CREATE VIEW "a.b" AS SELECT 1 AS u;
        CREATE TABLE t (u TEXT COLLATE NOCASE.noaccent UNIQUE, v TEXT COLLATE C UNIQUE, w TEXT);
        INSERT INTO t VALUES ('a', 'a', ''), ('A', 'A', '')
    """
    declared = {"t": {"users": ["u"]}, "a.b": {"users": ["u"]}}
    with opened(database(tmp_path, script), declared) as engine:
        assert engine.collations("t") == {"u": "nocase.noaccent"}
        assert list(engine.unique_keys("t")) == [{"v"}]
        assert not engine.unique_keys("a.b")


def test_no_writer_can_make_a_key_stale(tmp_path):
    source = database(tmp_path, "CREATE TABLE t (u INT PRIMARY KEY); INSERT INTO t VALUES (1)")
    (tmp_path / "next").mkdir()
    database(tmp_path / "next", "CREATE TABLE t AS SELECT 7 AS u FROM range(2)")
    with opened(source) as engine:
        with pytest.raises(duckdb.Error):
            duckdb.connect(source["path"])
        assert (list(engine.unique_keys("t")), cells(engine)) == ([{"u"}], [(1,)])
        (tmp_path / "next" / "data.duckdb").replace(source["path"])
        assert (list(engine.unique_keys("t")), cells(engine)) == ([], [(7,), (7,)])
