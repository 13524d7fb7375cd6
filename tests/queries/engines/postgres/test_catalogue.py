from contextlib import closing

import pytest

from dps4s.queries.engines import DeclaredForeignKey, declared_keys
from tests.queries.engines.reading import opened
from tests.queries.engines.scratch import Scratch
from tests.queries.engines.servers import on_postgres

pytestmark = on_postgres
CASELESS = (
    "CREATE COLLATION \"Caseless\" (provider = icu, locale = 'und-u-ks-level2', "
    "deterministic = false)"
)
NEVER_EQUAL = """
    CREATE FUNCTION differ(int, int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 1';
    CREATE OPERATOR CLASS never FOR TYPE int USING btree
        AS OPERATOR 3 =, FUNCTION 1 differ(int, int)
"""
PARTED = "CREATE TABLE t (u int, v text) PARTITION BY RANGE (u); CREATE TABLE p (u int, v text"
ATTACHED = "ALTER TABLE t ATTACH PARTITION p DEFAULT"


@pytest.fixture
def database(postgres):
    with closing(Scratch(postgres)) as database:
        yield database


@pytest.mark.parametrize(
    ("sql", "keys"),
    [
        ("CREATE TABLE t (u int PRIMARY KEY DEFERRABLE, v text UNIQUE)", ["v"]),
        ("CREATE TABLE t (u int UNIQUE DEFERRABLE INITIALLY DEFERRED)", []),
        ("CREATE TABLE t (u int, v text, UNIQUE (u) INCLUDE (v))", ["u"]),
        ("CREATE TABLE t (u text); CREATE UNIQUE INDEX ON t (u text_pattern_ops)", ["u"]),
        (f"{NEVER_EQUAL}; CREATE TABLE t (u int); CREATE UNIQUE INDEX ON t (u never)", []),
        ("CREATE TABLE t (u int, v int); CREATE UNIQUE INDEX ON t (u, (v + 1))", []),
        (f"{PARTED}); {ATTACHED}; CREATE UNIQUE INDEX ON ONLY t (u)", []),
        (f"{PARTED}); {ATTACHED}; CREATE UNIQUE INDEX ON t (u)", ["u"]),
        (f"{PARTED}, UNIQUE (u) DEFERRABLE); ALTER TABLE t ADD UNIQUE (u); {ATTACHED}", []),
        ("CREATE TABLE t (u int UNIQUE); CREATE TABLE h () INHERITS (t); DROP TABLE h", ["u"]),
    ],
)
def test_only_a_key_that_always_holds_is_trusted(database, sql, keys):
    database.execute(sql)
    with opened({"url": database.url}) as engine:
        assert engine.unique_keys("t") == [frozenset([name]) for name in keys]


def test_columns_that_do_not_compare_byte_for_byte_are_named(database):
    database.execute(f"""
        {CASELESS}; CREATE EXTENSION citext;
        CREATE DOMAIN mail AS citext; CREATE DOMAIN work_mail AS mail;
        CREATE DOMAIN nick AS text COLLATE "Caseless";
        CREATE TABLE target (folded text COLLATE "Caseless" UNIQUE, padded char(4) UNIQUE);
        CREATE TABLE t (
            u citext, mail work_mail, own text COLLATE "Caseless", nick nick, code char(3),
            indexed text, to_folded text REFERENCES target (folded),
            to_padded varchar REFERENCES target (padded), both_ citext COLLATE "Caseless",
            plain text UNIQUE, sorted text COLLATE "und-x-icu", searched text, included text, n int
        );
        CREATE UNIQUE INDEX ON t (n, indexed COLLATE "Caseless") INCLUDE (included);
        CREATE INDEX ON t (searched COLLATE "Caseless");
        CREATE VIEW v AS SELECT u, own, plain FROM t
    """)
    caseless = dict.fromkeys(["own", "nick", "indexed", "to_folded"], "nondeterministic:caseless")
    caseless["both_"] = "citext+nondeterministic:caseless"
    others = {"u": "citext", "mail": "citext", "code": "rtrim", "to_padded": "rtrim"}
    with opened({"url": database.url}, {name: {"users": ["u"]} for name in "tv"}) as engine:
        assert engine.collations("t") == caseless | others
        assert engine.collations("v") == {"u": "citext", "own": "nondeterministic:caseless"}


def test_stored_types_ignore_the_policy(database):
    database.execute(
        "CREATE DOMAIN id AS real; CREATE TABLE t (u id, c char(2), d numeric(9, 2), n numeric)"
    )
    policy = {"t": {"users": ["u"], "columns": {"u": {"type": "integer"}}}}
    with opened({"url": database.url}, policy) as engine:
        types = {"u": "float4", "c": "bpchar", "d": "decimal(9,2)", "n": "numeric"}
        assert engine.stored_types("t") == types


def test_no_foreign_key_is_dropped(database):
    database.execute("""
        CREATE TABLE closed (id int PRIMARY KEY); REVOKE SELECT ON closed FROM reader;
        CREATE TABLE parted (id int PRIMARY KEY, c int) PARTITION BY RANGE (id);
        CREATE TABLE part PARTITION OF parted DEFAULT;
        ALTER TABLE part ADD FOREIGN KEY (c) REFERENCES closed;
        CREATE TABLE t (c int REFERENCES closed, p int REFERENCES part)
    """)
    tables = declared_keys(database.url)
    to_closed = DeclaredForeignKey(("c",), "closed", ("id",))
    assert "closed" not in tables
    assert tables["t"].foreign_keys == (to_closed, DeclaredForeignKey(("p",), "parted", ("id",)))
    assert tables["parted"].foreign_keys == (to_closed,)
