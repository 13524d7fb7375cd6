"""The ways from a row to its users, as the policy declares them."""

from dataclasses import dataclass

from dps4s.queries._names import fold
from dps4s.queries._policy import Policy, TablePolicy
from dps4s.queries.sql._catalog import Catalog
from dps4s.queries.sql._equalities import Equalities
from dps4s.queries.sql._operations import all_of, compare, negation
from dps4s.queries.sql._tree import (
    BOOLEAN,
    INTEGER,
    ONE,
    Aggregate,
    Block,
    Column,
    Derived,
    Expr,
    Source,
    Subquery,
    output_column,
)

USERS = "(users)"
"""The kind of the users who have no table. No table can be confused with it in practice, and if
one were, its users would only be merged with these."""


@dataclass(frozen=True)
class Link:
    """`key` is the key of a user of the kind `table`, or else matches `columns` in `table`."""

    table: str
    key: tuple[Expr, ...]
    columns: tuple[str, ...] = ()

    @property
    def names_user(self) -> bool:
        return not self.columns

    @property
    def target(self) -> tuple[str, tuple[str, ...]]:
        return self.table, self.columns

    def same(self, other: "Link", equalities: Equalities) -> bool:
        return self.target == other.target and equalities.equal(self.key, other.key)


def reaches_user(table: TablePolicy, policy: Policy) -> bool:
    return table.private or _leads_on(table, policy)


def _leads_on(table: TablePolicy, policy: Policy) -> bool:
    """Whether a row can reach a user other than itself."""
    targets = (policy.tables[key.references] for key in table.foreign_keys)
    return bool(table.users) or any(not t.public and reaches_user(t, policy) for t in targets)


def links_of(source: Source, catalog: Catalog) -> list[Link]:
    """The first step of each way from a row of a table to a user."""
    table = source.relation
    if not isinstance(table, TablePolicy) or table.public:
        return []
    links = [Link(table.name, catalog.columns(source, table.key))] if table.private else []
    links += [Link(USERS, (catalog.column(source, name),)) for name in table.users]
    for key in table.foreign_keys:
        target = catalog.policy.tables[key.references]
        if target.public or not reaches_user(target, catalog.policy):
            continue
        own = dict(zip(map(fold, key.referenced_columns), key.columns, strict=True))
        # A user is a key value, so such a key names one whether or not their row exists.
        direct = target.private and sorted(own) == sorted(map(fold, target.key))
        if direct:
            names = [own[fold(name)] for name in target.key]
            links.append(Link(target.name, catalog.columns(source, names)))
        if not direct or _leads_on(target, catalog.policy):
            matched = tuple(sorted(own))
            names = [own[name] for name in matched]
            links.append(Link(target.name, catalog.columns(source, names), matched))
    return links


def matches(link: Link, columns: tuple[Expr, ...]) -> Expr:
    return all_of(compare("=", *pair) for pair in zip(link.key, columns, strict=True))


def unambiguous(link: Link, catalog: Catalog) -> Expr:
    """The condition that a link matches at most one row.

    A row that matched two would reach the users of both, and each copy of its unit would list only
    one. Whether it does cannot change while the row stays: removing a match removes the row too.
    """
    table = Source(catalog.policy.tables[link.table])
    key = catalog.columns(table, link.columns)
    positions = tuple(range(len(key)))
    rows = Block((table,), outputs=(*key, ONE))
    counted = Source(Derived((rows,), positions, (Aggregate("count", len(key)),)))
    repeated = compare(">", Column(counted, "a0", INTEGER), ONE)
    matching = matches(link, tuple(output_column(counted, position) for position in positions))
    return negation(Subquery("EXISTS", (Block((counted,)).where(repeated, matching),), BOOLEAN))
