"""The rows of a join that some values fix, whatever the data holds.

`Determined` says what a query means if the declared keys are true. This says what is so.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._equalities import Equalities
from dps4s.queries.sql.ir._operations import not_null
from dps4s.queries.sql.ir._operators import Operator, Primitive
from dps4s.queries.sql.ir._tree import (
    INTEGER,
    Aggregate,
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Role,
    Source,
    free_columns,
    free_sources,
    is_call,
    is_public,
    made_column,
    operands,
    output_column,
)
from dps4s.queries.sql.ownership._links import links_of, repeated_outputs
from dps4s.queries.sql.ownership._owners import Owned
from dps4s.queries.sql.schema._database import Database

Read: TypeAlias = frozenset[Column]
"""The columns of fixed rows that something rests on, with those that fix these rows in turn."""


class _Ground(IntEnum):
    """Why a row is fixed, from the strongest reason down."""

    UNIQUE = 1
    OWN = 2
    """It is a user's own, and reaches nobody else. Only they can make it repeat."""
    PUBLIC_KEY = 3
    PUBLIC = 4


class _Row(NamedTuple):
    source: Source
    ground: _Ground
    by: tuple[Expr, ...]
    read: Read
    may_be_padded: bool = False


class FixedRows:
    """What is the same in all the units of a branch that agree on `values`, which are not NULL."""

    def __init__(self, branch: Owned, values: Sequence[Expr], database: Database) -> None:
        self._block, self._equalities = branch.block, branch.equalities
        self._values, self._database = tuple(values), database
        self._joins = {join.source: join.conditions for join in self._block.left_joins}
        self._rows: dict[Source, _Row] = {}
        while found := [
            row
            for source in self._block.all_sources
            if source not in self._rows
            for row in self._ways(source)
        ]:
            self._fix(min(found, key=lambda row: row.ground))

    def reads(self, expr: Expr) -> Read | None:
        """None if it is not fixed."""
        return self._reads([expr], self._equalities)

    def versions(self, read: Read) -> int:
        """How many sets of values these columns can have, if no user's rows are in dispute."""
        rows = (self._rows[source] for source in {column.source for column in read})
        return math.prod(self._repeats(row) + row.may_be_padded for row in rows)

    def disputed(self, read: Read) -> Read:
        """The columns in which a user's own rows could differ."""
        return frozenset(c for c in read if self._rows[c.source].ground is _Ground.OWN)

    def _ways(self, source: Source) -> Iterator[_Row]:
        conditions = self._joins.get(source, ())
        equalities = self._equalities.given(conditions)
        tests = (t for t in (*self._block.conditions, *conditions) if is_call(t, Operator.EQUAL))
        sides = dict.fromkeys((*self._values, *(side for t in tests for side in operands(t))))
        known = tuple(
            side
            for side in sides
            if free_sources(side) == {source} and self._reads([side], equalities) is not None
        )
        for ground, by in self._grounds(source, known):
            if by and (read := self._reads(by, equalities)) is not None:
                yield _Row(source, ground, by, read)

    def _grounds(
        self, source: Source, known: tuple[Expr, ...]
    ) -> Iterator[tuple[_Ground, tuple[Expr, ...]]]:
        """Each with the values that it needs. `known` are the source's own that are fixed."""
        relation, catalog = source.relation, self._database.catalog
        if isinstance(relation, Derived) and relation.keys and not free_columns(source):
            yield _Ground.UNIQUE, tuple(output_column(source, place) for place in relation.keys)
        if isinstance(relation, TablePolicy) and known:
            columns = tuple(side for side in known if isinstance(side, Column))
            key = catalog.columns(source, relation.key)
            for by in (key, columns):
                if by and catalog.is_unique(by):
                    yield _Ground.UNIQUE, by
            if relation.public:
                yield _Ground.PUBLIC_KEY, key
            elif len(links := links_of(source, catalog)) == 1 and links[0].names_user:
                # Where the policy expects a user to have many rows, too many would be left out.
                yield _Ground.OWN, links[0].key if key and set(key) <= set(links[0].key) else ()
        if is_public(source) and not free_columns(source):
            yield _Ground.PUBLIC, known

    def _fix(self, row: _Row) -> None:
        self._rows[row.source] = row
        # A left join finds a row for some of the units only, unless all that it tests is fixed.
        tested = self._reads(self._joins.get(row.source, ()), self._equalities)
        others = (column for column in tested or () if column.source != row.source)
        self._rows[row.source] = row._replace(
            read=row.read.union(others), may_be_padded=tested is None
        )

    def _reads(
        self, exprs: Iterable[Expr], equalities: Equalities, open_calls: tuple[Expr, ...] = ()
    ) -> Read | None:
        read: Read = frozenset()
        for expr in exprs:
            equals = equalities.members(expr) if _has_one_spelling(expr) else (expr,)
            ways = (self._reads_itself(each, equalities, open_calls) for each in equals)
            if (best := min((w for w in ways if w is not None), key=len, default=None)) is None:
                return None
            read |= best
        return read

    def _reads_itself(
        self, expr: Expr, equalities: Equalities, open_calls: tuple[Expr, ...]
    ) -> Read | None:
        if isinstance(expr, Constant) or expr in self._values:
            return frozenset()
        if isinstance(expr, Column) and expr.source in self._rows:
            return self._rows[expr.source].read | {expr}
        if isinstance(expr, Call) and expr not in open_calls:
            return self._reads(expr.operands, equalities, (*open_calls, expr))
        return None

    def _repeats(self, row: _Row) -> int:
        """The most rows that share the values which fix this one."""
        if row.ground <= _Ground.OWN:
            return 1
        counts = repeated_outputs(
            Block((row.source,), outputs=row.by).where(*map(not_null, row.by))
        )
        most = Source(Derived((counts,), (), (Aggregate(Primitive.MAX, 0),)))
        block = Block((most,), outputs=(made_column(most, Role.AGGREGATE, 0, INTEGER),))
        [(repeats,)] = self._database.fetch_public(block, limit=1)
        return int(repeats or 1)


def _has_one_spelling(expr: Expr) -> bool:
    """Whether no function can tell two equal values of it apart, as one can 0.0 from -0.0."""
    if isinstance(expr, Column) and isinstance(expr.source.relation, TablePolicy):
        return True
    return expr.type.kind != "float" and (
        expr.type.kind != "decimal" or is_call(expr, Operator.CAST)
    )
