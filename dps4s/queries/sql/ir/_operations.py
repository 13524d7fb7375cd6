"""Logic, comparison and arithmetic on typed expressions."""

from collections.abc import Iterable, Sequence

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects.functions._entry import ScalarFunction
from dps4s.queries.dialects.functions._numbers import CEIL, FLOOR, ROUND
from dps4s.queries.sql.ir._casts import (
    cast,
    constant,
    decimal_type,
    digits,
    parse_moment,
    require,
    to_float,
    unify,
    untyped_columns,
)
from dps4s.queries.sql.ir._local import call
from dps4s.queries.sql.ir._operators import EQUALITIES, Operator
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    FALSE,
    FLOAT,
    INTEGER,
    NULL,
    NUMBERS,
    TEXT,
    TRUE,
    Call,
    Constant,
    Expr,
    conjuncts,
    is_call,
    operands,
)

ZERO = constant(0)


def condition(expr: Expr, construct: str) -> Expr:
    return require(expr, BOOLEAN, construct)


def _connect(operator: Operator, parts: Iterable[Expr], neutral: Constant) -> list[Expr]:
    flat = (e for part in parts for e in (operands(part) if is_call(part, operator) else (part,)))
    return [part for part in dict.fromkeys(flat) if part != neutral] or [neutral]


def all_of(conditions: Iterable[Expr]) -> Expr:
    parts = _connect(Operator.AND, conditions, TRUE)
    return parts[0] if len(parts) == 1 else call(Operator.AND, tuple(parts), BOOLEAN)


def any_of(conditions: Iterable[Expr]) -> Expr:
    """An OR, with what all its terms require taken out, so that a join written in each is seen."""
    parts = _connect(Operator.OR, conditions, FALSE)
    if len(parts) == 1:
        return parts[0]
    terms = [conjuncts(part) for part in parts]
    if shared := [part for part in terms[0] if all(part in term for term in terms)]:
        rests = (all_of(part for part in term if part not in shared) for term in terms)
        return all_of([*shared, any_of(rests)])
    return TRUE if TRUE in parts else call(Operator.OR, tuple(parts), BOOLEAN)


def negation(test: Expr) -> Expr:
    return (
        operands(test)[0] if is_call(test, Operator.NOT) else call(Operator.NOT, (test,), BOOLEAN)
    )


def is_null(expr: Expr) -> Expr:
    if isinstance(expr, Constant):
        return constant(expr.value is None)
    return Call(Operator.IS_NULL, (expr,), BOOLEAN)


def not_null(expr: Expr) -> Expr:
    return (
        constant(expr.value is not None) if isinstance(expr, Constant) else negation(is_null(expr))
    )


def compare(operator: Operator, left: Expr, right: Expr) -> Expr:
    if operator not in EQUALITIES:
        left, right = _ordered(left, right), _ordered(right, left)
    return call(operator, tuple(unify([left, right], f"the comparison {operator.value}")), BOOLEAN)


def _ordered(expr: Expr, other: Expr) -> Expr:
    """The order of untyped text is in doubt, unless the value that it is compared with tells."""
    if isinstance(expr, Constant) and expr.type == TEXT and untyped_columns(other):
        return parse_moment(str(expr.value)) or expr
    if not isinstance(other, Constant) and untyped_columns(other) is not None:
        needs_type(expr)
    return expr


def needs_type(expr: Expr) -> None:
    """Note that the result depends on the type of the untyped columns in `expr`."""
    for column in untyped_columns(expr) or ():
        column.needs_type = True


def same(left: Expr, right: Expr) -> Expr:
    """IS NOT DISTINCT FROM."""
    both_null = all_of([is_null(left), is_null(right)])
    return call(Operator.COALESCE, (compare(Operator.EQUAL, left, right), both_null), BOOLEAN)


def one_of(expr: Expr, choices: Sequence[Expr]) -> Expr:
    if not all(isinstance(choice, Constant) for choice in choices):
        return any_of(compare(Operator.EQUAL, expr, choice) for choice in choices)
    return call(Operator.IN, tuple(unify([expr, *choices], "IN")), BOOLEAN)


def case(whens: Sequence[tuple[Expr, Expr]], otherwise: Expr = NULL) -> Expr:
    *values, last = unify([*(value for _, value in whens), otherwise], "CASE")
    tests = (condition(test, "WHEN") for test, _ in whens)
    parts = (part for pair in zip(tests, values, strict=True) for part in pair)
    return call(Operator.CASE, (*parts, last), last.type)


def pick(operator: Operator, exprs: Sequence[Expr]) -> Expr:
    """COALESCE, LEAST or GREATEST, which all pass over NULLs."""
    values = unify(exprs, operator.name)
    if operator is not Operator.COALESCE:
        for value in values:
            needs_type(value)
    return call(operator, tuple(values), values[0].type) if len(values) > 1 else values[0]


def number(expr: Expr, construct: str) -> Expr:
    return require(expr, INTEGER, construct)


def arithmetic(operator: Operator, left: Expr, right: Expr) -> Expr:
    """Exact for integers, and for decimals while 38 digits are sure to do. `/` gives a float."""
    left, right = (number(side, f"the operator {operator.value}") for side in (left, right))
    types = {left.type, right.type}
    if types == {INTEGER} and operator is not Operator.DIVIDE:
        return call(operator, (left, right), INTEGER)
    if operator is Operator.QUOTIENT:
        return cast(truncate(arithmetic(Operator.DIVIDE, left, right)), INTEGER)
    if operator is Operator.REMAINDER:
        whole = truncate(arithmetic(Operator.DIVIDE, left, right))
        return arithmetic(Operator.SUBTRACT, left, arithmetic(Operator.MULTIPLY, whole, right))
    if operator is not Operator.DIVIDE and FLOAT not in types:
        first, second = digits(left), digits(right)
        if (type := _exact_type(operator, first, second)) != FLOAT:
            return call(operator, (cast(left, first), cast(right, second)), type)
    return call(operator, (to_float(left), to_float(right)), FLOAT)


def _exact_type(operator: Operator, first: ColumnType, second: ColumnType) -> ColumnType:
    wholes = (first.precision - first.scale, second.precision - second.scale)
    if operator is Operator.MULTIPLY:
        return decimal_type(sum(wholes), first.scale + second.scale)
    return decimal_type(max(wholes) + 1, max(first.scale, second.scale))


def negative(expr: Expr) -> Expr:
    if isinstance(expr, Constant) and type(expr.value) is int:
        return constant(-expr.value)
    return arithmetic(Operator.SUBTRACT, ZERO, expr)


def absolute(expr: Expr) -> Expr:
    expr = number(expr, "ABS")
    parts = unify([expr, negative(expr)], "ABS")
    return call(Operator.ABS, tuple(parts), parts[0].type)


def apply(function: ScalarFunction, *exprs: Expr, options: tuple[str | int, ...] = ()) -> Expr:
    """A function, with its operands brought to the types that it takes."""
    name, values = function.name.upper(), []
    for expr, taken in zip(exprs, function.takes, strict=True):
        kinds = taken if isinstance(taken, tuple) else (taken,)
        type = ColumnType(kinds[0])
        expr = number(expr, name) if type.kind in NUMBERS else require(expr, type, name)
        if function.rounds and expr.type == INTEGER:
            return expr
        values.append(expr if expr.type.kind in kinds else cast(expr, type))
    return call(function, tuple(values), ColumnType(function.gives), options)


def truncate(expr: Expr) -> Expr:
    return case([(compare(Operator.LESS, expr, ZERO), apply(CEIL, expr))], apply(FLOOR, expr))


def rounded(expr: Expr, places: int) -> Expr:
    expr = number(expr, "ROUND")
    type = expr.type
    if type != FLOAT and places >= digits(expr).scale:
        return expr
    if type.kind == "decimal" and places >= 0:
        return cast(expr, decimal_type(type.precision - type.scale + 1, places))
    scale = constant(10.0 ** abs(places))
    steps = (Operator.MULTIPLY, Operator.DIVIDE)
    there, back = steps if places > 0 else steps[::-1]
    if places == 0:
        return apply(ROUND, expr)
    result = arithmetic(back, apply(ROUND, arithmetic(there, expr, scale)), scale)
    return cast(result, INTEGER) if type == INTEGER else result
