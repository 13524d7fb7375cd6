"""Declared foreign keys whose target is missing or cannot be read. It may list the users."""

from collections.abc import Collection

from dps4s.queries._names import fold
from dps4s.queries.curation._paths import reaching
from dps4s.queries.curation._survey import Catalogue, DraftTable
from dps4s.queries.policy._records import ForeignKey


def name_lost_users(catalogue: Catalogue, private: str) -> bool:
    """Make users of the keys to a table that is private but lost. Say whether there were any."""
    found = False
    for table in catalogue.tables.values():
        for key in [key for key in table.lost_keys if fold(key.references) == fold(private)]:
            table.lost_keys.remove(key)
            table.remarks.append(f"{_described(key)}, so {_make_users(table, key)}.")
            found = True
    return found


def protect_lost_keys(catalogue: Catalogue) -> bool:
    """A user is a key value, so those of a lost table need no table. Say if there were any."""
    found = False
    for table in catalogue.tables.values():
        for key in table.lost_keys:
            table.doubts.append(
                f"{_described(key)}, so {_make_users(table, key)}. That is too little if one "
                f"person has several rows of {key.references}, and too much if it is public: "
                "make it readable, and draft again."
            )
            found = True
    return found


def withhold_unreachable(catalogue: Catalogue, private: Collection[str]) -> list[str]:
    """Strip the tables whose way to a user passes through a lost one, so that none is queried.

    They cannot say who owns a row, and any other owner that they listed would hide that one.
    """
    tables = catalogue.tables
    owners = [*private, *(name for name, table in tables.items() if table.private or table.users)]
    leading = catalogue.declared.leading_to(reaching(tables, owners))
    through = {
        name: key.references
        for name, table in tables.items()
        for key in table.lost_keys
        if fold(key.references) in leading and key.references not in tables and not table.private
    }
    withheld = [name for name in reaching(tables, through) if not tables[name].private]
    for name in withheld:
        table = tables[name]
        table.foreign_keys, table.lost_keys, table.users = [], [], []
        table.doubts = [
            f"Its rows reach users through {' or '.join(dict.fromkeys(through.values()))}, which "
            "cannot be read. It has no keys here, so that it cannot be queried: grant SELECT, "
            "and draft again."
        ]
    return withheld


def _described(key: ForeignKey) -> str:
    return (
        f"Its key ({', '.join(key.columns)}) references {key.references}, which is missing or "
        "cannot be read"
    )


def _make_users(table: DraftTable, key: ForeignKey) -> str:
    # Rows that share a key of several columns share its last, so that protects them together.
    column = key.columns[-1]
    if column not in table.users:
        table.users.append(column)
    return f"each value of {column} is taken for a user"
