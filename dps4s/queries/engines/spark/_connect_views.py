"""Checking a view on Spark Connect, which shows a client a view's SQL but not its plan.

So the SQL is typed here, from the columns of the tables beneath it. A type is never taken to be
narrower than Spark would make it, in ANSI mode or out of it.
"""

import json
import uuid
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from sqlglot import ErrorLevel, TokenType, exp, parse_one, tokenize
from sqlglot.errors import SqlglotError

from dps4s._errors import EngineError
from dps4s.queries.dialects._spark import GUARD
from dps4s.queries.engines._views import UnsafeError, check_cast, checking_view
from dps4s.queries.engines.spark._connect_expressions import Columns, SparkExpressions, common_type
from dps4s.queries.engines.spark._origins import Forms
from dps4s.queries.engines.spark._views import field_type, having

_Ctes: TypeAlias = dict[str, Columns]

_ADVICE = (
    ". Spark Connect lets dps4s check only plain SQL; a DataFrame in tables= is not checked, and "
    "is taken as the data itself"
)
_CLAUSES: dict[type[exp.Expr], set[str]] = {
    exp.Select: {"with_", "expressions", "from_", "where", "order"},
    exp.Union: {"with_", "this", "expression", "order"},
    exp.Subquery: {"this", "alias"},
    exp.Table: {"this", "db", "catalog", "alias"},
    exp.Values: {"expressions", "alias"},
    exp.With: {"expressions"},
    exp.CTE: {"this", "alias"},
    exp.Star: {"except_"},
}


class _View(NamedTuple):
    home: list[str]
    """The catalogue and the namespace in which its names are looked up."""
    is_temporary: bool


class _Definition(NamedTuple):
    columns: Columns
    view: dict[str, Any] | None


def checked_table(session: Any, name: str, table: str) -> tuple[Any, list[Forms]]:
    """A table or a view, named in SQL, if it works on one row at a time and cannot fail."""
    check = _ConnectViewCheck(session)
    with checking_view(table, _ADVICE):
        columns = check.relation(name)
    # A DataFrame looks its name up at each use, and a temporary view of it does so once.
    pinned = f"dps4s_{uuid.uuid4().hex}"
    session.table(name).createTempView(pinned)
    if not check.is_current():
        raise EngineError(f"{table} changed while it was being checked: ask again")
    return session.table(pinned), [type.forms for _, type in columns]


class _ConnectViewCheck:
    def __init__(self, session: Any) -> None:
        self._session = session
        self._entry = cache(self._look_up)
        self._checked: dict[str, _Definition] = {}
        self._traced: dict[str, Columns] = {}

    def relation(self, name: str) -> Columns:
        if name not in self._checked:
            definition = self._definition(name)
            columns, view = definition
            self._traced[name] = columns if view is None else self._view(name, view, columns)
            self._checked[name] = definition
        return self._traced[name]

    def is_current(self) -> bool:
        return all(self._definition(name) == known for name, known in self._checked.items())

    def _definition(self, name: str) -> _Definition:
        columns = self._columns(f"SELECT * FROM {name}")
        if self._session.catalog.getTable(name).tableType in ("MANAGED", "EXTERNAL"):
            return _Definition(columns, None)
        (text,) = self._session.sql(f"DESCRIBE EXTENDED {name} AS JSON").collect()[0]
        return _Definition(columns, json.loads(text))

    def _view(self, name: str, described: dict[str, Any], declared: Columns) -> Columns:
        """The `declared` columns, with the forms of those that they are made from."""
        if "view_text" not in described or described["type"] != "VIEW":
            raise UnsafeError(f"the DataFrame or files behind {name}")
        if "sql_path" in described:
            raise UnsafeError("a search path")
        home = exp.to_table(described["view_catalog_and_namespace"], dialect="spark")
        view = _View([part.name for part in home.parts], self._is_temporary(name))
        outputs = self._query(self._parsed(described["view_text"]), view, {})
        # The tables may have changed since, and Spark casts each column to the type it had.
        names = described.get("view_query_output_columns") or [name for name, _ in declared]
        traced = []
        for place, (output, (own, type)) in enumerate(zip(names, declared, strict=True)):
            found = [type for name, type in outputs if name == output.lower()]
            if not found and len(outputs) == len(names) and not outputs[place][0]:
                found = [outputs[place][1]]
            if not found:
                raise UnsafeError(f"the column {output}, with no alias")
            for source in found:
                check_cast(source, type, "spark")
            traced.append((own, having(type, (form for each in found for form in each.forms))))
        return traced

    def _parsed(self, text: str) -> exp.Expr:
        # What these mean depends on the settings under which the view was made.
        for sign in ("\\", '"', "${"):
            if sign in text:
                raise UnsafeError(f"the sign {sign}")
        try:
            tokens = tokenize(text, dialect="spark")
            query = parse_one(text, dialect="spark", error_level=ErrorLevel.RAISE)
        except SqlglotError:
            raise UnsafeError("SQL that dps4s cannot read") from None
        called = {
            token.text.lower()
            for token, following in pairwise(tokens)
            if following.token_type == TokenType.L_PAREN and token.text.isidentifier()
        }
        catalog = self._session.catalog
        for name in sorted(called):
            if catalog.functionExists(GUARD.quote(name)):
                code = catalog.getFunction(GUARD.quote(name)).className or ""
                if not code.startswith("org.apache.spark.sql.catalyst."):
                    raise UnsafeError(f"the function {name}")
        return query

    def _query(self, query: exp.Expr, view: _View, ctes: _Ctes) -> Columns:
        _check_clauses(query)
        if holder := query.args.get("with_"):
            _check_clauses(holder)
            for cte in holder.expressions:
                _check_clauses(cte)
                ctes = ctes | {cte.alias.lower(): _renamed(self._query(cte.this, view, ctes), cte)}
        match query:
            case exp.Select():
                return self._select(query, view, ctes)
            case exp.Union():
                left, right = (self._query(q, view, ctes) for q in (query.this, query.expression))
                pairs = zip(left, right, strict=True)
                columns = [(name, common_type([a, b])) for (name, a), (_, b) in pairs]
                SparkExpressions(self._session, "", columns).sort(query, [])
                return columns
            case exp.Subquery():
                return _renamed(self._query(query.this, view, ctes), query)
            case exp.Values():
                return _renamed(self._values(query), query)
            case exp.Table() if isinstance(query.this, exp.Identifier):
                parts = [part.name for part in query.parts]
                if len(parts) == 1 and parts[0].lower() in ctes:
                    return _renamed(ctes[parts[0].lower()], query)
                return _renamed(self.relation(self._resolved(parts, view)), query)
        raise UnsafeError(query.sql("spark")[:60])

    def _select(self, query: exp.Select, view: _View, ctes: _Ctes) -> Columns:
        source = query.args["from_"].this if query.args.get("from_") else None
        inputs = self._query(source, view, ctes) if source else []
        expressions = SparkExpressions(
            self._session, source.alias_or_name if source else "", inputs
        )
        if where := query.args.get("where"):
            expressions.condition(where.this)
        outputs: Columns = []
        for item in query.expressions:
            is_own = isinstance(item, exp.Column) and expressions.is_source(item.table)
            star = item.this if is_own and not item.args.get("db") else item
            if isinstance(star, exp.Star):
                _check_clauses(star)
                dropped = star.args.get("except_") or []
                if any(column.table for column in dropped):
                    raise UnsafeError(star.sql("spark")[:60])
                left_out = {column.name.lower() for column in dropped}
                outputs += [column for column in inputs if column[0] not in left_out]
            else:
                is_named = isinstance(item, exp.Alias | exp.Column)
                name = item.alias_or_name.lower() if is_named else ""
                outputs.append((name, expressions.type(item.unalias())))
        expressions.sort(query, outputs)
        return outputs

    def _values(self, values: exp.Values) -> Columns:
        """Spark works these rows out as it binds the view, so they need only be constants."""
        expressions = SparkExpressions(self._session, "", [])
        for row in values.expressions:
            for cell in row.expressions if isinstance(row, exp.Tuple) else [row]:
                if not isinstance(cell, exp.Literal | exp.Null | exp.Boolean):
                    expressions.type(cell)
        rows = ", ".join(row.sql("spark") for row in values.expressions)
        return self._columns(f"SELECT * FROM VALUES {rows}")

    def _resolved(self, parts: list[str], view: _View) -> str:
        """The one relation that a name in a view can mean."""
        places = {1: [view.home], 2: [view.home[:1], []]}.get(len(parts), [[]])
        names = [".".join(map(GUARD.quote, [*place, *parts])) for place in places]
        if len(parts) == 1 and view.is_temporary and self._is_temporary(GUARD.quote(parts[0])):
            names.append(GUARD.quote(parts[0]))
        found = {
            (table.catalog, tuple(table.namespace or ()), table.isTemporary): name
            for name in names
            if (table := self._entry(name))
        }
        if len(found) != 1:
            raise UnsafeError(f"the ambiguous name {'.'.join(parts)}")
        return found.popitem()[1]

    def _is_temporary(self, name: str) -> bool:
        return bool((table := self._entry(name)) and table.isTemporary)

    def _look_up(self, name: str) -> Any:
        catalog = self._session.catalog
        return catalog.getTable(name) if catalog.tableExists(name) else None

    def _columns(self, sql: str) -> Columns:
        fields = self._session.sql(sql).schema
        return [(field.name.lower(), field_type(field.jsonValue())) for field in fields]


def _check_clauses(node: exp.Expr) -> None:
    if type(node) not in _CLAUSES:
        raise UnsafeError(node.sql("spark")[:60])
    for clause, value in node.args.items():
        if value and clause not in _CLAUSES[type(node)]:
            raise UnsafeError(clause.rstrip("_").upper())


def _renamed(columns: Columns, holder: exp.Expr) -> Columns:
    names = [name.lower() for name in holder.alias_column_names]
    return [(n, type) for n, (_, type) in zip(names, columns, strict=True)] if names else columns
