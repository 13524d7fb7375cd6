"""How many times the rows that a query supplies can repeat one combination of stored rows.

A query supplies rows by VALUES, by a public subquery that is run by itself, and by UNION. All are
known before it runs. How many stored rows a join combines is not.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import (
    DATE,
    INTEGER,
    Block,
    Column,
    Derived,
    Expr,
    Inline,
    Role,
    Source,
    free_sources,
    is_call,
    operands,
)


class RowCopies:
    """Upper bounds, for the blocks of one query."""

    def __init__(self) -> None:
        self._known: dict[tuple[Block, frozenset[int]], int] = {}
        self._most: dict[tuple[int, frozenset[int]], int] = {}

    def of(self, block: Block, fixed: frozenset[int] = frozenset()) -> int:
        """Of the rows that agree in the outputs at `fixed`, for one row around the block."""
        if (block, fixed) not in self._known:
            self._known[block, fixed] = self._joined(block, [block.outputs[p] for p in fixed])
        return self._known[block, fixed]

    def _joined(self, block: Block, fixed: Sequence[Expr]) -> int:
        waiting = [source for source in block.all_sources if self._source(source) > 1]
        if not waiting:
            return 1
        joining = {join.source: list(_equated(join.conditions)) for join in block.left_joins}
        filters = list(_equated(block.conditions))

        def matches(source: Source) -> int:
            pairs = (*filters, *joining.get(source, ()))
            looked_up = [value for value, needed in pairs if needed.isdisjoint(waiting)]
            return self._source(source, _positions([*fixed, *looked_up], source))

        copies = 1
        while waiting:
            source = min(waiting, key=matches)
            copies *= matches(source)
            waiting.remove(source)
        return copies

    def _source(self, source: Source, fixed: frozenset[int] = frozenset()) -> int:
        relation = source.relation
        if isinstance(relation, Inline):
            if (id(relation), fixed) not in self._most:
                self._most[id(relation), fixed] = _most_alike(relation, fixed)
            return self._most[id(relation), fixed]
        if not isinstance(relation, Derived):
            return 1
        if relation.keys == ():
            return 1
        keys = relation.keys or ()
        return sum(
            1 if keys and self._is_stored(branch, keys) else self.of(branch, fixed)
            for branch in relation.branches
        )

    def _is_stored(self, block: Block, keys: Collection[int]) -> bool:
        """Whether the stored rows decide these outputs, so that a grouping merges all copies."""
        used = {source for key in keys for source in free_sources(block.outputs[key])}
        return all(self._source(s) == 1 for s in block.all_sources if s in used)


def _equated(conditions: Sequence[Expr]) -> Iterator[tuple[Expr, set[Source]]]:
    """Each side of an equality, with the sources that the other side needs."""
    for condition in conditions:
        if is_call(condition, Operator.EQUAL):
            left, right = operands(condition)
            yield left, free_sources(right)
            yield right, free_sources(left)


def _positions(values: Sequence[Expr], source: Source) -> frozenset[int]:
    """The outputs of a source that are among `values`, perhaps in a type that keeps them apart."""
    plain = (
        operands(value)[0]
        if is_call(value, Operator.CAST) and operands(value)[0].type in (INTEGER, DATE)
        else value
        for value in values
    )
    own = (value for value in plain if isinstance(value, Column) and value.source == source)
    return frozenset(column.position for column in own if column.role is Role.OUTPUT)


def _most_alike(inline: Inline, positions: frozenset[int]) -> int:
    """Integers count as the floats that a comparison may turn them into."""
    if not positions:
        return max(len(inline.rows), 1)
    columns = ([row[position] for row in inline.rows] for position in positions)
    rounded = ([float(v) if isinstance(v, int) else v for v in column] for column in columns)
    return max(Counter(zip(*rounded, strict=True)).values(), default=1)
