"""Subqueries of public tables alone, in SQL beyond the allow-list.

Such a subquery is run by itself, in a database that holds a copy of its public tables and nothing
else, and its rows are written into the query. So neither its errors nor its choice among ties can
depend on a private row, and its text never reaches the engine.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries._names import fold
from dps4s.queries.sql.ir._casts import constant, unify
from dps4s.queries.sql.ir._limits import MAX_COPIED_ROWS, MAX_PUBLIC_ROWS, MAX_TABLES, check_limit
from dps4s.queries.sql.ir._local import arrow_column, sandbox
from dps4s.queries.sql.ir._tree import TEXT, Block, Constant, Inline, Source, output_column
from dps4s.queries.sql.resolve._functions import CALLS
from dps4s.queries.sql.resolve._scope import Rows, Scope, renamed
from dps4s.queries.sql.resolve._syntax import (
    DIALECT,
    Node,
    allow_only,
    call_key,
    quiet_parser,
    refusal,
)
from dps4s.queries.sql.schema._catalog import Catalog
from dps4s.queries.sql.schema._database import Database

# What tells of the machine or differs between runs, and what the parser knows nothing about.
_IMPURE = (
    "anonymous",
    "rand",
    "uuid",
    "current",
    "read",
    "nextvalue",
    "sessionuser",
    "tablesample",
)


def _tables(node: Node, scope: Scope) -> Iterator[tuple[Node, Scope]]:
    """The tables that a query names, each with its scope. A CTE counts only where it is used."""
    stack = [(node, scope)]
    while stack:
        node, scope = stack.pop()
        scope = scope.with_ctes(node)
        if isinstance(node, exp.Table):
            yield node, scope
        stack += [(c, scope) for c in node.iter_expressions() if not isinstance(c, exp.With)]


def reads_only_public(node: Node, scope: Scope, catalog: Catalog) -> bool:
    waiting, seen = [(node, scope)], 0
    while waiting:
        for table, inside in _tables(*waiting.pop()):
            check_limit(seen := seen + 1, MAX_TABLES, "tables joined or read")
            if table.db or not isinstance(table.this, exp.Identifier):
                return False
            if cte := inside.ctes.get(fold(table.name)):
                waiting.append((cte[0].this, cte[1]))
            elif not catalog.table(table.name).public:
                return False
    return True


def run_public(node: Node, scope: Scope, database: Database) -> Rows | None:
    """The rows of a subquery that `reads_only_public`, or None if it needs an outer row."""
    import duckdb

    tree = _without_ctes(node, scope)
    with quiet_parser():
        sql = f"SELECT * FROM ({tree.sql(DIALECT, comments=False)}) LIMIT {MAX_PUBLIC_ROWS + 1}"
    with sandbox() as isolated:
        for name in {table.name for table in tree.find_all(exp.Table)}:
            isolated.register(name, _copy(name, tree, database))
        try:
            rows = isolated.execute(sql).fetchall()
        except duckdb.BinderException:
            return None
        except duckdb.Error as error:
            raise QueryError(f"a public subquery failed: {str(error).splitlines()[0]}") from None
        names = [column[0] for column in isolated.description]
    check_limit(len(rows), MAX_PUBLIC_ROWS, "rows from a public subquery that is run by itself")
    columns = [_typed([row[index] for row in rows]) for index in range(len(names))]
    types = tuple(column[0].type if column else TEXT for column in columns)
    source = Source(Inline([[c.value for c in row] for row in zip(*columns, strict=True)], types))
    outputs = [output_column(source, position) for position in range(len(types))]
    for position, column in enumerate(columns):
        if all(cell.value is None for cell in column):  # It shows no type, so it is read as any.
            outputs[position] = replace(outputs[position], untyped=())
    return Rows(names, [Block((source,)).select(outputs)])


def _typed(values: list[Any]) -> list[Constant]:
    constants = [constant(value) for value in values]
    if any(c.type == TEXT and not isinstance(c.value, str | None) for c in constants):
        raise QueryError("a public subquery gives a column of a type that dps4s cannot use")
    unified = unify(constants, "a public subquery") if constants else []
    return [value for value in unified if isinstance(value, Constant)]


def _name(text: str) -> Node:
    return exp.to_identifier(fold(text), quoted=True)


def _without_ctes(node: Node, scope: Scope) -> Node:
    """A checked copy of a query, with its names folded and its CTEs written out."""
    tree = node.copy()
    tables = list(_tables(tree, scope))
    for clause in list(tree.find_all(exp.With)):
        clause.pop()
    for part in tree.walk():
        known = isinstance(part, exp.Anonymous) and call_key(part) in CALLS
        if part.key.startswith(_IMPURE) and not known:
            raise refusal(part)
        if isinstance(part, exp.Identifier):
            part.set("this", fold(part.name))
            part.set("quoted", True)
    for table, inside in tables:
        allow_only(table, "this", "alias", "joins")
        if cte := inside.ctes.get(fold(table.name)):
            given = max(cte[0].alias_column_names, table.alias_column_names, key=len)
            columns = [_name(name) for name in renamed(given, table)]
            alias = exp.TableAlias(this=_name(table.alias_or_name), columns=columns)
            body = _without_ctes(cte[0].this, cte[1])
            table.replace(exp.Subquery(this=body, alias=alias, joins=table.args.get("joins")))
    return tree


def _copy(name: str, query: Node, database: Database) -> Any:
    """The columns of a public table that a query may use, in Arrow."""
    import pyarrow

    table = database.catalog.table(name)
    source = Source(table)
    columns = database.catalog.columns(source, database.catalog.column_names(table))
    columns = tuple(column for column in columns if column.type.kind != "other")
    natural = any(join.method for join in query.find_all(exp.Join))
    renames = any(alias.columns for alias in query.find_all(exp.TableAlias))
    stars = any(not isinstance(star.parent, exp.Count) for star in query.find_all(exp.Star))
    if not (natural or renames or stars):
        named = {identifier.name for identifier in query.find_all(exp.Identifier)}
        columns = tuple(column for column in columns if fold(column.name) in named) or columns[:1]
    rows = database.fetch_public(Block((source,)).select(columns), limit=MAX_COPIED_ROWS + 1)
    check_limit(len(rows), MAX_COPIED_ROWS, "rows in a table of a subquery that is run by itself")
    return pyarrow.table(
        {
            fold(column.name): arrow_column([row[index] for row in rows], column.type)
            for index, column in enumerate(columns)
        }
    )
