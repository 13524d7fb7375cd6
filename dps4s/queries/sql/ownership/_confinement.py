"""Checking that subqueries, left joins and inner groupings stay within a row's own users.

The invariant is that removing a user removes some joined rows and leaves the rest as they were.
Joins and filters keep it. A subquery or a left join keeps it if each row that it looks at reaches
only users whom the outer row reaches: then the outer row goes whenever one of them does. A
grouping keeps it if all the rows of a group reach the same users, so that they go together.
"""

from dataclasses import dataclass, field, replace
from typing import TypeAlias

from dps4s._errors import QueryError
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._equalities import Determined, Equalities
from dps4s.queries.sql.ir._operations import all_of, any_of, compare, is_null, negation
from dps4s.queries.sql.ir._operators import Operator, SubqueryKind
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    Block,
    Call,
    Constant,
    Derived,
    Expr,
    LeftJoin,
    Source,
    Subquery,
    is_call,
    operands,
    output_column,
    walk,
)
from dps4s.queries.sql.ownership._links import (
    Link,
    distinct,
    leads_to,
    links_of,
    reaches_user,
    unambiguous,
)
from dps4s.queries.sql.resolve._syntax import refused
from dps4s.queries.sql.schema._catalog import Catalog

_OUTER_JOIN = "an outer join"

Row: TypeAlias = tuple[Link, ...]
"""The links of one row that lead out of the rows at hand."""


@dataclass(frozen=True)
class Confined:
    """A checked block, and for each of its non-public rows, the links still to be followed."""

    block: Block
    rows: tuple[Row, ...]
    equalities: Equalities

    @property
    def links(self) -> list[Link]:
        return distinct((link for row in self.rows for link in row), self.equalities)


@dataclass(frozen=True)
class _Outer:
    """The rows around a block: what is equal in them, their links, and those that are tables'."""

    equalities: Equalities = field(default_factory=Equalities)
    links: tuple[Link, ...] = ()
    sources: tuple[Source, ...] = ()


class _Unconfined(QueryError):
    """Rows reach a user whom the outer row does not."""


def confine(block: Block, catalog: Catalog) -> Confined:
    return _Confiner(catalog).block(block, _Outer())


class _Confiner:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def block(self, block: Block, outer: _Outer, tied_by: str | None = None) -> Confined:
        """`tied_by` names the construct, if the block's rows must reach only the outer users."""
        equalities = outer.equalities.given(block.conditions)
        owned: dict[Source, list[Row]] = {}
        for source in block.sources:
            source, rows, equal = self._source(source, outer)
            owned[source] = rows
            equalities = equalities.given(equal)
        open_rows, matched = self._follow(owned, replace(outer, equalities=equalities))
        if tied_by and open_rows:
            raise _unconfined(block, tied_by)

        links = (*outer.links, *(link for rows in owned.values() for row in rows for link in row))
        inside = _Outer(equalities, links, (*outer.sources, *owned))
        joins = []
        for join in block.left_joins:
            joined = self.block(
                Block((join.source,), (), join.conditions), inside, _OUTER_JOIN
            ).block
            joins.append(LeftJoin(joined.sources[0], joined.conditions))
            links = (*inside.links, *links_of(join.source, self._catalog))
            inside = _Outer(equalities, links, (*inside.sources, join.source))
        conditions = [_as_filter(self._expression(part, inside)) for part in block.conditions]
        outputs = tuple(self._expression(part, inside) for part in block.outputs)
        checked = Block(tuple(owned), tuple(joins), (), outputs).where(*conditions)
        for link in matched:
            checked = unambiguous(checked, link, self._catalog, by_join=tied_by != _OUTER_JOIN)
        return Confined(checked, open_rows, equalities)

    def _follow(
        self, owned: dict[Source, list[Row]], outer: _Outer
    ) -> tuple[tuple[Row, ...], list[Link]]:
        """Follow links through the rows at hand. Give those that lead out, and those that match."""
        equalities = outer.equalities
        matched: list[Link] = []

        def is_target(source: Source, link: Link) -> bool:
            return not link.names_user and leads_to(link, source, equalities, self._catalog)

        # A row that the outer row references reaches nobody whom that row does not.
        covered = [s for s in owned if any(is_target(s, link) for link in outer.links)]

        def leads_out(link: Link) -> list[Link]:
            if any(link.same(known, equalities) for known in outer.links):
                return []
            if any(is_target(source, link) for source in outer.sources):
                matched.append(link)
                return []
            for source in owned:
                if is_target(source, link):
                    # Repeats are looked for on the target's equal key, which has fewer rows.
                    matched.append(replace(link, key=self._catalog.columns(source, link.columns)))
                    onward = [] if source in covered else links_of(source, self._catalog)
                    return [end for step in onward for end in leads_out(step)]
            return [link]

        uncovered = (row for source, rows in owned.items() if source not in covered for row in rows)
        open_rows = [tuple(end for link in row for end in leads_out(link)) for row in uncovered]
        return tuple(row for row in open_rows if row), distinct(matched, equalities)

    def _source(self, source: Source, outer: _Outer) -> tuple[Source, list[Row], list[Expr]]:
        """A checked source, the links of its rows, and what is equal among its columns."""
        table = source.relation
        if isinstance(table, Derived):
            return self._derived(source, table, outer)
        if not isinstance(table, TablePolicy) or table.public:
            return source, [], []
        if not reaches_user(table, self._catalog.policy):
            raise QueryError(
                f"the table {table.name} is not public, and no key leads from it to a user: give "
                f"[tables.{table.name}] foreign_keys or users, or set public or private to true"
            )
        return source, [tuple(links_of(source, self._catalog))], []

    def _derived(
        self, source: Source, derived: Derived, outer: _Outer
    ) -> tuple[Source, list[Row], list[Expr]]:
        """The links become outputs, and keys of the grouping, which therefore never mixes users."""
        branches = [self.block(branch, outer) for branch in derived.branches]
        links = [sorted(branch.links, key=lambda link: link.target) for branch in branches]
        shapes = {_shape(branch, own) for branch, own in zip(branches, links, strict=True)}
        if len(shapes) > 1:
            raise refused(
                "grouping or outer-joining a UNION ALL whose parts reach users in different ways",
                "their rows cannot be tied to one owner",
                "join each part to the same table of users, or group the parts one by one",
            )
        if derived.keys is not None:
            for branch in branches:
                _check_grouping(branch, derived.keys)

        width = len(derived.branches[0].outputs)
        visible = range(width) if derived.keys is None else derived.keys
        hidden = [[part for link in own for part in link.key] for own in links]
        blocks = tuple(
            branch.block.select((*branch.block.outputs, *extra))
            for branch, extra in zip(branches, hidden, strict=True)
        )
        added = tuple(range(width, width + len(hidden[0])))
        keys = None if derived.keys is None else (*derived.keys, *added)
        source = replace(source, relation=replace(derived, branches=blocks, keys=keys))
        equal: list[Expr] = [
            Call(
                Operator.EQUAL,
                (output_column(source, shown), output_column(source, extra)),
                BOOLEAN,
            )
            for shown in visible
            for extra in added
            if all(
                branch.equalities.equal([block.outputs[shown]], [block.outputs[extra]])
                for branch, block in zip(branches, blocks, strict=True)
            )
        ]
        columns = (output_column(source, position) for position in added)
        exported = [replace(link, key=tuple(next(columns) for _ in link.key)) for link in links[0]]
        rows = [tuple(exported[index] for index in row) for row in sorted(shapes.pop()[1])]
        return source, rows, equal

    def _expression(self, expr: Expr, outer: _Outer) -> Expr:
        if not isinstance(expr, Call | Subquery):
            return expr
        parts = tuple(self._expression(part, outer) for part in expr.operands)
        if isinstance(expr, Call):
            return expr if parts == expr.operands else replace(expr, operands=parts)
        construct = "a subquery" if expr.kind is SubqueryKind.SCALAR else expr.kind.name
        try:
            branches = tuple(self.block(branch, outer, construct).block for branch in expr.branches)
            return replace(expr, branches=branches, operands=parts)
        except _Unconfined:
            if expr.kind is not SubqueryKind.IN:
                raise
        # Here the comparison itself is the tie. Other users' NULLs must then count for nothing.
        found = tuple(
            self.block(
                branch.where(compare(Operator.EQUAL, branch.outputs[0], parts[0])), outer, "IN"
            ).block
            for branch in expr.branches
        )
        exists = Subquery(SubqueryKind.EXISTS, found, BOOLEAN)
        return any_of([exists, all_of([is_null(parts[0]), Constant(None, BOOLEAN)])])


def _unconfined(block: Block, construct: str) -> _Unconfined:
    relations = (part.relation for part in walk(block) if isinstance(part, Source))
    tables = {each.name for each in relations if isinstance(each, TablePolicy) and not each.public}
    instead = "match them to the outer row with = on each key that leads to a user"
    if construct == _OUTER_JOIN:
        instead += ", or use an inner join, since groups with no rows are shown anyway"
    why = "one user's rows there could change the rows of other users"
    construct = f"{construct} on rows of {', '.join(sorted(tables))} that others may own"
    return _Unconfined(str(refused(construct, why, instead)))


def _as_filter(condition: Expr) -> Expr:
    """A filter drops NULL as it does FALSE, which lets a tied IN be a semi-join or an anti-join."""
    negated = is_call(condition, Operator.NOT)
    test = operands(condition)[0] if negated else condition
    match operands(test) if is_call(test, Operator.OR) else ():
        case Subquery() as exists, Call(Operator.AND, (unknown, Constant(None))):
            return all_of([negation(exists), negation(unknown)]) if negated else exists
    return condition


def _shape(
    branch: Confined, links: list[Link]
) -> tuple[tuple[object, ...], frozenset[tuple[int, ...]]]:
    """Where a branch's links lead, and which of them each of its rows has."""
    rows = frozenset(
        tuple(
            index
            for index, link in enumerate(links)
            if any(link.same(own, branch.equalities) for own in row)
        )
        for row in branch.rows
    )
    return tuple(link.target for link in links), rows


def _check_grouping(branch: Confined, keys: tuple[int, ...]) -> None:
    """Refuse a grouping whose meaning would change if it were also by owner."""
    values = [branch.block.outputs[position] for position in keys]
    determined = Determined(branch.block, branch.equalities, values)
    for link in branch.links:
        if not keys or not all(part in determined for part in link.key):
            raise refused(
                "an inner aggregate, GROUP BY, DISTINCT or UNION over the rows of several users",
                "one user could change a value that other users' rows depend on",
                "group by each key that leads to a user, tie it to the outer row by those keys, "
                "or release the value with a query of its own and write the number here",
            )
