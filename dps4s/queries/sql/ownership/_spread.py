"""In how many groups a user of each kind can have units, and what makes that true.

An owner's key fixes some of a unit's rows, and through them some of its group's keys. No declared
key is trusted for this. A row is fixed because the database enforces its key, or up to a number of
repeats that is counted in a public table, or because the users whose rows disagree are left out.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from dps4s.queries.dialects._guard import Value
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._tree import Column, Source
from dps4s.queries.sql.ownership._fixed_rows import FixedRows
from dps4s.queries.sql.ownership._links import Link, links_of, unambiguous
from dps4s.queries.sql.ownership._owners import Owned, owner_columns
from dps4s.queries.sql.schema._catalog import Catalog
from dps4s.queries.sql.schema._database import Database

# A bound that is not this far below the number of groups is not worth a join.
_LEAST_GAIN = 2


class Domain(Protocol):
    """The public values that the group's keys at `positions` take together."""

    @property
    def positions(self) -> tuple[int, ...]: ...

    @property
    def rows(self) -> Sequence[Sequence[Value]]: ...


@dataclass(frozen=True)
class Spread:
    """Branches whose units keep to `max_groups`, which is as in a `Layout`."""

    branches: Sequence[Owned]
    max_groups: tuple[int | None, ...] = ()


class _Bound(NamedTuple):
    """It holds once all the rows of each user agree on the `disputed` columns."""

    groups: float
    disputed: frozenset[Column]


def bound_spread(
    branches: Sequence[Owned], keys: Sequence[int], domains: Sequence[Domain], database: Database
) -> Spread:
    """`keys` are the positions of the group's keys. Those in no domain may take any values."""
    kinds = [kind for kind, _ in owner_columns(branches)[0]]
    n_groups = _combinations(keys, domains, fixed=())
    if len(kinds) == 1 or n_groups < _LEAST_GAIN:
        return Spread(branches)
    bounds = [
        [(owner.table, _bound(branch, owner, keys, domains, database)) for owner in branch.owners]
        for branch in branches
    ]
    every = [pair for own in bounds for pair in own]
    totals = {kind: _together(bound for own, bound in every if own == kind) for kind in kinds}
    worthwhile = {
        kind: int(total)
        for kind, total in totals.items()
        if math.isfinite(total) and total * _LEAST_GAIN <= n_groups
    }
    if not worthwhile:
        return Spread(branches)
    disputed = (
        {column for kind, bound in own if kind in worthwhile for column in bound.disputed}
        for own in bounds
    )
    agreed = [_agreeing(*pair, database.catalog) for pair in zip(branches, disputed, strict=True)]
    return Spread(agreed, tuple(map(worthwhile.get, kinds)))


def _together(bounds: Iterable[_Bound]) -> float:
    """One user can be in each column of their kind, and in each branch."""
    return sum(bound.groups for bound in bounds)


def _bound(
    branch: Owned, owner: Link, keys: Sequence[int], domains: Sequence[Domain], database: Database
) -> _Bound:
    """The groups of the units that have one user as this owner."""
    rows = FixedRows(branch, owner.key, database)
    found = {position: rows.reads(branch.block.outputs[position]) for position in keys}
    fixed = {position: read for position, read in found.items() if read is not None}
    # A key that rests on many repeats may be better bounded by its domain.
    surely = {position: read for position, read in fixed.items() if rows.versions(read) == 1}
    bounds = []
    for used in (surely, fixed):
        read = frozenset[Column]().union(*used.values())
        groups = rows.versions(read) * _combinations(keys, domains, fixed=used)
        bounds.append(_Bound(groups, rows.disputed(read)))
    return min(bounds, key=lambda bound: bound.groups)


def _combinations(keys: Sequence[int], domains: Sequence[Domain], fixed: Iterable[int]) -> float:
    """The most groups that agree on the fixed keys."""
    fixed = set(fixed)
    if set(keys) - fixed - {position for domain in domains for position in domain.positions}:
        return math.inf
    most = 1
    for domain in domains:
        places = [place for place, position in enumerate(domain.positions) if position in fixed]
        alike = Counter(tuple(row[place] for place in places) for row in domain.rows)
        most *= max(alike.values(), default=1)
    return most


def _agreeing(branch: Owned, disputed: set[Column], catalog: Catalog) -> Owned:
    """Without the units of a user whose rows differ in these columns."""
    block = branch.block
    for source in branch.block.all_sources:
        if names := sorted(column.name for column in disputed if column.source == source):
            block = unambiguous(block, _own_rows(source, catalog), catalog, unless_alike=names)
    return replace(branch, block=block)


def _own_rows(source: Source, catalog: Catalog) -> Link:
    """From a row to all the rows of its table that have the same user."""
    table = source.relation
    assert isinstance(table, TablePolicy)
    [user] = links_of(source, catalog)
    return Link(table.name, user.key, tuple(k.name for k in user.key if isinstance(k, Column)))
