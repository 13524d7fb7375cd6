"""What it means to delete a user. This shares no code with the planner, which it is held against.

A user is a key value: that of a private table, or an id in a `users` column. Deleting one removes
the rows that name them, and then each row with a foreign key that matches a removed row.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from dps4s.verification.sql._schemas import Schema, Table

Row: TypeAlias = Mapping[str, Any]
Rows: TypeAlias = Mapping[str, Sequence[Row]]
"""The rows of each table of a schema."""


class User(NamedTuple):
    """`table` is None for the users who have none."""

    table: str | None
    key: tuple[Any, ...]

    def __str__(self) -> str:
        return f"{self.table or 'user'} {', '.join(map(repr, self.key))}"


def key_of(table: Table, row: Row, columns: Sequence[str]) -> tuple[Any, ...] | None:
    """Nothing matches a key with a part that names nobody."""
    key = tuple(table.person(column, row[column]) for column in columns)
    return None if None in key else key


def named_users(schema: Schema, table: Table, row: Row) -> Iterator[User]:
    """A key to a private table names a user even if it dangles."""
    ways: list[tuple[str | None, Sequence[str]]] = [(None, [column]) for column in table.users]
    ways += [(table.name, table.key)] if table.private else []
    for reference in table.references:
        target = schema[reference.table]
        if target.private and reference.referenced == target.key:
            ways.append((target.name, reference.columns))
    for kind, columns in ways:
        if (key := key_of(table, row, columns)) is not None:
            yield User(kind, key)


def user_with(schema: Schema, kind: str | None, key: Sequence[Any]) -> User:
    """The user whose key this is. A part that names nobody is None."""
    if kind is None:
        columns = [(table, column) for table in schema.values() for column in table.users][:1]
    else:
        columns = [(schema[kind], column) for column in schema[kind].key]
    parts = zip(columns, key, strict=True)
    return User(kind, tuple(table.person(column, part) for (table, column), part in parts))


def _reaching(schema: Schema, rows: Rows, is_meant: Callable[[User], bool]) -> Rows:
    """The rows that reach any of some users."""
    found: dict[str, list[Row]] = {}
    for table in schema.values():
        matched = {
            key: {key_of(schema[key.table], row, key.referenced) for row in found[key.table]}
            - {None}
            for key in table.references
        }
        found[table.name] = [
            row
            for row in rows[table.name]
            if any(map(is_meant, named_users(schema, table, row)))
            or any(key_of(table, row, key.columns) in keys for key, keys in matched.items())
        ]
    return found


def owned(schema: Schema, rows: Rows) -> Rows:
    """The rows that reach some user."""
    return _reaching(schema, rows, lambda user: True)


def without(schema: Schema, rows: Rows, user: User | None) -> Rows:
    """The rows that are left when a user is deleted. With None, only the public tables are."""
    gone = rows if user is None else _reaching(schema, rows, user.__eq__)
    ids = {id(row) for table in gone.values() for row in table}
    return {name: [row for row in table if id(row) not in ids] for name, table in rows.items()}
