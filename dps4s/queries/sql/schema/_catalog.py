"""The declared tables, with one type for each column.

No private row is read, except by the engine, to guess a text file's unpinned form.
"""

from collections.abc import Sequence

from dps4s._errors import PolicyError, QueryError
from dps4s.queries._names import NameMap, fold, suggestion
from dps4s.queries._types import ColumnType
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import ColumnPolicy, TablePolicy
from dps4s.queries.sql.ir._tree import TEXT, Column, Source
from dps4s.queries.sql.schema._id_rule import Place
from dps4s.queries.sql.schema._ids import Ids
from dps4s.queries.sql.schema._typings import Typing, from_policy


class Catalog:
    """The schema, as one query sees it.

    Columns that identify the same users, or the same rows on the way to them, are read by one
    rule that no query can change. Any other untyped column takes its type from its use.
    """

    def __init__(self, policy: Policy, engine: Engine) -> None:
        self.policy = policy
        self._engine = engine
        self._stored: dict[str, NameMap[ColumnType | None]] = {}
        self.typings: dict[Place, Typing] = {}
        self.ids = Ids(policy, engine, self._stored_type)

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
        if (table.name, name) not in self.typings:
            self.typings[table.name, name] = self._typing(table, name)
        typing = self.typings[table.name, name]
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

    def is_unique(self, columns: Sequence[Column]) -> bool:
        """Whether the source itself keeps these columns of one table from repeating."""
        table = columns[0].source.relation
        assert isinstance(table, TablePolicy)
        # Values that differ as they are stored may be equal in another type, or once folded.
        names = {
            fold(column.name)
            for column in columns
            if column.type == self._stored_type((table.name, column.name))
            and self.ids.is_plain(table.name, column.name)
        }
        return any(set(map(fold, key)) <= names for key in self._engine.unique_keys(table.name))

    def _columns(self, table: str) -> NameMap[ColumnType | None]:
        if table not in self._stored:
            self._stored[table] = NameMap(self._engine.columns(table))
        return self._stored[table]

    def _stored_type(self, place: Place) -> ColumnType | None:
        table, name = place
        columns = self._columns(table)
        if name not in columns:
            hint = suggestion(name, columns)
            raise PolicyError(f"the policy names {table}.{name}, which does not exist{hint}")
        type = columns[name]
        return type if type is None or type.kind == "decimal" else ColumnType(type.kind)

    def _typing(self, table: TablePolicy, name: str) -> Typing:
        stored = self._stored_type((table.name, name))
        if reading := self.ids.reading(table.name, name):
            type = reading.rule.type
            return Typing(type, () if type == TEXT != stored else None, reading)
        if stored:
            return Typing(stored)
        for other in self.referenced(Column(Source(table), name, TEXT)):
            return Typing(other.type)
        return from_policy(table, name)
