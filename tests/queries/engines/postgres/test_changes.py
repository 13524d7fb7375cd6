"""Queries that meet a change to their tables. A table here always has three users."""

from contextlib import closing

import pytest

import dps4s
from dps4s import EngineError, PolicyError, QueryError
from dps4s._data.sample import Sampling
from tests.queries.engines.reading import cells, counted, once, opened
from tests.queries.engines.scratch import Scratch
from tests.queries.engines.servers import on_postgres

pytestmark = on_postgres
USERS = "SELECT generate_series(1, 3) AS u"
THREE = [(1,), (2,), (3,)]
TABLE = f"CREATE TABLE t AS {USERS}"
VIEW = f"CREATE TABLE base AS {USERS}; CREATE VIEW t AS SELECT u FROM base"
PARTED = f"""
    CREATE TABLE t (u int) PARTITION BY RANGE (u);
    CREATE TABLE base PARTITION OF t FOR VALUES FROM (0) TO (9); INSERT INTO t {USERS}
"""
HEIR = f"CREATE TABLE t (u int); CREATE TABLE base () INHERITS (t); INSERT INTO base {USERS}"
BY_COLUMN = "; REVOKE SELECT ON t FROM reader; GRANT SELECT (u) ON t TO reader"
SWAP = f"CREATE TABLE new AS {USERS}; ALTER TABLE t RENAME TO old; ALTER TABLE new RENAME TO t"


def reload(table):
    return f"TRUNCATE {table}; INSERT INTO {table} {USERS}"


@pytest.fixture
def database(postgres):
    with closing(Scratch(postgres)) as database:
        yield database


def waiting(database):
    sql = (
        "SELECT pid FROM pg_locks JOIN pg_stat_activity USING (pid) "
        "WHERE NOT granted AND application_name = 'dps4s'"
    )
    return lambda: database.execute(sql)


def during(database, change, action):
    """What `action` gives if `change` is committed only once the action waits for it."""
    with database.connect() as loader:
        loader.execute(f"BEGIN; {change}")
        with once(waiting(database), loader.commit):
            return action()


@pytest.mark.parametrize(
    ("tables", "change"),
    [
        (TABLE, reload("t")),
        (TABLE, "ALTER TABLE t ALTER u TYPE bigint"),
        (TABLE, f"DROP TABLE t; {TABLE}"),
        (TABLE, SWAP),
        (TABLE, "ALTER TABLE t RENAME TO base; CREATE MATERIALIZED VIEW t AS SELECT u FROM base"),
        (VIEW, reload("base")),
        (PARTED, reload("base")),
        (HEIR, reload("base")),
        (TABLE + BY_COLUMN, reload("t")),
        (TABLE + BY_COLUMN, SWAP + BY_COLUMN),
        (VIEW + BY_COLUMN, reload("base")),
        (PARTED + BY_COLUMN, reload("base")),
        (
            f"CREATE TABLE base AS {USERS}; CREATE MATERIALIZED VIEW t AS SELECT u FROM base",
            "REFRESH MATERIALIZED VIEW t",
        ),
        (
            f"{TABLE}; CREATE TABLE seen AS {USERS}; ALTER TABLE t ENABLE ROW LEVEL SECURITY;"
            "CREATE POLICY only_seen ON t USING (u IN (SELECT u FROM seen))",
            reload("seen"),
        ),
    ],
)
def test_a_query_that_starts_during_a_rewrite_sees_its_rows(database, tables, change):
    database.execute(tables)
    with opened({"url": database.url}) as engine:

        def read():
            with engine.snapshot():
                return cells(engine)

        assert during(database, change, read) == THREE


def test_a_session_answers_from_the_reloaded_rows(database):
    database.execute(TABLE)
    policy = {"source": {"url": database.url}, "tables": {"t": {"users": ["u"]}}}
    with dps4s.connect(policy) as session:
        result = during(
            database, reload("t"), lambda: session.query("SELECT count(*) FROM t", epsilon=1e4)
        )
    assert result.rows == [(3,)]


@pytest.mark.parametrize("grant", ["", BY_COLUMN])
def test_a_view_is_checked_as_it_is_read(database, grant):
    database.execute(VIEW + grant)
    unsafe = "CREATE OR REPLACE VIEW t AS SELECT 1 / u AS u FROM base"
    with opened({"url": database.url}) as engine:
        assert cells(engine) == THREE
        with pytest.raises(PolicyError, match="view"):
            during(database, unsafe, lambda: cells(engine))


def test_a_change_that_was_rolled_back_stops_nothing(database):
    database.execute(VIEW + BY_COLUMN)
    database.execute("BEGIN; CREATE OR REPLACE VIEW t AS SELECT 1 AS u; TRUNCATE base; ROLLBACK")
    with opened({"url": database.url}) as engine:
        assert cells(engine) == THREE


def test_nothing_is_remembered_of_a_table_that_was_replaced(database):
    database.execute("CREATE TABLE t (u int PRIMARY KEY)")
    policy = {"t": {"users": ["u"]}, "later": {"users": ["u"]}}
    with opened({"url": database.url}, policy) as engine:
        assert (engine.unique_keys("t"), engine.collations("t")) == ([{"u"}], {})
        database.execute("ALTER TABLE t RENAME TO old; CREATE TABLE t (u char(2))")
        database.execute(f"CREATE TABLE later AS {USERS}")
        assert (engine.unique_keys("t"), engine.collations("t")) == ([], {"u": "rtrim"})
        assert engine.columns("t")["u"].kind == "text"
        assert cells(engine, "later") == THREE


def test_a_table_that_cannot_be_read_fails_only_its_own_queries(database):
    database.execute(f"{TABLE}; CREATE TABLE closed (u int); CREATE TABLE gone (u int)")
    policy = {name: {"users": ["u"]} for name in ("closed", "gone", "t")}
    with opened({"url": database.url}, policy) as engine:
        database.execute("REVOKE SELECT ON closed FROM reader; DROP TABLE gone")
        assert during(database, reload("t"), lambda: cells(engine)) == THREE
        with pytest.raises(QueryError, match="permission denied"):
            cells(engine, "closed")


def test_a_loader_that_locks_in_another_order_is_not_ended(database):
    database.execute(f"{TABLE}; CREATE TABLE z AS {USERS}")
    policy = {name: {"users": ["u"]} for name in "tz"}
    deadlocks = database.server.log.read_text().count("deadlock detected")
    with opened({"url": database.url}, policy) as engine, database.connect() as loader:
        loader.execute(f"BEGIN; {reload('z')}")
        finish = f"{reload('t')}; COMMIT"
        with once(waiting(database), lambda: loader.execute(finish)), engine.snapshot():
            assert cells(engine) == cells(engine, "z") == THREE
    assert database.server.log.read_text().count("deadlock detected") == deadlocks


def test_the_roles_lock_timeout_ends_the_wait_before_the_charge(database, tmp_path):
    database.execute(TABLE)
    policy = {
        "source": {"url": f"{database.url}%20-clock_timeout%3D1"},
        "tables": {"t": {"users": ["u"]}},
        "budget": {"epsilon": 1, "ledger": str(tmp_path / "ledger")},
    }
    with database.connect() as loader:
        loader.execute("BEGIN; TRUNCATE t")
        with dps4s.connect(policy) as session, pytest.raises(EngineError, match="stayed locked"):
            session.query("SELECT count(*) FROM t", epsilon=1)
    assert not (tmp_path / "ledger").exists()


def test_a_rewrite_waits_for_a_query_that_has_begun(database):
    database.execute(TABLE)
    with opened({"url": database.url}) as engine:
        with engine.snapshot(), database.connect() as loader:
            loader.execute("SET lock_timeout = 1")
            with pytest.raises(Exception, match="lock timeout"):
                loader.execute("TRUNCATE t")
        database.execute("TRUNCATE t")


LATE = "CREATE TABLE late AS SELECT 10 AS u"
ATTACH = "ALTER TABLE t ATTACH PARTITION late FOR VALUES FROM (9) TO (99)"


@pytest.mark.parametrize(
    ("tables", "change"),
    [(PARTED, ATTACH), *((each, "ALTER TABLE late INHERIT t") for each in (TABLE, HEIR))],
)
def test_a_partition_attached_during_a_query_is_not_read(database, tables, change):
    database.execute(f"{tables}; {LATE}")
    with opened({"url": database.url}) as engine:
        with engine.snapshot():
            database.execute(change)
            # A new lock makes the server notice the change.
            engine.fetch_public("SELECT count(*) FROM pg_am")
            assert cells(engine) == THREE
        assert cells(engine) == [*THREE, (10,)]


@pytest.mark.parametrize(
    ("tables", "change"),
    [
        (PARTED + BY_COLUMN, ATTACH),
        (VIEW, "ALTER TABLE late INHERIT base"),
        (TABLE, "ALTER SCHEMA {0} RENAME TO {0}_old; CREATE SCHEMA {0}; " + TABLE),
    ],
)
def test_a_change_that_no_lock_stops_fails_the_query(database, tables, change):
    database.execute(f"{tables}; {LATE}")
    with opened({"url": database.url}) as engine, counted(engine).sample(Sampling()) as sample:
        database.execute(change.format(database.schema))
        with pytest.raises(EngineError, match="changed while"):
            sample.totals()


@pytest.mark.parametrize("rows", ["", "; TRUNCATE t"])
@pytest.mark.parametrize("loss", ["ROLLBACK", "ROLLBACK AND CHAIN", "ROLLBACK TO early"])
def test_a_sampling_key_that_is_lost_is_an_error(database, loss, rows):
    database.execute(TABLE + rows)
    with opened({"url": database.url}) as engine, engine.snapshot():
        engine._link.command("SAVEPOINT early")
        with counted(engine).sample(Sampling(0.5, b"key")) as sample:
            engine._link.command(loss)
            with pytest.raises(EngineError, match=r"sampling key|transaction ended"):
                sample.totals()


def test_no_statement_can_read_an_empty_key(database):
    database.execute(TABLE)
    with opened({"url": database.url}) as shared, shared._engine._workspace() as workspace:
        assert shared.fetch_private(f"SELECT {workspace.secret('key')}") == [("key",)]
        with pytest.raises(EngineError):
            shared.fetch_private(f"SELECT {workspace.secret('')}")


def test_a_sample_with_no_key_is_refused(database):
    database.execute(TABLE)
    with (
        opened({"url": database.url}) as engine,
        pytest.raises(EngineError, match="no key"),
        counted(engine).sample(Sampling(0.5)),
    ):
        pass
