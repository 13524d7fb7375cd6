"""Checking a view of Spark's, on the objects of its analysed plan, which no row has shaped."""

import json
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from typing import Any

from dps4s.queries.engines import _stored_types as types
from dps4s.queries.engines._stored_types import StoredType
from dps4s.queries.engines._views import UnsafeError, check_cast, check_pattern, checking_view

COLLATED = "collate "
"""What the name of a collation follows, among the `forms` of a type."""

_BITS = {"byte": 8, "short": 16, "integer": 32, "long": 64}
_TYPES = {
    **{name: types.integer_type(name, bits) for name, bits in _BITS.items()},
    "float": types.float_type("float", 32),
    "double": types.float_type("double", 64),
    "boolean": StoredType("boolean", "boolean"),
    "void": StoredType("void", "null"),
}
_SOURCES = {
    *("LogicalRelation", "HiveTableRelation", "DataSourceV2Relation", "InMemoryRelation"),
    *("LocalRelation", "OneRowRelation", "LogicalRDD", "Range", "CTERelationRef"),
}
# These hand on their child's columns, so Spark drops whichever are not read.
_PASSING = {
    *("Filter", "SubqueryAlias", "View", "Sort", "ResolvedHint"),
    *("Repartition", "RepartitionByExpression", "RebalancePartitions"),
}
_GATHERING = {"Union", "WithCTE", "CTERelationDef"}
_CONSTRUCTS = {"Aggregate": "an aggregate", "GlobalLimit": "LIMIT", "Deduplicate": "DISTINCT"}
_OPERATIONS = {
    *("Alias", "SortOrder", "With", "CommonExpressionDef", "CommonExpressionRef"),
    *("EqualTo", "EqualNullSafe", "LessThan", "LessThanOrEqual", "In", "InSet"),
    *("GreaterThan", "GreaterThanOrEqual", "And", "Or", "Not", "IsNull", "IsNotNull"),
    *("CaseWhen", "If", "Coalesce", "StartsWith", "EndsWith", "Contains"),
    *("GetStructField", "GetArrayStructFields", "GetMapValue"),
    *("BitwiseAnd", "BitwiseOr", "BitwiseXor", "BitwiseNot", "ShiftLeft", "ShiftRight"),
}
_COMPARISONS = {"EqualTo", "LessThan", "LessThanOrEqual", "GreaterThan", "GreaterThanOrEqual"}
_TIMESTAMPS = ("timestamp", "timestamp_ntz")
_UNWRAPPING = (
    *("ReplaceExpressions", "ComputeCurrentTime", "ConstantFolding"),
    "UnwrapCastInBinaryComparison",
)
_DIVISIONS = {"Divide", "Remainder", "IntegralDivide"}


def stored_type(described: Any) -> StoredType:
    """A type of Spark's, from its description in JSON."""
    if isinstance(described, str):
        if match := re.fullmatch(r"decimal\((\d+),(-?\d+)\)", described):
            return having(types.decimal_type("decimal", int(match[1]), int(match[2])), ["numeric"])
        if re.match(r"string|(var)?char\(", described):
            return having(StoredType("string", "text"), _collations(described))
        return having(_TYPES.get(described, StoredType(described)), [described])
    if described["type"] == "array":
        return types.list_type(stored_type(described["elementType"]))
    if described["type"] == "struct":
        return types.struct_type([(each["name"], field_type(each)) for each in described["fields"]])
    if described["type"] == "map":
        key, value = stored_type(described["keyType"]), stored_type(described["valueType"])
        return StoredType(f"map({key.name}, {value.name})")
    return StoredType(json.dumps(described))


def field_type(field: Any) -> StoredType:
    """The same for a field, whose metadata has its collation and any CHAR(n)."""
    metadata = field.get("metadata") or {}
    named = (name.rpartition(".")[2] for name in metadata.get("__COLLATIONS", {}).values())
    written = [metadata.get("__CHAR_VARCHAR_TYPE_STRING", ""), *(f"collate {n}" for n in named)]
    return having(stored_type(field["type"]), (c for each in written for c in _collations(each)))


def having(type: StoredType, forms: Iterable[str]) -> StoredType:
    return type._replace(forms=type.forms.union(forms))


def _collations(described: str) -> list[str]:
    """Spark pads a CHAR(n) to compare it."""
    names = re.findall(r"collate (\w+)", described.lower())
    names += ["rtrim"] * described.startswith("char(")
    return [COLLATED + name for name in names if name != "utf8_binary"]


def check_plan(session: Any, frame: Any, table: str) -> None:
    """Refuse a DataFrame unless it works on one row at a time, and cannot fail."""
    with checking_view(table):
        _SparkViewCheck(session).step(frame._jdf.queryExecution().analyzed(), None)


class _SparkViewCheck:
    def __init__(self, session: Any) -> None:
        self._session = session
        self._replaceable = session._jvm.java.lang.Class.forName(
            "org.apache.spark.sql.catalyst.expressions.RuntimeReplaceable"
        )

    def step(self, plan: Any, read: set[int] | None) -> None:
        """`read` has the ids of the columns that are read from the step, or is None for all."""
        kind = kind_of(plan)
        if kind in _SOURCES:
            return
        if kind not in {"Project", *_PASSING, *_GATHERING}:
            raise UnsafeError(_CONSTRUCTS.get(kind, kind.upper()))
        expressions = items_of(plan.expressions())
        if kind == "Project" and read is not None:
            expressions = [each for each in expressions if each.exprId().id() in read]
        used: set[int] = set()
        for expression in expressions:
            self._expression(expression, used)
        handed_on = None if read is None or kind in _GATHERING else used | read
        for child in items_of(plan.children()):
            self.step(child, used if kind == "Project" else handed_on)

    def _expression(self, node: Any, used: set[int]) -> None:
        kind = kind_of(node)
        if kind == "AttributeReference":
            # A row's place in its file depends on the rows before it.
            if node.metadata().contains("__file_source_metadata_col"):
                raise UnsafeError("_metadata")
            used.add(node.exprId().id())
            return
        if kind == "Literal" or (kind != "SortOrder" and node.foldable()):
            self._constant(node)
            return
        if self._replaceable.isInstance(node):
            self._expression(node.replacement(), used)
            return
        operands = items_of(node.children())
        if kind in _COMPARISONS and self._is_time_test(node, operands, used):
            return
        if kind not in _OPERATIONS:
            self._operation(kind, node, operands)
        for operand in operands:
            self._expression(operand, used)

    def _is_time_test(self, node: Any, operands: list[Any], used: set[int]) -> bool:
        """Spark can compare a date with a constant timestamp by converting the constant."""
        constant, cast = operands if operands[0].foldable() else reversed(operands)
        if (
            kind_of(cast) != "Cast"
            or not constant.foldable()
            or type_of(cast).name not in _TIMESTAMPS
        ):
            return False
        self._constant(constant)
        catalyst = self._session._jvm.org.apache.spark.sql.catalyst
        plan = catalyst.plans.logical.Filter(node, catalyst.plans.logical.OneRowRelation())
        for rule in _UNWRAPPING:
            plan = getattr(catalyst.optimizer, rule).apply(plan)
        if any(kind_of(operand) == "Cast" for operand in items_of(plan.condition().children())):
            return False
        self._expression(plan.condition(), used)
        return True

    def _operation(self, kind: str, node: Any, operands: list[Any]) -> None:
        if kind == "Cast":
            if node.evalMode().toString() != "TRY":
                check_cast(type_of(operands[0]), type_of(node), "spark")
        elif kind == "Like":
            pattern = (self._constant(operands[1]) or "") if operands[1].foldable() else None
            check_pattern(pattern, "spark", node.escapeChar())
        elif kind in ("LikeAll", "LikeAny", "NotLikeAll", "NotLikeAny"):
            for pattern in items_of(node.patterns()):
                check_pattern("" if pattern is None else pattern.toString(), "spark")
        elif kind in _DIVISIONS:
            divisor = self._constant(operands[1]) if operands[1].foldable() else None
            dividend = type_of(operands[0])
            overflows = kind == "Divide" and dividend.most > type_of(node).most
            if divisor is None or Decimal(divisor).is_nan() or Decimal(divisor) < 1 or overflows:
                raise UnsafeError("a division that can fail")
        elif kind == "GetArrayItem":
            if node.failOnError():
                raise UnsafeError("an index that can be out of range")
        elif kind != "StaticInvoke" or node.functionName() != "readSidePadding":
            raise UnsafeError(node.prettyName())

    def _constant(self, node: Any) -> str | None:
        """A constant's value as text. One that fails does so only when a row comes to it."""
        from py4j.protocol import Py4JJavaError
        from pyspark.errors import PySparkException

        for evaluate in (partial(node.eval, None), partial(self._selected, node)):
            try:
                value = evaluate()
            except (Py4JJavaError, PySparkException):
                continue
            return None if value is None else str(value)
        raise UnsafeError(f"a constant that is not a valid {type_of(node).name}")

    def _selected(self, node: Any) -> Any:
        """Some constants, such as the date, have a value only in a query."""
        from pyspark.sql import Column

        column = self._session._jvm.org.apache.spark.sql.classic.ExpressionUtils.column(node)
        return self._session.sql("SELECT 1").select(Column(column))._jdf.head().get(0)


def kind_of(node: Any) -> str:
    """The name of one of Spark's own classes. Another's keeps its package, and matches nothing."""
    name = str(node.getClass().getName())
    return name.rpartition(".")[2] if name.startswith("org.apache.spark.sql.") else name


def items_of(sequence: Any) -> list[Any]:
    return [sequence.apply(place) for place in range(sequence.size())]


def type_of(expression: Any) -> StoredType:
    return stored_type(json.loads(expression.dataType().json()))
