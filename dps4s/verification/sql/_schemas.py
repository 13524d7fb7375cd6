"""Small random schemas, with every shape of key that a policy can declare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from random import Random
from typing import Any, Literal, TypeAlias, get_args

from dps4s.verification.sql._ids import NUMBERS, IdType, Person, person
from dps4s.verification.sql._views import faithful_view

Storage: TypeAlias = Literal["frame", "csv", "parquet", "database"]

FIRST_DAY, LAST_DAY = date(2024, 1, 28), date(2024, 2, 3)
STATES = ("a", "B", "it's")
# Every table that is not public has these columns, beside some that the policy does not mention.
_DECLARED = {
    "qty": {"range": [0, 5], "include_null": True},
    "price": {"range": [-20, 100]},
    "order": {"values": STATES, "include_null": True},
    "day": {"range": [FIRST_DAY, LAST_DAY]},
    "region": {"include_null": True},
}
_PRIVATE_NAMES = ("account", "shop")
_OTHER_NAMES = ("sale", "item", "Visits", "group")
# The types in which other tables may hold an id of each type. pandas holds integers as floats once
# one is missing.
_OTHER_TYPES: Mapping[IdType, Sequence[IdType]] = {
    "integer": ("float", "float", "decimal", "digits"),
    "decimal": ("integer", "float"),
    "digits": ("integer",),
    "text": ("text",),
}
_USER_TYPES: Sequence[Sequence[IdType]] = (
    ("integer",),
    ("text",),
    ("text",),
    ("integer", "float", "decimal"),
    ("integer", "digits"),
)


@dataclass(frozen=True)
class Reference:
    """A foreign key to a table that is not public."""

    columns: tuple[str, ...]
    table: str
    referenced: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """`ids` has the type of each column that is a key, references one or names a user.

    In a database, a `definition` makes the table of its stored rows. The ids in a `rounded` column
    are floats in some table, where those that round alike cannot be told apart.
    """

    name: str
    private: bool
    key: tuple[str, ...]
    users: tuple[str, ...]
    references: tuple[Reference, ...]
    ids: Mapping[str, IdType]
    storage: Storage = "frame"
    definition: str = ""
    rounded: frozenset[str] = frozenset()

    def person(self, column: str, stored: Any) -> Person | None:
        """Whom an id in a column names."""
        who = person(stored, self.ids[column])
        return int(float(who)) if who is not None and column in self.rounded else who


Schema: TypeAlias = Mapping[str, Table]
"""The tables that are not public. Each comes after those that it references."""


def random_schema(random: Random, *, stored: bool = False) -> Schema:
    """Unless they may be `stored`, all the tables are frames."""
    names = [*_PRIVATE_NAMES[: random.choice([0, 1, 1, 2, 2, 2])]]
    names += _OTHER_NAMES[: random.randint(3, 4)]
    user_types = random.choice(_USER_TYPES)
    schema: dict[str, Table] = {}
    for name in names:
        table = _table(random, name, list(schema.values()), user_types)
        schema[name] = _stored(random, table) if stored else table
    return with_ids_settled(schema)


def with_ids_settled(schema: Schema) -> Schema:
    """Say of each column of ids what follows from all the columns that hold the same ids."""
    origins: dict[tuple[str, str], object] = {}
    for table in schema.values():
        origins |= {(table.name, column): (table.name, column) for column in table.ids}
        origins |= {(table.name, column): "users" for column in table.users}
        for key in table.references:
            for own, other in zip(key.columns, key.referenced, strict=True):
                origins[table.name, own] = origins[key.table, other]

    def settled(table: Table) -> Table:
        ids, rounded = dict(table.ids), set()
        for column, type in table.ids.items():
            same = [place for place, o in origins.items() if o == origins[table.name, column]]
            types = {schema[name].ids[other] for name, other in same}
            if types.isdisjoint(NUMBERS):
                in_csv = any(schema[name].storage == "csv" for name, _ in same)
                ids[column] = "trimmed" if in_csv else "text"
            elif type not in NUMBERS:
                ids[column] = "digits"
            rounded |= {column} if "float" in types else set()
        return replace(table, ids=ids, rounded=frozenset(rounded))

    return {name: settled(table) for name, table in schema.items()}


def _stored(random: Random, table: Table) -> Table:
    storage = random.choice(get_args(Storage))
    is_view = storage == "database" and random.random() < 0.7
    return replace(table, storage=storage, definition=faithful_view(random) if is_view else "")


def _id_type(random: Random) -> IdType:
    return random.choices(list(_OTHER_TYPES), [10, 1, 1, 7])[0]


def _table(
    random: Random, name: str, earlier: Sequence[Table], user_types: Sequence[IdType]
) -> Table:
    private = name in _PRIVATE_NAMES
    n_references = random.choice([0, 0, 1] if private else [0, 1, 1, 1, 1, 2, 2]) if earlier else 0
    n_users = random.choice([0] * 7 + [1] if private or n_references else [1, 2])
    users = ("sender", "recipient")[:n_users]
    ids: dict[str, IdType] = {"id": _id_type(random), "code": "integer"}
    ids |= {column: random.choice(user_types) for column in users}

    references, retyped = [], set()
    for prefix in ("first", "second")[:n_references]:
        # Leaning towards the latest table makes chains.
        target = random.choice([*earlier, earlier[-1]])
        referenced = ("code",) if random.random() < 0.15 else target.key
        columns = tuple(f"{prefix}_{column}" for column in referenced)
        for column, other in zip(columns, referenced, strict=True):
            type = target.ids[other]
            ids[column] = random.choice(_OTHER_TYPES[type]) if random.random() < 0.3 else type
            retyped |= {column} if ids[column] != type else set()
        references.append(Reference(columns, target.name, referenced))

    keys = [("id",), ("id",), ("id", "part")]
    if references and retyped.isdisjoint(references[0].columns):
        keys.append((*references[0].columns, "id"))
    key = random.choice(keys)
    if "part" in key:
        ids["part"] = _id_type(random)
    return Table(name, private, key, users, tuple(references), ids)


def policy_of(schema: Schema) -> dict[str, Any]:
    """The policy, with no source. The table `region` is public."""
    tables: dict[str, Any] = {"region": {"public": True, "key": ["id"]}}
    for table in schema.values():
        keys = [
            {"columns": key.columns, "references": key.table, "referenced_columns": key.referenced}
            for key in table.references
        ]
        tables[table.name] = {
            "key": table.key,
            "private": table.private,
            "foreign_keys": [*keys, {"columns": ["region"], "references": "region"}],
            "columns": _DECLARED,
        } | ({"users": table.users} if table.users else {})
    return {"tables": tables}


def describe(table: Table) -> str:
    words = [f"{'private, ' if table.private else ''}key ({', '.join(table.key)})"]
    words += [f"{column} names a user" for column in table.users]
    words += [
        f"({', '.join(key.columns)}) references {key.table} ({', '.join(key.referenced)})"
        for key in table.references
    ]
    words += [] if table.storage == "frame" else [f"in a {table.storage} file"]
    words += [table.definition.format(name=table.name, raw="raw")] if table.definition else []
    return f"{table.name}: {'; '.join(words)}"
