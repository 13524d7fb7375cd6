"""Each guarded operation, on nasty values, raises no error and agrees across the engines."""

import functools
import itertools
import math
import sys
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from dps4s import QueryError
from dps4s.queries import Policy
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.dialects.functions._dates import (
    DATE_PART,
    DATE_PARTS,
    DATE_TRUNC,
    TIME_PART,
    TIME_PARTS,
    UNITS,
)
from dps4s.queries.dialects.functions._table import FUNCTIONS
from dps4s.queries.dialects.functions._text import LIKE, LONGEST, REPLACE, SUBSTRING
from dps4s.queries.engines import open_engine
from tests.queries.engines.servers import ENGINES

INTEGER, FLOAT, TEXT = ColumnType("integer"), ColumnType("float"), ColumnType("text")
DATE, TIMESTAMP = ColumnType("date"), ColumnType("timestamp")
DECIMAL, WIDE = ColumnType("decimal", 18, 2), ColumnType("decimal", 38, 10)
POLICY = {"tables": {"t": {"public": True}}}


class Raw(str):
    """Text for the engine's own cast: a value that no literal can spell."""


def signed(*values):
    return [None, *values, *(-value for value in values)]


LARGEST = sys.float_info.max
INTEGERS = [*signed(0, 1, 2, 7, 2**31, 3037000500, 2**53 + 1, 2**63 - 1), -(2**63)]
FLOATS = signed(0.0, 5e-324, 1e-323, 1e-170, 0.49999999999999994, 0.5, 1.0, 2.0, 2.5, 709.0, 746.0)
FLOATS += signed(2.0**52 + 1, 2.0**63, 1e155, 2.0**1023, LARGEST)[1:]
DECIMALS = signed(*map(Decimal, ("0", "0.01", "0.5", "2.5", "9999999999999999.99")))
WIDES = signed(*map(Decimal, ("0.005", "9223372036854775807.4", "9223372036854775808.5", "1e27")))
NUMBER_TEXTS = [None, "", " ", "x", "-", ".", "e5", "1e", "1 2", "--1", "1,5", "١٢", "1d", "NaN"]
NUMBER_TEXTS += ["inf", "-Infinity", " 12 ", "+7", "007", "1.", ".5", "-2.5", "1e3", "1.5E-1"]
NUMBER_TEXTS += ["1e308", "1e309", "1e-400", "5e-324", "1e999", "1e99999999999", "9" * 400]
NUMBER_TEXTS += ["9" * 140_000, str(2**63 - 1), str(2**63), str(-(2**63)), "9999999999999999.995"]
DATE_TEXTS = [None, "", "x", "today", "2024-02-29", "2023-02-29", "1900-02-29", "2000-02-29"]
DATE_TEXTS += ["2024-04-31", "2024-13-01", "2024-00-10", "0000-01-01", "0001-01-01", "9999-12-31"]
DATE_TEXTS += ["10000-01-01", "99999999999-01-01", "2024-1-5", "1582-10-10", "infinity"]
DATE_TEXTS += ["2024-03-31 02:30:00", "2024-03-31T23:59:59.123456", "2024-03-31 10:20"]
DATE_TEXTS += ["2024-03-31T10:20:30Z"]
FAR = [None, *map(Raw, ("infinity", "-infinity", "10000-01-01", "200000-01-01"))]
DATES = [*FAR, Raw("5000000-01-01"), date.min, date.max, date(1582, 10, 10), date(2021, 1, 3)]
TIMESTAMPS = [*FAR, datetime.min, datetime.max, datetime(1969, 12, 31, 23, 59, 59, 500000)]
TIMESTAMPS += [
    datetime(2024, 1, 31, 2, 30, 59, 999999),
    datetime(1500, 3, 31),
    datetime(2000, 2, 29),
]
STEPS = [*signed(0, 1, 13, 119_987, 10**9, 315_537_897_599, 2**63 - 1), -(2**63)]
TEXTS = [
    None,
    "",
    " a ",
    "\ta\n",
    "A",
    "ab",
    "aXb",
    "a%b",
    "a_b",
    "a\\b",
    "It's",
    "😀é",
    "${env:HOME}",
]
PATTERNS = ["", "%", "_", "__", "a%", "%\\%%", "a\\_b", "%\\\\%", "%'%", "_a_", "a.b"]


def casts(source, *targets):
    return {str(target): lambda g, x, t=target: g.cast(x, source, t) for target in targets}


def arithmetic(type, operators):
    return {op: lambda g, x, y, op=op: g.arithmetic(op, x, y, type) for op in operators.split()}


OPTIONS = {
    DATE_PART: [(part,) for part in DATE_PARTS],
    TIME_PART: [(part,) for part in TIME_PARTS],
    DATE_TRUNC: [(unit,) for unit in UNITS],
    LIKE: [(pattern,) for pattern in PATTERNS],
    SUBSTRING: [(1, 0), (2, 1), (2, LONGEST), (LONGEST, LONGEST)],
    REPLACE: [("a", new) for new in TEXTS[1:]] + [("\\", "'"), ("😀", "")],
}


def entries(*kinds):
    """Every scalar function that takes operands of these kinds, with each choice of options."""
    return {
        " ".join([f.name, *map(repr, options)]): lambda g, *xs, f=f, o=options: f.sql(g, *xs, *o)
        for f in FUNCTIONS.values()
        if kinds in itertools.product(*(k if isinstance(k, tuple) else (k,) for k in f.takes))
        for options in (OPTIONS[f] if f.options else [()])
    }


def nested(guard, x, y):
    for operator in "+*-/" * 4:
        x = guard.finite(guard.arithmetic(operator, x, y, FLOAT))
    return x


FAMILIES = {
    "integers": ([(INTEGER, INTEGERS)] * 2, arithmetic(INTEGER, "+ - * // %")),
    "decimals": (
        [(DECIMAL, DECIMALS)] * 2,
        arithmetic(ColumnType("decimal", 19, 2), "+ -")
        | arithmetic(ColumnType("decimal", 36, 4), "*"),
    ),
    "floats": (
        [(FLOAT, FLOATS)] * 2,
        {
            name: lambda g, x, y, write=write: g.finite(write(g, x, y))
            for name, write in arithmetic(FLOAT, "+ - * /").items()
        }
        | entries("float", "float"),
    ),
    "not finite": (
        [(FLOAT, [*map(Raw, ("NaN", "Infinity", "-Infinity")), -0.0, LARGEST, None])],
        {"finite": lambda g, x: g.finite(x)},
    ),
    "from float": (
        [(FLOAT, FLOATS)],
        entries("float") | casts(FLOAT, INTEGER, ColumnType("decimal", 15, 2)),
    ),
    "from integer": (
        [(INTEGER, INTEGERS)],
        casts(INTEGER, FLOAT, DECIMAL, WIDE, TEXT) | entries("integer"),
    ),
    "from decimal": ([(WIDE, WIDES)], casts(WIDE, INTEGER, FLOAT, DECIMAL)),
    "text to number": ([(TEXT, NUMBER_TEXTS)], casts(TEXT, INTEGER, FLOAT, DECIMAL)),
    "text to date": ([(TEXT, DATE_TEXTS)], casts(TEXT, DATE, TIMESTAMP)),
    "dates": ([(DATE, DATES)], casts(DATE, TEXT, TIMESTAMP) | entries("date")),
    "timestamps": ([(TIMESTAMP, TIMESTAMPS)], casts(TIMESTAMP, DATE) | entries("timestamp")),
    "shifts": ([(TIMESTAMP, TIMESTAMPS), (INTEGER, STEPS)], entries("timestamp", "integer")),
    "text": ([(TEXT, TEXTS)], entries("text")),
    "two texts": (
        [(TEXT, TEXTS)] * 2,
        entries("text", "text") | {"order": lambda g, x, y: f"({x} < {y})"},
    ),
}


def literal(guard, value, type):
    if isinstance(value, Raw):
        return f"CAST('{value}' AS {guard.type_name(type)})"
    return guard.literal(value, type)


def results(engine, family, constant=()):
    """By operands and operation. Those at the places in `constant` are written into the SQL."""
    guard, (operands, operations) = guard_for(engine.dialect), FAMILIES[family]
    spelt = [[literal(guard, value, type) for value in values] for type, values in operands]
    places = range(len(operands))
    tables = ", ".join(
        f"{guard.table([[str(n), value] for n, value in enumerate(spelt[place])])} AS t{place}"
        for place in places
    )
    found = {}
    # With constants, a sample of them is enough: each makes a statement of its own.
    strides = [
        range(0, len(spelt[p]), 1 + len(spelt[p]) // 12) if p in constant else [0] for p in places
    ]
    for picks in itertools.product(*strides):
        values = [spelt[p][picks[p]] if p in constant else f"t{p}.c1" for p in places]
        columns = [f"t{p}.c0" for p in places] + [op(guard, *values) for op in operations.values()]
        where = " AND ".join(["1 = 1", *(f"t{p}.c0 = {picks[p]}" for p in constant)])
        for row in engine.fetch_public(f"SELECT {', '.join(columns)} FROM {tables} WHERE {where}"):
            key = tuple(repr(operands[p][1][row[p]])[:40] for p in places)
            found |= {
                (*key, op): cell for op, cell in zip(operations, row[len(key) :], strict=True)
            }
    return found


@functools.cache
def on_duckdb(family):
    with closing(open_engine(Policy.from_dict(POLICY))) as engine:
        return results(engine, family)


def agree(name, ours, theirs):
    if name in ("exp", "ln", "power") and None not in (ours, theirs):
        # The engines use different maths libraries.
        return math.isclose(ours, theirs, rel_tol=1e-14, abs_tol=1e-323)
    return ours == theirs and type(ours) is type(theirs) and repr(ours) != "-0.0"


def differences(found, family):
    expected = on_duckdb(family)
    return {
        key: (cell, expected[key])
        for key, cell in found.items()
        if not agree(key[-1], cell, expected[key])
    }


@pytest.fixture(scope="module")
def engine(host):
    policy, options = host.place(POLICY, {"t": pa.table({"x": [1]})})
    with closing(open_engine(policy, **options)) as engine:
        yield engine


@pytest.mark.parametrize("host", ENGINES[1:], indirect=True)
@pytest.mark.parametrize("family", FAMILIES)
def test_operations_agree_with_duckdb(engine, family):
    found = results(engine, family)
    assert found.keys() == on_duckdb(family).keys()
    assert differences(found, family) == {}


@pytest.mark.parametrize("host", ENGINES[1:2], indirect=True)
@pytest.mark.parametrize("family", FAMILIES)
def test_constants_do_not_fail_while_postgres_plans(engine, family):
    with engine.snapshot():
        for constant in [(0,)] if len(FAMILIES[family][0]) == 1 else [(0,), (1,), (0, 1)]:
            assert differences(results(engine, family, constant), family) == {}


def test_every_scalar_function_is_in_a_family():
    tried = {name.split()[0] for _, operations in FAMILIES.values() for name in operations}
    assert {function.name for function in FUNCTIONS.values()} <= tried


def test_duckdb_gives_the_right_values():
    assert on_duckdb("integers")[repr(-(2**63)), "-1", "//"] is None
    assert on_duckdb("integers")["-7", "2", "//"] == -3
    assert on_duckdb("floats")[repr(LARGEST), "1.0", "*"] == LARGEST
    assert on_duckdb("floats")["1e-170", "1e-170", "*"] == 0
    assert on_duckdb("from float")["2.5", "round"] == 3
    assert on_duckdb("text to date")["'1900-02-29'", str(DATE)] is None


@pytest.mark.parametrize("host", ENGINES[1:2], indirect=True)
def test_nested_float_arithmetic_stays_short_on_postgres(engine):
    guard = guard_for("postgres")
    table = guard.table([[guard.literal(x, FLOAT), guard.literal(2, FLOAT)] for x in (3, LARGEST)])
    sql = f"SELECT {nested(guard, 't.c0', 't.c1')} FROM {table} AS t ORDER BY t.c0"
    assert len(sql) < 20_000
    assert engine.fetch_public(sql) == [(7,), (None,)]


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_operands_may_be_aggregates(engine):
    guard, type = guard_for(engine.dialect), ColumnType("decimal", 28, 2)
    largest = Decimal("9" * 26 + ".99")
    count = guard.cast("count(*)", INTEGER, FLOAT)
    product = guard.arithmetic("*", guard.arithmetic("*", count, count, FLOAT), count, FLOAT)
    table = guard.table([[guard.literal(largest, type)]] * 3)
    sql = f"SELECT {guard.sum('t.c0', 2)}, {product} FROM {table} AS t"
    assert engine.fetch_public(sql) == [(Decimal("2" + "9" * 26 + ".97"), 27)]


@pytest.mark.parametrize("dialect", ["postgres", "spark"])
def test_a_pattern_deep_enough_to_overflow_a_stack_is_refused(dialect):
    with pytest.raises(QueryError, match="LIKE pattern"):
        LIKE.sql(guard_for(dialect), "x", "%a" * 5000)
