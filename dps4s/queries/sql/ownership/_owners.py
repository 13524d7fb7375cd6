"""Completing a join, so that each of its rows lists every user whom it reaches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._equalities import Determined, Equalities
from dps4s.queries.sql.ir._operations import all_of, any_of, case, not_null
from dps4s.queries.sql.ir._operators import COMPARISONS
from dps4s.queries.sql.ir._tree import (
    INTEGER,
    ONE,
    Block,
    Constant,
    Expr,
    LeftJoin,
    Source,
    conjuncts,
    is_call,
    is_public,
    operands,
    tighten_joins,
)
from dps4s.queries.sql.ownership._confinement import Confined, confine
from dps4s.queries.sql.ownership._links import (
    Link,
    distinct,
    leads_to,
    links_of,
    matches,
    repeated_outputs,
    unambiguous,
)
from dps4s.queries.sql.schema._catalog import Catalog
from dps4s.queries.sql.schema._database import Database


@dataclass(frozen=True)
class Owned:
    """A block with its owners, and the links for which a join was added."""

    block: Block
    owners: tuple[Link, ...]
    joined: tuple[Link, ...]
    equalities: Equalities

    def fixes_owners(self, values: Sequence[Expr]) -> bool:
        """Whether rows that agree on `values` have the same owners."""
        determined = Determined(self.block, self.equalities, values)
        return all(part in determined for owner in self.owners for part in owner.key)


def complete(block: Block, catalog: Catalog) -> Owned:
    """Add the joins that lead to the owners, and leave out the rows that reach no user."""
    confined = confine(block, catalog)
    completion = _Completion(confined, catalog)
    reached = [[user for link in row for user in completion.follow(link)] for row in confined.rows]
    block = tighten_joins(completion.block.where(*_presence(reached, completion.block)))
    return Owned(
        block,
        completion.merge([user for row in reached for user in row]),
        tuple(completion.followed),
        confined.equalities.given(block.conditions),
    )


class _Completion:
    def __init__(self, confined: Confined, catalog: Catalog) -> None:
        self.block = confined.block
        self.followed: dict[Link, list[Link]] = {}
        self._equalities = confined.equalities
        self._catalog = catalog
        self._matched: dict[Expr, Expr] = {}

    def follow(self, link: Link) -> list[Link]:
        """The users at the end of a link."""
        if link.names_user:
            return [link]
        for other, users in self.followed.items():
            if link.same(other, self._equalities):
                return users
        source = Source(self._catalog.policy.tables[link.table])
        columns = self._catalog.columns(source, link.columns)
        join = LeftJoin(source, conjuncts(matches(link, columns)))
        self.block = replace(self.block, left_joins=(*self.block.left_joins, join))
        self.block = unambiguous(self.block, replace(link, key=columns), self._catalog)
        for column, part in zip(columns, link.key, strict=True):
            self._matched[column] = self._matched.get(part, part)
        users = self.followed[link] = []
        users += [user for step in links_of(source, self._catalog) for user in self.follow(step)]
        return users

    def merge(self, users: Sequence[Link]) -> tuple[Link, ...]:
        """One owner for all the paths that name the same user wherever they name one."""
        # Where an added join finds a row, the columns that it matched equal those it came from.
        earliest = {
            user: replace(user, key=tuple(self._matched.get(part, part) for part in user.key))
            for user in users
        }
        owners = []
        for owner in distinct(earliest.values(), self._equalities):
            paths = [user for user in earliest if earliest[user].same(owner, self._equalities)]
            if len(paths) > 1 and all(earliest[user] != user for user in paths):
                found = any_of(all_of(map(not_null, user.key)) for user in paths)
                owners.append(replace(owner, key=tuple(case([(found, p)]) for p in owner.key)))
            else:
                owners.append(next((user for user in paths if earliest[user] == user), paths[0]))
        return tuple(owners)


def _presence(rows: Sequence[Sequence[Link]], block: Block) -> list[Expr]:
    """That each row reaches a user. Tests that others imply are left out: they mislead planners."""
    compared = {
        part for test in block.conditions if is_call(test, *COMPARISONS) for part in operands(test)
    }
    needs = [[tuple(p for p in user.key if p not in compared) for user in row] for row in rows]
    return [
        any_of(all_of(map(not_null, key)) for key in row)
        for row in needs
        if not any(set(other) < set(row) for other in needs)
    ]


def follows_keys(block: Block, database: Database) -> bool:
    """Whether a join gives each row of one non-public table at most one unit, with its own owners.

    A user then has no more units than they have rows in that table. A declared key is not enough
    for that: each joined row must be the only match by something that is enforced.
    """
    equalities = Equalities(block.conditions)
    given = {join.source: equalities.given(join.conditions) for join in block.left_joins}
    owned = [source for source in block.all_sources if not is_public(source)]
    for root in block.sources:
        if root not in owned or not isinstance(root.relation, TablePolicy):
            continue
        reached = [root]
        for source in reached:
            for link in links_of(source, database.catalog):
                reached += [
                    other
                    for other in owned
                    if other not in reached
                    and leads_to(link, other, given.get(other, equalities), database.catalog)
                    # `complete` leaves out the rows in which any other link matches several.
                    and (not link.names_user or _has_unique_key(other, database))
                ]
        if set(reached) >= set(owned):
            trusts_key = partial(_has_unique_key, database=database)
            fixed = Determined(block, equalities, rows=reached, trusts_key=trusts_key).rows
            if fixed >= set(block.all_sources):
                return True
    return False


def _has_unique_key(source: Source, database: Database) -> bool:
    """Whether the database enforces a table's key, or the table is public and shows no repeat."""
    table = source.relation
    assert isinstance(table, TablePolicy)
    key = database.catalog.columns(source, table.key)
    if database.catalog.is_unique(key):
        return True
    if not table.public:
        return False
    rows = Block((source,), outputs=key).where(*map(not_null, key))
    return not database.fetch_public(repeated_outputs(rows).select([ONE]), limit=1)


def owner_columns(
    branches: Sequence[Owned],
) -> tuple[tuple[tuple[str, int], ...], list[list[Expr]]]:
    """The kinds of the owner columns that all branches share, and each branch's values for them."""
    slots: dict[tuple[str, int], Link] = {}
    placed = []
    for branch in branches:
        kinds = [owner.table for owner in branch.owners]
        own = {(o.table, kinds[:i].count(o.table)): o for i, o in enumerate(branch.owners)}
        slots |= own
        placed.append(own)
    if not slots:
        slots["nobody", 0] = Link("nobody", (Constant(None, INTEGER),))
    values = [
        [
            part if slot in own else Constant(None, part.type)
            for slot, example in slots.items()
            for part in own.get(slot, example).key
        ]
        for own in placed
    ]
    return tuple((owner.table, len(owner.key)) for owner in slots.values()), values
