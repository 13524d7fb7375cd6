"""Functions of text, counted in code points. Engines may differ on case outside ASCII."""

import math
from dataclasses import replace

from dps4s._errors import QueryError
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects import _duckdb, _postgres, _spark
from dps4s.queries.dialects._like import linear_regex
from dps4s.queries.dialects.functions._entry import FixedInteger, FixedText, ScalarFunction
from dps4s.queries.dialects.functions._sizes import SHORT_TEXT, TextSize, ValueRange

LONGEST = 2**30 - 1
_TEXT = ColumnType("text")
# Changes of case, however many, turn one character into at most so many.
_CASE_GROWTH = 3
_MAX_PATTERN_LENGTH = 1000


def cased(size: TextSize) -> TextSize:
    return replace(size * _CASE_GROWTH, recased=False) if size.recased else size


def _to_case(name: str) -> ScalarFunction:
    return ScalarFunction(
        name=name,
        syntax={name.title(): ("this",)},
        takes=("text",),
        gives="text",
        duckdb=name + "({0})",
        # Under "C" only ASCII letters have a case.
        postgres=f'({name}({{0}} COLLATE "default") COLLATE "C")',
        spark=name + "({0})",
        growth=cased,
    )


def _without_spaces(name: str, on_postgres: str) -> ScalarFunction:
    return ScalarFunction(
        name=name,
        takes=("text",),
        gives="text",
        duckdb=name + "({0}, ' ')",
        postgres=on_postgres + "({0})",
        spark=name + "({0})",
        growth=lambda size: size,
    )


LOWER, UPPER = _to_case("lower"), _to_case("upper")
TRIM = _without_spaces("trim", "btrim")
LTRIM, RTRIM = _without_spaces("ltrim", "ltrim"), _without_spaces("rtrim", "rtrim")

LENGTH = ScalarFunction(
    name="length",
    syntax={"Length": ("this",)},
    takes=("text",),
    gives="integer",
    duckdb="length({0})",
    postgres="CAST(length({0}) AS bigint)",
    spark="CAST(length({0}) AS BIGINT)",
    bounds=lambda text: ValueRange(0, math.inf),
)

# It counts from 1, and is 0 if the part is absent.
STRPOS = ScalarFunction(
    name="strpos",
    syntax={"StrPosition": ("this", "substr")},
    takes=("text", "text"),
    gives="integer",
    duckdb="strpos({0}, {1})",
    postgres="CAST(strpos({0}, {1}) AS bigint)",
    spark="CAST(instr({0}, {1}) AS BIGINT)",
    bounds=lambda text, part: ValueRange(0, math.inf),
    searches=True,
)

CONCAT = ScalarFunction(
    name="concat",
    syntax={"DPipe": ("this", "expression")},
    takes=("text", "text"),
    gives="text",
    duckdb="({0} || {1})",
    postgres="({0} || {1})",
    spark="concat({0}, {1})",
    growth=TextSize.__add__,
)

SUBSTRING = ScalarFunction(
    name="substring",
    syntax={"Substring": ("this", "start", "length")},
    takes=("text",),
    options=(
        FixedInteger("a start of SUBSTRING", 1, LONGEST),
        FixedInteger("a length of SUBSTRING", 0, LONGEST, default=LONGEST),
    ),
    gives="text",
    duckdb="substring({0}, {1}, {2})",
    postgres="substr({0}, {1}, {2})",
    spark="substring({0}, {1}, {2})",
    growth=lambda size, start, length: (
        TextSize(length) if length <= max(size.characters, SHORT_TEXT) else size
    ),
)

# The part is not empty, and its replacement is no longer.
REPLACE = ScalarFunction(
    name="replace",
    syntax={"Replace": ("this", "expression", "replacement")},
    takes=("text",),
    options=(FixedText("a part to REPLACE"), FixedText("a replacement")),
    gives="text",
    duckdb="replace({0}, {1}, {2})",
    postgres="replace({0}, {1}, {2})",
    spark="replace({0}, {1}, {2})",
    # `replace(upper(s), 'S', 'ß')` doubles each time that it is used.
    growth=lambda size, old, new: size if new.isascii() else replace(size, recased=True),
)


def _checked(pattern: str) -> str:
    """PostgreSQL and Spark match by recursion, so a long pattern could overflow on some rows."""
    if len(pattern) > _MAX_PATTERN_LENGTH:
        raise QueryError(f"a LIKE pattern may have at most {_MAX_PATTERN_LENGTH:,} characters")
    return pattern


def _duckdb_like(text: str, pattern: str) -> str:
    escape = " ESCAPE '\\'" if "\\" in pattern else ""
    return f"({text} LIKE {_duckdb.GUARD.literal(pattern, _TEXT)}{escape})"


def _spark_like(text: str, pattern: str) -> str:
    regex = linear_regex(_checked(pattern))
    return f"({text} {'RLIKE' if regex else 'LIKE'} {_spark.string(regex or pattern)})"


# In the pattern, `\` comes only before `%`, `_` or `\`.
LIKE = ScalarFunction(
    name="like",
    takes=("text",),
    options=(FixedText("a LIKE pattern"),),
    gives="boolean",
    duckdb=_duckdb_like,
    postgres=lambda s, pattern: f"({s} LIKE {_postgres.GUARD.literal(_checked(pattern), _TEXT)})",
    spark=_spark_like,
    searches=True,
)
