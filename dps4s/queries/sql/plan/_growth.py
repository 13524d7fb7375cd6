"""Refusing a query that could blow one row up until the engine fails.

A CASE or a filter can aim such growth at one user, and the failure would then reveal their row. So
the text that a query builds and the rows that it adds are bounded here, from the tree alone. Every
other type has a fixed width.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_

from dps4s._errors import QueryError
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
    free_columns,
)
from dps4s.queries.sql.plan._row_copies import RowCopies
from dps4s.queries.sql.resolve._syntax import refused

# Changes of case, however many, turn one character into at most so many.
_CASE_GROWTH = 3
_SPELT_LENGTHS = {"integer": 20, "date": 10}
# A number, or the header of a text, takes the bytes of so many of the widest characters.
_COLUMN_CHARACTERS = 4
# A passing value that is no larger costs about what a number does, and is not counted.
_SMALL = TextLimit(100, 1)


@dataclass(frozen=True)
class _Size:
    """A bound on some text: `characters`, plus so many `copies` of a cell of each stored column.

    It leaves out one change of case. `recased` says that a further one would count, since letters
    that can grow have been put in.
    """

    characters: int = 0
    copies: Counter[str] = field(default_factory=Counter)
    recased: bool = False

    def __add__(self, other: "_Size") -> "_Size":
        characters = self.characters + other.characters
        return _Size(characters, self.copies + other.copies, self.recased or other.recased)

    def __or__(self, other: "_Size") -> "_Size":
        characters = max(self.characters, other.characters)
        return _Size(characters, self.copies | other.copies, self.recased or other.recased)

    def __mul__(self, factor: int) -> "_Size":
        copies = Counter({column: count * factor for column, count in self.copies.items()})
        return _Size(self.characters * factor, copies, self.recased)

    def fits(self, limit: TextLimit) -> bool:
        most = max(self.copies.values(), default=0)
        return self.characters <= limit.characters and most <= limit.copies

    def check(self, limit: TextLimit, where: str) -> None:
        if self.fits(limit):
            return
        if self.characters > limit.characters:
            excess = f"{limit.characters:,} characters"
        else:
            excess = f"{limit.copies:,} copies of {self.copies.most_common(1)[0][0]}"
        raise QueryError(
            f"the query passes the limit of {excess} {where}: one row could use up the memory"
        )


_NOTHING = _Size()


def _total(sizes: Iterable[_Size]) -> _Size:
    return sum(sizes, _NOTHING)


def _longest(sizes: Iterable[_Size]) -> _Size:
    return reduce(or_, sizes, _NOTHING)


def _cased(call: Call, sizes: Sequence[_Size]) -> _Size:
    return replace(sizes[0] * _CASE_GROWTH, recased=False) if sizes[0].recased else sizes[0]


def _replaced(call: Call, sizes: Sequence[_Size]) -> _Size:
    """The new part is no longer, but `replace(upper(s), 'S', 'ß')` doubles each time it is used."""
    new = call.operands[2]
    plain = isinstance(new, Constant) and str(new.value).isascii()
    return sizes[0] if plain else replace(sizes[0], recased=True)


def _substring(call: Call, sizes: Sequence[_Size]) -> _Size:
    _, length = call.detail
    shorter = length <= max(sizes[0].characters, _SMALL.characters)
    return _Size(length) if shorter else sizes[0]


def _spelt(call: Call, sizes: Sequence[_Size]) -> _Size:
    kind = call.operands[0].type.kind
    if kind == "text":  # Spelt as an id, which may write a number out or change its case.
        return _Size(_SMALL.characters) | _cased(call, sizes)
    if kind not in _SPELT_LENGTHS:
        raise _unbounded(f"a CAST of {kind} to text")
    return _Size(_SPELT_LENGTHS[kind])


_CHOICES = ("case", "coalesce", "least", "greatest")
_BUILDERS: Mapping[str, Callable[[Call, Sequence[_Size]], _Size]] = {
    "concat": lambda call, sizes: _total(sizes),
    **dict.fromkeys(("trim", "ltrim", "rtrim"), lambda call, sizes: sizes[0]),
    **dict.fromkeys(("lower", "upper"), _cased),
    "replace": _replaced,
    "substring": _substring,
    "cast": _spelt,
}
"""With `_CHOICES`, which give one of their operands, all the operations that may give text."""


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
    growth.built.check(MAX_TEXT_BUILT, "in all that it builds from one row")
    growth.multiplied.check(MAX_TEXT_MULTIPLIED, "in all the rows that it makes of one")


def _check_rows(copies: int) -> None:
    what = "copies of one row, made by joining VALUES, unions or public subqueries without ="
    check_limit(copies, MAX_ROW_COPIES, what)


class _Growth:
    """Adds up the text that is `built` from one row, and that text `multiplied` by its copies."""

    def __init__(self) -> None:
        self.rows = RowCopies()
        self.built = self.multiplied = _NOTHING
        self.distinct_counts = 0
        self._columns: dict[Source, Mapping[str, _Size]] = {}

    def outputs(self, block: Block, repeats: int) -> list[_Size]:
        """The sizes of the outputs of a block, which is run `repeats` times."""
        copies = repeats * self.rows.of(block)
        _check_rows(copies)
        for source in block.all_sources:
            self._columns[source] = self._source(source, repeats)
        sizes = [self._size(expr, copies) for expr in block.expressions]
        return sizes[len(sizes) - len(block.outputs) :]

    def hold(self, row: Sequence[_Size], copies: int) -> None:
        """Count the columns of a row that the engine may have to store."""
        size = _total(row)
        size.check(MAX_TEXT_HELD, "in one row of a subquery or a grouping")
        self._count(size, copies)
        self.multiplied += _Size(_COLUMN_CHARACTERS * len(row) * copies)

    def _count(self, size: _Size, copies: int) -> None:
        self.built += size
        self.multiplied += size * copies

    def _source(self, source: Source, repeats: int) -> dict[str, _Size]:
        relation = source.relation
        if isinstance(relation, TablePolicy):
            return {}
        if isinstance(relation, Inline):
            return {
                f"c{position}": _Size(max((_length(r[position]) for r in relation.rows), default=0))
                for position, type in enumerate(relation.types)
                if type == TEXT
            }
        assert isinstance(relation, Derived)
        self.distinct_counts += sum(each.function == "distinct" for each in relation.aggregates)
        sizes = self._union(relation.branches, repeats)
        columns = {f"c{position}": size for position, size in enumerate(sizes)}
        return columns | {f"a{i}": sizes[a.position] for i, a in enumerate(relation.aggregates)}

    def _union(self, branches: Sequence[Block], repeats: int) -> list[_Size]:
        rows = []
        for branch in branches:
            runs = repeats if repeats > 1 and free_columns(branch) else 1
            rows.append(self.outputs(branch, runs))
            self.hold(rows[-1], runs * self.rows.of(branch))
        return [_longest(column) for column in zip(*rows, strict=True)]

    def _size(self, expr: Expr, copies: int) -> _Size:
        if isinstance(expr, Constant):
            return _Size(_length(expr.value))
        if isinstance(expr, Column):
            size = self._column(expr) if expr.type == TEXT else _NOTHING
        else:
            sizes = [self._size(operand, copies) for operand in expr.operands]
            size = self._result(expr, sizes, copies)
        size.check(MAX_TEXT_HELD, "in one value")
        return size

    def _column(self, column: Column) -> _Size:
        table = column.source.relation
        if isinstance(table, TablePolicy):
            return _Size(copies=Counter([f"{table.name}.{column.name}"]))
        return self._columns[column.source][column.name]

    def _result(self, expr: Call | Subquery, sizes: Sequence[_Size], copies: int) -> _Size:
        if isinstance(expr, Subquery):
            sizes = self._union(expr.branches, copies)
        if expr.type != TEXT:
            return _NOTHING
        if isinstance(expr, Subquery) or expr.operator in _CHOICES:
            return _longest(sizes)
        if expr.operator not in _BUILDERS:
            raise _unbounded(expr.operator.upper())
        size = _BUILDERS[expr.operator](expr, sizes)
        if not size.fits(_SMALL):
            self._count(size, copies)
        return size


def _length(value: object) -> int:
    return len(value) if isinstance(value, str) else 0
