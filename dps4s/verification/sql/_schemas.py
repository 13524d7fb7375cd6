"""Small random schemas, with every shape of key that a policy can declare."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from random import Random
from typing import Any, Literal, TypeAlias

IdType: TypeAlias = Literal["integer", "text", "float"]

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


@dataclass(frozen=True)
class Reference:
    """A foreign key to a table that is not public."""

    columns: tuple[str, ...]
    table: str
    referenced: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """`ids` has the type of each column that is a key, references one or names a user."""

    name: str
    private: bool
    key: tuple[str, ...]
    users: tuple[str, ...]
    references: tuple[Reference, ...]
    ids: Mapping[str, IdType]


Schema: TypeAlias = Mapping[str, Table]
"""The tables that are not public. Each comes after those that it references."""


def random_schema(random: Random) -> Schema:
    names = [*_PRIVATE_NAMES[: random.choice([0, 1, 1, 2, 2, 2])]]
    names += _OTHER_NAMES[: random.randint(3, 4)]
    user_type = _id_type(random)
    schema: dict[str, Table] = {}
    for name in names:
        schema[name] = _table(random, name, list(schema.values()), user_type)
    return schema


def _id_type(random: Random) -> IdType:
    return "text" if random.random() < 0.4 else "integer"


def _table(random: Random, name: str, earlier: Sequence[Table], user_type: IdType) -> Table:
    private = name in _PRIVATE_NAMES
    n_references = random.choice([0, 0, 1] if private else [0, 1, 1, 1, 1, 2, 2]) if earlier else 0
    n_users = random.choice([0] * 7 + [1] if private or n_references else [1, 2])
    users = ("sender", "recipient")[:n_users]
    ids: dict[str, IdType] = {"id": _id_type(random), "code": "integer"}
    ids |= dict.fromkeys(users, user_type)

    references = []
    for prefix in ("first", "second")[:n_references]:
        # Leaning towards the latest table makes chains.
        target = random.choice([*earlier, earlier[-1]])
        referenced = ("code",) if random.random() < 0.15 else target.key
        columns = tuple(f"{prefix}_{column}" for column in referenced)
        for column, other in zip(columns, referenced, strict=True):
            # pandas holds integers as floats once one is missing.
            as_float = target.ids[other] == "integer" and random.random() < 0.15
            ids[column] = "float" if as_float else target.ids[other]
        references.append(Reference(columns, target.name, referenced))

    keys = [("id",), ("id",), ("id", "part")]
    if references and all(ids[column] != "float" for column in references[0].columns):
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
    return f"{table.name}: {'; '.join(words)}"
