"""Counting the users under each key that has no public domain, so that keys can be chosen.

Where the rows that are counted have one owner each, a user's own rows decide their keys. So adding
a user adds their votes, and changes nobody else's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from dps4s._errors import QueryError
from dps4s.queries.dialects._exact_sums import select
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._equalities import Determined
from dps4s.queries.sql.ir._limits import MAX_GROUPS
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


@dataclass(frozen=True)
class KeyPairs:
    """`sql` gives each pair of a user and a key once, in the columns `users` and `keys`."""

    sql: str
    users: list[str]
    keys: list[str]
    shuffled: str

    @classmethod
    def of(cls, owned: Sequence[Owned], n_keys: int, database: Database) -> "KeyPairs":
        """The keys are the first outputs of the blocks, whose rows have one owner each."""
        _, owners = owner_columns(owned)
        blocks = [
            each.block.select((*own, *map(canonical, each.block.outputs[:n_keys])))
            for each, own in zip(owned, owners, strict=True)
        ]
        users = [f"o{index}" for index in range(len(owners[0]))]
        keys = [f"k{index}" for index in range(n_keys)]
        sql = select([], f"({database.render(blocks, users + keys)}) AS u", by=users + keys)
        return cls(f"({sql}) AS p", users, keys, database.guard.shuffled(users + keys))

    def votes(self, max_keys: int) -> str:
        """Each key, a number of keys up to `max_keys`, its users who vote for that many, and the
        key's rank. Keys that the engine tells apart have different ranks, however they are read.
        """
        user = f"PARTITION BY {', '.join(self.users)}"
        place = f"row_number() OVER ({user} ORDER BY {', '.join([self.shuffled, *self.keys])})"
        own = [f"{place} AS place", f"least(count(*) OVER ({user}), {max_keys}) AS n_keys"]
        ranked = f"({select([*self.keys, *own], self.sql)}) AS r"
        kept = f"place <= {max_keys}"
        rank = f"dense_rank() OVER (ORDER BY {', '.join(self.keys)}) AS key_rank"
        return select(["count(*) AS n", rank], ranked, where=kept, by=[*self.keys, "n_keys"])

    @property
    def spread(self) -> str:
        """Each number of keys, and the users who have that many."""
        own = select(["count(*) AS n_keys"], self.sql, by=self.users)
        return select(["count(*) AS n"], f"({own}) AS s", by=["n_keys"])

    @property
    def most_users(self) -> str:
        """Under any one key."""
        each = select(["count(*) AS n"], self.sql, by=self.keys)
        return select(["coalesce(max(n), 0) AS n"], f"({each}) AS s")


@dataclass(frozen=True)
class KeyChoice:
    """The keys at `positions` have no public groups. Rows with several owners have no `pairs`.

    `problem` says why, and `advice` how to give them some.
    """

    positions: tuple[int, ...]
    pairs: KeyPairs | None
    names: str
    problem: str
    advice: str


def key_choice(
    released: Released, factors: Sequence[Factor] | None, database: Database
) -> KeyChoice | None:
    """For the keys that are in none of the public `factors`, which are None if too large."""
    branches, texts = released.grouping.branches, released.key_texts
    public = {position for factor in factors or () for position in factor.positions}
    positions = [position for position in released.grouping.keys or () if position not in public]
    if not positions:
        return None
    names = ", ".join(texts[position] for position in positions)
    problem, advice = "has no public groups", _advice(branches[0].outputs[positions[0]])
    if factors is None:
        problem, advice = f"passes the limit of {MAX_GROUPS:,} groups", "narrow them with a filter"
    blocks = [branch.select(branch.outputs[p] for p in positions) for branch in branches]
    candidates = [_with_one_owner(block, database.catalog) for block in blocks]
    owned = [each for each in candidates if each is not None]
    pairs = KeyPairs.of(owned, len(positions), database) if len(owned) == len(blocks) else None
    if all(map(_is_per_user, owned if pairs else [complete(b, database.catalog) for b in blocks])):
        raise QueryError(
            f"GROUP BY {names} is refused: each group would hold one user's rows, which noise "
            "must hide; group by something that many users share"
        )
    return KeyChoice(tuple(positions), pairs, names, problem, advice)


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
