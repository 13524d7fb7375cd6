"""What the planner and the session need of a database."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from dps4s._data.layout import Layout
from dps4s._data.sample import UnitSource
from dps4s.queries._types import ColumnType


@dataclass(frozen=True)
class UnitQuery:
    """A guarded SELECT, in the engine's dialect, with one row for each unit.

    Its columns are:

    - `o{i}_{k}`: part `k` of the key of the owner in column `i`. The owner is absent if any part
      is NULL. `owner_kinds[i]` names the kind of user (their table, say) and gives the number of
      parts. Columns of one kind have equal types, and may hold the same user.
    - `grp`, if there are several groups: an integer in `[0, layout.n_groups)`.
    - `w`, unless the grid is `COUNT_GRID`: a finite double that is not NULL. The engine clamps it
      and puts it on the grid.
    """

    sql: str
    owner_kinds: tuple[tuple[str, int], ...]
    layout: Layout


class EngineUnits(UnitSource, Protocol):
    """Units that an engine samples and reduces."""

    def in_memory(self) -> UnitSource:
        """Fetch every unit, in a fixed order, for a curator who will sample them many times."""


class Engine(Protocol):
    """A read-only source of the tables that a policy declares."""

    @property
    def dialect(self) -> str:
        """`duckdb`, `postgres` or `spark`."""

    def columns(self, table: str) -> Mapping[str, ColumnType | None]:
        """A declared table's columns, as the source spells them.

        Reads no private row, except to guess a text file's unpinned form.

        The type is None where the source stores none and the policy declares none, as in a
        private CSV file. A column of a type that dps4s cannot use has the type `other`.
        """

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        """SQL, fit to follow FROM and take an alias, for these columns of a declared table.

        They have the engine's types for `types`, and text compares byte for byte. A cell that
        does not convert is NULL, and no cell can raise an error. Reads no private row, except to
        guess a text file's unpinned form.
        """

    def unique_keys(self, table: str) -> Collection[frozenset[str]]:
        """The sets of columns that the source keeps unique, in the types that `columns` gives."""

    def snapshot(self) -> AbstractContextManager[None]:
        """A block in which all reads see the same data. Blocks may nest."""

    def fetch_public(self, sql: str) -> list[tuple[Any, ...]]:
        """Run a SELECT that reads no private table. Errors may quote the engine."""

    def validate(self, sql: str) -> None:
        """Bind a SELECT without reading a private row, so that it fails before it is charged."""

    def fetch_private(self, sql: str) -> list[tuple[Any, ...]]:
        """Run a SELECT on private tables. Any error is an `EngineError` that quotes nothing."""

    def units(self, query: UnitQuery) -> EngineUnits:
        """The units of `query`, which are not read until they are sampled."""

    def close(self) -> None:
        """Free the source."""
