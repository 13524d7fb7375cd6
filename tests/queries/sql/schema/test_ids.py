"""An id names one user, whatever its source and its stored type."""

import sqlite3
import uuid
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import dps4s
from benchmarks import servers
from dps4s.queries.files import read_units
from dps4s.queries.graphs import read_graph
from dps4s.queries.sql.schema._id_text import WHITESPACE
from tests.queries.engines.servers import on_postgres, on_spark
from tests.queries.sql.shop import noiseless, units

USERS = {"a": {"users": ["id"]}, "b": {"users": ["id"]}}
KEYED = {
    "a": {"key": ["id"], "private": True},
    "b": {"foreign_keys": [{"columns": ["id"], "references": "a"}]},
}
BOTH = "(SELECT id FROM a UNION ALL SELECT id FROM b)"
PHONE = 4155550123
UUID = uuid.UUID("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")


def declaring(tables, **types):
    return {
        name: {**table, "columns": {"id": {"type": types[name]}}} if name in types else table
        for name, table in tables.items()
    }


def loads(session):
    """How many rows of the two tables each user owns."""
    return sorted(units(session, f"SELECT count(*) FROM {BOTH}").values())


def count(session, rows):
    [(found,)] = noiseless(session, f"SELECT count(*) FROM {rows}")
    return found


def ids(values, type=None):
    return pa.table({"id": pa.array(values, type)})


def decimals(*texts, type):
    return ids([Decimal(text) for text in texts], pa.decimal128(*type))


def from_files(folder, tables, spark=None, **contents):
    """Text is a CSV file's cells, and an Arrow table is a Parquet file."""
    for name, content in contents.items():
        if isinstance(content, str):
            (folder / f"{name}.csv").write_bytes(f"id\n{content}\n".encode())
        else:
            pq.write_table(content, folder / f"{name}.parquet")
    return dps4s.connect({"source": {"path": str(folder)}, "tables": tables}, spark=spark)


def from_database(path, connect, tables, script, spark=None):
    with closing(connect(path)) as connection:
        for statement in script.split(";"):
            connection.execute(statement)
        connection.commit()
    return dps4s.connect({"source": {"path": str(path)}, "tables": tables}, spark=spark)


STORED = {
    "integer and float": (
        USERS,
        ids([PHONE, 0, 7, 8, 2**53 + 1, 2**63 - 1]),
        ids([float(PHONE), -0.0, 7.5, float(2**53 + 1), 2.0**63, float("nan")]),
        [1, 1, 1, 2, 2, 2, 2],
    ),
    "integer key and float32": (
        KEYED,
        ids([2**24 + 1, 7, 8, 2**63 - 1]),
        ids([float(2**24 + 1), 7.0, 7.5, 2.0**63, 1e-44], pa.float32()),
        [1, 1, 2, 2, 2],
    ),
    "decimal key and float": (
        KEYED,
        decimals(PHONE, 8, 10**20 - 1, type=(20, 0)),
        ids([float(PHONE), 7.5, 1e20]),
        [1, 1, 2, 2],
    ),
    "integer and text": (
        USERS,
        ids([7, 0, 100_000, -3]),
        ids(["7", "7.0", "007", " 7", "+7", "-0", "1e+05", "-03.00", "7.5", "7.50", "x", "1e999"]),
        [1, 1, 2, 2, 2, 2, 6],
    ),
    "float declared as text": (
        declaring(USERS, b="text"),
        ids([str(PHONE), "0", "7.50", "x", "1e300", "1e-320"]),
        ids([float(PHONE), -0.0, 7.5]),
        [1, 1, 1, 2, 2, 2],
    ),
    "decimals too wide for one type": (
        USERS,
        decimals(10**37, 10**37 + 1, 7, type=(38, 0)),
        decimals("7.00", "7.50", type=(10, 2)),
        [1, 1, 1, 2],
    ),
    "timestamp declared as text": (
        declaring(USERS, a="text"),
        ids([datetime(2024, 1, 2, 10), datetime(2024, 1, 2, 11)]),
        ids(["2024-01-02T10:00:00", "x"]),
        [1, 1, 2],
    ),
    "timestamp key and date": (
        KEYED,
        ids([datetime(2024, 1, 2, 10), datetime(2024, 1, 3)]),
        ids([date(2024, 1, 2)]),
        [1, 2],
    ),
}


@pytest.mark.parametrize(
    ("host", "case"),
    [
        *(("duckdb", case) for case in STORED),
        *(pytest.param("postgres", case, marks=on_postgres) for case in STORED),
        # Spark is slow to read tables, and `test_id_text.py` runs the rest of its SQL.
        pytest.param("spark", "integer key and float32", marks=on_spark),
        pytest.param("spark", "decimals too wide for one type", marks=on_spark),
    ],
    indirect=["host"],
)
def test_stored_types(host, case, monkeypatch):
    monkeypatch.setitem(servers._POSTGRES_TYPES, "float", "real")
    tables, first, second, expected = STORED[case]
    policy, options = host.place({"tables": tables}, {"a": first, "b": second})
    with dps4s.connect(policy, **options) as session:
        assert loads(session) == expected


def objects(*values):
    return pd.DataFrame({"id": pd.Series(values, dtype=object)})


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (pd.DataFrame({"id": [PHONE, 1]}), pd.DataFrame({"id": [PHONE, None]}), [1, 2]),
        (ids([2**64 - 1, 2**64 - 2, 7], pa.uint64()), ids([7, -1]), [1, 1, 1, 2]),
        (ids([2**64 - 1], pa.uint64()), ids([2.0**64]), [2]),
        (pl.DataFrame({"id": [2**126, 7]}, {"id": pl.Int128}), ids([f"0{2**126}", "7.0"]), [2, 2]),
        (objects(7, "7", 7.0, Decimal("7.00"), np.float32(7), "007"), ids(["7.0"]), [1, 6]),
        (objects(7, "007", "x", "x", "y", 7.5, "NA"), ids([7]), [1, 1, 2, 3]),
        (objects(UUID), ids([str(UUID).upper()]), [2]),
        (ids([UUID.bytes], pa.uuid()), ids([UUID.hex.upper(), f"{{{UUID}}}", "X", "x"]), [1, 1, 3]),
        (ids(pa.array([7.0], pa.float32()).dictionary_encode()), ids(["07"]), [2]),
        # No source takes these for one id.
        (ids(["7", "007", "a", "é"]), ids(["7.0", "a ", "A", "e\u0301"]), [1] * 8),
        (ids([2**53, 2**53 + 1]), ids([7], pa.int8()), [1, 1, 1]),
    ],
)
def test_frames(first, second, expected):
    with dps4s.connect({"tables": USERS}, tables={"a": first, "b": second}) as session:
        assert loads(session) == expected


@pytest.mark.parametrize(
    ("tables", "first", "second", "message"),
    [
        (USERS, ids([7]), ids(np.array([7], np.float16)), "16-bit floats"),
        (USERS, ids([date.min]), ids([datetime.min]), "need one type"),
        (declaring(USERS, a="text"), ids([True]), ids(["True"]), r"a\.id \(bool\).*as text"),
    ],
)
def test_types_that_cannot_be_matched_are_refused(tables, first, second, message):
    session = dps4s.connect({"tables": tables}, tables={"a": first, "b": second})
    with session, pytest.raises(dps4s.PolicyError, match=message):
        session.explain("SELECT count(*) FROM a", epsilon=1)


def test_the_rule_trims_what_the_reader_of_text_files_does():
    characters = [chr(code) for code in range(0xD800)]
    trimmed = pc.utf8_trim_whitespace(characters).to_pylist()
    assert [c for c, rest in zip(characters, trimmed, strict=True) if not rest] == list(WHITESPACE)


@pytest.mark.parametrize("engine", ["duckdb", pytest.param("spark", marks=on_spark)])
def test_text_is_read_as_a_cell_where_one_column_is_in_a_text_file(tmp_path, request, engine):
    spark = request.getfixturevalue("spark") if engine == "spark" else None
    names = [" ann\t", "\u00a0bob", "Jose\u0301", "Jose", "\u1112\u1161", "\ufeffc\r\nd", "e\u037e"]
    cells = "\n".join(f'"{name}"' for name in names)
    tables = {**KEYED, "p": {"public": True}}
    with from_files(tmp_path, tables, spark, a=cells, b=ids(names), p=ids(["ann "])) as session:
        assert loads(session) == [2] * len(names)
        tied = "EXISTS (SELECT * FROM b WHERE b.id = a.id)"
        assert count(session, f"a WHERE id IN ('Jose\u0301', ' bob') AND {tied}") == 2
        assert count(session, "b JOIN p USING (id)") == 1


def test_edge_lists_and_unit_files_are_text_files(tmp_path):
    (tmp_path / "edges").write_bytes("é,7\n e\u0301\u00a0,007\n".encode())
    assert read_graph(tmp_path / "edges", header=False).n_nodes == 3
    (tmp_path / "units").write_bytes("1,é\n1, e\u0301\u00a0\n".encode())
    assert read_units(tmp_path / "units", owners=1)[0].owners.tolist() == [[0], [0]]


def test_an_id_that_is_no_number_still_owns_its_rows(tmp_path):
    (tmp_path / "m.csv").write_text('sender,recipient\nabc,"1,234"\n7.0,abc\nxyz,NA\n')
    tables = {"m": {"users": ["sender", "recipient"]}, "b": {"users": ["id"]}}
    with from_files(tmp_path, tables, b=ids([7, 1234])) as session:
        owners = [each for each, *_ in units(session, "SELECT count(*) FROM m")]
        assert sorted(map(len, owners)) == [1, 2, 2]
        assert len(frozenset.union(*owners)) == 4
        assert count(session, "m JOIN b ON id = recipient") == 1
        assert count(session, "m WHERE sender < 100") == 1
        assert count(session, "m WHERE sender % 2 = 0") == 0


def test_the_type_of_a_key_says_which_ids_there_are(tmp_path):
    with from_files(tmp_path, KEYED, a=ids([7, 8]), b="007\n\t7\n7.5\nabc") as session:
        assert loads(session) == [1, 3]


def test_text_that_spells_a_number_is_trimmed_as_a_cell_is(tmp_path):
    tables = {**KEYED, "c": KEYED["b"]}
    with from_files(tmp_path, tables, a=ids([7]), b=ids(["\t7", "7\u2028"]), c="\t7") as session:
        assert loads(session) == [3]


def test_an_integer_key_stays_an_integer_beside_floats():
    tables = {"a": ids([1, 2, 3, 2**53 + 1]), "b": ids([1.0, 3.0, 2.0**53, None])}
    with dps4s.connect({"tables": KEYED}, tables=tables) as session:
        sql = "SELECT id, count(*) FROM b WHERE id BETWEEN 1 AND 2 GROUP BY id"
        assert noiseless(session, sql) == [(1, 1), (2, 0)]
        assert count(session, f"a JOIN b USING (id) WHERE id = {2**53 + 1}") == 1


def test_integer_keys_are_read_as_they_are():
    with dps4s.connect({"tables": KEYED}, tables={"a": ids([1]), "b": ids([1], pa.int8())}) as s:
        [query] = (
            s._compile("SELECT count(*) FROM a JOIN b USING (id)").aggregations[0].groups().units
        )
        assert "CASE" not in query.sql


def test_the_parts_of_a_parquet_table_may_differ(tmp_path):
    (tmp_path / "a").mkdir()
    pq.write_table(ids([7]), tmp_path / "a" / "1.parquet")
    pq.write_table(ids(["007"]), tmp_path / "a" / "2.parquet")
    with from_files(tmp_path, USERS, b=ids(["7"])) as session:
        assert loads(session) == [3]


@pytest.mark.parametrize(
    ("first", "second", "rows", "expected"),
    [
        ("INT", "INT", "(7), ('x'), ('y'), (7.5), ('')", [2, 2, 2, 2]),
        ("", "TEXT", "(7), (7.0), ('x')", [2, 4]),
        ("INT", "REAL", f"({2**53 + 1}), ({PHONE})", [2, 2]),
        ("NUMERIC", "INT", f"({2**63 - 1}), ({2**63 - 2})", [2, 2]),
        ("TEXT COLLATE NOCASE", "TEXT", "('ann'), ('ANN'), ('É'), ('é')", [2, 2, 4]),
        ("TEXT", "TEXT COLLATE RTRIM", "('a'), ('a  '), (' a')", [2, 4]),
    ],
)
def test_sqlite(tmp_path, first, second, rows, expected):
    script = f"""CREATE TABLE a (id {first}); CREATE TABLE b (id {second});
        INSERT INTO a VALUES {rows}; INSERT INTO b VALUES {rows}"""
    with from_database(tmp_path / "db", sqlite3.connect, USERS, script) as session:
        assert loads(session) == expected


@pytest.mark.parametrize(
    ("first", "second", "rows", "expected"),
    [
        ("TEXT COLLATE NOCASE", "TEXT", "('ann'), ('ANN'), ('É'), ('é'), ('e')", [2, 4, 4]),
        ("TEXT", "TEXT COLLATE NOCASE.NOACCENT", "('É'), ('e'), ('f')", [2, 4]),
        ("TEXT COLLATE NFC", "TEXT", "('é'), ('e\u0301'), ('e')", [2, 4]),
        ("TEXT COLLATE de", "TEXT", "('é'), ('e\u0301'), ('e')", [2, 4]),
        ("UHUGEINT", "UHUGEINT", f"('{2**128 - 1}'), ('{2**128 - 2}'), ('7')", [2, 2, 2]),
        ("UUID", "TEXT", f"('{str(UUID).upper()}')", [2]),
    ],
)
def test_a_duckdb_file(tmp_path, first, second, rows, expected):
    script = f"""CREATE TABLE a (id {first}); CREATE TABLE b (id {second});
        INSERT INTO a VALUES {rows}; INSERT INTO b VALUES {rows}"""
    with from_database(tmp_path / "db", duckdb.connect, USERS, script) as session:
        assert loads(session) == expected


def test_a_key_that_is_unique_as_stored_may_repeat_once_folded(tmp_path):
    tables = {
        "a": {"key": ["id"], "users": ["who"]},
        "b": {"foreign_keys": [{"columns": ["id"], "references": "a"}]},
    }
    script = """CREATE TABLE a (id TEXT PRIMARY KEY, who INT);
        CREATE TABLE b (id TEXT COLLATE NOCASE);
        INSERT INTO a VALUES ('x', 1), ('X', 2), ('y', 3);
        INSERT INTO b VALUES ('x'), ('Y'), ('Y')"""
    with from_database(tmp_path / "db", duckdb.connect, tables, script) as session:
        assert count(session, "b") == 2


@pytest.fixture(scope="module")
def tenants(tmp_path_factory):
    """A user is a tenant and a name, and both ignore case."""
    tables = {
        "a": {"key": ["tenant", "id"], "private": True},
        "b": {"foreign_keys": [{"columns": ["tenant", "id"], "references": "a"}]},
        "p": {"key": ["code"], "public": True},
    }
    tables["a"]["foreign_keys"] = [{"columns": ["tenant"], "references": "p"}]
    tables["b"]["columns"] = {"tenant": {"values": ["DE", "Fr"]}}
    script = """CREATE TABLE a (tenant TEXT COLLATE NOCASE, id TEXT COLLATE NOCASE);
        CREATE TABLE b (tenant TEXT, id TEXT); CREATE TABLE p (code TEXT, name TEXT);
        INSERT INTO a VALUES ('DE', 'Ann'), ('FR', 'Ann'), ('DE', 'Bob');
        INSERT INTO b VALUES ('de', 'ANN'), ('De', 'ann'), ('fr', 'aNN');
        INSERT INTO p VALUES ('DE', 'Germany'), ('FR', 'France')"""
    path = tmp_path_factory.mktemp("tenants") / "db"
    with from_database(path, duckdb.connect, tables, script) as session:
        yield session


@pytest.mark.parametrize(
    ("sql", "rows"),
    [
        ("count(*) FROM a JOIN b USING (tenant, id)", [(3,)]),
        ("count(DISTINCT (tenant, id)) FROM b", [(2,)]),
        ("count(*) FROM a WHERE id = 'Ann'", [(2,)]),
        ("count(*) FROM a WHERE id NOT IN ('BOB', 'Cat')", [(2,)]),
        ("count(*) FROM a WHERE id LIKE 'A%' AND starts_with(id, 'AN') AND id < 'B'", [(2,)]),
        ("count(*) FROM a WHERE substring(id, 1, 1) = 'A' AND trim(id) LIKE 'AN%'", [(2,)]),
        ("count(*) FROM a WHERE id || 'X' = 'BobX' AND upper(id) = 'BOB'", [(1,)]),
        ("count(*) FROM a WHERE replace(id, 'A', 'Z') = 'Znn'", [(2,)]),
        ("count(*) FROM a, p WHERE left(tenant, 1) = left(code, 1) AND name = 'France'", [(1,)]),
        (
            "left(id, 1), count(*) FROM a WHERE left(id, 1) IN ('A', 'B') GROUP BY 1",
            [("a", 2), ("b", 1)],
        ),
        ("count(*) FROM a WHERE coalesce(id, 'None') = 'Bob'", [(1,)]),
        ("count(*) FROM a WHERE tenant IN (SELECT code FROM p WHERE name = 'France')", [(1,)]),
        ("count(*) FROM (SELECT tenant, id FROM b GROUP BY ALL) WHERE tenant = 'DE'", [(1,)]),
        (
            "name, count(*) FROM a JOIN p ON tenant = code GROUP BY 1",
            [("France", 1), ("Germany", 2)],
        ),
        ("tenant, count(*) FROM a GROUP BY 1", [("de", 2), ("fr", 1)]),
        ("tenant, count(*) FROM b GROUP BY 1 HAVING tenant <> 'FR'", [("de", 2)]),
        (
            "if(id = 'Bob', 'DE', tenant), count(*) FROM a GROUP BY 1",
            [("DE", 1), ("de", 1), ("fr", 1)],
        ),
    ],
)
def test_queries_on_folded_ids(tenants, sql, rows):
    assert noiseless(tenants, f"SELECT {sql}") == rows


def from_postgres(server, first, second, rows):
    schema = f"ids_{uuid.uuid4().hex}"
    server.execute(
        f"""CREATE EXTENSION IF NOT EXISTS citext SCHEMA public;
        CREATE SCHEMA {schema}; SET search_path = {schema}, public;
        CREATE COLLATION "Loose {schema}"
            (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
        CREATE TABLE a (id {first}); CREATE TABLE b (id {second});
        INSERT INTO a VALUES {rows}; INSERT INTO b VALUES {rows}""".replace(
            "COLLATE loose", f'COLLATE "Loose {schema}"'
        )
    )
    return dps4s.connect({"source": {"url": server.url(schema)}, "tables": USERS})


@on_postgres
@pytest.mark.parametrize(
    ("first", "second", "rows", "expected", "literal"),
    [
        ("citext", "text", "('Émile'), ('éMILE'), ('emile')", [2, 4], "'ÉMILE'"),
        ("text COLLATE loose", "text", "('Straße'), ('STRASSE'), ('x')", [2, 4], "'strasse'"),
        ("char(5)", "varchar", "('a'), ('a  '), (' a')", [2, 4], "'a '"),
        ("uuid", "text", f"('{UUID.hex.upper()}')", [2], f"'{str(UUID).upper()}'"),
        ("numeric", "numeric", "(1e30), (1e40), (1e40 + 0.0), ('NaN')", [2, 4], None),
    ],
)
def test_postgres(postgres, first, second, rows, expected, literal):
    with from_postgres(postgres, first, second, rows) as session:
        assert loads(session) == expected
        if literal:
            assert count(session, f"{BOTH} WHERE id = {literal}") == expected[-1]


@on_postgres
def test_ids_under_a_linguistic_collation_serve_only_for_equality(postgres):
    with from_postgres(postgres, "text COLLATE loose", "text", "('a')") as session:
        for sql in (
            "count(*) FROM a WHERE id LIKE 'a%'",
            "count(*) FROM a WHERE id < 'b'",
            "count(*) FROM a WHERE CAST(id AS integer) = 7",
            "count(*) FROM a WHERE coalesce(id, 'a') = 'a'",
            "id, count(*) FROM a WHERE id = 'a' GROUP BY id",
        ):
            with pytest.raises(dps4s.QueryError, match="linguistic collation"):
                session.explain(f"SELECT {sql}", epsilon=1)
    session = from_postgres(postgres, "text COLLATE loose", "bigint", "('7')")
    with session, pytest.raises(dps4s.PolicyError, match="cannot be matched exactly"):
        session.explain("SELECT count(*) FROM a", epsilon=1)


@on_spark
def test_collations_on_spark(spark):
    def connect(collation):
        rows = "VALUES ('ΟΔΟΣ'), ('οδοσ '), ('x') AS t(id)"
        a = spark.sql(f"SELECT id COLLATE {collation} AS id FROM {rows}")
        tables = {"a": a, "b": spark.sql(f"SELECT * FROM {rows}")}
        return dps4s.connect({"tables": USERS}, tables=tables, spark=spark)

    with connect("UTF8_LCASE_RTRIM") as session:
        assert loads(session) == [2, 4]
    with connect("UNICODE_CI") as session, pytest.raises(dps4s.PolicyError, match="unicode_ci"):
        session.explain("SELECT count(*) FROM a", epsilon=1)
