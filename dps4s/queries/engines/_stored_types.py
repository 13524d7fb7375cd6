"""The engines' own types, and the conversions between them that no value can fail."""

import math
from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from typing import Literal, NamedTuple, TypeAlias

Family: TypeAlias = Literal[
    "null", "boolean", "integer", "decimal", "float", "text", "list", "struct", "other"
]
_NUMBERS = ("integer", "decimal", "float")


class StoredType(NamedTuple):
    """Two types with one `name` hold the same values."""

    name: str
    family: Family = "other"
    least: Fraction | float = -math.inf
    most: Fraction | float = math.inf
    scale: float = math.inf
    """A number's decimal places. For a float, how many it takes without an underflow."""
    parts: tuple[tuple[str, "StoredType"], ...] = ()
    """A struct's fields, or a list's one element."""
    forms: frozenset[str] = frozenset()
    """On Spark, the types and collations of its values so far, where those bear on ids."""


def integer_type(name: str, bits: int, *, signed: bool = True) -> StoredType:
    least = -(2 ** (bits - 1)) if signed else 0
    return StoredType(name, "integer", least, least + 2**bits - 1, 0)


def decimal_type(name: str, precision: int, scale: int) -> StoredType:
    most = (10**precision - 1) / Fraction(10) ** scale
    return StoredType(f"{name}({precision},{scale})", "decimal", -most, most, scale)


def float_type(name: str, bits: int) -> StoredType:
    most, scale = (3.4e38, 38) if bits == 32 else (1.7e308, 307)
    return StoredType(name, "float", -most, most, scale)


def list_type(element: StoredType) -> StoredType:
    return StoredType(f"{element.name}[]", "list", parts=(("", element),))


def struct_type(fields: list[tuple[str, StoredType]]) -> StoredType:
    listed = ", ".join(f"{name} {type.name}" for name, type in fields)
    return StoredType(f"struct({listed})", "struct", parts=tuple(fields))


_ZONED = "TIMESTAMP WITH TIME ZONE"
# Every engine has dates beyond its last timestamp. DuckDB and PostgreSQL work in UTC, but a view of
# Spark's keeps the time zone in which it was made.
_ALSO_SAFE: Mapping[str, set[tuple[str, str]]] = {
    "duckdb": {
        *product(("TIMESTAMP_NS", "TIMESTAMP", _ZONED), ("TIMESTAMP", _ZONED, "DATE")),
        ("TIME WITH TIME ZONE", "TIME"),
    },
    "postgres": {
        *product(("timestamp", "timestamptz"), ("timestamp", "timestamptz", "date")),
        ("time", "timetz"),
        ("int2", "oid"),
        ("int4", "oid"),
        ("cidr", "inet"),
        ("bit", "varbit"),
    },
    "spark": {("double", "float"), ("timestamp", "date"), ("timestamp_ntz", "date")},
}
# DuckDB's types with values beyond the calendar that prints them.
UNPRINTABLE = ("TIMESTAMP_S", "TIMESTAMP_MS")


def always_converts(source: StoredType, target: StoredType, dialect: str) -> bool:
    """Whether the engine's built-in cast succeeds on every value of `source`.

    >>> always_converts(integer_type("int", 32), decimal_type("decimal", 12, 2), "spark")
    True
    >>> always_converts(integer_type("int", 32), decimal_type("decimal", 38, 30), "spark")
    False
    """
    if source.name == target.name or (source.name, target.name) in _ALSO_SAFE[dialect]:
        return True
    match source.family, target.family:
        case "null", _:
            return True
        case _, "text":
            parts = (always_converts(part, target, dialect) for _, part in source.parts)
            return source.name not in UNPRINTABLE and all(parts)
        case ("list", "list") | ("struct", "struct"):
            return [name for name, _ in source.parts] == [name for name, _ in target.parts] and all(
                always_converts(part, other, dialect)
                for (_, part), (_, other) in zip(source.parts, target.parts, strict=True)
            )
        case "boolean" | "integer" | "decimal" | "float", "other" if dialect == "duckdb":
            return target.name == "JSON" or (source.family, target.name) == ("integer", "BIGNUM")
        case "boolean", _:
            return target.family in _NUMBERS and target.most >= 1
        case _, "boolean":
            return source.family in _NUMBERS
        case ("integer", "integer" | "decimal") | ("decimal", "decimal"):
            return _fits(source, target)
        case "integer" | "decimal" | "float", "float":
            return source.scale <= target.scale and _fits(source, target)
    return False


def _fits(source: StoredType, target: StoredType) -> bool:
    if source.scale > target.scale:
        # Rounding can carry into one more digit.
        return target.least < source.least - 1 and source.most + 1 < target.most
    return target.least <= source.least and source.most <= target.most
