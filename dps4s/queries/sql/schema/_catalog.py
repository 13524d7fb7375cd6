"""The declared tables, with one type for each column.

No private row is read, except by the engine, to guess a text file's unpinned form.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dps4s._errors import PolicyError, QueryError
from dps4s.queries._names import NameMap, fold, suggestion
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import ColumnPolicy, TablePolicy
from dps4s.queries.sql.ir._casts import constant
from dps4s.queries.sql.ir._render import Renderer
from dps4s.queries.sql.ir._tree import (
    DATE,
    DECIMAL,
    INTEGER,
    NUMBERS,
    TEXT,
    TIMESTAMP,
    Block,
    Column,
    Source,
    Spelling,
    Untyped,
    is_public,
)
from dps4s.queries.sql.schema._id_rule import Place
from dps4s.queries.sql.schema._ids import Ids


@dataclass(frozen=True)
class _Typing:
    type: ColumnType
    untyped: tuple[Untyped, ...] | None = None
    spelling: Spelling | None = None


class Catalog:
    """The schema, as one query sees it.

    Columns that identify the same users, or the same rows on the way to them, are read by one
    rule that no query can change. Any other untyped column takes its type from its use.
    """

    def __init__(self, policy: Policy, engine: Engine) -> None:
        self.policy = policy
        self.engine = engine
        self.guard = guard_for(engine.dialect)
        self._stored: dict[str, NameMap[ColumnType | None]] = {}
        self._typings: dict[Place, _Typing] = {}
        self._fetched: dict[str, list[tuple[Any, ...]]] = {}
        self._ids = Ids(policy, engine, self._stored_type)

    def table(self, name: str) -> TablePolicy:
        if name not in self.policy.tables:
            hint = suggestion(name, self.policy.tables)
            raise QueryError(f"the table {name} is not declared in the policy{hint}")
        return self.policy.tables[name]

    def column_names(self, table: TablePolicy) -> list[str]:
        return list(self._columns(table.name))

    def column(self, source: Source, name: str) -> Column:
        table = source.relation
        assert isinstance(table, TablePolicy)
        self._stored_type((table.name, name))
        name = self._columns(table.name).spelling(name)
        if (table.name, name) not in self._typings:
            self._typings[table.name, name] = self._typing(table, name)
        typing = self._typings[table.name, name]
        return Column(source, name, typing.type, typing.untyped, typing.spelling)

    def columns(self, source: Source, names: Sequence[str]) -> tuple[Column, ...]:
        return tuple(self.column(source, name) for name in names)

    def declared(self, column: Column) -> list[ColumnPolicy]:
        """What the policy says of a column, and then of the columns that it references."""
        table = column.source.relation
        own = table.columns.get(column.name) if isinstance(table, TablePolicy) else None
        further = (each for other in self.referenced(column) for each in self.declared(other))
        return [*([own] if own else []), *further]

    def referenced(self, column: Column) -> list[Column]:
        """The columns that a column references, each in a new use of its table."""
        table = column.source.relation
        if not isinstance(table, TablePolicy) or table.public:
            return []
        return [
            self.column(Source(self.policy.tables[key.references]), other)
            for key in table.foreign_keys
            for own, other in zip(key.columns, key.referenced_columns, strict=True)
            if fold(own) == fold(column.name)
        ]

    def settle_types(self) -> bool:
        """Give untyped columns the types that their uses ask for, and say whether any changed."""
        untyped = {place: t.untyped[0] for place, t in self._typings.items() if t.untyped}
        used = {place: column.uses for place, column in untyped.items() if column.uses}
        for place, uses in used.items():
            uses = uses - {DATE} if TIMESTAMP in uses else uses
            # A column with several uses stays text, and is converted for each.
            self._typings[place] = (
                _Typing(next(iter(uses))) if len(uses) == 1 else _Typing(TEXT, ())
            )
        unsettled = [column.name for column in untyped.values() if column.needs_type]
        if unsettled and not used:
            table, _, name = unsettled[0].partition(".")
            raise QueryError(
                f"the type of {unsettled[0]} is not known, and the answer depends on it: add "
                f'columns.{name} = {{ type = "..." }} to [tables.{table}], or use a CAST'
            )
        for column in untyped.values():
            column.needs_type = False
        return bool(used)

    def render(self, branches: Sequence[Block], names: Sequence[str] | None = None) -> str:
        return Renderer(self.guard, self.read).union(branches, names)

    def read(self, source: Source, types: Mapping[str, ColumnType]) -> str:
        assert isinstance(source.relation, TablePolicy)
        return self.relation(source.relation.name, types)

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        """As `Engine.relation`. An id in the type that `column` gives it is read by its rule."""
        return self._ids.relation(self.policy.tables[table].name, types)

    def fetch_public(self, block: Block, *, limit: int) -> list[tuple[Any, ...]]:
        """At most `limit` rows of a block. This is the planner's one way to read anything."""
        if not is_public(block):
            raise AssertionError("planning must read no private row")
        sql = f"{self.render([block])} LIMIT {limit}"
        if sql not in self._fetched:
            self._fetched[sql] = self.engine.fetch_public(sql)
        return self._fetched[sql]

    def is_unique(self, columns: Sequence[Column]) -> bool:
        """Whether the source itself keeps these columns of one table from repeating."""
        table = columns[0].source.relation
        assert isinstance(table, TablePolicy)
        # Values that differ as they are stored may be equal in another type, or once folded.
        names = {
            fold(column.name)
            for column in columns
            if column.type == self._stored_type((table.name, column.name))
            and self._ids.is_plain(table.name, column.name)
        }
        return any(set(map(fold, key)) <= names for key in self.engine.unique_keys(table.name))

    def _columns(self, table: str) -> NameMap[ColumnType | None]:
        if table not in self._stored:
            self._stored[table] = NameMap(self.engine.columns(table))
        return self._stored[table]

    def _stored_type(self, place: Place) -> ColumnType | None:
        table, name = place
        columns = self._columns(table)
        if name not in columns:
            hint = suggestion(name, columns)
            raise PolicyError(f"the policy names {table}.{name}, which does not exist{hint}")
        type = columns[name]
        return type if type is None or type.kind == "decimal" else ColumnType(type.kind)

    def _typing(self, table: TablePolicy, name: str) -> _Typing:
        stored = self._stored_type((table.name, name))
        if reading := self._ids.reading(table.name, name):
            type = reading.rule.type
            return _Typing(type, () if type == TEXT != stored else None, reading)
        if stored:
            return _Typing(stored)
        for other in self.referenced(Column(Source(table), name, TEXT)):
            return _Typing(other.type)
        declared = table.columns.get(name)
        examples = [*(declared.values or ()), *(declared.range or ())] if declared else []
        if types := {constant(example).type for example in examples if example is not None}:
            whole = types == {INTEGER} and declared and declared.values
            if all(type.kind in NUMBERS for type in types) and not whole:
                return _Typing(DECIMAL)
            return _Typing(TIMESTAMP if TIMESTAMP in types else types.pop())
        return _Typing(TEXT, (Untyped(f"{table.name}.{name}"),))
