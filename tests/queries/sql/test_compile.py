"""Accepted queries mean what they mean in DuckDB, and a user adds only units that list them."""

from collections import Counter

import pytest

from tests.queries.sql import shop

HAS_ORDER = "select * from orders o where o.customer_id = c.customer_id"
JOINS = [
    "select count(*), sum(quantity) from items",
    "select count(*) from items i, orders o where i.order_id = o.order_id and status = 'paid'",
    "select sum(total) from items join orders using (order_id) natural join customers",
    "select count(*) from (items i join orders o on o.order_id = i.order_id) cross join regions",
    "select count(*) from orders a join orders b on a.day < b.day and a.total > 400",
    "select count(*) from items a join items b using (order_id)",
    "select count(*) from items a join items b using (product_id) where a.quantity > 7",
    "select count(*) from gifts join customers on giver = customer_id where age > 30",
    "select count(*) from items i join orders o on i.order_id = o.order_id + 1",
    "select count(*), count(kind), sum(price) from items left join products using (product_id)",
    "select count(one) from items left join (select 1 one, * from products) using (product_id)",
    "select count(*), count(kind) from products right join items using (product_id)",
    "with big as (select * from orders where total > 200) select count(*) from big a, big b",
    "select sum(x) from (select total as x from orders union all select age from customers)",
    """select count(*) from (select giver who from gifts union all select customer_id from orders) u
       join customers on who = customer_id where age < 50""",
    """select count(*) from items where product_id in
       (select product_id from products where price > 4)""",
    "select count(*) from items where quantity > (select avg(price) from products)",
    "select count(*) from items where quantity > all (select stars from sellers)",
    """select sum((select price from products p where p.product_id = i.product_id)) from items i""",
    """select count(*) from items join (select * from products order by price desc limit 2)
       using (product_id)""",
    """with p as (select product_id, rank() over (order by price) as place from products)
       select sum(place) from items join p using (product_id)""",
    "select sum(f) from orders join (values ('new', 2), ('paid', 3)) v(s, f) on s = status",
    "select count(distinct customer_id), count(distinct order_id) from orders where total > 99",
]
WITHIN_A_USER = [
    f"select count(*) from customers c where exists ({HAS_ORDER} and total > 300)",
    f"select count(*) from customers c where not exists ({HAS_ORDER} limit 1) or age > 70",
    "select count(*) from customers where customer_id in (select customer_id from orders)",
    "select count(*) from customers where customer_id not in (select customer_id from orders)",
    """select count(*) from customers
       where (customer_id in (select customer_id from orders)) is false""",
    """select count(*) from customers c where 'new' in
       (select status from orders o where o.customer_id = c.customer_id)""",
    """select count(*) from orders where (customer_id, status) in
       (select customer_id, status from orders where total > 300)""",
    "select count(*) from orders o where exists (select 1 from items where order_id = o.order_id)",
    "select count(*) from orders where order_id not in (select order_id from items)",
    """select count(*) from items a where not exists
       (select * from items b where b.order_id = a.order_id and b.quantity > a.quantity)""",
    """select count(*) from customers c where exists (select * from orders o join items i
       using (order_id) where o.customer_id = c.customer_id and quantity > 8)""",
    "select count(*) from customers left join orders using (customer_id) where order_id is null",
    """select count(*), sum(quantity) from customers c
       left join orders o on o.customer_id = c.customer_id and total > 100
       left join items i on i.order_id = o.order_id""",
    "select count(*) from orders left join customers using (customer_id) where age is null",
    "select count(*), sum(total) from items left join orders using (order_id)",
    "select count(*) from regions left join customers using (region_id) where age > 40",
    "select avg(n) from (select customer_id, count(*) n from orders group by 1 having n > 1)",
    """select sum(top), sum(mean) from
       (select max(quantity) top, avg(quantity) mean from items group by order_id)""",
    """select sum(spent) from customers left join
       (select customer_id, sum(total) spent from orders group by all) using (customer_id)""",
    """select count(*) from orders o where total >
       (select avg(total) from orders p where p.customer_id = o.customer_id)""",
    "select sum((select count(*) * 2 from items i where i.order_id = o.order_id)) from orders o",
    """select count(*) from orders where order_id in
       (select order_id from items group by order_id having sum(quantity) > 12)""",
    "select count(*) from (select distinct customer_id, status from orders)",
    "select count(*) from (select customer_id from orders union select customer_id from customers)",
    "select count(distinct order_id) from items",
    "select count(distinct (customer_id, status)) from orders",
    "select sum(v) from (select var_pop(tip) v from orders group by customer_id)",
]
AGGREGATES = [
    "select avg(total), count(tip), avg(tip), sum(tip), mean(total) from orders",
    "select variance(total), var_pop(total), stddev(tip), stddev_pop(tip) from orders",
    "select count(*) filter (where tip > 0), sum(total) filter (status = 'new') from orders",
    "select count_if(total > 99), sum(case status when 'new' then total end) from orders",
    "select round(100.0 * sum(tip) / sum(total), 2), count(*) - count(tip) from orders",
    "select status s, sum(total) t from orders group by s having t > 0 order by t desc",
    "select sum(total) total from orders group by status having total > 0 order by total limit 1",
    "select status, count(*) from orders group by 1 order by count(tip) desc, 1 limit 1 offset 1",
    'select "STATUS", Count(*) from "Orders" O group by o.Status having count(*) > 0 order by all',
    """select status, count(*) / (select count(*) from orders) from orders
       group by 1 having count(*) > 0 order by 1""",
    """with t as (select status, count(*) n from orders group by 1)
       select n + 1 from t where n > 0 order by n""",
    "select 'c', count(*) from customers union all select 'o', count(*) from orders order by 2",
    "select count(*) + (select max(price) from products) from orders",
    "select x, count(*) from (select (select max(stars) from sellers) x from orders) group by x",
    "(select count(*) from regions);",
]
KEYS = [
    "region",
    "c.region_id",
    "region, status",
    "upper(status) || '!'",
    "year(day), month(day)",
    "strftime(day, '%Y-%m')",
    "cast(date_trunc('quarter', day) as date)",
    "age // 10 * 10",
    "floor(total / 100)",
    "total > 250",
    "case when tip > 0 then 'some' when tip < 0 then 'owed' else 'none' end",
    "case when total > 250 then 'big' else status end",
    "exists (select * from items i where i.order_id = o.order_id)",
    "name",
    "tip, status",
    "'all'",
]
FILTERS = [
    "total between 100 and 300.5 and status in ('new', 'x') and tip is not null",
    "total * 3 - 0.01 > age * 10 or -tip >= 1e0",
    "age % 7 = 1 or age / 4 = 10.5 or abs(tip) = 1.5 or sign(tip) < 0",
    "round(total) % 2 = 0 and round(total, -2) > 100 or ceil(tip) = -1",
    "sqrt(age) + ln(age) + exp(tip) + power(tip, 2) + log(age) > 15",
    "day > '2023-06-01' and day + interval '1 year 2 months' < date '2025-03-31' - 30",
    "day + interval (age) day > timestamp '2024-02-01 10:00:00' and dayofweek(day) in (0, 1, 2)",
    "date_diff('month', day, date '2025-01-01') > 9 and date '2025-01-01' - day < 600",
    "extract(doy from day) < 150 or date_part('week', day) > 40",
    "name like '%n' or name like 'C!_%' escape '!' or name ilike '%BO%'",
    "name not like '_\\%' and length(trim(name)) = 2 and contains(name, 'b')",
    "concat(name, age) like '%5%' or substring(name, 2, 1) = 'n' or left(name, 1) = 'C'",
    "replace(name, 'n', '') = 'A' or ends_with(name, '%') or starts_with(name, ' ')",
    "tip is distinct from 1.5 and coalesce(tip, 0) <= greatest(tip, 0) and nullif(age, 20) > 0",
    "cast(total as integer) % 2 = 0 and cast(age as text) < '6' and if(tip > 0, true, false)",
    "(status, age > 40) in (('new', true), ('paid', false))",
]
WIDE = "orders o join customers c using (customer_id) join regions using (region_id)"


@pytest.fixture(scope="module")
def session():
    with shop.connect() as session:
        yield session


@pytest.mark.parametrize(
    "sql",
    JOINS
    + WITHIN_A_USER
    + AGGREGATES
    + [f"select count(*) from {WIDE} where {f}" for f in FILTERS],
)
def test_the_noiseless_answer_is_duckdbs(session, sql):
    assert shop.as_floats(shop.noiseless(session, sql)) == shop.close_to(shop.plain(sql))


@pytest.mark.parametrize("keys", KEYS)
def test_groups_are_duckdbs_but_for_empty_ones(session, keys):
    sql = f"select {keys}, count(*) n from {WIDE} group by all having n > 0"
    if keys.startswith("tip"):  # A chosen key is one that some user is counted under.
        assert Counter(shop.noiseless(session, sql)) <= Counter(shop.plain(sql))
    else:
        assert shop.as_floats(shop.noiseless(session, sql)) == shop.plain(f"{sql} order by all")


@pytest.fixture(scope="module", params=[False, True], ids=["customers", "and sellers"])
def neighbours(request):
    """Sessions on dirty data, and on that data less each of some users."""
    data = shop.rows(dirty=True)
    users = (
        [("sellers", 1), ("customers", 2)]
        if request.param
        else [("customers", i) for i in (0, 3, 6)]
    )
    sessions = {
        user: shop.connect(shop.without(data, *user), sellers=request.param) for user in users
    }
    whole = shop.connect(data, sellers=request.param)
    yield request.param, whole, sessions
    for session in (whole, *sessions.values()):
        session.close()


@pytest.mark.parametrize("sql", JOINS + WITHIN_A_USER)
def test_a_user_adds_only_units_that_list_them(neighbours, sql):
    sellers, whole, sessions = neighbours
    try:
        before = shop.units(whole, sql)
    except shop.dps4s.QueryError:
        # Items then have a second owner, whom the outer row does not have.
        assert sellers and "items" in sql
        return
    for user, session in sessions.items():
        others = Counter({unit: n for unit, n in before.items() if user not in unit[0]})
        assert shop.units(session, sql) == others
