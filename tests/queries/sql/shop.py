"""A small shop, and ways to look at what the planner makes of a query on it."""

import copy
import random
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pytest

import dps4s
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._keys import KeySelection
from dps4s.queries.sql._aggregation import Measured
from dps4s.session._grouping import count_votes, occurring_keys


def references(table, *columns):
    return {"columns": list(columns), "references": table}


_TABLES = {
    "regions": {"public": True, "key": ["region_id"]},
    "products": {"public": True, "key": ["product_id"]},
    "sellers": {"key": ["seller_id"], "public": True},
    "customers": {
        "key": ["customer_id"],
        "private": True,
        "foreign_keys": [references("regions", "region_id")],
        "columns": {"age": {"range": [0, 120]}},
    },
    "orders": {
        "key": ["order_id"],
        "foreign_keys": [references("customers", "customer_id")],
        "columns": {
            "status": {"values": ["new", "paid", "lost"]},
            "total": {"range": [0, 500]},
            "day": {"range": [date(2023, 1, 1), date(2024, 12, 31)]},
        },
    },
    "items": {
        "foreign_keys": [
            references("orders", "order_id"),
            references("products", "product_id"),
            references("sellers", "seller_id"),
        ],
        "columns": {"quantity": {"range": [1, 9]}},
    },
    "gifts": {
        "foreign_keys": [references("customers", "giver"), references("customers", "taker")],
    },
}


def policy(*, sellers=False, **sections):
    tables = copy.deepcopy(_TABLES)
    if sellers:
        tables["sellers"] = {"key": ["seller_id"], "private": True}
    return {"tables": tables, **sections}


def rows(*, dirty=False):
    """With `dirty`, keys repeat, dangle and are NULL."""
    rng = random.Random(7)

    def key(count):
        return rng.choice([*range(count), *([None, count] if dirty else [])])

    return {
        "regions": [{"region_id": i, "region": name} for i, name in enumerate("NESW")],
        "products": [
            {"product_id": i, "kind": ["tea", "pot", None][i % 3], "price": Decimal(7 * i + 3) / 4}
            for i in range(6)
        ],
        "sellers": [{"seller_id": i, "stars": i + 2} for i in range(3)],
        "customers": [
            {
                "customer_id": i % 8,
                "region_id": key(3),
                "age": rng.randint(18, 80),
                "name": rng.choice(["Ann", " bo ", "C_y", "5%", None]),
            }
            for i in range(9 if dirty else 8)
        ],
        "orders": [
            {
                "order_id": i % 20,
                "customer_id": key(6),
                "status": rng.choice(["new", "paid"]),
                "total": Decimal(rng.randint(0, 50_000)) / 100,
                "tip": rng.choice([None, rng.randint(-8, 8) / 4, 1.5]),
                "day": date(2023, 1, 1) + timedelta(rng.randint(0, 730)),
            }
            for i in range(25 if dirty else 20)
        ],
        "items": [
            {
                "order_id": key(17),
                "product_id": rng.randrange(7),
                "seller_id": key(3),
                "quantity": rng.randint(1, 9),
            }
            for _ in range(50)
        ],
        "gifts": [{"giver": key(8), "taker": key(8)} for _ in range(15)],
    }


_SCHEMAS = {name: pa.Table.from_pylist(table).schema for name, table in rows().items()}


def arrow(data):
    return {name: pa.Table.from_pylist(table, _SCHEMAS[name]) for name, table in data.items()}


def connect(data=None, **options):
    return dps4s.connect(policy(**options), tables=arrow(data or rows()))


def without(data, table, user):
    """The data less one user, and every row that reaches them."""
    customer, seller = (user if table == name else -1 for name in ("customers", "sellers"))
    gone = {row["order_id"] for row in data["orders"] if row["customer_id"] == customer}
    reaches = {
        "customers": lambda row: row["customer_id"] == customer,
        "sellers": lambda row: row["seller_id"] == seller,
        "orders": lambda row: row["customer_id"] == customer,
        "items": lambda row: row["order_id"] in gone or row["seller_id"] == seller,
        "gifts": lambda row: customer in row.values(),
    }
    return {
        name: [row for row in table if not (name in reaches and reaches[name](row))]
        for name, table in data.items()
    }


def fetch_units(session, query):
    """Each unit's set of owners, its group and its weight."""
    units = []
    for row in session._engine.fetch_private(query.sql):
        cells = iter(row)
        keys = [(kind, *(next(cells) for _ in range(parts))) for kind, parts in query.owner_kinds]
        group = next(cells) if query.layout.n_groups > 1 else 0
        units.append((frozenset(key for key in keys if None not in key), group, next(cells, 1.0)))
    return units


def units(session, sql):
    """The units of all the measures of a query, as a multiset."""
    groups = (each.groups() for each in session._compile(sql).aggregations)
    queries = [query for each in groups for query in each.units]
    return Counter((*unit, i) for i, q in enumerate(queries) for unit in fetch_units(session, q))


def count_users(aggregation, engine):
    """Under each key, when each user votes for one."""
    return dict(count_votes(aggregation, KeySelection(Allowance(1, 1e-6), weighted=False), engine))


def noiseless(session, sql):
    """The rows that the query gives with no noise and no truncation."""
    compiled, figures = session._compile(sql), []
    for aggregation in compiled.aggregations:
        groups = aggregation.groups(occurring_keys(aggregation, session._engine))
        values = [np.zeros(query.layout.n_groups) for query in groups.units]
        for total, query in zip(values, groups.units, strict=True):
            for _, group, weight in fetch_units(session, query):
                total[group] += min(max(weight, query.layout.grid.low), query.layout.grid.high)
        figures.append(
            groups.figures(dict(zip(aggregation.measures, map(Measured, values), strict=True)))
        )
    return compiled.outer.answer(figures).rows


def plain(sql, data=None):
    """The rows that DuckDB itself gives."""
    with duckdb.connect() as connection:
        for name, table in arrow(data or rows()).items():
            connection.register(name, table)
        return connection.execute(sql).fetchall()


def close_to(expected):
    """Rows, with their numbers matched to within rounding."""

    def cell(value):
        number = isinstance(value, float | Decimal)
        return pytest.approx(float(value), rel=1e-7, abs=1e-7) if number else value

    return [tuple(map(cell, row)) for row in expected]


def as_floats(found):
    return [tuple(float(v) if isinstance(v, Decimal) else v for v in row) for row in found]
