"""The id columns of a policy. Whatever reads a table through here reads its ids by one rule."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

from dps4s._errors import PolicyError
from dps4s.queries._names import NameMap, fold
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.sql.ir._tree import TEXT
from dps4s.queries.sql.schema._id_reading import IdReading
from dps4s.queries.sql.schema._id_rule import IdColumn, Place, id_classes, id_rule
from dps4s.queries.sql.schema._id_storage import Storage, storages


class Ids:
    """`type_of` gives a column's declared or stored type. Nothing here reads a row."""

    def __init__(
        self, policy: Policy, engine: Engine, type_of: Callable[[Place], ColumnType | None]
    ) -> None:
        self._policy, self._engine, self._type_of = policy, engine, type_of
        self._classes = id_classes(policy)
        self._described = cache(self._describe)
        self._readings: dict[frozenset[Place], IdReading] = {}

    def reading(self, table: str, name: str) -> IdReading | None:
        """How a column is read, if it holds ids."""
        members = self._classes.classes.get((table, fold(name)))
        if members is None:
            return None
        if members not in self._readings:
            columns = [each for place in sorted(members) for each in self._variants(*place)]
            rule = id_rule(columns, self._engine.dialect)
            self._readings[members] = IdReading(rule, self._engine)
        return self._readings[members]

    def is_plain(self, table: str, name: str) -> bool:
        """Whether the rule leaves a column as the engine reads it."""
        reading = self.reading(table, name)
        return reading is None or reading.is_plain(self._column(table, name))

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        """As `Engine.relation`, with the rule applied to the ids that are wanted in its type."""
        guard = guard_for(self._engine.dialect)
        wanted, ids = dict(types), {}
        for name, type in types.items():
            reading = self.reading(table, name)
            if reading is None or type != reading.rule.type or self.is_plain(table, name):
                continue
            column, again = self._column(table, name), name
            wanted[name] = reading.source_type(column)
            if reading.needs_text(column):
                wanted[again := self._second_name(table, name)] = TEXT
            value, text = (f"r.{guard.quote(each)}" for each in (name, again))
            ids[name] = reading.column_sql(guard, column, value, text)
        relation = self._engine.relation(table, wanted)
        if not ids:
            return relation
        columns = (f"{ids.get(n) or f'r.{guard.quote(n)}'} AS {guard.quote(n)}" for n in types)
        return f"(SELECT {', '.join(columns)} FROM {relation} AS r)"

    def _second_name(self, table: str, name: str) -> str:
        """Another spelling of a column's name, under which it can be read in a second type."""
        names = NameMap(self._engine.columns(table))
        if names.spelling(f" {name}") != names.spelling(name):
            raise PolicyError(f"the table {table} has two columns named like {name}: rename one")
        return f" {name}"

    def _column(self, table: str, name: str) -> IdColumn:
        first, *others = self._variants(table, name)
        return replace(first, storage=Storage("object", untyped=True)) if others else first

    def _variants(self, table: str, name: str) -> list[IdColumn]:
        """A column, once for each way in which it is stored."""
        place, type = (table, fold(name)), self._type_of((table, name))
        declared = self._policy.tables[table].columns.get(name)
        stored_as = self._described("stored_types", table).get(name)

        def collation(stored: Storage) -> str:
            is_text = stored.kind == "text" or stored.untyped
            return self._described("collations", table).get(name, "") if is_text else ""

        return [
            IdColumn(
                label=f"{table}.{name}",
                type=type,
                declared=bool(declared and declared.type),
                stored_as=stored_as,
                storage=stored,
                collation=collation(stored),
                referenced=place in self._classes.referenced,
                naming=place in self._classes.naming,
            )
            for stored in storages(stored_as, type)
        ]

    def _describe(self, what: str, table: str) -> NameMap[str]:
        """The built-in engines say more of their columns than the protocol asks."""
        method = getattr(self._engine, what, None)
        return NameMap(method(table) if method else {})
