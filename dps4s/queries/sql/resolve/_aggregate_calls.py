"""The syntax of a call of an aggregate function: its argument, DISTINCT and FILTER."""

from collections.abc import Callable

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries.sql.aggregates._entry import AggregateCall
from dps4s.queries.sql.aggregates._table import AGGREGATES
from dps4s.queries.sql.ir._operations import condition
from dps4s.queries.sql.ir._operators import Operator
from dps4s.queries.sql.ir._tree import BOOLEAN, ONE, TRUE, Call, Expr
from dps4s.queries.sql.resolve._grouping import Grouping, ReleasedGrouping
from dps4s.queries.sql.resolve._syntax import (
    Node,
    allow_only,
    call_key,
    excerpt,
    function_name,
    refusal,
    refused,
)


def is_aggregate(node: Node) -> bool:
    """Those that are refused count too."""
    parsed_as_one = isinstance(node, exp.AggFunc | exp.Filter | exp.WithinGroup)
    return parsed_as_one or call_key(node) in AGGREGATES


def aggregate_value(node: Node, grouping: Grouping, translate: Callable[[Node], Expr]) -> Expr:
    """The value of a call in each group. `translate` resolves an expression of the rows."""
    test: Expr = TRUE
    suffix = ""
    if isinstance(node, exp.Filter):
        test = condition(translate(node.expression.this), "FILTER")
        node, suffix = node.this, f" where {excerpt(node.expression.this)}"
    function, released = AGGREGATES.get(call_key(node)), isinstance(grouping, ReleasedGrouping)
    if function is None or (released and not function.releasable):
        raise refusal(node.this if isinstance(node, exp.WithinGroup) else node)
    name, (given, distinct) = function_name(node), _arguments(node)
    if distinct and function.takes_rows and released and len(given) > 1:
        argument: Expr = Call(Operator.ROW, tuple(map(translate, given)), BOOLEAN)
        text = ", ".join(map(excerpt, given))
    elif len(given) != 1:
        raise QueryError(f"`{excerpt(node)}` needs exactly one argument")
    elif distinct and not function.takes_rows:
        why = "whether a value is new depends on other users' rows"
        raise refused(f"{name}(DISTINCT ...)", why, "leave out DISTINCT")
    elif function.takes_rows and (given[0] is None or type(given[0]) is exp.Star):
        argument, text = ONE, "rows"
    else:
        argument, text = translate(given[0]), excerpt(given[0])
    return function.build(AggregateCall(name, argument, test, text + suffix, distinct), grouping)


def _arguments(node: Node) -> tuple[list[Node], bool]:
    """A call's arguments, and whether DISTINCT comes before them."""
    allow_only(node, "this", "expressions", "big_int")
    given = node.expressions if isinstance(node, exp.Anonymous) else [node.this, *node.expressions]
    if not (given and isinstance(given[0], exp.Distinct)):
        return given, False
    given = given[0].expressions
    is_row = len(given) == 1 and isinstance(given[0], exp.Tuple)
    return given[0].expressions if is_row else given, True
