"""The TPC-H schema as a policy, its 22 questions in our own SQL, and the paper's workloads.

Make the data with `tpchgen-cli parquet -s 1 --output-dir DIR`. Plain DuckDB runs every query here
on views of those files: see `exact_connection`.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import duckdb

from dps4s import Policy

_KEYS = {
    "region": ["r_regionkey"],
    "nation": ["n_nationkey"],
    "part": ["p_partkey"],
    "supplier": ["s_suppkey"],
    "partsupp": ["ps_partkey", "ps_suppkey"],
    "customer": ["c_custkey"],
    "orders": ["o_orderkey"],
    "lineitem": ["l_orderkey", "l_linenumber"],
}
_REFERENCES = {
    "nation": {"region": ["n_regionkey"]},
    "supplier": {"nation": ["s_nationkey"]},
    "partsupp": {"part": ["ps_partkey"], "supplier": ["ps_suppkey"]},
    "customer": {"nation": ["c_nationkey"]},
    "orders": {"customer": ["o_custkey"]},
    "lineitem": {
        "orders": ["l_orderkey"],
        "part": ["l_partkey"],
        "supplier": ["l_suppkey"],
        "partsupp": ["l_partkey", "l_suppkey"],
    },
}
# These follow from the specification of the generator, and not from any data.
_COLUMNS: dict[str, dict[str, Any]] = {
    "customer": {"c_acctbal": {"range": [-1000, 10_000]}},
    "partsupp": {"ps_supplycost": {"range": [1, 1000]}},
    "orders": {
        "o_totalprice": {"range": [0, 600_000]},
        "o_orderdate": {"range": [date(1992, 1, 1), date(1998, 8, 2)]},
        "o_orderstatus": {"values": ["F", "O", "P"]},
        "o_orderpriority": {
            "values": ["1-URGENT", "2-HIGH", "3-MEDIUM", "4-NOT SPECIFIED", "5-LOW"]
        },
    },
    "lineitem": {
        "l_quantity": {"range": [1, 50]},
        "l_extendedprice": {"range": [0, 105_000]},
        "l_discount": {"range": [0, 0.1]},
        "l_tax": {"range": [0, 0.08]},
        "l_shipdate": {"range": [date(1992, 1, 2), date(1998, 12, 1)]},
        "l_returnflag": {"values": ["A", "N", "R"]},
        "l_linestatus": {"values": ["F", "O"]},
        "l_shipmode": {"values": ["AIR", "FOB", "MAIL", "RAIL", "REG AIR", "SHIP", "TRUCK"]},
    },
}


def declarations(private: Collection[str] = ("customer",)) -> dict[str, Any]:
    """The `tables` of a policy. A table that reaches none of `private` is public."""

    def reaches_user(name: str) -> bool:
        return name in private or any(map(reaches_user, _REFERENCES.get(name, ())))

    return {
        name: {
            "key": key,
            "private": name in private,
            "public": not reaches_user(name),
            "foreign_keys": [
                {"columns": columns, "references": target}
                for target, columns in _REFERENCES.get(name, {}).items()
                # A line item's partsupp row leads to no user but its supplier, unless it is one.
                if target != "partsupp" or target in private
            ],
            "columns": _COLUMNS.get(name, {}),
        }
        for name, key in _KEYS.items()
    }


def policy(folder: str | Path, private: Collection[str] = ("customer",)) -> Policy:
    """The policy for a folder of Parquet files."""
    return Policy.from_dict({"source": {"path": str(folder)}, "tables": declarations(private)})


def exact_connection(folder: str | Path) -> duckdb.DuckDBPyConnection:
    """Plain DuckDB, with a view of each table."""
    connection = duckdb.connect()
    for name in _KEYS:
        connection.read_parquet(str(Path(folder) / f"{name}.parquet")).create_view(name)
    return connection


_REVENUE = "l_extendedprice * (1 - l_discount)"


@dataclass(frozen=True)
class Workload:
    sql: str
    private: tuple[str, ...]
    epsilon: float = 4.0
    delta: float = 1e-7

    def policy(self, folder: str | Path) -> Policy:
        return policy(folder, self.private)


def _by_nation(value: str, shipped: str, keys: str = "n_name") -> str:
    return f"""
        select {keys}, {value}
        from lineitem, orders, customer, nation
        where l_orderkey = o_orderkey and o_custkey = c_custkey and c_nationkey = n_nationkey
          and ({shipped})
        group by {keys}"""


def _shipped(*periods: tuple[str, str]) -> str:
    return " or ".join(f"l_shipdate between date '{a}' and date '{b}'" for a, b in periods)


WORKLOADS = {
    "Q5": Workload(
        f"""
        select n_name, sum({_REVENUE})
        from lineitem, orders, customer, supplier, nation
        where l_orderkey = o_orderkey and o_custkey = c_custkey and l_suppkey = s_suppkey
          and c_nationkey = s_nationkey and s_nationkey = n_nationkey
        group by n_name""",
        ("customer", "supplier"),
    ),
    "Q7a": Workload(
        _by_nation("count(*)", _shipped(("1995-01-01", "1995-02-28"))), ("customer", "partsupp")
    ),
    "Q7b": Workload(
        _by_nation(
            "count(*)",
            _shipped(("1997-01-01", "1997-01-31"), ("1998-01-01", "1998-01-31")),
            keys="n_name, extract(year from l_shipdate)",
        ),
        ("customer", "partsupp"),
    ),
    "Q7c": Workload(
        f"""
        select l_shipdate, sum({_REVENUE}) from lineitem
        where {_shipped(("1995-01-01", "1995-04-10"))}
        group by l_shipdate""",
        ("orders", "partsupp"),
    ),
    # The variant that the paper's PMSJA could not finish in 512 GB.
    "Q7-large": Workload(
        _by_nation(
            f"sum({_REVENUE})", _shipped(("1995-01-01", "1995-02-01"), ("1996-01-01", "1996-02-08"))
        ),
        ("customer", "supplier"),
    ),
    "quantity": Workload("select sum(l_quantity) from lineitem", ("customer",), 1.0, 0.0),
    "items": Workload("select count(*) from lineitem", ("customer", "supplier"), 1.0, 0.0),
}


def _offer(brand: int, size: str, kind: str, least: int, largest: int) -> str:
    containers = ", ".join(f"'{size} {each}'" for each in (kind, "BOX", "PACK", "PKG"))
    return f"""(
        l_partkey = p_partkey and p_brand = 'Brand#{brand}' and p_container in ({containers})
        and l_quantity >= {least} and l_quantity <= {least} + 10 and p_size between 1 and {largest}
        and l_shipmode in ('AIR', 'AIR REG') and l_shipinstruct = 'DELIVER IN PERSON')"""


QUERIES = {
    1: f"""
        select l_returnflag, l_linestatus, sum(l_quantity) as units,
          sum(l_extendedprice) as gross, sum({_REVENUE}) as net,
          sum({_REVENUE} * (1 + l_tax)) as billed, avg(l_quantity) as mean_units,
          avg(l_extendedprice) as mean_gross, avg(l_discount) as mean_discount, count(*) as items
        from lineitem
        where l_shipdate <= date '1998-12-01' - interval '68 days'
        group by 1, 2 order by 1, 2;""",
    2: """
        with offers as (
          select ps_partkey, ps_supplycost, s_name, s_acctbal, n_name
          from region, nation, supplier, partsupp
          where r_name = 'EUROPE' and n_regionkey = r_regionkey and s_nationkey = n_nationkey
            and ps_suppkey = s_suppkey)
        select s_acctbal, s_name, n_name, p_partkey
        from part join offers o on o.ps_partkey = p_partkey
        where p_size = 15 and p_type like '%BRASS'
          and o.ps_supplycost = (select min(ps_supplycost) from offers where ps_partkey = p_partkey)
        order by s_acctbal desc limit 100;""",
    3: f"""
        select o_orderkey, o_orderdate, o_shippriority, sum({_REVENUE}) as unshipped
        from orders, lineitem, customer
        where o_orderkey = l_orderkey and o_custkey = c_custkey and c_mktsegment = 'BUILDING'
          and o_orderdate < date '1995-03-15' and l_shipdate > date '1995-03-15'
        group by 1, 2, 3 order by unshipped desc limit 10;""",
    4: """
        select o_orderpriority, count(*) as late_orders
        from orders
        where exists (select * from lineitem
                      where l_receiptdate > l_commitdate and l_orderkey = o_orderkey)
          and o_orderdate >= date '1993-07-01'
          and o_orderdate < date '1993-07-01' + interval '3' month
        group by o_orderpriority order by o_orderpriority;""",
    5: f"""
        select n_name, sum({_REVENUE}) as local_revenue
        from region, nation, supplier, customer, orders, lineitem
        where r_name = 'ASIA' and r_regionkey = n_regionkey and n_nationkey = s_nationkey
          and s_nationkey = c_nationkey and c_custkey = o_custkey and o_orderkey = l_orderkey
          and l_suppkey = s_suppkey and o_orderdate >= date '1994-01-01'
          and o_orderdate < date '1994-01-01' + interval '1' year
        group by n_name order by local_revenue desc;""",
    6: """
        select sum(l_discount * l_extendedprice) as forgone
        from lineitem
        where l_quantity < 24 and l_discount between .06 - 0.01 and .06 + 0.01
          and l_shipdate >= date '1994-01-01'
          and l_shipdate < date '1994-01-01' + interval '1' year;""",
    7: f"""
        select seller, buyer, shipped, sum(net) as trade
        from (
          select origin.n_name as seller, destination.n_name as buyer,
            extract(year from l_shipdate) as shipped, {_REVENUE} as net
          from nation origin, supplier, lineitem, orders, customer, nation destination
          where origin.n_nationkey = s_nationkey and s_suppkey = l_suppkey
            and l_orderkey = o_orderkey and o_custkey = c_custkey
            and c_nationkey = destination.n_nationkey
            and l_shipdate between date '1995-01-01' and date '1996-12-31'
            and (origin.n_name = 'FRANCE' and destination.n_name = 'GERMANY'
              or origin.n_name = 'GERMANY' and destination.n_name = 'FRANCE')
        ) as flows
        group by seller, buyer, shipped order by seller, buyer, shipped;""",
    8: f"""
        select ordered, sum(case when seller = 'BRAZIL' then net else 0 end) / sum(net) as share
        from (
          select extract(year from o_orderdate) as ordered, origin.n_name as seller,
            {_REVENUE} as net
          from region, nation market, customer, orders, lineitem, part, supplier, nation origin
          where r_name = 'AMERICA' and r_regionkey = market.n_regionkey
            and market.n_nationkey = c_nationkey and c_custkey = o_custkey
            and o_orderkey = l_orderkey and l_partkey = p_partkey and l_suppkey = s_suppkey
            and s_nationkey = origin.n_nationkey and p_type = 'ECONOMY ANODIZED STEEL'
            and o_orderdate between date '1995-01-01' and date '1996-12-31'
        ) as sales
        group by ordered order by ordered;""",
    9: f"""
        select seller, ordered, sum(margin) as profit
        from (
          select n_name as seller, extract(year from o_orderdate) as ordered,
            {_REVENUE} - l_quantity * ps_supplycost as margin
          from orders, lineitem, partsupp, part, supplier, nation
          where o_orderkey = l_orderkey and l_partkey = ps_partkey and l_suppkey = ps_suppkey
            and l_partkey = p_partkey and l_suppkey = s_suppkey and s_nationkey = n_nationkey
            and p_name like '%green%'
        ) as sales
        group by seller, ordered order by seller, ordered desc;""",
    10: f"""
        select c_custkey, c_name, n_name, sum({_REVENUE}) as returned
        from nation, customer, orders, lineitem
        where n_nationkey = c_nationkey and c_custkey = o_custkey and o_orderkey = l_orderkey
          and l_returnflag = 'R' and o_orderdate >= date '1993-10-01'
          and o_orderdate < date '1993-10-01' + interval '3' month
        group by 1, 2, 3 order by returned desc limit 20;""",
    11: """
        with stock as (
          select ps_partkey, ps_availqty * ps_supplycost as worth
          from nation, supplier, partsupp
          where n_name = 'GERMANY' and n_nationkey = s_nationkey and s_suppkey = ps_suppkey)
        select ps_partkey, sum(worth) as total from stock
        group by ps_partkey having sum(worth) > (select 0.0001 * sum(worth) from stock)
        order by total desc;""",
    12: """
        select l_shipmode,
          sum(case when o_orderpriority in ('1-URGENT', '2-HIGH') then 1 else 0 end) as pressing,
          sum(case when o_orderpriority not in ('1-URGENT', '2-HIGH') then 1 else 0 end) as other
        from lineitem, orders
        where l_orderkey = o_orderkey and l_shipmode in ('MAIL', 'SHIP')
          and l_shipdate < l_commitdate and l_commitdate < l_receiptdate
          and l_receiptdate >= date '1994-01-01'
          and l_receiptdate < date '1994-01-01' + interval '1' year
        group by l_shipmode order by l_shipmode;""",
    13: """
        select placed, count(*) as customers
        from (
          select c_custkey, count(o_orderkey)
          from customer left outer join orders
            on o_custkey = c_custkey and o_comment not like '%special%requests%'
          group by c_custkey
        ) as activity (customer, placed)
        group by placed order by customers desc, placed desc;""",
    14: f"""
        select 100.00 * sum(case when p_type like 'PROMO%' then {_REVENUE} else 0 end)
          / sum({_REVENUE}) as promoted
        from part, lineitem
        where p_partkey = l_partkey and l_shipdate >= date '1995-09-01'
          and l_shipdate < date '1995-09-01' + interval '1' month;""",
    15: f"""
        with takings as (
          select l_suppkey, sum({_REVENUE}) as total from lineitem
          where l_shipdate >= date '1996-01-01'
            and l_shipdate < date '1996-01-01' + interval '3' month
          group by l_suppkey)
        select s_name, total from takings, supplier
        where l_suppkey = s_suppkey and total = (select max(total) from takings);""",
    16: """
        select p_brand, p_type, p_size, count(distinct ps_suppkey) as suppliers
        from part, partsupp
        where p_partkey = ps_partkey and p_size in (3, 9, 14, 19, 23, 36, 45, 49)
          and p_brand <> 'Brand#45' and p_type not like 'MEDIUM POLISHED%'
          and ps_suppkey not in (select s_suppkey from supplier
                                 where s_comment like '%Customer%Complaints%')
        group by 1, 2, 3 order by suppliers desc, 1, 2, 3;""",
    17: """
        select sum(l_extendedprice) / 7.0 as yearly
        from part, lineitem
        where p_partkey = l_partkey and p_container = 'MED BOX' and p_brand = 'Brand#23'
          and l_quantity < (select avg(l_quantity) / 5 from lineitem
                            where l_partkey = p_partkey);""",
    18: """
        select c_name, c_custkey, o_orderkey, o_totalprice, sum(l_quantity) as units
        from lineitem, orders, customer
        where l_orderkey = o_orderkey and o_custkey = c_custkey
          and o_orderkey in (select l_orderkey from lineitem
                             group by l_orderkey having sum(l_quantity) > 300)
        group by 1, 2, 3, 4 order by o_totalprice desc limit 100;""",
    19: f"""
        select sum({_REVENUE}) as discounted
        from part, lineitem
        where {_offer(12, "SM", "CASE", 1, 5)}
          or {_offer(23, "MED", "BAG", 10, 10)}
          or {_offer(34, "LG", "CASE", 20, 15)};""",
    20: """
        select s_name from nation, supplier
        where n_name = 'CANADA' and n_nationkey = s_nationkey and s_suppkey in (
          select ps_suppkey from part, partsupp
          where p_partkey = ps_partkey and p_name like 'forest%' and 2 * ps_availqty > (
            select sum(l_quantity) from lineitem
            where l_partkey = ps_partkey and l_suppkey = ps_suppkey
              and extract(year from l_shipdate) = 1994))
        order by s_name;""",
    21: """
        select s_name, count(*) as delays
        from nation, supplier, lineitem late, orders
        where n_name = 'SAUDI ARABIA' and n_nationkey = s_nationkey and s_suppkey = late.l_suppkey
          and late.l_orderkey = o_orderkey and o_orderstatus = 'F'
          and late.l_receiptdate > late.l_commitdate
          and exists (select * from lineitem other
                      where other.l_orderkey = late.l_orderkey and other.l_suppkey <> s_suppkey)
          and not exists (select * from lineitem other
                          where other.l_orderkey = late.l_orderkey and other.l_suppkey <> s_suppkey
                            and other.l_receiptdate > other.l_commitdate)
        group by s_name order by delays desc, s_name limit 100;""",
    22: """
        with dialled as (
          select c_custkey, c_acctbal, substring(c_phone from 1 for 2) as code from customer
          where substring(c_phone from 1 for 2) in ('13', '17', '18', '23', '29', '30', '31'))
        select code, count(*) as customers, sum(c_acctbal) as balance from dialled
        where c_acctbal > (select avg(c_acctbal) from dialled where c_acctbal > 0)
          and not exists (select * from orders where o_custkey = c_custkey)
        group by code order by code;""",
}
