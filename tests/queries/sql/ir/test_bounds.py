import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s.queries.dialects.functions._numbers import POWER
from dps4s.queries.dialects.functions._sizes import ValueRange
from dps4s.queries.dialects.functions._table import FUNCTIONS
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._bounds import evaluate
from dps4s.queries.sql.ir._casts import cast, constant
from dps4s.queries.sql.ir._operators import EXTREMES, Operator
from dps4s.queries.sql.ir._tree import FLOAT, INTEGER, Column, Inline, Source
from tests.queries.sql import shop

OPERATIONS = [
    *(
        lambda a, b, o=o: op.arithmetic(o, a, b)
        for o in (
            Operator.ADD,
            Operator.SUBTRACT,
            Operator.MULTIPLY,
            Operator.DIVIDE,
            Operator.REMAINDER,
        )
    ),
    *(
        lambda a, b, o=o: op.arithmetic(o, cast(a, INTEGER), cast(b, INTEGER))
        for o in (Operator.QUOTIENT, Operator.REMAINDER)
    ),
    *(lambda a, b, f=f: op.apply(f, a) for f in FUNCTIONS.values() if f.takes == ("float",)),
    *(lambda a, b, f=f: op.pick(f, [a, b, constant(1)]) for f in EXTREMES),
    lambda a, b: op.apply(POWER, a, b),
    lambda a, b: op.apply(POWER, a, constant(2)),
    lambda a, b: op.arithmetic(Operator.MULTIPLY, a, a),
    lambda a, b: op.absolute(a),
    lambda a, b: op.rounded(a, 1),
]
NUMBER = st.integers(-40, 40).map(lambda quarters: quarters / 4)
REACH = st.sampled_from([0, 0.25, 3, math.inf])
RANGED = st.tuples(NUMBER, REACH, REACH)


@settings(max_examples=250)
@given(st.sampled_from(OPERATIONS), RANGED, RANGED)
def test_a_range_holds_the_value(operation, first, second):
    columns = [Column(Source(Inline([], ())), "c0", FLOAT) for _ in range(2)]
    known = {
        column: ValueRange(value - below, value + above)
        for column, (value, below, above) in zip(columns, (first, second), strict=True)
    }
    bounds = evaluate(operation(*columns), known.get)
    value = operation(constant(first[0]), constant(second[0])).value
    assert value is None or bounds.low - 1e-9 <= value <= bounds.high + 1e-9


@pytest.mark.parametrize(
    ("weight", "where", "low", "high"),
    [
        ("total * (1 - quantity / 10)", "true", 0, 450),
        ("quantity * price", "true", 0.75, 85.5),
        ("case when tip > 0 then 1 else 0 end", "true", 0, 1),
        ("-total", "total < 20", -20, 0),
        ("total", "total > 900", 0, 500),
        ("tip", "true", -(2**60), 2**60),
        ("tip", "tip between -1 and 2 or tip = 5", -1, 5),
        ("tip", "tip >= 0 and tip < 1e300", 0, 2**60),
        ("tip * tip", "true", 0, 2**60),
        ("least(greatest(tip, 0), 10)", "true", 0, 10),
        ("total * 1e300", "true", 0, 2**60),
        ("date '2025-01-01' - day", "true", 1, 732),
    ],
)
def test_the_range_of_a_sums_weights(weight, where, low, high):
    tables = "items natural join orders natural join products"
    with shop.connect() as session:
        compiled = session._compile(f"select sum({weight}) from {tables} where {where}")
    grid = compiled.aggregations[0].measures[0].grid
    assert (grid.low, grid.high) == pytest.approx((low, high))
