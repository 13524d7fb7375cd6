"""No row on PostgreSQL can raise an error through a view or a virtual generated column."""

import pytest

from dps4s import PolicyError
from dps4s.queries._types import ColumnType
from tests.queries.engines.reading import cells, opened
from tests.queries.engines.servers import on_postgres

pytestmark = on_postgres

BASE = """
    CREATE SCHEMA typed_views; SET search_path = typed_views;
    CREATE TYPE mood AS ENUM ('glad', 'sad');
    CREATE TYPE tag AS ENUM ('a');
    CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    CREATE FUNCTION same(int, text) RETURNS bool LANGUAGE sql AS 'SELECT $1 = $2::int';
    CREATE OPERATOR = (LEFTARG = int, RIGHTARG = text, FUNCTION = same);
    CREATE FUNCTION spelt(tag) RETURNS text LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END';
    CREATE CAST (tag AS text) WITH FUNCTION spelt;
    CREATE TABLE base (
        u int, huge numeric, price numeric(5, 2), f float8, s text, c text COLLATE "C",
        p text COLLATE "POSIX", v varchar(5), d date, ts timestamp, m mood, t tag, n positive,
        js json[], ":odd {name}" int, kept int GENERATED ALWAYS AS (100 / u) STORED
    );
    INSERT INTO base VALUES (
        1, 1e400, 1.5, 2, 'n/a', 'a', 'b', 'v', '5000000-01-01', '2020-01-01', 'glad', 'a', 1,
        '{1}', 3
    );
    CREATE VIEW mixed AS SELECT u, huge FROM base UNION ALL SELECT u, f FROM base;
    CREATE MATERIALIZED VIEW stored AS SELECT u, coalesce(f, huge) FROM base WHERE u = 0;
    CREATE MATERIALIZED VIEW summed AS SELECT sum(u) AS u FROM base;
"""
SAFE = {
    "SELECT u, price FROM base UNION ALL SELECT u, f FROM base": [(1, 1.5), (1, 2)],
    "SELECT u, f FROM base UNION ALL SELECT 2, 0.5 UNION ALL SELECT 3, 1": [
        (1, 2),
        (2, 0.5),
        (3, 1),
    ],
    "SELECT u, coalesce(price, 0) < f AS x FROM base WHERE f IN (1.5, 2) AND huge > u": [(1, True)],
    "SELECT u, kept FROM base WHERE d > ts AND m < 'sad' AND n IN (1, 2) ORDER BY s": [(1, 100)],
    """SELECT u, ":odd {name}" AS ":x" FROM base WHERE v IN ('v', 'w') AND s LIKE 'n_a'""": [
        (1, 3)
    ],
    "SELECT u, CAST(m AS text) FROM base WHERE s NOT LIKE 'a\\\\'": [(1, "glad")],
    "SELECT u, n FROM base UNION ALL SELECT 2, CAST(5 AS positive)": [(1, 1), (2, 5)],
    "SELECT u FROM base WHERE ts = coalesce(NULL::timestamp, DATE '2020-01-01')": [(1,)],
    "SELECT * FROM stored": [],
}
UNSAFE = {
    "SELECT * FROM mixed": "from numeric to float8",
    "WITH w AS (SELECT u, huge FROM base) SELECT * FROM w UNION ALL SELECT 1, 1::real": "float4",
    "SELECT u, f FROM base UNION ALL SELECT u, 1e400 FROM base WHERE u = 9": "to float8",
    "SELECT u FROM base WHERE huge = f": "to float8",
    "SELECT u, d FROM base UNION ALL SELECT u, ts FROM base": "from date to timestamp",
    "SELECT u, CASE WHEN u = 9 THEN 'x'::text::date END AS x FROM base": "not a valid date",
    "SELECT u, CASE WHEN u = 9 THEN (-1)::positive END AS x FROM base": "not a valid",
    "SELECT u, u::positive AS x FROM base": "the domain",
    "SELECT u FROM base WHERE u = s": "the operator =",
    "SELECT u, CAST(t AS text) AS x FROM base": "the function spelt",
    "SELECT u FROM base WHERE c < p": "two collations",
    "SELECT u FROM base WHERE js = js": r"a comparison of json\[\]",
    "SELECT u FROM base WHERE s LIKE 'n\\'": "a stray escape",
    "SELECT u FROM base WHERE s LIKE c": "not a constant",
    "SELECT u, xmin AS x FROM base": "a system column",
    "SELECT u FROM base TABLESAMPLE system (50)": "TABLESAMPLE",
    "SELECT u FROM generate_series(1, 3) AS u": "a table function",
    "SELECT * FROM summed": "an aggregate",
}


@pytest.fixture(scope="module")
def views(postgres):
    names = {sql: f"v{number}" for number, sql in enumerate([*SAFE, *UNSAFE])}
    postgres.execute(BASE + "".join(f"CREATE VIEW {n} AS {sql};" for sql, n in names.items()))
    declared = {name: {"users": ["u"]} for name in ("base", *names.values())}
    with opened({"url": postgres.url("typed_views")}, declared) as engine:
        yield engine, names


@pytest.mark.parametrize("sql", SAFE)
def test_a_view_that_cannot_fail_is_read(views, sql):
    engine, names = views
    assert sorted(cells(engine, names[sql])) == SAFE[sql]


@pytest.mark.parametrize("sql", UNSAFE)
def test_a_view_that_can_fail_is_refused(views, sql):
    engine, names = views
    with pytest.raises(PolicyError, match=f"is a view that uses .*{UNSAFE[sql]}"):
        engine.columns(names[sql])


def test_a_column_is_not_read_through_a_cast_of_the_databases_own(views, postgres):
    engine, _ = views
    text = ColumnType("text")
    assert cells(engine, "base", m=text) == [("glad",)]
    with pytest.raises(PolicyError, match=r"base\.t takes the function spelt"):
        engine.relation("base", {"t": text})
    postgres.execute("CREATE VIEW typed_views.t AS SELECT u, t FROM typed_views.base")
    with (
        opened({"url": postgres.url("typed_views")}) as engine,
        pytest.raises(PolicyError, match=r"t\.t takes the function spelt"),
    ):
        engine.relation("t", {"t": text})


def version(postgres):
    return int(postgres.execute("SHOW server_version_num")[0][0]) // 10_000


def test_like_is_refused_under_a_collation_that_the_server_cannot_match_in(postgres):
    if not postgres.execute("SELECT 1 FROM pg_collation WHERE collname = 'und-x-icu'"):
        pytest.skip("this PostgreSQL has no ICU")
    postgres.execute("""
        CREATE SCHEMA loose_like; SET search_path = loose_like;
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TABLE base AS SELECT 1 AS u, 'A' COLLATE loose AS s;
        CREATE VIEW t AS SELECT u FROM base WHERE s = 'a';
        CREATE VIEW matched AS SELECT u FROM base WHERE s LIKE 'a%'
    """)
    declared = {name: {"users": ["u"]} for name in ("t", "matched")}
    with opened({"url": postgres.url("loose_like")}, declared) as engine:
        assert cells(engine) == [(1,)]
        if version(postgres) >= 18:
            assert cells(engine, "matched") == [(1,)]
        else:
            with pytest.raises(PolicyError, match="LIKE under a collation"):
                engine.columns("matched")


def test_a_virtual_column_that_can_fail_is_refused_where_it_is_read(postgres):
    if version(postgres) < 18:
        pytest.skip("virtual generated columns came with PostgreSQL 18")
    postgres.execute("""
        CREATE SCHEMA virtual_columns; SET search_path = virtual_columns;
        CREATE TABLE t (
            u int, s text, n int GENERATED ALWAYS AS (s::int), wide bigint GENERATED ALWAYS AS (u),
            short varchar(2) GENERATED ALWAYS AS (s), small numeric(2) GENERATED ALWAYS AS (u)
        );
        INSERT INTO t VALUES (100, 'n/a');
        CREATE VIEW some_columns AS SELECT u, wide FROM t;
        CREATE VIEW filtered AS SELECT u FROM t WHERE n > 0;
        CREATE VIEW whole_row AS SELECT u, t::text FROM t
    """)
    declared = {name: {"users": ["u"]} for name in ("t", "some_columns", "filtered", "whole_row")}
    integer = ColumnType("integer")
    with opened({"url": postgres.url("virtual_columns")}, declared) as engine:
        assert cells(engine, u=integer, wide=integer) == [(100, 100)]
        assert cells(engine, "some_columns") == [(100, 100)]
        for column in ("n", "short", "small"):
            with pytest.raises(PolicyError, match=rf"t\.{column} takes a conversion"):
                engine.relation("t", {column: integer})
        for view in ("filtered", "whole_row"):
            with pytest.raises(PolicyError, match="from text to int4"):
                engine.columns(view)
