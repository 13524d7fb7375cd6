"""What a block's filters make equal, and what some of its values determine."""

from collections.abc import Callable, Iterable, Sequence

from dps4s.queries._names import fold
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import (
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Source,
    is_call,
    operands,
    output_column,
)


class Equalities:
    """Classes of expressions that are equal in every row that passes some filters.

    Only columns, constants and their casts take part. Each is NULL in a padded row, where `=`
    fails, so no equality can rest on whether a left join or a subquery found a row.
    """

    def __init__(self, conditions: Iterable[Expr] = ()) -> None:
        self._conditions = tuple(conditions)
        self._classes: dict[Expr, tuple[Expr, ...]] = {}
        for condition in self._conditions:
            if is_call(condition, Operator.EQUAL) and all(map(_is_plain, operands(condition))):
                sides = (member for side in operands(condition) for member in self.members(side))
                merged = tuple(dict.fromkeys(sides))
                self._classes.update(dict.fromkeys(merged, merged))

    def given(self, conditions: Iterable[Expr]) -> "Equalities":
        return Equalities((*self._conditions, *conditions))

    def members(self, expr: Expr) -> tuple[Expr, ...]:
        """All that is equal to `expr`, with `expr` first."""
        return tuple(dict.fromkeys((expr, *self._classes.get(expr, ()))))

    def equal(self, left: Sequence[Expr], right: Sequence[Expr]) -> bool:
        return all(first in self.members(second) for first, second in zip(left, right, strict=True))


def _is_plain(expr: Expr) -> bool:
    if is_call(expr, Operator.CAST):
        return _is_plain(operands(expr)[0])
    return isinstance(expr, Column | Constant)


class Determined:
    """The values that some given ones fix, if the declared keys do not repeat.

    That may be false of the data. Where privacy rests on the result, `trusts_key` must pass only
    the tables whose key is known not to repeat.
    """

    def __init__(
        self,
        block: Block,
        equalities: Equalities,
        values: Iterable[Expr] = (),
        rows: Iterable[Source] = (),
        trusts_key: Callable[[Source], bool] = lambda _: True,
    ) -> None:
        self._trusts_key = trusts_key
        self._equalities = equalities
        self._values = set(values)
        self.rows = set(rows)
        """The sources whose row is fixed."""
        joined = {join.source: equalities.given(join.conditions) for join in block.left_joins}
        columns = [
            part
            for expr in (*block.expressions, *self._values)
            for part in (expr, *operands(expr))
            if isinstance(part, Column)
        ]
        while fixed := [
            source
            for source in block.all_sources
            if source not in self.rows
            and self._fixes_key(source, columns, joined.get(source, equalities))
        ]:
            self.rows.update(fixed)

    def __contains__(self, expr: Expr) -> bool:
        return self._fixes(expr, self._equalities)

    def _fixes(self, expr: Expr, equalities: Equalities) -> bool:
        if isinstance(expr, Call) and all(self._fixes(part, equalities) for part in expr.operands):
            return True
        return any(
            member in self._values
            or isinstance(member, Constant)
            or (isinstance(member, Column) and member.source in self.rows)
            for member in equalities.members(expr)
        )

    def _fixes_key(self, source: Source, columns: Sequence[Column], equalities: Equalities) -> bool:
        relation = source.relation
        if isinstance(relation, Derived) and relation.keys is not None:
            keys = (output_column(source, position) for position in relation.keys)
            return all(self._fixes(key, equalities) for key in keys)
        if not isinstance(relation, TablePolicy) or not relation.key:
            return False
        own = (column for column in columns if column.source == source)
        fixed = {fold(column.name) for column in own if self._fixes(column, equalities)}
        return all(fold(name) in fixed for name in relation.key) and self._trusts_key(source)
