"""Parsing, and the words in which syntax outside the allow-list is refused.

The allow-list is the set of nodes, and of their arguments, that the translators ask for. Whatever
else the parser produces ends up in `refusal`.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import sqlglot
from sqlglot import exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.tokenizer_core import Token, TokenType

from dps4s._errors import QueryError
from dps4s.queries.sql.ir._limits import (
    MAX_DEPTH,
    MAX_LENGTH,
    MAX_PARENTHESES,
    MAX_TABLES,
    TOO_DEEP,
    check_limit,
)

Node: TypeAlias = Any
"""A node of sqlglot's tree, whose arguments are not typed."""

DIALECT = "duckdb"
_OPENING = (TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.L_BRACE, TokenType.CASE)
_CLOSING = (TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.R_BRACE, TokenType.END)

_OTHERS_ROWS = "one user's rows could change which rows of other users are counted"
_WINDOW = (
    "a window function",
    "it gives a row a value that depends on other users' rows",
    "aggregate in a subquery that is grouped by the user's key",
)
_CUT = (
    "LIMIT or OFFSET in a subquery",
    _OTHERS_ROWS,
    "filter with WHERE, or limit the outer query",
)
_SAMPLE = ("TABLESAMPLE", "the engine's sample is neither secret nor row by row", "use sample_rate")
_TOTALS = (
    "ROLLUP, CUBE or GROUPING SETS",
    "it puts one row in several groups",
    "group by all the columns, and add up the released rows",
)
_EXTREME = "one user's value can decide it, so no noise would hide them"
_REASONS: dict[str, tuple[str, str, str]] = {
    "window": _WINDOW,
    "windows": _WINDOW,
    "qualify": ("QUALIFY", *_WINDOW[1:]),
    "limit": _CUT,
    "offset": _CUT,
    "sample": _SAMPLE,
    "tablesample": _SAMPLE,
    "rollup": _TOTALS,
    "cube": _TOTALS,
    "groupingsets": _TOTALS,
    "grouping_sets": _TOTALS,
    "except": ("EXCEPT", _OTHERS_ROWS, "use NOT EXISTS, tied to the outer row by the user's key"),
    "intersect": ("INTERSECT", _OTHERS_ROWS, "use EXISTS, tied to the outer row by the user's key"),
    "recursive": ("WITH RECURSIVE", "a row could have any number of owners", "write out each join"),
    "lateral": ("LATERAL", _OTHERS_ROWS, "use a correlated subquery, or a join"),
    "into": ("SELECT INTO", "a query cannot write", "save the result with --format csv"),
    "locks": ("FOR UPDATE", "a query cannot write or lock", "leave it out"),
    "on": ("DISTINCT ON", _OTHERS_ROWS, "use GROUP BY with the user's key"),
    "rand": ("random()", "a row's fate must follow from the row alone", "use sample_rate"),
    **{
        name: (name.upper(), _EXTREME, "count the rows in bands, with GROUP BY on a CASE")
        for name in ("min", "max", "median")
    },
}


class Unsupported(QueryError):
    """Syntax outside the allow-list, which a subquery of public tables alone may still use."""


def refused(construct: str, why: str, instead: str) -> Unsupported:
    return Unsupported(f"{construct} is refused: {why}; {instead}")


def refusal(node: Node, argument: str | None = None) -> Unsupported:
    """The error for a node, or for one of its arguments."""
    if reason := _REASONS.get(argument or node.key):
        return refused(*reason)
    if argument is None and isinstance(node, exp.AggFunc):
        why = "it is no count or sum, so one user's effect on it cannot be bounded"
        return refused(function_name(node), why, "use COUNT, SUM, AVG, VARIANCE or STDDEV")
    if argument is None and isinstance(node, exp.Func):
        why = "it is not among the functions that no row can make fail or call out of the query"
        return refused(f"the function {function_name(node)}", why, "docs/sql.md lists those")
    what = f"{argument.strip('_').upper()} in " if argument else ""
    why = "it is not among the syntax that is known to be safe"
    return refused(f"{what}`{excerpt(node)}`", why, "docs/sql.md lists that")


def call_key(node: Node) -> object:
    """What a function is listed under: its node's class, or its name if the parser has no class."""
    return node.name.lower() if isinstance(node, exp.Anonymous) else type(node)


def function_name(node: Node) -> str:
    return str(node.name if isinstance(node, exp.Anonymous) else node.sql_name()).upper()


def excerpt(node: Node, length: int = 70) -> str:
    """A node's SQL, cut short."""
    with quiet_parser():
        text = str(node.sql(dialect=DIALECT, comments=False))
    return text if len(text) <= length else text[: length - 3] + "..."


def allow_only(node: Node, *arguments: str) -> None:
    """Refuse a node that has any argument but these."""
    for argument, value in node.args.items():
        if argument not in arguments and value not in (None, False, [], ""):
            raise refusal(node, argument)


@contextmanager
def quiet_parser() -> Iterator[None]:
    """sqlglot logs a warning for what it does not know, and we give our own error."""
    logger = logging.getLogger("sqlglot")
    thread = threading.get_ident()

    def elsewhere(_: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    logger.addFilter(elsewhere)
    try:
        yield
    finally:
        logger.removeFilter(elsewhere)


def words(sql: str) -> list[str]:
    """A query's tokens as they are written, without its spacing, comments and semicolons."""
    parse(sql)
    sql = sql.removeprefix("\ufeff")
    tokens = sqlglot.Dialect.get_or_raise(DIALECT).tokenize(sql)
    return [word for token in tokens if (word := sql[token.start : token.end + 1]) != ";"]


def parse(sql: str) -> Node:
    """The tree of the one query in `sql`."""
    if not isinstance(sql, str):
        raise QueryError(f"the query must be text, not {type(sql).__name__}")
    check_limit(len(sql), MAX_LENGTH, "characters")
    if any(character == "\0" or "\ud800" <= character <= "\udfff" for character in sql):
        raise QueryError("the query holds a NUL character, or bytes that are not UTF-8")
    sql = sql.removeprefix("\ufeff")
    dialect = sqlglot.Dialect.get_or_raise(DIALECT)
    try:
        with quiet_parser():
            tokens = dialect.tokenize(sql)
            _check_nesting(tokens)
            trees = dialect.parser().parse(tokens, sql)
    except ParseError as error:
        place = error.errors[0] if error.errors else {}
        if "recursion" in place.get("description", ""):
            raise QueryError(TOO_DEEP) from None
        where = f" at line {place['line']}, near {place['highlight'][:40]!r}" if place else ""
        raise QueryError(f"the SQL has a syntax error{where}") from None
    except (SqlglotError, ValueError, TypeError, IndexError, KeyError, AttributeError) as error:
        if isinstance(error, QueryError):
            raise
        raise QueryError("the SQL has a syntax error: look for an unclosed quote") from None
    statements = [tree for tree in trees if tree and not isinstance(tree, exp.Semicolon)]
    if len(statements) != 1:
        raise QueryError(f"give exactly one SELECT statement, not {len(statements)}")
    if not isinstance(statements[0], exp.Query):
        raise QueryError(
            f"{tokens[0].text[:30].upper()} is refused: only one SELECT is ever run, "
            "so that a query cannot write, attach, install or read a file"
        )
    _check_size(statements[0])
    return statements[0]


def _check_nesting(tokens: list[Token]) -> None:
    depth = 0
    for token in tokens:
        depth = max(depth + (token.token_type in _OPENING) - (token.token_type in _CLOSING), 0)
        check_limit(depth, MAX_PARENTHESES, "nested parentheses and CASEs")


def _check_size(tree: Node) -> None:
    stack, tables = [(tree, 0)], 0
    while stack:
        node, depth = stack.pop()
        check_limit(depth, MAX_DEPTH, "levels of nesting")
        tables += isinstance(node, exp.Table)
        check_limit(tables, MAX_TABLES, "tables joined or read")
        # A long list of ANDs or ORs is deep only in how it is parsed.
        flat = isinstance(node, exp.And | exp.Or)
        stack += [
            (child, depth + (not (flat and type(child) is type(node))))
            for child in node.iter_expressions()
        ]
