"""Drafting a policy from a source and the names of its private tables."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dps4s._errors import InputError
from dps4s.queries._names import NameMap, suggestion
from dps4s.queries._types import ColumnType
from dps4s.queries.curation._contents import Contents, one_reading
from dps4s.queries.curation._keys import KeyGuesser
from dps4s.queries.curation._lost_keys import (
    name_lost_users,
    protect_lost_keys,
    withhold_unreachable,
)
from dps4s.queries.curation._paths import reaching, reaching_users
from dps4s.queries.curation._survey import Catalogue, DraftTable, read_catalogue
from dps4s.queries.curation._toml import policy_text
from dps4s.queries.engines import open_engine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import MISSING


@dataclass(frozen=True)
class Draft:
    """The policy as TOML, the tables that it takes to be public, and those with a TO DO."""

    text: str
    public: tuple[str, ...]
    doubtful: tuple[str, ...]


def draft_policy(
    source: str, *, private: Sequence[str], users: Sequence[str] = (), folder: Path | None = None
) -> Draft:
    """Draft a policy, to be saved in `folder`. `users` lists columns as `TABLE.COLUMN`.

    This reads private rows to guess keys and types, but copies no value or range from any.
    """
    if not private and not users:
        raise InputError("name the users: --private TABLE, or --users TABLE.COLUMN")
    catalogue = read_catalogue(source)
    for name in private:
        if name in catalogue.tables or not name_lost_users(catalogue, name):
            _find(catalogue, name).private = True
    for name in users:
        _mark_users(catalogue, name)
    with closing(open_engine(_all_public(catalogue))) as engine, one_reading(engine):
        guesser = KeyGuesser(catalogue.tables, engine)
        guesser.guess()
        withheld = withhold_unreachable(catalogue, private)
        if protect_lost_keys(catalogue):
            guesser.guess_owners(skipping=withheld)
        guesser.note_doubts(skipping=withheld)
        for table in catalogue.tables.values():
            _confirm_id_types(table)
        _align_key_types(catalogue.tables, guesser.contents)
    tables = catalogue.tables
    doubtful = tuple(name for name, table in tables.items() if table.doubts)
    kept = reaching(tables, dict.fromkeys([*reaching_users(tables), *doubtful]))
    _break_cycles(tables, kept)
    public = tuple(name for name in tables if name not in kept)
    return Draft(policy_text(catalogue, public, folder), public, doubtful)


def _find(catalogue: Catalogue, name: str) -> DraftTable:
    tables = catalogue.tables
    if name not in tables:
        hint = suggestion(name, tables) or f"; it has {', '.join(tables) or 'none'}"
        skipped = "".join(f"; {reason}" for reason in catalogue.skipped)
        raise InputError(f"the source has no table {name}{hint}{skipped}")
    return tables[name]


def _mark_users(catalogue: Catalogue, name: str) -> None:
    table_name, dot, column = name.rpartition(".")
    if not dot:
        raise InputError(f"--users needs TABLE.COLUMN, not {name}")
    table = _find(catalogue, table_name)
    columns = NameMap(table.columns)
    if column not in columns:
        raise InputError(f"{table.name} has no column {column}{suggestion(column, columns)}")
    if columns.spelling(column) not in table.users:
        table.users.append(columns.spelling(column))


def _all_public(catalogue: Catalogue) -> Policy:
    tables: dict[str, Any] = {
        name: {
            "public": True,
            "file": table.file,
            # NA may be the code in a key.
            "form": {"decimal_mark": ".", "missing": [*set(MISSING) - {"NA"}], **table.form},
            "columns": {column: {"type": "text"} for column in table.guessed_types},
        }
        for name, table in catalogue.tables.items()
    }
    return Policy.from_dict({"source": catalogue.source, "tables": tables})


def _confirm_id_types(table: DraftTable) -> None:
    """An id that does not parse would be NULL, and hide an owner. So every id has to."""
    referring = [column for key in table.foreign_keys for column in key.columns]
    ids = list({*table.key, *table.users, *referring})
    if table.text and ids:
        table.columns.update(zip(ids, table.text.infer(ids), strict=True))


def _align_key_types(tables: NameMap[DraftTable], contents: Contents) -> None:
    """Give the two ends of a key one type, where it was guessed. Text keeps every id apart."""

    def is_respelt(table: DraftTable, column: str, target: DraftTable, referenced: str) -> bool:
        """As text, 007 would not be the user 7. A query reads it as the number that it is."""
        kinds = table.columns[column].kind, target.columns[referenced].kind
        return kinds == ("text", "integer") and contents.has_only_numbers((table.name, column))

    links = [
        [(table, column), (tables[key.references], referenced)]
        for table in tables.values()
        for key in table.foreign_keys
        for column, referenced in zip(key.columns, key.referenced_columns, strict=True)
        if not is_respelt(table, column, tables[key.references], referenced)
    ]
    links.append([(table, column) for table in tables.values() for column in table.users])
    # A change at one end can call for another further along a chain of keys.
    for ends in links * len(tables):
        types = [NameMap(table.columns).get(column) for table, column in ends]
        common = ColumnType("text") if ColumnType("text") in types else (types or [None])[-1]
        for table, column in ends:
            if common and column in table.guessed_types:
                table.columns[column] = common


def _break_cycles(tables: NameMap[DraftTable], protected: list[str]) -> None:
    """Keep the keys that lead towards users first, so that every table still reaches one."""
    kept: dict[str, set[str]] = {name: set() for name in protected}

    def reaches(start: str, goal: str) -> bool:
        return start == goal or any(reaches(step, goal) for step in kept[start])

    keys = [(n, key) for n in protected for key in tables[n].foreign_keys if key.references in kept]
    keys.sort(key=lambda pair: protected.index(pair[1].references) >= protected.index(pair[0]))
    for name, key in keys:
        if reaches(key.references, name):
            tables[name].foreign_keys.remove(key)
            tables[name].remarks.append(
                f"The key ({', '.join(key.columns)}) to {key.references} would close a cycle, so "
                "it is left out: the users that it leads to do not own these rows."
            )
        else:
            kept[name].add(key.references)
