"""Where the foreign keys of some tables lead."""

from collections.abc import Iterable

from dps4s.queries._names import NameMap
from dps4s.queries.curation._survey import DraftTable


def reaching(tables: NameMap[DraftTable], goals: Iterable[str]) -> list[str]:
    """The goals, and the tables from which keys lead to one, the nearest first."""
    found = list(goals)
    for target in found:
        for name, table in tables.items():
            if name not in found and any(key.references == target for key in table.foreign_keys):
                found.append(name)
    return found


def reaching_users(tables: NameMap[DraftTable]) -> list[str]:
    return reaching(tables, (name for name, t in tables.items() if t.private or t.users))


def leads_to(tables: NameMap[DraftTable], start: str, goal: str) -> bool:
    return start in reaching(tables, [goal])
