"""What a database says about its tables, and how that meets the policy."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from dps4s._errors import PolicyError
from dps4s.queries._names import NameMap, suggestion
from dps4s.queries._types import ColumnType
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import TablePolicy

_Entry = TypeVar("_Entry")

_FLOATS = "float[48]?|double"


@dataclass(frozen=True)
class DeclaredForeignKey:
    """A foreign key as its database declares it: `columns` match `referenced_columns` in turn."""

    columns: tuple[str, ...]
    references: str
    referenced_columns: tuple[str, ...]


@dataclass(frozen=True)
class DeclaredTable:
    """A table as its database declares it. `key` is empty if it has no primary key."""

    columns: dict[str, ColumnType]
    key: tuple[str, ...] = ()
    foreign_keys: tuple[DeclaredForeignKey, ...] = ()


def declared(policy: Policy, table: str) -> TablePolicy:
    return find_table(table, policy.tables, "the policy")


def find_table(name: str, tables: Mapping[str, _Entry], place: str) -> _Entry:
    """The entry of a declared table, however the source spells its name."""
    try:
        return NameMap(tables)[name]
    except KeyError:
        raise PolicyError(f"{place} has no table {name}{suggestion(name, tables)}") from None


def find_column(name: str, table: str, columns: NameMap[_Entry]) -> _Entry:
    if name not in columns:
        raise PolicyError(f"the table {table} has no column {name}{suggestion(name, columns)}")
    return columns[name]


def column_types(
    policy: Policy, table: str, stored: Mapping[str, ColumnType]
) -> dict[str, ColumnType]:
    """The types that the policy declares, or else the stored ones."""
    types, names = dict(stored), NameMap(stored)
    for name in policy.named_columns(table):
        find_column(name, table, names)
    for name, column in policy.tables[table].columns.items():
        kept = names[name]
        if column.type and not (column.type == ColumnType("decimal") and kept.kind == "decimal"):
            types[names.spelling(name)] = column.type
    return types


def lasting_keys(
    policy: Policy, table: str, stored: Mapping[str, ColumnType], keys: list[frozenset[str]]
) -> list[frozenset[str]]:
    """The unique keys that stay unique once read: a conversion or a rounding can merge values."""
    types = column_types(policy, table, stored)
    intact = {
        name
        for name, type in stored.items()
        if types[name] == type and type.kind in ("integer", "text", "date")
    }
    return [key for key in keys if key <= intact]


def with_earlier_types(name: str, type: ColumnType, earlier: Iterable[str]) -> str:
    """The name of a column's type, and those that shaped its values before a view cast them.

    A float has rounded them. The others have several spellings for one value, once it is text.

    >>> with_earlier_types("text", ColumnType("text"), ["int4", "numeric", "text"])
    'text | numeric'
    """
    shaping = f"{_FLOATS}|numeric|uuid|date|timestamp.*" if type.kind == "text" else _FLOATS
    others = {each for each in earlier if re.fullmatch(shaping, each)} - {name}
    return name if type.kind == "other" else " | ".join([name, *sorted(others)])
