"""The foreign keys that a database declares. Reads no row."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from dps4s.queries._names import NameMap, fold
from dps4s.queries.engines import declared_keys
from dps4s.queries.engines._declarations import DeclaredTable
from dps4s.queries.files._databases import database_kind
from dps4s.queries.files._sqlite import SqliteFile
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._reader import POSTGRES_SCHEMES
from dps4s.queries.policy._records import ForeignKey


@dataclass(frozen=True)
class DeclaredKeys:
    """`keys` has the tables that can be read. `edges` pairs any table with each of its targets."""

    keys: NameMap[list[ForeignKey]] = field(default_factory=NameMap)
    edges: Collection[tuple[str, str]] = ()

    def leading_to(self, goals: Collection[str]) -> set[str]:
        """The folded names of the goals, and of the tables whose keys lead to one."""
        found = set(map(fold, goals))
        while more := {fold(own) for own, target in self.edges if fold(target) in found} - found:
            found |= more
        return found


def keys_of_source(policy: Policy) -> DeclaredKeys:
    """Files declare none, and Spark's are not read."""
    url, path = policy.source.url or "", policy.source.path
    if url.startswith(POSTGRES_SCHEMES):
        return engine_keys(url, declared_keys(url))
    kind = database_kind(path) if path else None
    if path and kind == "duckdb":
        return engine_keys(path, declared_keys(path))
    if path and kind == "sqlite":
        with closing(SqliteFile(path)) as file:
            return sqlite_keys(file)
    return DeclaredKeys()


def engine_keys(source: str | Path, tables: dict[str, DeclaredTable]) -> DeclaredKeys:
    keys = {
        name: [
            ForeignKey(k.columns, k.references, k.referenced_columns) for k in table.foreign_keys
        ]
        for name, table in tables.items()
    }
    if isinstance(source, Path):
        return _with_edges(keys)
    from dps4s.queries.engines.postgres._references import postgres_references

    return DeclaredKeys(NameMap(keys), postgres_references(source))


def sqlite_keys(file: SqliteFile) -> DeclaredKeys:
    names = [name for name, kind in file.kinds.items() if kind == "table"]
    return _with_edges({name: _sqlite_foreign_keys(file, name) for name in names})


def _with_edges(keys: dict[str, list[ForeignKey]]) -> DeclaredKeys:
    return DeclaredKeys(NameMap(keys), [(name, k.references) for name in keys for k in keys[name]])


def _sqlite_foreign_keys(file: SqliteFile, name: str) -> list[ForeignKey]:
    parts: dict[tuple[int, str], list[tuple[str, str | None]]] = {}
    for number, target, column, referenced in file.fetch(
        'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY id DESC, seq',
        name,
    ):
        parts.setdefault((number, target), []).append((column, referenced))
    return [
        ForeignKey(tuple(c for c, _ in pairs), target, tuple(r for _, r in pairs if r))
        for (_, target), pairs in parts.items()
    ]
