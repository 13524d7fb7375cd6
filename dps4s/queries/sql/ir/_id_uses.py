"""Comparing ids with other values, which are first spelt as the ids are."""

from collections.abc import Sequence
from typing import Any

from dps4s.queries.sql.ir._tree import (
    COMPARISONS,
    TEXT,
    Call,
    Column,
    Constant,
    Expr,
    Spelling,
    Subquery,
    is_call,
    opaque_use,
    operands,
    results,
)

EQUALITIES = ("=", "<>", "in")


def spelling_of(expr: Expr) -> Spelling | None:
    """That of the ids which an expression may give."""
    if isinstance(expr, Column):
        return expr.spelling
    if isinstance(expr, Subquery):
        given = [branch.outputs[0] for branch in expr.branches if expr.kind == "scalar"]
    elif isinstance(expr, Call) and is_call(expr, "case", "coalesce"):
        given = list(results(expr))
    else:
        return None
    return next(filter(None, map(spelling_of, given)), None)


def spelt(expr: Expr, spelling: Spelling | None) -> Expr:
    """A value of the ids' type, as it would be read if it were one of them."""
    if spelling is None or (isinstance(expr, Column) and expr.spelling == spelling):
        return expr
    if isinstance(expr, Constant):
        return Constant(spelling.values([expr.value])[0], expr.type)
    if spelling.opaque and spelling_of(expr):
        raise opaque_use("mixing an id with other values")
    return Call("cast", (expr,), TEXT, spelling) if spelling.respells_text else expr


def is_spelt(expr: Expr) -> bool:
    """Whether this is the cast, from text to text, that `spelt` makes."""
    return is_call(expr, "cast") and expr.type == operands(expr)[0].type == TEXT


def spelt_alike(exprs: Sequence[Expr], *, ordered: bool = False) -> tuple[Expr, ...]:
    """Values of one type that are to be compared, in the spelling of each id among them."""
    for spelling in dict.fromkeys(filter(None, map(spelling_of, exprs))):
        if ordered:
            # The end of a range is no id, so it is not rounded or trimmed.
            exprs = [_by_letters(expr, spelling) for expr in exprs]
        else:
            spelling.values([expr.value for expr in exprs if isinstance(expr, Constant)])
            exprs = [spelt(expr, spelling) for expr in exprs]
    return tuple(exprs)


def _by_letters(expr: Expr, spelling: Spelling) -> Expr:
    is_id = isinstance(expr, Column) and expr.spelling == spelling
    return expr if is_id or expr.type != TEXT else spelt(expr, spelling.letters())


def with_ids_matched(
    operator: str, parts: tuple[Expr, ...], detail: Any
) -> tuple[tuple[Expr, ...], Any]:
    """The operands and the detail of an operation, which may compare an id with something."""
    if operator in (*COMPARISONS, "in", "strpos"):
        return spelt_alike(parts, ordered=operator not in EQUALITIES), detail
    if operator == "like" and (spelling := spelling_of(parts[0])):
        return (_by_letters(parts[0], spelling),), spelling.letters().values([detail])[0]
    return parts, detail
