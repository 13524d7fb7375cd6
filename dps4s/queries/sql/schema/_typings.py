"""The type of a column whose source stores none: from the policy, or else from the query's uses."""

from dataclasses import dataclass

from dps4s._errors import QueryError
from dps4s.queries._types import ColumnType
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._casts import constant
from dps4s.queries.sql.ir._tree import (
    DATE,
    DECIMAL,
    INTEGER,
    NUMBERS,
    TEXT,
    TIMESTAMP,
    Spelling,
    Untyped,
)
from dps4s.queries.sql.schema._id_rule import Place


@dataclass(frozen=True)
class Typing:
    """As the same fields of `Column`."""

    type: ColumnType
    untyped: tuple[Untyped, ...] | None = None
    spelling: Spelling | None = None


def from_policy(table: TablePolicy, name: str) -> Typing:
    """The type that the declared values or range suggest. With neither, it waits for its uses."""
    declared = table.columns.get(name)
    examples = [*(declared.values or ()), *(declared.range or ())] if declared else []
    if types := {constant(example).type for example in examples if example is not None}:
        whole = types == {INTEGER} and declared and declared.values
        if all(type.kind in NUMBERS for type in types) and not whole:
            return Typing(DECIMAL)
        return Typing(TIMESTAMP if TIMESTAMP in types else types.pop())
    return Typing(TEXT, (Untyped(f"{table.name}.{name}"),))


def settle_types(typings: dict[Place, Typing]) -> bool:
    """Give untyped columns the types that their uses ask for, and say whether any changed."""
    untyped = {place: t.untyped[0] for place, t in typings.items() if t.untyped}
    used = {place: column.uses for place, column in untyped.items() if column.uses}
    for place, uses in used.items():
        uses = uses - {DATE} if TIMESTAMP in uses else uses
        # A column with several uses stays text, and is converted for each.
        typings[place] = Typing(next(iter(uses))) if len(uses) == 1 else Typing(TEXT, ())
    unsettled = [column.name for column in untyped.values() if column.needs_type]
    if unsettled and not used:
        table, _, name = unsettled[0].partition(".")
        raise QueryError(
            f"the type of {unsettled[0]} is not known, and the answer depends on it: add "
            f'columns.{name} = {{ type = "..." }} to [tables.{table}], or use a CAST'
        )
    for column in untyped.values():
        column.needs_type = False
    return bool(used)
