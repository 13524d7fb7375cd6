"""The curator's public declarations: where the data is, who the users are, and what may be spent.

The records here are only built by `_reader`, which checks them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, TypeAlias

from dps4s.queries._names import NameMap
from dps4s.queries._types import ColumnType

Bound: TypeAlias = int | float | date
Value: TypeAlias = str | bool | Bound | None
DateOrder: TypeAlias = Literal["ymd", "dmy", "mdy"]

SEPARATORS = (",", ";", "\t", "|", ":", " ")
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "\\N")


@dataclass(frozen=True)
class SourcePolicy:
    """A file or folder, a server, or neither when tables are passed to `connect`.

    A `path` with a scheme, such as `s3a://`, is kept in `remote`. Only Spark can read it.
    """

    path: Path | None = None
    url: str | None = field(default=None, repr=False)  # It may hold a password.
    remote: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class FileForm:
    """How a text file is written. Whatever is None is guessed from the start of the file."""

    encoding: str | None = None
    separator: str | None = None
    skip_lines: int | None = None
    header: bool | None = None
    decimal_mark: str | None = None
    date_order: DateOrder | None = None
    missing: tuple[str, ...] | None = None
    multiline: bool | None = None


@dataclass(frozen=True)
class ColumnPolicy:
    """With `include_null`, NULL is a group too, and `values`, if there are any, holds None."""

    name: str
    type: ColumnType | None = None
    range: tuple[Bound, Bound] | None = None
    values: tuple[Value, ...] | None = None
    include_null: bool = False


@dataclass(frozen=True)
class ForeignKey:
    """`references` is spelt as its table is declared."""

    columns: tuple[str, ...]
    references: str
    referenced_columns: tuple[str, ...]


@dataclass(frozen=True)
class TablePolicy:
    """One table. The `users` columns of all tables hold ids of one kind of user."""

    name: str
    key: tuple[str, ...] = ()
    private: bool = False
    public: bool = False
    users: tuple[str, ...] = ()
    foreign_keys: tuple[ForeignKey, ...] = ()
    columns: NameMap[ColumnPolicy] = field(default_factory=NameMap)
    file: Path | None = None
    form: FileForm = FileForm()


@dataclass(frozen=True)
class SolverPolicy:
    """The backends for the two programs, and options by the name of a backend."""

    lp: str | None = None
    cone: str | None = None
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Budget:
    """What all releases together may spend. `max_units` is the curator's own word for `Δ`."""

    epsilon: Decimal
    delta: Decimal
    ledger: Path
    max_units: int | None = None
    composition: Literal["sum", "renyi"] = "sum"
