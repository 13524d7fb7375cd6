"""The curator's public declarations: where the data is, who the users are, and what may be spent.

The records here are only built by `_policy_reader`, which checks them.
"""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, TypeAlias

from dps4s.queries._names import NameMap, fold
from dps4s.queries._types import ColumnType

Bound: TypeAlias = int | float | date
Value: TypeAlias = str | bool | Bound | None
DateOrder: TypeAlias = Literal["ymd", "dmy", "mdy"]

SEPARATORS = (",", ";", "\t", "|", ":", " ")
MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "\\N")


@dataclass(frozen=True)
class Source:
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


@dataclass(frozen=True)
class Policy:
    """A checked policy. Get one from `load` or `from_dict`.

    >>> policy = Policy.from_dict({"tables": {"people": {"key": ["id"], "private": True}}})
    >>> policy.tables["People"].key
    ('id',)
    """

    source: Source
    tables: NameMap[TablePolicy]
    solver: SolverPolicy = field(default_factory=SolverPolicy)
    budget: Budget | None = None

    def named_columns(self, table: str) -> list[str]:
        """The columns of a table that the policy mentions anywhere."""
        declared = self.tables[table]
        names = [*declared.key, *declared.users, *declared.columns]
        names += [column for key in declared.foreign_keys for column in key.columns]
        for other in self.tables.values():
            for key in other.foreign_keys:
                names += key.referenced_columns if key.references == declared.name else ()
        return list({fold(name): name for name in names}.values())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Policy":
        """Read a TOML file. The paths in it are relative to its folder."""
        from dps4s.queries._policy_reader import load_policy

        return load_policy(Path(path))

    @classmethod
    def from_dict(
        cls, mapping: Mapping[str, Any], *, base: str | os.PathLike[str] = "."
    ) -> "Policy":
        """Build a policy from the keys of the TOML file. Its paths are relative to `base`.

        It warns if that leaves the ledger's place to the working directory.
        """
        from dps4s.queries._policy_reader import read_policy

        policy = read_policy(mapping, Path(base))
        if policy.budget:
            ledger = Path(base) / Path(mapping["budget"].get("ledger") or "").expanduser()
            if not ledger.is_absolute():
                warnings.warn(
                    f"the ledger is {policy.budget.ledger}, which follows the working directory, "
                    "so each folder has a fresh budget: give budget.ledger as a full path",
                    stacklevel=2,
                )
        return policy
