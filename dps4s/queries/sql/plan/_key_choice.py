"""Counting the users under each key that has no public domain, so that keys can be chosen.

The rows that are counted have one owner each, and each user is counted under one key, which their
own rows decide. So adding a user raises one count by one. A higher cap would raise the threshold
as fast as it could raise any count.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from dps4s._errors import QueryError
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._equalities import Determined
from dps4s.queries.sql.ir._tree import (
    Block,
    Column,
    Expr,
    Released,
    Source,
    free_columns,
    free_sources,
    is_public,
)
from dps4s.queries.sql.ownership._owners import Owned, complete, owner_columns
from dps4s.queries.sql.plan._domains import Factor, canonical
from dps4s.queries.sql.schema._catalog import Catalog
from dps4s.queries.sql.schema._database import Database

KEYS_PER_USER = 1


@dataclass(frozen=True)
class KeyChoice:
    """`sql` gives the keys at `positions` that occur, each followed by its number of users."""

    positions: tuple[int, ...]
    sql: str
    names: str
    advice: str


def key_choice(
    released: Released, factors: Sequence[Factor], database: Database
) -> KeyChoice | None:
    """For the keys that are in none of the public `factors`, if there are any."""
    branches, texts = released.grouping.branches, released.key_texts
    public = {position for factor in factors for position in factor.positions}
    positions = [position for position in released.grouping.keys or () if position not in public]
    if not positions:
        return None
    names = ", ".join(texts[position] for position in positions)
    advice = _advice(branches[0].outputs[positions[0]])
    candidates = [
        _with_one_owner(b.select(b.outputs[p] for p in positions), database.catalog)
        for b in branches
    ]
    owned = [each for each in candidates if each is not None]
    if len(owned) < len(branches):
        raise QueryError(
            f"GROUP BY {names} is refused: its groups are not public, and cannot be chosen "
            f"privately from rows that have several owners; {advice}"
        )
    if all(map(_is_per_user, owned)):
        raise QueryError(
            f"GROUP BY {names} is refused: each group would hold one user's rows, which noise "
            "must hide; group by something that many users share"
        )
    _, owners = owner_columns(owned)
    blocks = [
        each.block.select((*own, *map(canonical, each.block.outputs)))
        for each, own in zip(owned, owners, strict=True)
    ]
    users = [f"o{index}" for index in range(len(owners[0]))]
    keys = [f"k{index}" for index in range(len(positions))]
    listed, both = ", ".join(keys), ", ".join(users + keys)
    pairs = f"SELECT {both} FROM ({database.render(blocks, users + keys)}) AS u GROUP BY {both}"
    order = f"PARTITION BY {', '.join(users)} ORDER BY {database.guard.shuffled(users + keys)}"
    ranked = f"SELECT {listed}, row_number() OVER ({order}, {listed}) AS n FROM ({pairs}) AS p"
    capped = f"({ranked}) AS r WHERE n <= {KEYS_PER_USER}"
    sql = f"SELECT {listed}, count(*) FROM {capped} GROUP BY {listed}"
    return KeyChoice(tuple(positions), sql, names, advice)


def _with_one_owner(block: Block, catalog: Catalog) -> Owned | None:
    """The whole join, or else just the tables that the keys are from, if each row has one owner."""
    if len((whole := complete(block, catalog)).owners) == 1:
        return whole
    sources = {source for key in block.outputs for source in free_sources(key)}
    tests = [test for test in block.conditions if is_public(test) and free_sources(test) <= sources]
    part = Block(tuple(s for s in block.all_sources if s in sources), outputs=block.outputs)
    try:
        owned = complete(part.where(*tests), catalog)
    except QueryError:
        return None
    return owned if len(owned.owners) == 1 else None


def _is_per_user(owned: Owned) -> bool:
    if owned.fixes_owners(owned.block.outputs) and not owned.fixes_owners(()):
        return True
    rows: set[Source] = Determined(owned.block, owned.equalities, owned.block.outputs).rows
    fixed = Determined(owned.block, owned.equalities).rows
    return any(not is_public(source) for source in rows - fixed)


def _advice(key: Expr) -> str:
    if isinstance(key, Column) and isinstance(table := key.source.relation, TablePolicy):
        declared = f"columns.{key.name} = {{ values = [...] }} in [tables.{table.name}]"
        return f"declare {declared}, or list the groups with WHERE {key.name} IN (...)"
    sections = (
        f"columns.{column.name} in [tables.{table.name}]"
        for column in free_columns(key)
        if isinstance(table := column.source.relation, TablePolicy) and not table.public
    )
    named = " and ".join(dict.fromkeys(sections)) or "its columns"
    return f"declare the values or the range of {named}, or list the groups with WHERE ... IN"
