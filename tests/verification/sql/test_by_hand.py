"""Queries and rows chosen to break the privacy argument. Some of them once did."""

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dps4s

POLICY = {
    "tables": {
        "nation": {"public": True, "key": ["nid"]},
        "customer": {"private": True, "key": ["id"]},
        "orders": {
            "key": ["oid"],
            "foreign_keys": [{"columns": ["cust"], "references": "customer"}],
        },
    }
}
TABLES = {
    "nation": pa.table({"nid": [1, 2]}),
    "customer": pa.table({"id": [1, 2, 3], "age": [10, 20, 120]}),
    "orders": pa.table({"oid": [1, 2, 3, 4], "cust": [1, 1, 2, 3], "qty": [1, 1, 1, 1]}),
}
PEOPLE = {"people": {"private": True, "key": ["id"]}}


@pytest.fixture(scope="module")
def session():
    with dps4s.connect(POLICY, tables=TABLES) as session:
        yield session


def units(session, sql):
    [aggregation] = session._compile(sql).aggregations
    return session._engine.fetch_private(aggregation.groups().units[0].sql)


@pytest.mark.parametrize(
    "rows",
    [
        "nation LEFT JOIN customer ON id = nid",
        "nation WHERE nid NOT IN (SELECT id FROM customer)",
        "orders WHERE NOT EXISTS (SELECT 1 FROM customer WHERE id = cust OR age = 120)",
        "orders WHERE qty > ALL (SELECT id FROM customer)",
        # Different ids are equal once they are floats.
        "orders WHERE EXISTS (SELECT 1 FROM customer WHERE id::double = cust::double)",
        "orders WHERE EXISTS (SELECT 1 FROM customer WHERE id = oid)",
        "orders LEFT JOIN customer ON id IS NOT DISTINCT FROM cust OR age = 120",
        "(SELECT 1 FROM customer GROUP BY 1) AS t",
        "(SELECT count(*) FROM customer WHERE id = 3) AS t",
        "orders, (VALUES ((SELECT max(age) FROM customer))) AS t",
        "orders WHERE qty::text LIKE (SELECT max(age)::text FROM customer)",
        "orders HAVING count(*) > (SELECT max(age) FROM customer)",
        "orders LIMIT (SELECT max(age) FROM customer)",
        # A subquery that is run by itself must see no private row, file or undeclared table.
        "orders WHERE cust IN (SELECT nid FROM nation WHERE nid = qty LIMIT 1)",
        "orders WHERE cust IN (WITH nation AS (SELECT id FROM customer) FROM nation LIMIT 1)",
        "orders WHERE cust IN (WITH customer AS (SELECT id FROM customer) FROM customer LIMIT 1)",
        "orders WHERE cust IN (WITH a AS (SELECT id FROM customer), customer AS (SELECT 1 AS id) "
        "SELECT id FROM a LIMIT 1)",
        "orders WHERE cust IN (SELECT nid FROM (WITH customer AS (SELECT 1) FROM customer) AS t, "
        "nation, customer LIMIT 1)",
        "orders WHERE cust IN (SELECT c0 FROM dps4s_staged_1 LIMIT 1)",
        "orders WHERE cust IN (SELECT 1 FROM nation, 'customer.csv' LIMIT 1)",
        "orders WHERE cust IN (SELECT nid FROM nation, read_csv('customer.csv') LIMIT 1)",
        # A subquery with no outer column must not slip past the grouping.
        "(SELECT (SELECT max(age) FROM customer) AS x FROM orders) AS t ORDER BY x",
        "(SELECT EXISTS (SELECT 1 FROM customer WHERE age = 120) AS x FROM orders) AS t HAVING x",
    ],
)
def test_what_could_change_other_users_rows_is_refused_before_any_charge(session, rows):
    with pytest.raises(dps4s.QueryError) as refusal:
        session.explain(f"SELECT count(*) FROM {rows}", epsilon=1, delta=1e-6)
    assert "syntax error" not in str(refusal.value)


def test_a_public_subquery_can_be_a_group(session):
    sql = (
        "SELECT x, count(*) FROM (SELECT (SELECT max(nid) FROM nation) AS x FROM orders) GROUP BY x"
    )
    assert session.query(sql, epsilon=1e4, seed=1).rows == [(2, 4)]


def test_an_answer_has_no_rows_if_no_key_is_chosen(session):
    sql = "SELECT age, count(*) FROM customer GROUP BY age"
    assert session.query(sql, epsilon=1, delta=1e-9, seed=1).rows == []


@pytest.mark.parametrize(
    ("join", "follows"), [("id = cust", True), ("id = 1", False), ("id = qty", False)]
)
def test_max_units_covers_no_join_that_gives_one_user_the_rows_of_others(
    session, monkeypatch, join, follows
):
    monkeypatch.setattr(
        "dps4s.queries.sql.ownership._owners._has_unique_key", lambda *_, **__: True
    )
    compiled = session._compile(f"SELECT count(*) FROM orders, customer WHERE {join}")
    assert compiled.aggregations[0].follows_keys is follows


def test_a_key_that_dangles_on_its_way_lists_no_owner():
    visits = {"key": ["who", "n"], "foreign_keys": [{"columns": ["who"], "references": "people"}]}
    notes = {
        "users": ["clerk"],
        "foreign_keys": [{"columns": ["who", "n"], "references": "visits"}],
    }
    tables = {
        "people": pa.table({"id": [1]}),
        "visits": pa.table({"who": [1], "n": [1]}),
        "notes": pa.table({"who": [1, 1], "n": [1, 9], "clerk": [5, 6]}),
    }
    with dps4s.connect({"tables": {**PEOPLE, "visits": visits, "notes": notes}}, tables) as session:
        assert sorted(units(session, "SELECT count(*) FROM notes")) == [(5, 1), (6, None)]


def test_a_key_that_repeats_only_across_sorted_parts_of_a_file_is_found(tmp_path):
    size = 150_000
    ids = pa.concat_arrays([pa.array(range(size)), pa.array(range(size - 1, 2 * size - 1))])
    visits = pa.table({"id": ids, "who": range(2 * size)})
    pq.write_table(visits, tmp_path / "visits.parquet", row_group_size=size)
    pq.write_table(pa.table({"visit": [7, size - 1]}), tmp_path / "notes.parquet")
    tables = {
        "visits": {"key": ["id"], "users": ["who"]},
        "notes": {"foreign_keys": [{"columns": ["visit"], "references": "visits"}]},
    }
    with dps4s.connect({"source": {"path": str(tmp_path)}, "tables": tables}) as session:
        assert units(session, "SELECT count(*) FROM notes") == [(7,)]


@pytest.mark.parametrize("value", ["CAST(note AS integer)", "id * 9223372036854775807"])
def test_a_view_that_a_row_could_make_fail_is_refused(tmp_path, value):
    with duckdb.connect(tmp_path / "data.duckdb") as database:
        database.execute("CREATE TABLE raw AS SELECT 2 AS id, 'x' AS note")
        database.execute(f"CREATE VIEW people AS SELECT id, {value} AS n FROM raw")
    policy = {"source": {"path": str(tmp_path / "data.duckdb")}, "tables": PEOPLE}
    with pytest.raises(dps4s.PolicyError, match="view"), dps4s.connect(policy) as session:
        session.explain("SELECT sum(n) FROM people WHERE id = 2", epsilon=1)


def test_text_that_is_not_utf8_in_a_frame_raises_no_error():
    people = pa.table({"id": [1, 2], "name": pa.array([b"a", b"\xff"]).view(pa.string())})
    with dps4s.connect({"tables": PEOPLE}, {"people": people}) as session:
        assert units(session, "SELECT count(*) FROM people WHERE name = 'a'") == [(1,)]


@pytest.mark.parametrize("type", [pa.timestamp("s"), pa.timestamp("ms", "UTC"), pa.date64()])
def test_a_moment_far_outside_the_calendar_does_not_wrap_round(type):
    people = pa.table({"id": [1, 2], "born": pa.array([0, 2**62], pa.int64()).view(type)})
    with dps4s.connect({"tables": PEOPLE}, {"people": people}) as session:
        assert units(session, "SELECT count(born) FROM people") == [(1,)]
