"""Functions of floats. A result is NULL unless it is real and finite, and is never -0.0."""

import math
from collections.abc import Callable
from functools import partial

from dps4s.queries.dialects import _duckdb, _spark
from dps4s.queries.dialects._forms import when
from dps4s.queries.dialects._postgres import TINY, float8, float_round, repeating
from dps4s.queries.dialects.functions._entry import ScalarFunction
from dps4s.queries.dialects.functions._sizes import ValueRange, nearest, rounded

_EXP_IS_ZERO, _EXP_IS_FINITE = -745.133219, 709.782712893
_of_a_float = partial(ScalarFunction, takes=("float",), gives="float")


def _to_whole(name: str, function: Callable[[float], float]) -> ScalarFunction:
    return _of_a_float(
        name=name,
        syntax={name.title(): ("this",)},
        duckdb=f"({name}({{0}}) + CAST(0 AS DOUBLE))",
        postgres=f"({name}({{0}}) + 0)",
        # Spark's gives a 64-bit integer. Larger floats are whole already.
        spark=lambda x: (
            f"(CASE WHEN abs({x}) < {2**53}D THEN CAST({name}({x}) AS DOUBLE) ELSE {x} END)"
        ),
        bounds=lambda x: rounded(x, function),
        rounds=True,
    )


FLOOR, CEIL = _to_whole("floor", math.floor), _to_whole("ceil", math.ceil)

# Half away from zero.
ROUND = _of_a_float(
    name="round",
    syntax={"Round": ("this", "decimals")},
    duckdb="(round({0}) + CAST(0 AS DOUBLE))",
    postgres=partial(repeating, float_round),
    spark="(round({0}) + 0D)",
    bounds=lambda x: rounded(x, nearest),
    rounds=True,
)

SQRT = _of_a_float(
    name="sqrt",
    syntax={"Sqrt": ("this",)},
    duckdb="sqrt((CASE WHEN {0} >= 0 THEN {0} END))",
    postgres=lambda x: f"(sqrt(nullif(greatest({x}, {float8(-TINY)}), {float8(-TINY)})) + 0)",
    spark="(sqrt((CASE WHEN {0} >= 0 THEN {0} END)) + 0D)",
    bounds=lambda x: ValueRange(math.sqrt(max(x.low, 0)), math.sqrt(max(x.high, 0))),
)

LN = _of_a_float(
    name="ln",
    syntax={"Ln": ("this",)},
    duckdb="ln((CASE WHEN {0} > 0 THEN {0} END))",
    postgres=lambda x: f"(ln(nullif(greatest({x}, {float8(0)}), {float8(0)})) + 0)",
    spark="(ln({0}) + 0D)",
    bounds=lambda x: ValueRange(*(math.log(e) if e > 0 else -math.inf for e in (x.low, x.high))),
)


def _postgres_exp(operand: str) -> str:
    vanishes = f"WHEN {operand} < {_EXP_IS_ZERO} THEN {float8(-math.inf)}"
    return f"exp(CASE {vanishes} WHEN {operand} < 709.78 THEN {operand} END)"


EXP = _of_a_float(
    name="exp",
    syntax={"Exp": ("this",)},
    duckdb="exp((CASE WHEN {0} < 709.78 THEN {0} END))",
    postgres=partial(repeating, _postgres_exp),
    spark="(exp((CASE WHEN {0} < 709.78D THEN {0} END)) + 0D)",
    bounds=lambda x: ValueRange(
        math.exp(min(x.low, 709)), math.exp(x.high) if x.high < 709 else math.inf
    ),
)


def _postgres_power(base: str, exponent: str) -> str:
    moderate = f"(least(greatest({exponent}, {float8(-1e300)}), {float8(1e300)}) + 1 - 1)"
    logarithm = f"{moderate} * ln(nullif(abs({base}), 0))"
    # The power is a constant only if both operands are, and then so are the tests before it.
    return (
        f"(CASE WHEN {exponent} IS NULL OR {base} = 0 AND {exponent} < 0 "
        f"OR {base} < 0 AND {exponent} <> trunc({exponent}) THEN NULL "
        f"WHEN {logarithm} < {_EXP_IS_ZERO} THEN 0 "
        f"WHEN {base} = 0 OR {exponent} = 1 OR {logarithm} < {_EXP_IS_FINITE} "
        f"THEN power({base}, {exponent}) + 0 END)"
    )


def _power_bounds(base: ValueRange, exponent: ValueRange) -> ValueRange:
    if exponent.low == exponent.high > 0 and exponent.low % 2 == 0:
        base = abs(base)
    if base.low < 0:
        return ValueRange()
    try:
        ends = [a**b for a in (base.low, base.high) for b in (exponent.low, exponent.high)]
    except (OverflowError, ZeroDivisionError):
        return ValueRange(0, math.inf)
    return ValueRange(min(ends), max(ends))


POWER = ScalarFunction(
    name="power",
    syntax={"Pow": ("this", "expression")},
    takes=("float", "float"),
    gives="float",
    duckdb=lambda x, y: _duckdb.GUARD.finite(when(f"{x} <> 0 OR {y} >= 0", f"pow({x}, {y})")),
    postgres=partial(repeating, _postgres_power),
    spark=lambda x, y: _spark.GUARD.finite(f"power({x}, {y})"),
    bounds=_power_bounds,
)
