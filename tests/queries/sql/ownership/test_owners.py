from collections import Counter

import pyarrow as pa
import pytest

import dps4s
from tests.queries.sql import shop

PEOPLE = {"key": ["id"], "private": True}


def owners(policy, sql, **tables):
    """The sorted keys of each unit's owners."""
    frames = {name: pa.table(columns) for name, columns in tables.items()}
    with dps4s.connect({"tables": policy}, frames) as session:
        return sorted(sorted(unit[0]) for unit in shop.units(session, sql).elements())


@pytest.mark.parametrize(
    ("sql", "n_owners", "added"),
    [
        ("orders", 1, []),
        ("orders join customers using (customer_id)", 1, []),
        ("orders, customers", 2, []),
        ("items", 2, ["orders"]),
        ("items natural join orders natural join customers natural join sellers", 2, []),
        ("items a join items b using (order_id)", 3, ["orders"]),
        ("gifts", 2, []),
        ("gifts where giver = taker", 1, []),
        ("(select 1 from orders union all select 1 from customers)", 1, []),
        ("orders join (select order_id, count(*) from orders group by 1) using (order_id)", 2, []),
    ],
)
def test_equal_paths_share_a_column_and_no_join_is_needless(sql, n_owners, added):
    with shop.connect(sellers=True) as session:
        [aggregation] = session._compile(f"select count(*) from {sql}").aggregations
    assert len(aggregation.owner_kinds) == n_owners
    assert [link.table for link in aggregation.branches[0].joined] == added


CHAIN = {
    "people": PEOPLE,
    "carts": {"key": ["id"], "foreign_keys": [shop.references("people", "person")]},
    "lines": {"foreign_keys": [shop.references("carts", "cart")]},
}


@pytest.mark.parametrize("ids", [[1, 2, 2, 3, 4], [2, 1, 2, 3, 4]], ids=["sorted", "shuffled"])
@pytest.mark.parametrize("tables", ["lines", "lines join carts on cart = id"])
def test_null_dangling_and_repeated_keys(tables, ids):
    found = owners(
        CHAIN,
        f"select count(*) from {tables}",
        people={"id": [7, 8]},
        carts={"id": ids, "person": [7, 7, 8, None, 99]},
        lines={"cart": [1, 2, 3, 4, 5, None]},
    )
    # Cart 2 repeats, 3 has no person and 5 does not exist. Person 99 is a user, row or no row.
    assert found == [[("people", 7)], [("people", 99)]]


def test_a_row_is_not_left_out_for_its_own_repeated_key():
    tables = {
        "people": {"id": [7]},
        "carts": {"id": [2, 2], "person": [7, 8]},
        "lines": {"cart": [2]},
    }
    sql = "select count(*) from carts where not exists (select * from lines where cart = id)"
    assert owners(CHAIN, sql, **tables) == [[("people", 7)], [("people", 8)]]


def test_composite_keys_and_a_private_table_that_references_another():
    policy = {
        "staff": PEOPLE,
        "clients": {
            "key": ["a", "b"],
            "private": True,
            "foreign_keys": [shop.references("staff", "rep")],
        },
        "calls": {
            "foreign_keys": [
                {"columns": ["y", "x"], "references": "clients", "referenced_columns": ["b", "a"]}
            ]
        },
    }
    tables = {
        "staff": {"id": [1]},
        "clients": {"a": [1, 1], "b": ["p", "q"], "rep": [1, None]},
        "calls": {"x": [1, 1, 2, 1], "y": ["p", "q", "p", None]},
    }
    assert owners(policy, "select count(*) from calls", **tables) == [
        [("clients", 1, "p"), ("staff", 1)],
        [("clients", 1, "q")],
        [("clients", 2, "p")],
    ]


@pytest.mark.parametrize("sql", ["lines", "lines a join lines b using (person, n)"])
def test_a_dangling_key_names_nobody_through_the_row_that_it_misses(sql):
    policy = {
        "people": PEOPLE,
        "carts": {"key": ["person", "n"], "foreign_keys": [shop.references("people", "person")]},
        "lines": {"users": ["clerk"], "foreign_keys": [shop.references("carts", "person", "n")]},
    }
    tables = {
        "people": {"id": [1]},
        "carts": {"person": [1], "n": [1]},
        "lines": {"person": [1, 1], "n": [1, 9], "clerk": [5, 6]},
    }
    found = owners(policy, f"select count(*) from {sql}", **tables)
    assert [[user for _, user in unit] for unit in found] == [[5, 1], [6]]


def test_user_columns_are_one_kind_whatever_their_types():
    policy = {"mail": {"users": ["sender", "recipient"]}}
    mail = {"sender": [1, 2, None], "recipient": [1.0, None, float("nan")]}
    found = owners(policy, "select count(*) from mail", mail=mail)
    assert [[user for _, user in unit] for unit in found] == [[1], [2]]


def test_a_table_with_no_way_to_a_user_is_refused():
    with pytest.raises(dps4s.QueryError, match="no key leads from it to a user"):
        owners(
            {"people": PEOPLE, "notes": {}},
            "select count(*) from notes",
            people={"id": [1]},
            notes={"x": [1]},
        )


@pytest.mark.parametrize(
    ("tables", "follows"),
    [
        ("orders", True),
        ("items natural join orders", True),
        ("customers left join regions using (region_id)", True),
        ("items natural join orders natural join customers", False),
        ("customers a join customers b using (customer_id)", False),
        ("orders o where exists (select * from items where order_id = o.order_id)", True),
        ("orders, regions", False),
        ("orders a join orders b using (customer_id)", False),
        ("orders, customers c where c.customer_id = 1", False),
        ("items join customers on customer_id = quantity", False),
        ("orders, regions r left join products on r.region_id = 1 and product_id = 1", False),
        ("(select distinct order_id, region from orders, regions)", False),
        ("(select 1 from orders union all select 1 from orders)", False),
    ],
)
def test_which_joins_cannot_raise_a_users_units(tables, follows):
    with shop.connect() as session:
        assert (
            session._compile(f"select count(*) from {tables}").aggregations[0].follows_keys
            == follows
        )


def test_one_users_row_cannot_change_how_others_are_filtered():
    def count(ages):
        people = {"id": range(len(ages)), "age": ages, "s": ["x"] * len(ages)}
        sql = "select count(*) from people where try(s::int > 0 or age < 100)"
        return Counter(map(len, owners({"people": PEOPLE}, sql, people=people)))

    assert count([30] * 1000) == count([30] * 1000 + [120]) == {1: 1000}
