"""Typing the expressions in a view's SQL as Spark does, and refusing those that could fail."""

from typing import Any, TypeAlias

from sqlglot import exp

from dps4s.queries.engines import _stored_types as types
from dps4s.queries.engines._stored_types import StoredType
from dps4s.queries.engines._views import UnsafeError, check_cast, check_pattern
from dps4s.queries.engines.spark._views import having, stored_type

Columns: TypeAlias = list[tuple[str, StoredType]]
"""Names are in lower case, and empty where Spark makes one up."""

_BOOLEAN, _DOUBLE, _NULL = map(stored_type, ("boolean", "double", "void"))
_MAX_DIGITS = 38
_DIGITS = {"byte": 3, "short": 5, "integer": 10, "long": 20}
_TIMES = ("date", "timestamp_ntz", "timestamp")
_TESTS = (exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NullSafeEQ, exp.NullSafeNEQ)
_CONSTANTS = (exp.Literal, exp.Null, exp.Boolean, exp.CurrentDate, exp.CurrentTimestamp)


class SparkExpressions:
    """Over the columns of one `source`."""

    def __init__(self, session: Any, source: str, columns: Columns) -> None:
        self._session, self._source, self._columns = session, source.lower(), columns

    def is_source(self, name: str) -> bool:
        return bool(name) and name.lower() == self._source

    def condition(self, node: exp.Expr) -> None:
        if self.type(node).family not in ("boolean", "null"):
            raise UnsafeError("a condition that is not boolean")

    def sort(self, query: exp.Query, outputs: Columns) -> None:
        """A name in ORDER BY means one of the `outputs` before a column of the source."""
        names = {name for name, _ in outputs}
        columns = [*outputs, *(column for column in self._columns if column[0] not in names)]
        for order in query.args["order"].expressions if query.args.get("order") else ():
            if isinstance(order.this, exp.Var):  # ORDER BY ALL
                continue
            is_qualified = any(column.table for column in order.find_all(exp.Column))
            for scope in (columns, self._columns) if is_qualified else (columns,):
                SparkExpressions(self._session, self._source, scope).type(order.this)

    def type(self, node: exp.Expr) -> StoredType:
        if _is_constant(node):
            return self._constant(node)
        match node:
            case exp.Paren():
                return self.type(node.this)
            case exp.Column() if isinstance(node.this, exp.Identifier):
                return self._column([part.name.lower() for part in node.parts])
            case exp.Cast():
                source, target = self.type(node.this), self._named(node.to)
                # sqlglot reads Spark's CAST as a TryCast too, but not as a safe one.
                if not node.args.get("safe"):
                    check_cast(source, target, "spark")
                return having(target, source.forms)
            case exp.Coalesce():
                return common_type([self.type(each) for each in (node.this, *node.expressions)])
            case exp.Nullif():
                self._compare([node.this, node.expression])
                return self.type(node.this)
            case exp.If() | exp.Case():
                return self._case(node)
        self._test(node)
        return _BOOLEAN

    def _test(self, node: exp.Expr) -> None:
        match node:
            case exp.And() | exp.Or():
                for operand in node.flatten():
                    self.condition(operand)
            case exp.Not():
                self.condition(node.this)
            case exp.Is() if isinstance(node.expression, exp.Null):
                self.type(node.this)
            case exp.Is() if isinstance(node.expression, exp.Boolean):
                self.condition(node.this)
            case exp.In() if node.expressions and not node.find(exp.Query):
                self._compare([node.this, *node.expressions])
            case exp.Between():
                for bound in (node.args["low"], node.args["high"]):
                    self._compare([node.this, bound])
            case exp.Like():
                check_cast(self.type(node.this), stored_type("string"), "spark")
                check_pattern(node.expression.name if node.expression.is_string else None, "spark")
            case _ if isinstance(node, _TESTS):
                self._compare([node.this, node.expression])
            case _:
                raise UnsafeError(node.sql("spark")[:60])

    def _case(self, node: exp.If | exp.Case) -> StoredType:
        is_case = isinstance(node, exp.Case)
        arms = node.args["ifs"] if is_case else [node]
        for arm in arms:
            if is_case and node.this:
                self._compare([node.this, arm.this])
            else:
                self.condition(arm.this)
        otherwise = node.args.get("default" if is_case else "false")
        choices = [*(arm.args["true"] for arm in arms), otherwise]
        return common_type([self.type(choice) for choice in choices if choice])

    def _compare(self, operands: list[exp.Expr]) -> None:
        """Constant text and dates take the type of what they are compared with."""
        typed = [(operand, self.type(operand)) for operand in operands]
        adaptable = [
            operand
            for operand, type in typed
            if _is_constant(operand) and (type.family == "text" or type.name == "date")
        ]
        fixed = [type for operand, type in typed if not any(operand is each for each in adaptable)]
        target = common_type(fixed or [type for _, type in typed])
        for operand, type in typed:
            if type.name == target.name or not any(operand is each for each in adaptable):
                continue
            is_time = target.name in _TIMES
            if type.family != "text" and not is_time:
                check_cast(target, type, "spark")
            elif is_time or target.family in ("integer", "decimal", "float", "boolean"):
                name = "double" if target.family == "decimal" else target.name
                self._constant(exp.cast(operand, name, dialect="spark"))
            elif target.family != "null":
                check_cast(type, target, "spark")

    def _column(self, parts: list[str]) -> StoredType:
        names = {name for name, _ in self._columns}
        is_qualified = len(parts) > 1 and self.is_source(parts[0]) and parts[1] in names
        type = types.struct_type(self._columns)
        for part in parts[is_qualified:]:
            found = [field for name, field in type.parts if name.lower() == part]
            if len(found) != 1 or type.family != "struct":
                raise UnsafeError(f"the name {'.'.join(parts)}, which is not plainly a column")
            type = found[0]
        return type

    def _constant(self, node: exp.Expr) -> StoredType:
        """One that fails does so only when a row comes to it."""
        if isinstance(node, exp.Null):
            return _NULL
        if node.is_string:
            return stored_type("string")
        if isinstance(node, exp.Literal) and node.name.isdecimal() and int(node.name) < 2**31:
            return stored_type("integer")
        frame = self._session.sql(f"SELECT {_tried(node)}, {_tried(node)} IS NULL")
        type = stored_type(frame.schema[0].dataType.jsonValue())
        may_fail = node.find(exp.Cast) and not node.find(exp.Null)
        if may_fail and frame.toDF("value", "failed").select("failed").first()[0]:
            raise UnsafeError(f"a constant that is not a valid {type.name}")
        return type

    def _named(self, type: exp.DataType) -> StoredType:
        return self._constant(exp.Cast(this=exp.Null(), to=type.copy()))


def common_type(choices: list[StoredType]) -> StoredType:
    """The type to which Spark converts these, if that cannot fail."""
    return having(_widest(choices), (form for type in choices for form in type.forms))


def _widest(choices: list[StoredType]) -> StoredType:
    known = [type for type in choices if type.family != "null"] or [_NULL]
    families, names = {type.family for type in known}, {type.name for type in known}
    if len(names) == 1:
        return known[0]
    if families == {"integer"}:
        return max(known, key=lambda type: type.most)
    if families <= {"integer", "decimal"}:
        scale = int(max(type.scale for type in known))
        digits = max(_DIGITS.get(type.name) or len(str(int(type.most))) for type in known)
        target = types.decimal_type("decimal", min(digits + scale, _MAX_DIGITS), scale)
    elif families <= {"integer", "decimal", "float"}:
        target = _DOUBLE
    else:
        raise UnsafeError(f"a conversion between {' and '.join(sorted(names))}")
    for type in known:
        check_cast(type, target, "spark")
    return target


def _is_constant(node: exp.Expr) -> bool:
    if isinstance(node, exp.Neg):
        return isinstance(node.this, exp.Literal) and node.this.is_number
    if isinstance(node, exp.Cast | exp.Paren):
        return _is_constant(node.this)
    return isinstance(node, _CONSTANTS) and not any(node.iter_expressions())


def _tried(node: exp.Expr) -> str:
    if isinstance(node, exp.Cast):
        return f"try_cast({_tried(node.this)} AS {node.to.sql('spark')})"
    return _tried(node.this) if isinstance(node, exp.Paren) else node.sql("spark")
