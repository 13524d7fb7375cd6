"""Subqueries of public tables alone, in SQL beyond the allow-list.

Such a subquery is run by itself, before any private row is read, and its rows are written into
the query. So its errors, and its choice among ties, cannot depend on a private row.
"""

from collections.abc import Iterator

from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError
from sqlglot.optimizer.qualify import qualify

from dps4s._errors import QueryError
from dps4s.queries._names import fold
from dps4s.queries.sql._casts import constant, unify
from dps4s.queries.sql._catalog import Catalog
from dps4s.queries.sql._functions import FUNCTIONS
from dps4s.queries.sql._limits import MAX_PUBLIC_ROWS, MAX_TABLES, check_limit
from dps4s.queries.sql._scope import Rows, Scope, renamed
from dps4s.queries.sql._syntax import DIALECT, Node, allow_only, quiet_parser, refusal
from dps4s.queries.sql._tree import TEXT, Block, Column, Constant, Inline, Source

# None of these can read a file, a setting or a table that the query does not name.
_ALLOWED = frozenset(
    [
        "Select",
        "Subquery",
        "Union",
        "Intersect",
        "Except",
        "From",
        "Join",
        "Table",
        "TableAlias",
        "Alias",
        "Identifier",
        "Column",
        "Star",
        "Where",
        "Group",
        "Having",
        "Qualify",
        "Order",
        "Ordered",
        "Limit",
        "Offset",
        "Fetch",
        "LimitOptions",
        "Distinct",
        "Values",
        "Tuple",
        "Rollup",
        "Cube",
        "GroupingSets",
        "Window",
        "WindowSpec",
        "Filter",
        "WithinGroup",
        "Literal",
        "Null",
        "Boolean",
        "Var",
        "Paren",
        "And",
        "Or",
        "Not",
        "Is",
        "In",
        "Between",
        "Like",
        "ILike",
        "Escape",
        "Case",
        "Exists",
        "Any",
        "All",
        "EQ",
        "NEQ",
        "LT",
        "LTE",
        "GT",
        "GTE",
        "NullSafeEQ",
        "NullSafeNEQ",
        "Add",
        "Sub",
        "Interval",
        "Cast",
        "TryCast",
        "DataType",
        "DataTypeParam",
        "Trim",
        "Right",
        "Reverse",
        "SplitPart",
        "RegexpLike",
        "RegexpExtract",
        "RegexpReplace",
        "RegexpFullMatch",
        "SimilarTo",
        "Pad",
        "RowNumber",
        "Rank",
        "DenseRank",
    ]
)
_FIELD_TYPES = (exp.DataType.INTEGER_TYPES | exp.DataType.REAL_TYPES | exp.DataType.TEXT_TYPES) | (
    exp.DataType.TEMPORAL_TYPES | {exp.DataType.Type.BOOLEAN}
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


def run_public(node: Node, scope: Scope, catalog: Catalog) -> Rows | None:
    """The rows of a subquery that `reads_only_public`, or None if it needs an outer row."""
    relations: dict[str, str] = {}
    tree = _self_contained(node, scope, catalog, relations)
    tree = tree.unnest() if isinstance(tree, exp.Subquery) and len(tree.args) == 1 else tree
    tree = exp.select("*").from_(exp.Subquery(this=tree, alias=exp.TableAlias(this=_name("q"))))
    try:
        with quiet_parser():
            tree = qualify(tree, dialect=DIALECT, expand_alias_refs=True)
            for table in list(tree.find_all(exp.Table)):
                table.set("this", exp.Var(this=relations[table.name]))
            sql = tree.sql(
                catalog.guard.dialect, unsupported_level=ErrorLevel.RAISE, comments=False
            )
    except SqlglotError:
        return None
    rows = catalog.fetch_public(f"{sql} LIMIT {MAX_PUBLIC_ROWS + 1}")
    check_limit(len(rows), MAX_PUBLIC_ROWS, "rows from a public subquery that is run by itself")
    names = tree.named_selects
    columns = [_typed([row[index] for row in rows]) for index in range(len(names))]
    types = tuple(column[0].type if column else TEXT for column in columns)
    source = Source(Inline([[c.value for c in row] for row in zip(*columns, strict=True)], types))
    # A column with no values shows no type, so it may be read as any.
    outputs = (
        Column(source, f"c{index}", type, () if all(c.value is None for c in column) else None)
        for index, (type, column) in enumerate(zip(types, columns, strict=True))
    )
    return Rows(names, [Block((source,)).select(outputs)])


def _typed(values: list[Node]) -> list[Constant]:
    constants = [constant(value) for value in values]
    if any(c.type == TEXT and not isinstance(c.value, str | None) for c in constants):
        raise QueryError("a public subquery gives a column of a type that dps4s cannot use")
    unified = unify(constants, "a public subquery") if constants else []
    return [value for value in unified if isinstance(value, Constant)]


def _name(text: str) -> Node:
    return exp.to_identifier(fold(text), quoted=True)


def _self_contained(node: Node, scope: Scope, catalog: Catalog, relations: dict[str, str]) -> Node:
    """A copy with its CTEs written out, so that the engine is left no table's name to look up."""
    tree = node.copy()
    tables = list(_tables(tree, scope))
    for clause in list(tree.find_all(exp.With)):
        clause.pop()
    for part in tree.walk():
        known = type(part) in FUNCTIONS or type(part).__name__ in _ALLOWED
        if not (known or isinstance(part, exp.AggFunc)) or isinstance(part, exp.AnonymousAggFunc):
            raise refusal(part)
        if isinstance(part, exp.DataType) and part.this not in _FIELD_TYPES:
            raise refusal(part)
        if isinstance(part, exp.Var) and not (part.name.isascii() and part.name.isalpha()):
            raise refusal(part)
        if isinstance(part, exp.In):
            allow_only(part, "this", "expressions", "query")
        if isinstance(part, exp.Column):
            allow_only(part, "this", "table")
        if isinstance(part, exp.Identifier):
            part.set("this", fold(part.name))
            part.set("quoted", True)
    for table, inside in tables:
        allow_only(table, "this", "alias")
        if cte := inside.ctes.get(fold(table.name)):
            body = _self_contained(cte[0].this, cte[1], catalog, relations)
            names = renamed(cte[0].alias_column_names, table) if cte[0].alias_column_names else []
        else:
            body, names = _stored(table.name, catalog, relations), []
        columns = [_name(name) for name in names or table.alias_column_names]
        alias = exp.TableAlias(this=_name(table.alias_or_name), columns=columns)
        table.replace(exp.Subquery(this=body, alias=alias))
    return tree


def _stored(name: str, catalog: Catalog, relations: dict[str, str]) -> Node:
    """A SELECT of a table's columns, from a stand-in for its relation."""
    table = catalog.table(name)
    source = Source(table)
    columns = catalog.columns(source, catalog.column_names(table))
    usable = [column for column in columns if column.type.kind != "other"]
    stand_in = f"stored{len(relations)}"
    relations[stand_in] = f"({catalog.render([Block((source,)).select(usable)])})"
    listed = [exp.alias_(exp.column(f"c{i}"), _name(c.name)) for i, c in enumerate(usable)]
    return exp.select(*listed).from_(stand_in)
