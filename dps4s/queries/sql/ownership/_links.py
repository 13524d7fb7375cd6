"""The ways from a row to its users, as the policy declares them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from dps4s.queries._names import fold
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._equalities import Equalities
from dps4s.queries.sql.ir._operations import all_of, compare, is_null, negation, not_null
from dps4s.queries.sql.ir._operators import Operator, Primitive, SubqueryKind
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    INTEGER,
    ONE,
    Aggregate,
    Block,
    Derived,
    Expr,
    LeftJoin,
    Role,
    Source,
    Subquery,
    made_column,
    output_column,
)
from dps4s.queries.sql.schema._catalog import Catalog

USERS = "(users)"
"""The kind of the users who have no table."""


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


def distinct(links: Iterable[Link], equalities: Equalities) -> list[Link]:
    kept: list[Link] = []
    for link in links:
        if not any(link.same(other, equalities) for other in kept):
            kept.append(link)
    return kept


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


def leads_to(link: Link, source: Source, equalities: Equalities, catalog: Catalog) -> bool:
    """Whether the row of `source` is one that the link matches, or that of the user it names."""
    table = source.relation
    if not isinstance(table, TablePolicy) or table.name != link.table:
        return False
    return equalities.equal(link.key, catalog.columns(source, link.columns or table.key))


def matches(link: Link, columns: tuple[Expr, ...]) -> Expr:
    return all_of(compare(Operator.EQUAL, *pair) for pair in zip(link.key, columns, strict=True))


def _repeats(link: Link, catalog: Catalog, unless_alike: Sequence[str]) -> Block | None:
    """The one row that there is if a link matches several, or None where the source forbids that.

    A row that matched two would reach the users of both, and each copy of its unit would list only
    one. Whether it does cannot change while the row stays: removing a match removes the row too.
    """
    table, again = (Source(catalog.policy.tables[link.table]) for _ in range(2))
    key = catalog.columns(table, link.columns)
    if catalog.is_unique(key):
        return None
    rows = Block((table,), outputs=key)
    if len(key) == 1:
        column = catalog.column(again, link.columns[0])
        values = Block((again,), outputs=(column,)).where(not_null(column))
        rows = rows.where(Subquery(SubqueryKind.MAY_REPEAT, (values,), BOOLEAN))
    if unless_alike:
        rows = rows.select((*key, *catalog.columns(table, unless_alike)))
        versions = Source(Derived((rows,), tuple(range(len(rows.outputs)))))
        rows = Block((versions,)).select(output_column(versions, p) for p in range(len(key)))
    repeated = repeated_outputs(rows)
    [counted] = repeated.sources
    return repeated.where(matches(link, tuple(output_column(counted, p) for p in range(len(key)))))


def repeated_outputs(rows: Block) -> Block:
    """One row for each set of outputs that several rows share, which gives how many do."""
    width = len(rows.outputs)
    counting = Aggregate(Primitive.COUNT, width)
    rows = rows.select((*rows.outputs, ONE))
    counted = Source(Derived((rows,), tuple(range(width)), (counting,)))
    count = made_column(counted, Role.AGGREGATE, 0, INTEGER)
    return Block((counted,), outputs=(count,)).where(compare(Operator.GREATER, count, ONE))


def unambiguous(
    block: Block,
    link: Link,
    catalog: Catalog,
    *,
    by_join: bool = True,
    unless_alike: Sequence[str] = (),
) -> Block:
    """A block without the rows in which a link matches several. A join is the faster way.

    Matches that agree on the columns `unless_alike`, if any are named, count as one.
    """
    if (repeated := _repeats(link, catalog, unless_alike)) is None:
        return block
    if not by_join:
        return block.where(negation(Subquery(SubqueryKind.EXISTS, (repeated,), BOOLEAN)))
    join = LeftJoin(repeated.sources[0], repeated.conditions)
    return replace(block, left_joins=(*block.left_joins, join)).where(is_null(repeated.outputs[0]))
