"""No value makes a guarded operation fail."""

import itertools
from datetime import date, datetime
from decimal import Decimal

import duckdb
import pytest

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.dialects.functions._numbers import POWER, SQRT
from dps4s.queries.dialects.functions._table import FUNCTIONS
from dps4s.queries.sql.ir import _dates as dates
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._casts import cast, constant
from dps4s.queries.sql.ir._operators import ARITHMETIC, Operator
from dps4s.queries.sql.ir._render import Renderer
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    DATE,
    FLOAT,
    INTEGER,
    TEXT,
    TIMESTAMP,
    Block,
    Call,
    Column,
    Released,
    Source,
)

GUARD = guard_for("duckdb")
DECIMALS = [(9, 0), (15, 2), (18, 18), (18, 0), (19, 9), (37, 1), (38, 0), (38, 37)]
NASTY = {
    INTEGER: [0, 1, -1, 2**31, 2**63 - 1, -(2**63), 119_999],
    FLOAT: [0, "-0.0", -1, 0.5, 1e308, -1e308, 5e-324, 9.3e18, 709.9],
    TEXT: [
        *("", " ", "x", "nan", "-inf", "1e999999999999", "1e-999999", "9" * 400, "0x", "é\\"),
        *("infinity", "2020-02-30", "5877642-06-25 (BC)", "2020-01-01 10:00:00 Nowhere/City"),
        *("294247-01-10 04:00:54.775807", "2020-01-01 10:00:00+99:99", "2020-01-01 1:00 CET"),
    ],
    BOOLEAN: [True, False],
    DATE: [
        "infinity",
        "-infinity",
        "5877642-06-25 (BC)",
        "5881580-07-10",
        "0001-01-01",
        "9999-12-31",
    ],
    TIMESTAMP: [
        "infinity",
        "-infinity",
        "294247-01-10 04:00:54",
        "0001-01-01",
        "9999-12-31 23:59:59",
    ],
    **{
        ColumnType("decimal", p, s): [0, *(f"{sign}{'9' * (p - s)}.{'9' * s}" for sign in "+-")]
        for p, s in DECIMALS
    },
}
NUMBERS = [type for type in NASTY if type.kind in ("integer", "decimal", "float")]


@pytest.fixture(scope="module")
def run():
    """Evaluate what `build` makes of columns of some types, on all mixes of their worst values."""
    database = duckdb.connect(config={"disabled_optimizers": "statistics_propagation"})
    names = {type: f"values{index}" for index, type in enumerate(NASTY)}
    for type, values in NASTY.items():
        cells = f"CAST(unnest(?) AS {GUARD.type_name(type)})"
        database.execute(
            f"CREATE TABLE {names[type]} AS SELECT {cells} AS v", [[*map(str, values), None]]
        )

    def evaluate(build, *types):
        tables = {Source(Released(None, (), ())): type for type in types}
        exprs = build(*(Column(source, "v", type) for source, type in tables.items()))
        renderer = Renderer(GUARD, lambda source, _: names[tables[source]])
        found = database.sql(renderer.union([Block(tuple(tables), outputs=tuple(exprs))]))
        wanted = [GUARD.type_name(expr.type).replace(" ", "") for expr in exprs]
        assert list(map(str, found.types)) == wanted
        cells = [cell for row in found.fetchall() for cell in row]
        assert not {"nan", "inf", "-inf"} & {str(c) for c in cells if isinstance(c, float)}

    yield evaluate
    database.close()


def test_arithmetic_and_comparison_never_fail(run):
    def build(a, b):
        sums = [op.arithmetic(operator, a, b) for operator in ARITHMETIC]
        return [
            *sums,
            op.compare(Operator.LESS, a, b),
            op.pick(Operator.LEAST, [a, b]),
            op.apply(POWER, a, b),
        ]

    for pair in itertools.combinations_with_replacement(NUMBERS, 2):
        run(build, *pair)


@pytest.mark.parametrize("type", NUMBERS, ids=GUARD.type_name)
def test_functions_of_numbers_never_fail(run, type):
    def build(a):
        functions = [op.apply(f, a) for f in FUNCTIONS.values() if f.takes == ("float",)]
        rounded = [op.rounded(a, places) for places in (-30, -1, 1, 30)]
        casts = [cast(a, target) for target in (*NUMBERS, BOOLEAN)]
        return [*functions, *rounded, *casts, op.absolute(a), op.negative(a)]

    run(build, type)


def test_text_never_fails_to_convert(run):
    run(lambda text: [cast(text, target) for target in NASTY], TEXT)


@pytest.mark.parametrize("type", [DATE, TIMESTAMP], ids=GUARD.type_name)
def test_date_operations_never_fail(run, type):
    def build(moment, amount):
        units = ("year", "month", "week", "day", "minute")
        return [
            *(dates.shift(moment, dates.IntervalTerm(amount, unit), -1) for unit in units),
            *(dates.start_of(unit, moment) for unit in units),
            *(dates.part(part, moment) for part in (*units, "dow", "doy", "epoch", "second")),
            *(dates.difference(unit, moment, constant(date(2000, 1, 1))) for unit in units),
            cast(moment, DATE),
            cast(moment, TIMESTAMP),
            cast(cast(moment, DATE), TEXT),
        ]

    run(build, type, INTEGER)


@pytest.mark.parametrize(
    ("expr", "value"),
    [
        (lambda: op.arithmetic(Operator.ADD, constant(2**63 - 1), constant(1)), None),
        (lambda: op.arithmetic(Operator.DIVIDE, constant(1), constant(0)), None),
        (lambda: op.arithmetic(Operator.DIVIDE, constant(1), constant(2)), 0.5),
        (lambda: op.arithmetic(Operator.QUOTIENT, constant(-7), constant(2)), -3),
        (lambda: op.arithmetic(Operator.REMAINDER, constant(-7), constant(2)), -1),
        (lambda: op.arithmetic(Operator.MULTIPLY, constant(1e308), constant(10)), None),
        (
            lambda: op.arithmetic(Operator.MULTIPLY, constant(Decimal("0.1")), constant(3)),
            Decimal("0.3"),
        ),
        (lambda: cast(constant(2.5), INTEGER), 3),
        (lambda: cast(constant("x"), INTEGER), None),
        (lambda: op.apply(SQRT, constant(-1)), None),
        (lambda: op.absolute(constant(-(2**63))), 2**63),
        (
            lambda: dates.shift(
                constant(date(2024, 1, 31)), dates.IntervalTerm(constant(1), "month"), 1
            ),
            date(2024, 2, 29),
        ),
        (lambda: dates.shift(constant(date.max), dates.IntervalTerm(constant(1), "day"), 1), None),
        (lambda: dates.part("epoch", constant(datetime(1969, 12, 31, 23, 59, 59, 5))), -1),
    ],
)
def test_the_written_semantics(expr, value):
    assert expr().value == value


def test_negative_zero_has_one_spelling():
    zero = Call(Operator.FINITE, (constant(0.0),), FLOAT)
    sql = Renderer(GUARD, None).union([Block(outputs=(zero,))]).replace("'0.0'", "'-0.0'")
    assert str(duckdb.sql(sql).fetchall()[0][0]) == "0.0"


@pytest.mark.parametrize(("values", "may"), [([1, 2, 5], False), ([1, 1], True), ([1, 2, 1], True)])
def test_only_rising_keys_spare_the_search_for_repeats(values, may):
    test = GUARD.may_repeat(f"(SELECT unnest({values}) AS c0)")
    assert duckdb.sql(f"SELECT {test}").fetchall() == [(may,)]
