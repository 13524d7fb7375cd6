"""Refusing a query that could blow one row up until the engine fails.

A CASE or a filter can aim such growth at one user, and the failure would then reveal their row. So
the text that a query builds and the rows that it adds are bounded here, from the tree alone. Every
other type has a fixed width.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import or_

from dps4s._errors import QueryError
from dps4s.queries.dialects.functions._entry import ScalarFunction
from dps4s.queries.dialects.functions._sizes import SHORT_TEXT, TextSize
from dps4s.queries.dialects.functions._text import cased
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._limits import (
    MAX_DISTINCT_COUNTS,
    MAX_ROW_COPIES,
    MAX_TEXT_BUILT,
    MAX_TEXT_HELD,
    MAX_TEXT_MULTIPLIED,
    TextLimit,
    check_limit,
)
from dps4s.queries.sql.ir._operators import CHOICES, EXTREMES, Operator, Primitive
from dps4s.queries.sql.ir._tree import (
    TEXT,
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Inline,
    Source,
    Subquery,
    aggregate_of,
    free_columns,
)
from dps4s.queries.sql.plan._row_copies import RowCopies
from dps4s.queries.sql.resolve._syntax import refused

_SPELT_LENGTHS = {"integer": 20, "date": 10}
# A number, or the header of a text, takes the bytes of so many of the widest characters.
_COLUMN_CHARACTERS = 4
# A passing value that is no larger costs about what a number does, and is not counted.
_SMALL = TextLimit(SHORT_TEXT, 1)


def _fits(size: TextSize, limit: TextLimit) -> bool:
    most = max(size.copies.values(), default=0)
    return size.characters <= limit.characters and most <= limit.copies


def _check(size: TextSize, limit: TextLimit, where: str) -> None:
    if _fits(size, limit):
        return
    if size.characters > limit.characters:
        excess = f"{limit.characters:,} characters"
    else:
        excess = f"{limit.copies:,} copies of {size.copies.most_common(1)[0][0]}"
    raise QueryError(
        f"the query passes the limit of {excess} {where}: one row could use up the memory"
    )


_NOTHING = TextSize()


def _total(sizes: Iterable[TextSize]) -> TextSize:
    return sum(sizes, _NOTHING)


def _longest(sizes: Iterable[TextSize]) -> TextSize:
    return reduce(or_, sizes, _NOTHING)


def _built(call: Call, sizes: Sequence[TextSize]) -> TextSize:
    """The size of new text, from those of the operands."""
    if isinstance(call.operator, ScalarFunction) and call.operator.growth:
        return call.operator.growth(*sizes, *call.options)
    if call.operator is not Operator.CAST:
        raise _unbounded(call.operator.name.upper())
    kind = call.operands[0].type.kind
    if kind == "text":  # Spelt as an id, which may write a number out or change its case.
        return TextSize(SHORT_TEXT) | cased(sizes[0])
    if kind not in _SPELT_LENGTHS:
        raise _unbounded(f"a CAST of {kind} to text")
    return TextSize(_SPELT_LENGTHS[kind])


def _unbounded(construct: str) -> QueryError:
    return refused(construct, "the length of its result has no known bound", "leave it out")


def check_growth(grouping: Derived) -> None:
    """Refuse a released grouping in which a row could grow past the limits."""
    growth = _Growth()
    for branch in grouping.branches:
        sizes = growth.outputs(branch, 1)
        # The operands of aggregates are never held together: each measure is run by itself.
        growth.hold([sizes[key] for key in grouping.keys or ()], growth.rows.of(branch))
    _check_rows(sum(map(growth.rows.of, grouping.branches)))
    # An engine gives each of these a table of its own, of megabytes, when the first row comes.
    check_limit(growth.distinct_counts, MAX_DISTINCT_COUNTS, "COUNT(DISTINCT)s in subqueries")
    _check(growth.built, MAX_TEXT_BUILT, "in all that it builds from one row")
    _check(growth.multiplied, MAX_TEXT_MULTIPLIED, "in all the rows that it makes of one")


def _check_rows(copies: int) -> None:
    what = "copies of one row, made by joining VALUES, unions or public subqueries without ="
    check_limit(copies, MAX_ROW_COPIES, what)


class _Growth:
    """Adds up the text that is `built` from one row, and that text `multiplied` by its copies."""

    def __init__(self) -> None:
        self.rows = RowCopies()
        self.built = self.multiplied = _NOTHING
        self.distinct_counts = 0
        self._outputs: dict[Source, Mapping[int, TextSize]] = {}

    def outputs(self, block: Block, repeats: int) -> list[TextSize]:
        """The sizes of the outputs of a block, which is run `repeats` times."""
        copies = repeats * self.rows.of(block)
        _check_rows(copies)
        for source in block.all_sources:
            self._outputs[source] = self._source(source, repeats)
        sizes = [self._size(expr, copies) for expr in block.expressions]
        return sizes[len(sizes) - len(block.outputs) :]

    def hold(self, row: Sequence[TextSize], copies: int) -> None:
        """Count the columns of a row that the engine may have to store."""
        size = _total(row)
        _check(size, MAX_TEXT_HELD, "in one row of a subquery or a grouping")
        self._count(size, copies)
        self.multiplied += TextSize(_COLUMN_CHARACTERS * len(row) * copies)

    def _count(self, size: TextSize, copies: int) -> None:
        self.built += size
        self.multiplied += size * copies

    def _source(self, source: Source, repeats: int) -> dict[int, TextSize]:
        relation = source.relation
        if isinstance(relation, TablePolicy):
            return {}
        if isinstance(relation, Inline):
            return {
                position: TextSize(max((_length(r[position]) for r in relation.rows), default=0))
                for position, type in enumerate(relation.types)
                if type == TEXT
            }
        assert isinstance(relation, Derived)
        functions = [aggregate.function for aggregate in relation.aggregates]
        self.distinct_counts += functions.count(Primitive.COUNT_DISTINCT)
        return dict(enumerate(self._union(relation.branches, repeats)))

    def _union(self, branches: Sequence[Block], repeats: int) -> list[TextSize]:
        rows = []
        for branch in branches:
            runs = repeats if repeats > 1 and free_columns(branch) else 1
            rows.append(self.outputs(branch, runs))
            self.hold(rows[-1], runs * self.rows.of(branch))
        return [_longest(column) for column in zip(*rows, strict=True)]

    def _size(self, expr: Expr, copies: int) -> TextSize:
        if isinstance(expr, Constant):
            return TextSize(_length(expr.value))
        if isinstance(expr, Column):
            size = self._column(expr) if expr.type == TEXT else _NOTHING
        else:
            sizes = [self._size(operand, copies) for operand in expr.operands]
            size = self._result(expr, sizes, copies)
        _check(size, MAX_TEXT_HELD, "in one value")
        return size

    def _column(self, column: Column) -> TextSize:
        table = column.source.relation
        if isinstance(table, TablePolicy):
            return TextSize(copies=Counter([f"{table.name}.{column.name}"]))
        return self._outputs[column.source][(aggregate_of(column) or column).position]

    def _result(self, expr: Call | Subquery, sizes: Sequence[TextSize], copies: int) -> TextSize:
        if isinstance(expr, Subquery):
            sizes = self._union(expr.branches, copies)
        if expr.type != TEXT:
            return _NOTHING
        if isinstance(expr, Subquery) or expr.operator in (*CHOICES, *EXTREMES):
            return _longest(sizes)
        size = _built(expr, sizes)
        if not _fits(size, _SMALL):
            self._count(size, copies)
        return size


def _length(value: object) -> int:
    return len(value) if isinstance(value, str) else 0
