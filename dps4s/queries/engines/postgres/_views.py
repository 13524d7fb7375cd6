"""Checking PostgreSQL's views and virtual generated columns, as the current transaction has them.

The catalogue keeps each definition as a typed tree, in which an operator is known by its function
and not by its spelling. Only the casts of a UNION are left out of it.
"""

from collections.abc import Collection

from dps4s.queries.engines._views import UnsafeError, checking_column, checking_view
from dps4s.queries.engines.postgres._catalogue import Relation
from dps4s.queries.engines.postgres._expressions import PostgresExpressions, Value
from dps4s.queries.engines.postgres._link import PostgresLink
from dps4s.queries.engines.postgres._nodes import Node, parse_nodes
from dps4s.queries.engines.postgres._routines import Routines

_TEXT, _TABLEOID = 25, -6
_VIEW = """
    SELECT ev_action::text, relkind = 'm' FROM pg_rewrite JOIN pg_class c ON c.oid = ev_class
    WHERE ev_class = $1::bigint::oid AND ev_type = '1'
"""
# The columns that take more to read than a built-in cast.
_COMPUTED_COLUMNS = """
    SELECT attnum::int, attname::text, atttypid::bigint,
        CASE attgenerated WHEN 'v' THEN adbin::text END
    FROM pg_attribute LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    WHERE attrelid = $1::bigint::oid AND attnum > 0 AND NOT attisdropped AND (
        attgenerated = 'v' OR EXISTS (
            SELECT FROM pg_cast JOIN pg_proc f ON f.oid = castfunc
            WHERE casttarget = 'text'::regtype AND pronamespace <> 'pg_catalog'::regnamespace
        )
    )
"""
_CLAUSES = {
    **dict.fromkeys(("hasAggs", "groupClause", "groupingSets", "havingQual"), "an aggregate"),
    **dict.fromkeys(("limitCount", "limitOffset"), "LIMIT"),
    "hasWindowFuncs": "a window",
    "hasSubLinks": "a subquery",
    "hasTargetSRFs": "a function that returns rows",
    "hasRecursive": "RECURSIVE",
    "distinctClause": "DISTINCT",
    "rowMarks": "a row lock",
}
_RELATION, _SUBQUERY, _CTE = "0", "1", "6"
_UNION = "1"


def check_relation(
    link: PostgresLink, relation: Relation, table: str, columns: Collection[str] | None = None
) -> None:
    """Refuse a non-public relation unless it is safe to read `columns`, or all of a view's."""
    routines = Routines(link)
    check = _PostgresViewCheck(link, routines, is_stored=False)
    if relation.is_view:
        with checking_view(table):
            check.view(relation.oid)
        columns = None
    if columns is not None and not columns:
        return
    for _, name, type, generation in link.rows(_COMPUTED_COLUMNS, relation.oid, public=True):
        if columns is None or name in columns:
            with checking_column(table, name):
                check.generation(generation)
                # A type that dps4s does not know is read as text.
                is_read_as_text = routines.type(type).family in ("text", "list", "other")
                if is_read_as_text and (function := routines.custom_cast(type, _TEXT)):
                    raise UnsafeError(f"the function {function}")


class _PostgresViewCheck:
    """Beneath a materialised view the rows are `is_stored`, and no query meets their errors."""

    def __init__(self, link: PostgresLink, routines: Routines, *, is_stored: bool) -> None:
        self._link, self._routines, self._is_stored = link, routines, is_stored
        self._seen: set[int] = set()

    def view(self, oid: int) -> None:
        """Check a relation, if it is a view."""
        if oid not in self._seen:
            self._seen.add(oid)
            for tree, is_materialised in self._link.rows(_VIEW, oid, public=True):
                stored = is_materialised and not self._is_stored
                check = (
                    _PostgresViewCheck(self._link, self._routines, is_stored=True)
                    if stored
                    else self
                )
                check._query(parse_nodes(tree)[0])

    def generation(self, tree: str | None) -> None:
        if tree is not None and not self._is_stored:
            PostgresExpressions(self._routines, is_stored=False).value(parse_nodes(tree))

    def _query(self, query: Node) -> list[Value]:
        for field, construct in _CLAUSES.items():
            if query[field] not in (None, "false"):
                raise UnsafeError(construct)
        for cte in query["cteList"] or ():
            self._query(cte["ctequery"])
        expressions = PostgresExpressions(self._routines, is_stored=self._is_stored)
        if query["setOperations"]:
            self._union(query["setOperations"], query["rtable"], expressions)
        if query["jointree"]["quals"]:
            expressions.value(query["jointree"]["quals"])
        targets = query["targetList"] or ()
        values = [expressions.value(target["expr"]) for target in targets]
        keys = {target["ressortgroupref"]: v for target, v in zip(targets, values, strict=True)}
        for order in query["sortClause"] or ():
            expressions.sort(int(order["sortop"]), keys[order["tleSortGroupRef"]])
        sources = query["jointree"]["fromlist"] or ()
        if len(sources) > 1 or any(source[""] != "RANGETBLREF" for source in sources):
            raise UnsafeError("a join")
        for source in sources:
            self._source(query["rtable"][int(source["rtindex"]) - 1], expressions.columns)
        return [v for target, v in zip(targets, values, strict=True) if target["resjunk"] != "true"]

    def _source(self, entry: Node, columns: set[int]) -> None:
        """`columns` are the numbers of those that are read, with 0 for the whole row."""
        if entry["rtekind"] == _SUBQUERY:
            self._query(entry["subquery"])
        elif entry["rtekind"] == _RELATION:
            if entry["tablesample"]:
                raise UnsafeError("TABLESAMPLE")
            if any(number < 0 for number in columns - {_TABLEOID}):
                raise UnsafeError("a system column")
            oid = int(entry["relid"])
            self.view(oid)
            for number, _, _, generation in self._link.rows(_COMPUTED_COLUMNS, oid, public=True):
                if columns & {0, number}:
                    self.generation(generation)
        elif entry["rtekind"] != _CTE:
            raise UnsafeError("VALUES or a table function")

    def _union(
        self, node: Node, entries: list[Node], expressions: PostgresExpressions
    ) -> list[Value]:
        if node[""] == "RANGETBLREF":
            return self._query(entries[int(node["rtindex"]) - 1]["subquery"])
        if node["op"] != _UNION or node["all"] != "true":
            raise UnsafeError("a set operation other than UNION ALL")
        listed = zip((node["colTypes"] or "o")[1:], (node["colTypmods"] or "i")[1:], strict=True)
        results = [expressions.typed(int(type), int(modifier)) for type, modifier in listed]
        for branch in (node["larg"], node["rarg"]):
            values = self._union(branch, entries, expressions)
            for value, result in zip(values, results, strict=True):
                expressions.unite(value, result)
        return results
