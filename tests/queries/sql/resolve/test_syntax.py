"""What is refused, and in which words."""

import pytest

import dps4s
from tests.queries.sql import shop

ORDERS = "select count(*) from orders"
REFUSED = {
    "": "exactly one SELECT",
    f"{ORDERS}; {ORDERS}": "exactly one SELECT",
    "drop table orders": "DROP is refused",
    "attach 'x.db'": "ATTACH is refused",
    "install httpfs": "INSTALL is refused",
    f"copy ({ORDERS}) to 'x.csv'": "COPY is refused",
    "select count(*) into t from orders": "cannot write",
    "select count(*) from read_csv('x.csv')": "never a file",
    "select count(*) from 'x.csv'": "not declared",
    "select count(*) from information_schema.tables": "not declared",
    "select count(*) from order_": "did you mean orders",
    "select sum(totl) from orders": "did you mean total",
    "select count(order_id) from orders, items": "ambiguous",
    f'{ORDERS} where status = "new"': "single quotes",
    f"{ORDERS} where status = ‘new’": "not curly",
    "select giver * 2, count(*) from gifts group by 1": "range of columns.giver in",
    "select count(* from orders": "syntax error",
    f"{ORDERS} where status = 'new": "unclosed quote",
    "select * from orders": "only aggregates",
    "select 1": "no aggregate",
    "select status from orders group by status": "add count",
    "select status, count(*) from orders": "status must be in GROUP BY",
    "select x, count(*) from (select (select max(age) from customers) x from orders)": "GROUP BY",
    f"{ORDERS} where count(*) > 1": "cannot be used in WHERE",
    "select sum(count(*)) from orders": "another aggregate",
    "select max(total) from orders": "MAX is refused",
    "select median(total) from orders": "MEDIAN is refused",
    "select list(total) from orders": "no count or sum",
    "select sum(distinct total) from orders": "DISTINCT",
    "select count(distinct status) from orders": "different owners",
    "select count(distinct giver) from gifts": "different owners",
    "select sum(total) over () from orders": "window function",
    "select sum(n) from (select row_number() over () n from orders)": "window function",
    "select count(*) from (select * from orders limit 5)": "LIMIT or OFFSET",
    "select count(*) from (select distinct on (status) * from orders)": "DISTINCT ON",
    "select count(*) from (select distinct status from orders)": "several users",
    "select count(*) from (select count(*) from orders where customer_id = 1)": "several users",
    "select sum(n) from (select count(*) n from gifts group by giver)": "several users",
    f"{ORDERS} where total > (select avg(total) from orders)": "several users",
    f"{ORDERS} where exists (select * from customers where age = 120)": "EXISTS on rows",
    f"""{ORDERS} o where exists
        (select * from orders where customer_id = o.customer_id or tip > 1)""": "EXISTS",
    f"{ORDERS} o where exists (select * from gifts where giver = o.customer_id)": "EXISTS",
    f"{ORDERS} where status in (select name from customers)": "IN on rows of customers",
    f"{ORDERS} where total > all (select age from customers)": "rows of customers",
    "select count(*) from regions left join customers using (region_id)": "use an inner join",
    """select count(*) from customers c left join orders o
       on o.customer_id = coalesce(o.order_id, 0)
       where coalesce(o.order_id, 0) = c.customer_id""": "outer join",
    f"{ORDERS} full join customers using (customer_id)": "FULL JOIN",
    f"{ORDERS} positional join customers": "POSITIONAL JOIN",
    f"{ORDERS} where rowid < 5": "position",
    f"{ORDERS} using sample 5": "sample_rate",
    f"{ORDERS} where random() < 0.5": "sample_rate",
    f"{ORDERS} group by rollup (status)": "ROLLUP",
    "select count(*) from (select giver from gifts except select taker from gifts)": "NOT EXISTS",
    "with recursive r as (select 1) select count(*) from r": "RECURSIVE",
    f"{ORDERS} where error('x') is null": "function ERROR",
    f"{ORDERS} where status = (select current_setting('x') from regions)": "CURRENT_SETTING",
    f"{ORDERS} where length(repeat(status, 9)) > 1": "function REPEAT",
    f"{ORDERS} where replace(status, 'n', 'nn') = ''": "memory",
    f"{ORDERS} where 'x' like status": "not constant text",
    f"{ORDERS} where cast(status as blob) is null": "CAST to",
    f"{ORDERS} where day > 'soon'": "is not a date",
    f"{ORDERS} where day > 5": "mixes date and number",
    f"{ORDERS} where total": "needs a boolean",
    f"{ORDERS} group by 7": "not between 1 and 1",
    f"{ORDERS} limit -1": "LIMIT",
    f"{ORDERS} group by order_id": "one user's rows",
    f"{ORDERS} group by tip": "needs delta > 0",
    "select count(*) from gifts group by giver * 1.5": "needs delta",
    # A CTE's name must not make a private table pass for a public one.
    f"""with regions as (select age from customers)
        {ORDERS} where tip in (select * from regions limit 1)""": "LIMIT",
    f"""{ORDERS} where tip in (with a as (select age from customers),
        customers as (select 1 age) select age from a limit 1)""": "LIMIT",
    f"{ORDERS} where tip in (select region_id from regions where region_id = tip limit 1)": "LIMIT",
}
DOUBLING = ", ".join(f"t{i + 1} as (select x + x x from t{i})" for i in range(40))
REUSED = ", ".join(f"t{i + 1} as (select a.x from t{i} a, t{i} b)" for i in range(40))
NESTED = ", ".join(
    f"t{i + 1} as (select (select max(x + x + stars) from sellers) x from t{i})" for i in range(30)
)
HALVES = "(select 1 from orders union all select 2 from orders)"
TOO_LARGE = {
    "characters": ORDERS + " " * 200_000,
    "nested parentheses": f"{ORDERS} where {'(' * 5000}true{')' * 5000}",
    "levels of nesting": f"{ORDERS} where total{' + 1' * 5000} > 0",
    "nesting": f"{ORDERS} where {'not ' * 200}true",
    "tables": ORDERS + ", orders" * 100,
    "terms": f"with t0 as (select tip x from orders), {DOUBLING} select sum(x) from t40",
    "in one expression": f"with t0 as (select tip x from orders), {NESTED} select sum(x) from t30",
    "each use of a CTE": f"with t0 as (select tip x from orders), {REUSED} select sum(x) from t40",
    "branches": f"select count(*) from {', '.join([HALVES] * 7)}",
    "groups": f"{ORDERS} natural join customers natural join items group by day, age, quantity",
    "counts and sums": f"select {', '.join(f'sum(tip + {i})' for i in range(101))} from orders",
    "with its guards": f"{ORDERS} where day{' + interval 1 month' * 30} > day",
}


@pytest.fixture(scope="module")
def session():
    with shop.connect() as session:
        yield session


@pytest.mark.parametrize("sql", REFUSED)
def test_a_refusal_names_its_cause(session, sql):
    with pytest.raises(dps4s.QueryError, match=REFUSED[sql]):
        session.explain(sql, epsilon=1)


@pytest.mark.parametrize("limit", TOO_LARGE)
def test_input_past_a_limit_is_refused(session, limit):
    with pytest.raises(dps4s.QueryError, match=f"limit .*{limit}"):
        session.explain(TOO_LARGE[limit], epsilon=1)


@pytest.mark.parametrize(
    "condition",
    [
        " or ".join(f"order_id = {i}" for i in range(1000)),
        f"order_id in ({', '.join(map(str, range(2000)))})",
        f"{'(' * 30}total > 0{')' * 30}",
        f"total{' + 1' * 100} > 0",
        f"{'customer_id in (select customer_id from orders where ' * 15}true{')' * 15}",
        "day + interval 1 year + interval 1 month - 3 + interval '2 days' > day",
    ],
    ids=["or", "in", "parentheses", "sum", "subqueries", "dates"],
)
def test_large_but_real_queries_are_within_the_limits(session, condition):
    assert shop.noiseless(session, f"{ORDERS} where {condition}") == [(20,)]
