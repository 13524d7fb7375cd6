"""One suite of SQL gives the same loads, reductions and seeded answers on every engine."""

import functools
from contextlib import contextmanager
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import dps4s
from dps4s.mechanisms.auto._locating import Locating
from dps4s.queries.engines.pushdown._sample import PushedUnits
from tests.queries.engines.pushdown.test_sample import plain, thresholds
from tests.queries.engines.servers import ENGINES, Host

POLICY = {
    "tables": {
        "customers": {
            "key": ["id"],
            "private": True,
            "foreign_keys": [{"columns": ["region"], "references": "regions"}],
        },
        "sellers": {"key": ["name"], "private": True},
        "regions": {"key": ["id"], "public": True},
        "orders": {
            "key": ["id"],
            "foreign_keys": [{"columns": ["customer"], "references": "customers"}],
            "columns": {"day": {"range": [date(2024, 1, 1), date(2024, 12, 31)]}},
        },
        "items": {
            "foreign_keys": [
                {"columns": ["Order"], "references": "orders"},
                {"columns": ["seller"], "references": "sellers"},
            ],
            "columns": {"price": {"range": [0, 100]}},
        },
        "messages": {"users": ["sender", "recipient"]},
    }
}
GAUSSIAN = {"delta": 1e-6}
QUERIES = {
    "two kinds of user": (
        """SELECT r.name, sum(price * (1 - 0.1)) FROM items i JOIN orders o ON i."Order" = o.id
        JOIN customers c ON o.customer = c.id JOIN regions r ON c.region = r.id
        WHERE seller NOT LIKE 'b_' GROUP BY 1""",
        GAUSSIAN,
    ),
    "nasty arithmetic": (
        """SELECT sum(score / (id % 3) + CAST(note AS integer)) FROM orders
        WHERE id * 4611686018427387904 IS NULL OR upper(note) <> 'X'""",
        {},
    ),
    "subqueries": (
        """SELECT region, count(*) FROM customers c WHERE NOT EXISTS (SELECT 1 FROM orders o
        WHERE o.customer = c.id AND day + interval '1' month > date '2024-12-20')
        AND (SELECT count(*) FROM orders o WHERE o.customer = c.id) < 9 GROUP BY 1""",
        GAUSSIAN,
    ),
    "private keys": ("SELECT note, count(*) FROM orders GROUP BY 1", GAUSSIAN | {"epsilon": 40}),
    "sampled self-join": (
        "SELECT count(*) FROM messages a JOIN messages b ON a.recipient = b.sender",
        {"mechanism": "s4s", "sample_rate": 0.5, "max_units": 256},
    ),
    "cone": (
        """SELECT extract(quarter FROM day), count(*) FROM items JOIN orders ON "Order" = id
        GROUP BY 1""",
        GAUSSIAN | {"mechanism": "pmsja"},
    ),
    "outer join and union": (
        """SELECT avg(n) FROM (SELECT c.id, count(o.id) AS n FROM customers c LEFT JOIN orders o
        ON o.customer = c.id GROUP BY c.id UNION ALL SELECT id, 1 FROM customers) AS counts""",
        {},
    ),
    "centres": (
        "SELECT stddev(score), sum(score * 1e-30) FROM orders WHERE score < 9",
        {"epsilon": 400},
    ),
    "a centre with two owners": ("SELECT avg(price) FROM items", {"epsilon": 400}),
    "many groups": ("SELECT day, count(*) FROM orders GROUP BY 1", GAUSSIAN),
    "top keys": (
        """SELECT note, price > 50, count(*) AS n FROM items JOIN orders ON "Order" = id
        GROUP BY 1, 2 ORDER BY n DESC LIMIT 3""",
        GAUSSIAN | {"epsilon": 400},
    ),
    "keys of two owners": (
        "SELECT CAST(sender // 15 AS text), count(*) FROM messages GROUP BY 1",
        GAUSSIAN | {"epsilon": 1e6},
    ),
    "no rows": ("SELECT count(*) FROM items WHERE price > 1000", {}),
}


def tables():
    """With NULL, dangling and repeated keys."""
    rng = np.random.default_rng(0)

    def picks(values, n):
        places = (rng.random(n) ** 2 * len(values)).astype(int)
        return pa.array(values).take(pa.array(places, mask=rng.random(n) < 0.05))

    sellers = ["a", "A", "a ", "b1", "é", "007", "7"]
    days = [date(2024, 1, 31) + timedelta(7 * week) for week in range(52)]
    scores = [1.5, -2.25, 0.1, 1e308, 5e-324, float("nan"), float("inf"), -0.0]
    columns = {
        "regions": {"id": [0, 1, 2], "name": ["north", "North", "south"]},
        "customers": {"id": range(60), "region": picks(range(4), 60)},
        "sellers": {"name": sellers[:-1]},
        "orders": {
            "id": [*range(199), 7],
            "customer": picks(range(63), 200),
            "day": picks(days, 200),
            "score": picks(scores, 200),
            "note": picks(["12", "x", "X", " 7 ", "1e30", ""], 200),
        },
        "items": {
            "Order": picks(range(205), 400),
            "seller": picks(sellers, 400),
            "price": picks([Decimal(cents) / 100 for cents in range(-99, 12_000, 37)], 400),
        },
        "messages": {"sender": picks(range(30), 60), "recipient": picks(range(30), 60)},
    }
    return {name: pa.table(table) for name, table in columns.items()}


@functools.cache
def placed(host):
    return host.place(POLICY, tables())


def observed(host, name, monkeypatch):
    """The answer, and for each of its samples the totals, the loads and one reduction."""
    seen, sample = [], PushedUnits.sample

    @contextmanager
    def watched(units, sampling):
        with sample(units, sampling) as drawn:
            yield drawn
            side = drawn.side("absolute")
            (tau,) = thresholds(side.load_histogram(), [0.5])
            seen.append([*map(plain, (drawn.totals(), side.load_histogram(), side.reduce_lp(tau)))])

    (sql, options), (policy, sources) = QUERIES[name], placed(host)
    with monkeypatch.context() as patch, dps4s.connect(policy, **sources) as session:
        patch.setattr(PushedUnits, "sample", watched)
        # Each engine has a lottery of its own for the users from whom a centre is found.
        patch.setattr(Locating, "_level", lambda *_: 0)
        return seen, session.query(sql, seed=1, **{"epsilon": 8, **options}).rows


@pytest.fixture(scope="module")
def duckdb_host(tmp_path_factory):
    return Host("duckdb", None, tmp_path_factory)


@pytest.mark.parametrize("host", ENGINES[1:], indirect=True)
@pytest.mark.parametrize("name", QUERIES)
def test_a_query_gives_what_it_gives_on_duckdb(host, duckdb_host, name, monkeypatch):
    samples, rows = observed(duckdb_host, name, monkeypatch)
    assert rows
    assert any(any(totals) for totals, _, _ in samples) == (name != "no rows")
    assert observed(host, name, monkeypatch) == (samples, rows)
