"""The bound on the groups of each kind of owner, and the units that keep to it."""

import duckdb
import pyarrow as pa
import pytest

import dps4s


def to(column, table):
    return {"columns": [column], "references": table}


SMALL = {"range": [0, 9]}
POLICY = {
    "tables": {
        "nation": {"public": True, "key": ["id"]},
        "twice": {"public": True, "key": ["id"]},
        "buyer": {"private": True, "key": ["id"], "columns": {"nation": SMALL}},
        "seller": {"private": True, "key": ["id"], "columns": {"nation": SMALL}},
        "profile": {"key": ["buyer"], "foreign_keys": [to("buyer", "buyer")]},
        "visit": {"key": ["id"], "foreign_keys": [to("buyer", "buyer")]},
        "stall": {"private": True, "key": ["id"], "foreign_keys": [to("seller", "seller")]},
        "sale": {
            "foreign_keys": [to("buyer", "buyer"), to("seller", "seller")],
            "columns": {"kind": {"range": [0, 2]}},
        },
        "gift": {"foreign_keys": [to("giver", "buyer"), to("taker", "buyer")]},
    }
}
TABLES = {
    "nation": {"id": range(10), "name": list("abcdefghij"), "region": [0, 1, 2, 3, 4] * 2},
    "twice": {"id": [0, 0, 0, *range(1, 8)], "name": list("abcdefghij")},
    "buyer": {"id": [1, 2, 2, 3, 3], "nation": [1, 2, 2, 3, 4], "note": list("vwxyz")},
    "seller": {"id": [1, 2], "nation": [1, 2]},
    "profile": {"buyer": [1], "nation": [1]},
    "visit": {"id": [1], "buyer": [1], "nation": [1]},
    "stall": {"id": [1], "seller": [1], "nation": [1]},
    "sale": {"buyer": [1, 2, 3], "seller": [1, 1, 2], "kind": [0, 1, 2]},
    "gift": {"giver": [1], "taker": [2]},
}
BUYS = "sale s JOIN buyer b ON s.buyer = b.id"
BOTH = f"{BUYS} JOIN seller l ON s.seller = l.id"
GIFTS = "gift g JOIN buyer a ON giver = a.id JOIN buyer b ON taker = b.id"
BY_NATION = f"SELECT b.nation, count(*) FROM {BUYS} GROUP BY 1"


@pytest.fixture(scope="module")
def session():
    tables = {name: pa.table(table) for name, table in TABLES.items()}
    with dps4s.connect(POLICY, tables=tables) as session:
        yield session


def units_of(session, sql, **options):
    [part] = session._plan(sql, epsilon=1, delta=1e-7, **options).parts
    return part.groups.units[0]


@pytest.mark.parametrize(
    ("keys", "rows", "bounds"),
    [
        ("b.nation", BUYS, {"buyer": 1}),
        ("b.nation % 2", BUYS, {"buyer": 1}),
        ("b.note", BUYS, {"buyer": 1}),
        ("b.nation, s.kind", BUYS, {"buyer": 3}),
        ("s.kind", BUYS, {}),
        ("b.nation + s.kind", BUYS, {}),
        ("b.nation", f"{BOTH} WHERE b.nation = l.nation", {"buyer": 1, "seller": 1}),
        ("b.nation, l.nation", BOTH, {"buyer": 10, "seller": 10}),
        ("n.name", f"{BUYS} JOIN nation n ON b.nation = n.id", {"buyer": 1}),
        ("n.name", f"{BUYS} JOIN nation n ON b.nation = n.region", {"buyer": 2}),
        ("n.name", f"{BUYS} JOIN twice n ON b.nation = n.id", {"buyer": 3}),
        ("n.name", f"{BUYS} JOIN nation n ON b.nation < n.id", {}),
        ("n.name", f"{BUYS} LEFT JOIN nation n ON b.nation = n.id", {"buyer": 1}),
        ("n.name", f"{BUYS} LEFT JOIN nation n ON b.nation = n.id AND kind = 1", {"buyer": 2}),
        (
            "n.name",
            "sale JOIN profile p USING (buyer) JOIN nation n ON nation = n.id",
            {"buyer": 1},
        ),
        ("n.name", "sale JOIN visit v USING (buyer) JOIN nation n ON nation = n.id", {}),
        ("n.name", "stall JOIN nation n ON nation = n.id", {}),
        ("a.nation", GIFTS, {}),
        ("a.nation, b.nation", GIFTS, {"buyer": 20}),
        ("nation", "({0} UNION ALL {0}) u".format(f"SELECT nation FROM {BUYS}"), {"buyer": 2}),
        (
            "least(n, 9)",
            "sale JOIN (SELECT buyer, count(*) n FROM visit GROUP BY 1) v USING (buyer)",
            {"buyer": 1},
        ),
        ("nation", "buyer", {}),
    ],
)
def test_the_bound_of_each_kind(session, keys, rows, bounds):
    units = units_of(session, f"SELECT {keys}, count(*) FROM {rows} GROUP BY {keys}")
    found = zip(units.owner_kinds, units.layout.max_groups, strict=False)
    assert {kind: bound for (kind, _), bound in found if bound} == bounds


def test_only_a_user_whose_rows_disagree_on_the_group_is_left_out(session):
    rows = session.query(BY_NATION, epsilon=1e9, seed=0).rows
    assert {key: count for key, count in rows if count} == {1: 1, 2: 2}


def test_the_plan_shows_the_bound(session):
    assert "each buyer is in at most 1 of the groups" in session.explain(BY_NATION, epsilon=1)


def test_nothing_is_added_where_no_cap_is_used(session):
    """One owner, a key that users do not fix, and a mechanism of the paper's."""
    for sql, options in (
        ("SELECT nation, count(*) FROM buyer GROUP BY 1", {}),
        (f"SELECT kind, count(*) FROM {BUYS} GROUP BY 1", {}),
        (BY_NATION, {"mechanism": "r2t"}),
    ):
        units = units_of(session, sql, **options)
        assert "LEFT JOIN" not in units.sql and not units.layout.max_groups
    assert "LEFT JOIN" in units_of(session, BY_NATION).sql


def test_a_key_that_the_database_enforces_needs_no_join(tmp_path):
    with duckdb.connect(tmp_path / "shop.duckdb") as database:
        database.execute(
            "CREATE TABLE seller (id BIGINT PRIMARY KEY);"
            "CREATE TABLE stall (id BIGINT PRIMARY KEY, seller BIGINT, nation BIGINT)"
        )
    tables = {name: POLICY["tables"][name] | {"columns": {}} for name in ("seller", "stall")}
    policy = {"source": {"path": str(tmp_path / "shop.duckdb")}, "tables": tables}
    with dps4s.connect(policy) as session:
        sql = "SELECT nation, count(*) FROM stall WHERE nation IN (1, 2, 3) GROUP BY 1"
        units = units_of(session, sql)
    assert units.layout.max_groups == (1, None) and "LEFT JOIN" not in units.sql
