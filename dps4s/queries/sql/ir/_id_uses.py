"""Comparing ids with other values, which are first spelt as the ids are."""

from collections.abc import Sequence
from dataclasses import replace

from dps4s.queries.dialects.functions._entry import ScalarFunction
from dps4s.queries.dialects.functions._text import CONCAT, LTRIM, REPLACE, RTRIM, SUBSTRING, TRIM
from dps4s.queries.sql.ir._operators import CHOICES, COMPARISONS, EQUALITIES, Operator, SubqueryKind
from dps4s.queries.sql.ir._tree import (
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

_PARTS = (SUBSTRING, TRIM, LTRIM, RTRIM)


def spelling_of(expr: Expr) -> Spelling | None:
    """That of the ids which an expression may give."""
    if isinstance(expr, Column):
        return expr.spelling
    if isinstance(expr, Subquery):
        given = [branch.outputs[0] for branch in expr.branches if expr.kind is SubqueryKind.SCALAR]
    elif isinstance(expr, Call) and is_call(expr, *CHOICES):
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
    return Call(Operator.CAST, (expr,), TEXT, (spelling,)) if spelling.respells_text else expr


def is_spelt(expr: Expr) -> bool:
    """Whether this is the cast, from text to text, that `spelt` makes."""
    return is_call(expr, Operator.CAST) and expr.type == operands(expr)[0].type == TEXT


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


def with_ids_matched(call: Call) -> Call:
    """An operation, with whatever it compares with an id in the spelling of that id."""
    operator, options = call.operator, call.options
    if operator is REPLACE and (letters := _letters_of(call.operands[0])):
        # A shorter part would let the text grow.
        [part] = letters.values(options[:1])
        fits = len(str(part)) == len(options[0])
        return replace(call, options=(part, *options[1:])) if fits else call
    searches = isinstance(operator, ScalarFunction) and operator.searches
    if not (searches or operator in (*COMPARISONS, Operator.IN)):
        return call
    parts = spelt_alike(call.operands, ordered=operator not in (*EQUALITIES, Operator.IN))
    if not any(map(spelling_of, call.operands)):
        for letters in dict.fromkeys(filter(None, map(_letters_of, parts))):
            parts = tuple(p if _is_part(p, letters) else spelt(p, letters) for p in parts)
    if options and (letters := _letters_of(call.operands[0])):
        options = tuple(letters.values(options))
    return replace(call, operands=parts, options=options)


def _letters_of(expr: Expr) -> Spelling | None:
    """How case and accents were taken from the id that this text is made of, if they were."""
    if spelling := spelling_of(expr):
        return spelling.letters() if spelling.letters().respells_text else None
    is_made = isinstance(expr, Call) and expr.operator in (*_PARTS, CONCAT, REPLACE)
    return next(filter(None, map(_letters_of, operands(expr))), None) if is_made else None


def _is_part(expr: Expr, letters: Spelling) -> bool:
    """Whether it is cut from an id, and so has these letters already."""
    if isinstance(expr, Call) and expr.operator in _PARTS:
        return _is_part(expr.operands[0], letters)
    return isinstance(expr, Column) and _letters_of(expr) == letters
