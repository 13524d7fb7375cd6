"""The engine as the planner may use it: to write SQL for, and to read public rows from."""

from collections.abc import Mapping, Sequence
from typing import Any

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._render import Renderer
from dps4s.queries.sql.ir._tree import Block, Source, is_public
from dps4s.queries.sql.schema._catalog import Catalog


class Database:
    """One query's way to the engine. `catalog` describes the tables."""

    def __init__(self, policy: Policy, engine: Engine) -> None:
        self.catalog = Catalog(policy, engine)
        self.guard = guard_for(engine.dialect)
        self._engine = engine
        self._fetched: dict[str, list[tuple[Any, ...]]] = {}

    def render(self, branches: Sequence[Block], names: Sequence[str] | None = None) -> str:
        return Renderer(self.guard, self._read).union(branches, names)

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        """As `Engine.relation`. An id in the type that the catalog gives it is read by its rule."""
        return self.catalog.ids.relation(self.catalog.policy.tables[table].name, types)

    def fetch_public(self, block: Block, *, limit: int) -> list[tuple[Any, ...]]:
        """At most `limit` rows of a block. This is the planner's one way to read a table."""
        if not is_public(block):
            raise AssertionError("planning must read no private row")
        sql = f"{self.render([block])} LIMIT {limit}"
        if sql not in self._fetched:
            self._fetched[sql] = self._engine.fetch_public(sql)
        return self._fetched[sql]

    def _read(self, source: Source, types: Mapping[str, ColumnType]) -> str:
        assert isinstance(source.relation, TablePolicy)
        return self.relation(source.relation.name, types)
