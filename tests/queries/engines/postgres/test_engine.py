import logging
import sys
import time
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

import dps4s
from benchmarks.servers import free_port
from dps4s import EngineError, Error, InputError, PolicyError, QueryError
from dps4s._data.sample import Sampling
from dps4s.queries._types import ColumnType
from dps4s.queries.engines import DeclaredForeignKey, declared_keys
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
from tests.queries.engines.servers import on_postgres

pytestmark = on_postgres
SLEEP = "SELECT pg_sleep(600)::text"


@pytest.fixture
def schema(postgres, request):
    name = request.node.originalname[5:60]
    postgres.execute(f"DROP SCHEMA IF EXISTS {name} CASCADE")
    postgres.load(name, {"t": pa.table({"u": [1, 1, 2], "s": [SECRET] * 3})})
    return name


@pytest.fixture
def engine(postgres, schema):
    with opened({"url": postgres.url(schema)}) as engine:
        yield engine


def sessions(postgres, condition="true"):
    sql = f"SELECT pid FROM pg_stat_activity WHERE application_name = 'dps4s' AND {condition}"
    return [pid for (pid,) in postgres.execute(sql)]


def sleeping(postgres):
    return sessions(postgres, "wait_event = 'PgSleep'")


def eventually(condition):
    return any(condition() or time.sleep(0.05) for _ in range(1200))


def test_all_passes_see_one_snapshot(postgres, schema, engine):
    with counted(engine, 2).sample(Sampling()) as sample:
        postgres.execute(f"INSERT INTO {schema}.t VALUES (1), (3)")
        assert sample.totals().tolist() == [3]
        assert sample.reduce_lp(1).weights.tolist() == [2]
    assert sessions(postgres, "state <> 'idle'") == []
    with counted(engine).sample(Sampling()) as sample:
        assert sample.totals().tolist() == [5]


def test_the_transaction_only_reads(engine):
    sql = (
        "SELECT current_setting('transaction_read_only'), current_setting('transaction_isolation')"
    )
    assert engine.fetch_public(sql) == [("on", "repeatable read")]
    with pytest.raises(QueryError, match="multiple commands"):
        engine.fetch_public("COMMIT; SELECT 1")


def test_an_error_quotes_no_cell(engine):
    sql = f"SELECT CAST(s AS integer) FROM {relation(engine)} AS t"
    engine.validate(sql)
    with pytest.raises(EngineError) as caught:
        engine.fetch_private(sql)
    assert SECRET not in all_shown(caught.value)
    assert len(cells(engine)) == 3


def test_a_missing_privilege_shows_before_any_row_is_read(postgres, schema, engine):
    postgres.execute(f"REVOKE SELECT ON {schema}.t FROM reader")
    with pytest.raises(QueryError, match="permission denied"):
        engine.validate(f"SELECT * FROM {relation(engine)} AS t")


def test_the_key_of_the_coins_is_in_no_statement(engine, monkeypatch):
    import psycopg

    statements, keys, execute = [], [], psycopg.RawCursor.execute

    def spy(cursor, sql, parameters=(), **options):
        statements.append(str(sql))
        keys.extend(value for value in parameters or () if isinstance(value, str))
        return execute(cursor, sql, parameters, **options)

    monkeypatch.setattr(psycopg.RawCursor, "execute", spy)
    with counted(engine).sample(Sampling(0.5, b"key")) as sample:
        sample.totals()
    (key,) = keys
    assert any("sha256" in sql for sql in statements)
    assert not any(key in sql for sql in statements)


def test_ctrl_c_cancels_the_query(postgres, engine):
    with once(lambda: sleeping(postgres), press_ctrl_c), pytest.raises(KeyboardInterrupt):
        engine.fetch_private(SLEEP)
    assert eventually(lambda: not sessions(postgres))
    assert len(cells(engine)) == 3


def test_a_lost_connection_ends_the_snapshot_for_good(postgres, engine):
    def cut():
        postgres.execute(f"SELECT pg_terminate_backend({sleeping(postgres)[0]})")

    with engine.snapshot():
        with once(lambda: sleeping(postgres), cut), pytest.raises(EngineError, match="connection"):
            engine.fetch_private(SLEEP)
        with pytest.raises(EngineError, match="connection"):
            cells(engine)
    assert len(cells(engine)) == 3


def test_the_server_watches_for_a_client_that_is_gone(engine):
    sql = "SELECT current_setting('client_connection_check_interval')"
    assert engine.fetch_public(sql) == [("1s",)]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("reader:hunter2@127.0.0.1:{port}/postgres", "password was refused"),
        ("reader:hunter2@127.0.0.1:{closed}/postgres", "nothing listens"),
        ("reader@127.0.0.1:{port}/postgres?password=hunter2", "password was refused"),
        ("reader:hunter2%zz@127.0.0.1:{port}/postgres", "percent-encode"),
        ("reader:x@hunter2@127.0.0.1:{port}/postgres", "percent-encode"),
        ("reader:hunter2/x@127.0.0.1:{port}/postgres", "percent-encode"),
        ("reader:{password}@127.0.0.1:{port}/absent", "database does not exist"),
    ],
)
def test_a_password_is_never_shown(postgres, url, cause, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "psycopg")
    url = url.format(port=postgres.port, closed=free_port(), password=postgres.password)
    with pytest.raises(Error, match=cause) as caught:
        opened({"url": f"postgresql://{url}"})
    shown = all_shown(caught.value) + caplog.text
    assert "hunter2" not in shown
    assert postgres.password not in shown


def test_the_usual_variables_stand_in_for_the_url(postgres, schema, monkeypatch):
    variables = {"HOST": "127.0.0.1", "PORT": postgres.port, "USER": "reader"}
    variables |= {"PASSWORD": postgres.password, "DATABASE": "postgres"}
    for name, value in variables.items():
        monkeypatch.setenv(f"PG{name}", str(value))
    with opened({"url": "postgresql://"}, {f"{schema}.t": {"users": ["u"]}}) as engine:
        assert len(cells(engine, f"{schema}.t")) == 3


def test_a_missing_driver_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(InputError, match=r"pip install .*\[postgres\]"):
        opened({"url": "postgresql://127.0.0.1/"})


def test_a_missing_table_is_named(postgres, schema):
    with (
        opened({"url": postgres.url(schema)}, {"absent": {"public": True}}) as engine,
        pytest.raises(PolicyError, match="no table absent"),
    ):
        engine.columns("absent")


def test_its_own_types_and_collations_are_read_plainly(postgres, schema):
    postgres.execute(f"""
        SET search_path = {schema}; DROP TABLE t;
        CREATE COLLATION caseless
            (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN price AS numeric(6, 2);
        CREATE TABLE t (n smallint, u text COLLATE caseless, id uuid, m mood, p price,
            any_size numeric, code char(3), at timestamptz, day date);
        INSERT INTO t VALUES
            (1, 'a', '00000000-0000-0000-0000-00000000000A', 'ok', 1.5, 2.25, 'x',
                '2024-01-01 05:30+05:30', '2024-01-02'),
            (2, 'A', NULL, NULL, 'NaN', 1e100, NULL, 'infinity', '0044-03-15 BC')
    """)
    with opened({"url": postgres.url(schema)}) as engine:
        id = "00000000-0000-0000-0000-00000000000a"
        numbers, times = (Decimal("1.5"), Decimal("2.25")), (datetime(2024, 1, 1), date(2024, 1, 2))
        assert cells(engine) == [(1, "a", id, "ok", *numbers, "x", *times), (2, "A", *[None] * 7)]
        with counted(engine).sample(Sampling()) as sample:
            assert sample.load_histogram().counts.tolist() == [2]


def test_bytes_that_are_not_text_raise_no_error(postgres):
    postgres.execute("CREATE DATABASE bytes ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0")
    postgres.execute(
        r"CREATE TABLE t AS SELECT * FROM (VALUES (E'\xff'), (E'\xfe'), (E'\xc3\xa9')) AS v(u);"
        "GRANT SELECT ON t TO reader",
        "bytes",
    )
    with opened({"url": postgres.url(database="bytes")}) as engine:
        assert cells(engine) == [("é",), ("\ufffd",), ("\ufffd",)]
        with counted(engine, 2).sample(Sampling(1 - 2**-40, b"key")) as sample:
            assert len(sample.reduce_lp(0.5).weights) == 3


def test_keys_that_reach_python_as_one_do_not_pool_a_users_votes(postgres):
    postgres.execute("CREATE DATABASE votes ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0")
    postgres.execute(
        "CREATE TABLE t AS SELECT 0 AS u, 'secret' || chr(i) || '-' || chr(j) AS k "
        "FROM generate_series(224, 239) AS i, generate_series(224, 239) AS j "
        "UNION ALL SELECT u, k::text FROM generate_series(1, 999) AS u, generate_series(1, 6) AS k;"
        "GRANT SELECT ON t TO reader",
        "votes",
    )
    policy = {"source": {"url": postgres.url(database="votes")}, "tables": {"t": {"users": ["u"]}}}
    with dps4s.connect(policy) as session:
        for seed in range(3):
            result = session.query(
                "SELECT k, count(*) FROM t GROUP BY k", epsilon=8, delta=1e-7, seed=seed
            )
            assert [key for key, _ in result.rows] == list("123456")


def test_keys_come_from_the_catalogue(postgres, schema):
    postgres.execute(f"""
        SET search_path = {schema};
        CREATE TABLE "Parent" (a int, b text, c int UNIQUE, d numeric(9, 2), PRIMARY KEY (b, a));
        CREATE UNIQUE INDEX ON "Parent" (a) WHERE a > 0;
        CREATE TABLE child (x int, y text, FOREIGN KEY (y, x) REFERENCES "Parent" (b, a));
        CREATE TABLE closed (x int); REVOKE SELECT ON closed FROM reader
    """)
    tables = declared_keys(postgres.url(schema))
    assert {name for name in tables if "." not in name} == {"t", "Parent", "child"}
    assert tables["Parent"].key == ("b", "a")
    assert tables["Parent"].columns["d"] == ColumnType("decimal", 9, 2)
    assert tables["child"].foreign_keys == (DeclaredForeignKey(("y", "x"), "Parent", ("b", "a")),)
    with opened({"url": postgres.url(schema)}, {"parent": {"users": ["a"]}}) as engine:
        assert sorted(map(sorted, engine.unique_keys("parent"))) == [["a", "b"], ["c"]]
        postgres.execute(f'CREATE TABLE {schema}.heir () INHERITS ({schema}."Parent")')
        assert not engine.unique_keys("parent")
