"""Refusing the views in which one user's rows could change what other rows hold."""

from collections.abc import Callable

from dps4s._errors import PolicyError


def not_row_wise(table: str, construct: str) -> PolicyError:
    return PolicyError(
        f"{table} is a view that uses {construct}, so one user's rows could change another's: "
        "declare the tables beneath it, and write that part in the query"
    )


def check_view(
    table: str,
    definition: str,
    dialect: str,
    definitions: Callable[[str, str], list[str]],
    checked: frozenset[str] = frozenset(),
) -> None:
    """Allow only selections and projections of one table, and UNION ALL of those.

    `definitions(schema, name)` gives the SQL of the views that a name in this one may stand for.
    """
    import sqlglot
    from sqlglot import exp

    constructs: dict[type[exp.Expr], str] = {
        exp.Window: "a window",
        exp.AggFunc: "an aggregate",
        exp.Group: "GROUP BY",
        exp.Distinct: "DISTINCT",
        exp.Limit: "LIMIT",
        exp.Fetch: "FETCH",
        exp.Offset: "OFFSET",
        exp.TableSample: "a sample",
        exp.Pivot: "PIVOT",
        exp.Join: "a join",
        exp.Except: "EXCEPT",
        exp.Intersect: "INTERSECT",
        exp.Rand: "random numbers",
        exp.Uuid: "random numbers",
        exp.Anonymous: "a function that dps4s does not know",
    }
    try:
        tree = sqlglot.parse_one(definition, dialect=dialect, error_level=sqlglot.ErrorLevel.RAISE)
    except sqlglot.errors.SqlglotError:
        raise not_row_wise(table, "SQL that dps4s cannot check") from None
    query = tree.expression if isinstance(tree, exp.Create) else tree
    if not isinstance(query, exp.Query):
        raise not_row_wise(table, "SQL that dps4s cannot check")
    for node in query.walk():
        for kind, construct in constructs.items():
            if isinstance(node, kind):
                raise not_row_wise(table, construct)
        if isinstance(node, exp.Union) and node.args.get("distinct"):
            raise not_row_wise(table, "UNION")
        if isinstance(node, exp.With) and node.args.get("recursive"):
            raise not_row_wise(table, "recursion")
        if isinstance(node, exp.Column) and node.name.lower() in ("rowid", "ctid"):
            raise not_row_wise(table, node.name)
        if isinstance(node, exp.Select):
            holder = node.parent
            while isinstance(holder, exp.Subquery | exp.Union):
                holder = holder.parent
            if not isinstance(holder, exp.From | exp.CTE | exp.Create | None):
                raise not_row_wise(table, "a subquery")
        if isinstance(node, exp.Table):
            for inner in set(definitions(node.db, node.name)) - checked:
                check_view(table, inner, dialect, definitions, checked | {inner})
