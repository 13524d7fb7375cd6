"""Refusing the views in which a row could change other rows, or raise an error.

The planner guards the analyst's SQL but not a view's, and a filter can aim a view's error at one
user. So a view of private rows may only select, rename and compare.
"""

from collections.abc import Callable

from sqlglot import ErrorLevel, exp, parse_one
from sqlglot.errors import SqlglotError

from dps4s._errors import PolicyError

_STRUCTURE = (exp.From, exp.Table, exp.TableAlias, exp.Where, exp.Subquery, exp.CTE, exp.Alias)
_VALUES = (exp.Identifier, exp.Star, exp.Literal, exp.Null, exp.Boolean, exp.Array, exp.Paren)
_TESTS = (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ)
_LOGIC = (exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Between, exp.Any, exp.All)
_OTHERS = (exp.Case, exp.If, exp.Coalesce, exp.TryCast, exp.DataType, exp.DataTypeParam)
_SAFE = (*_STRUCTURE, *_VALUES, *_TESTS, *_LOGIC, *_OTHERS, exp.Order, exp.Ordered)


def unsafe_view(table: str, construct: str) -> PolicyError:
    return PolicyError(
        f"{table} is a view that uses {construct}, through which a row could change other rows or "
        "raise an error: declare the tables beneath it and write that part in the query, or store "
        "its rows as a table"
    )


def check_view(
    table: str,
    definition: str,
    dialect: str,
    definitions: Callable[[str, str], list[str]],
    checked: frozenset[str] = frozenset(),
) -> None:
    """`definitions(schema, name)` gives the SQL of the views that a name here may stand for."""
    try:
        tree = parse_one(definition, dialect=dialect, error_level=ErrorLevel.RAISE)
    except SqlglotError:
        raise unsafe_view(table, "SQL that dps4s cannot check") from None
    query = tree.expression if isinstance(tree, exp.Create) else tree
    for node in query.walk():
        if not _is_safe(node):
            raise unsafe_view(table, node.sql(dialect).strip()[:60])
        if isinstance(node, exp.Table):
            for inner in set(definitions(node.db, node.name)) - checked:
                check_view(table, inner, dialect, definitions, checked | {inner})


def _is_safe(node: exp.Expr) -> bool:
    if isinstance(node, _SAFE):
        return True
    match node:
        case exp.Select():
            holder = node.parent
            while isinstance(holder, exp.Subquery | exp.Union):
                holder = holder.parent
            return isinstance(holder, exp.From | exp.CTE | exp.Create | None)
        case exp.Union():
            return not node.args.get("distinct")
        case exp.With():
            return not node.args.get("recursive")
        case exp.Column():
            return node.name.lower() not in ("rowid", "ctid")
        case exp.Cast():
            return node.to.is_type("text", "varchar") or not node.find(exp.Column)
        case exp.Neg():
            return not node.find(exp.Column)
        case exp.Like():
            pattern = node.expression
            pattern = pattern.this if isinstance(pattern, exp.Cast) else pattern
            return bool(pattern.is_string) and not pattern.name.endswith("\\")
    return False
