from datetime import date

import pyarrow as pa
import pytest

import dps4s
from tests.queries.sql import shop
from tests.queries.sql.shop import count_users


@pytest.fixture(scope="module")
def session():
    with shop.connect() as session:
        yield session


def domain(session, rest):
    [aggregation] = session._compile(f"select count(*) from {rest}").aggregations
    keys = aggregation.groups().keys
    return None if aggregation.choice else [key if len(key) > 1 else key[0] for key in keys]


@pytest.mark.parametrize(
    ("rest", "keys"),
    [
        ("orders group by status", ["lost", "new", "paid"]),
        ("orders where status <> 'new' group by status", ["lost", "paid"]),
        ("orders where status in ('new', 'odd') group by status", ["new"]),
        ("orders where status = 'odd' group by status", []),
        ("orders group by coalesce(status, '?')", ["?", "lost", "new", "paid"]),
        ("orders group by nullif(status, 'new')", ["lost", "paid", None]),
        ("orders group by year(day)", [2023, 2024]),
        ("orders where day < '2024-01-01' group by year(day)", [2023]),
        ("orders where day > '2024-12-29' group by day", [date(2024, 12, 30), date(2024, 12, 31)]),
        ("orders where tip in (1, 1.0, 2) or tip is null group by tip", [1, 2, None]),
        ("orders where order_id between 3 and 5 group by order_id", [3, 4, 5]),
        ("orders group by order_id % 2", [-1, 0, 1]),
        ("orders group by tip", None),
        ("customers group by region_id", [0, 1, 2, 3]),
        ("customers c natural join regions where region > 'N' group by c.region_id", [2, 3]),
        (
            "customers natural join regions where region < 'S' group by region, region_id",
            [("E", 1), ("N", 0)],
        ),
        ("customers natural left join regions group by region", ["E", "N", "S", "W", None]),
        ("items natural join products group by kind", ["pot", "tea", None]),
        ("items natural join products where price < 1 and quantity > 3 group by kind", ["tea"]),
        (
            "(select 'a' k from items union all select status from orders) group by k",
            ["a", "lost", "new", "paid"],
        ),
        (
            "(select distinct customer_id, status from orders) group by status",
            ["lost", "new", "paid"],
        ),
        ("(select count(*) n from orders group by customer_id) group by least(n, 2)", [0, 1, 2]),
    ],
)
def test_public_groups(session, rest, keys):
    assert domain(session, rest) == keys


def people(declared, **columns):
    policy = {"people": {"key": ["id"], "private": True, "columns": declared}}
    return dps4s.connect({"tables": policy}, {"people": pa.table(columns)})


@pytest.mark.parametrize(
    ("include_null", "rows"),
    [(False, [("a", 1), ("b", 0)]), (True, [("a", 1), ("b", 0), (None, 2)])],
)
def test_rows_outside_the_groups_are_left_out_and_null_can_be_listed(include_null, rows):
    declared = {"k": {"values": ["a", "b"], "include_null": include_null}}
    with people(declared, id=range(4), k=["a", "z", None, None]) as session:
        assert shop.noiseless(session, "select k, count(*) from people group by k") == rows


def test_each_user_is_counted_under_one_canonical_key():
    keys = [-0.0, 0.0, float("nan"), None, *range(1, 7)]
    with people({}, id=[1, 2, 3, 4, *[5] * 6], k=keys) as session:
        [aggregation] = session._compile("select count(*) from people group by k").aggregations
        users = count_users(aggregation, session._engine)
    assert [(str(key), n) for (key,), n in users.items() if not key] == [("0.0", 2), ("None", 2)]
    assert sum(users.values()) == 5


def test_only_keys_that_many_users_share_are_chosen():
    ids = [*range(900), *range(900), *[-1] * 5000, -2]
    keys = ["a"] * 900 + ["b"] * 900 + ["one user's"] * 5000 + ["nul\0"]
    with people({}, id=ids, k=keys) as session:
        sql = "select k, count(*) from people {} group by k"
        both, one, none = (
            session.query(sql.format(where), epsilon=1, delta=1e-6, seed=1).rows
            for where in ("", "where k > 'a'", "where id < 0")
        )
    assert both == [("a", pytest.approx(900, abs=90)), ("b", pytest.approx(900, abs=90))]
    assert [key for key, _ in one] == ["b"]
    assert none == []


def test_keys_come_from_their_own_table_when_the_join_has_several_owners():
    with shop.connect(sellers=True) as session:
        sql = "select count(*) from items natural join orders natural join customers group by name"
        users = count_users(session._compile(sql).aggregations[0], session._engine)
    expected = shop.plain("select name, count(*) from customers group by 1")
    assert users == {(name,): count for name, count in expected}
