"""Checking DuckDB's views and generated columns, on the tree that its binder makes of them.

Macros, inner views and generated columns are written out in that tree. It is not optimised, so it
depends on the schema alone.
"""

import json
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, TypeAlias

import duckdb

from dps4s.queries._names import quoted
from dps4s.queries.engines import _stored_types as types
from dps4s.queries.engines._stored_types import StoredType
from dps4s.queries.engines._views import UnsafeError, check_cast, checking_column, checking_view

Node: TypeAlias = dict[str, Any]

_BITS = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64, "HUGEINT": 128}
_TYPES = {
    **{name: types.integer_type(name, bits) for name, bits in _BITS.items()},
    **{f"U{name}": types.integer_type(f"U{name}", b, signed=False) for name, b in _BITS.items()},
    "FLOAT": types.float_type("FLOAT", 32),
    "DOUBLE": types.float_type("DOUBLE", 64),
    "VARCHAR": StoredType("VARCHAR", "text"),
    "BOOLEAN": StoredType("BOOLEAN", "boolean"),
    "NULL": StoredType("NULL", "null"),
}
_STEPS = {"PROJECTION", "FILTER", "ORDER_BY", "GET", "DUMMY_SCAN", "MATERIALIZED_CTE", "CTE_REF"}
_CONSTRUCTS = {
    "AGGREGATE_AND_GROUP_BY": "an aggregate",
    "WINDOW": "a window",
    "UNION": "UNION without ALL",
    **dict.fromkeys(
        ("CROSS_PRODUCT", "COMPARISON_JOIN", "ANY_JOIN", "DELIM_JOIN", "DEPENDENT_JOIN"),
        "a join or a subquery",
    ),
}
_COMPARISONS = {
    "COMPARE_EQUAL": "=",
    "COMPARE_NOTEQUAL": "<>",
    "COMPARE_LESSTHAN": "<",
    "COMPARE_LESSTHANOREQUALTO": "<=",
    "COMPARE_GREATERTHAN": ">",
    "COMPARE_GREATERTHANOREQUALTO": ">=",
    "COMPARE_DISTINCT_FROM": "IS DISTINCT FROM",
    "COMPARE_NOT_DISTINCT_FROM": "IS NOT DISTINCT FROM",
}
_OPERATORS = {
    *_COMPARISONS,
    *("BOUND_REF", "VALUE_CONSTANT", "CASE_EXPR", "OPERATOR_COALESCE"),
    *("CONJUNCTION_AND", "CONJUNCTION_OR", "OPERATOR_NOT", "COMPARE_BETWEEN"),
    *("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL", "COMPARE_IN", "COMPARE_NOT_IN"),
}
_FUNCTIONS = {
    *("~~", "!~~", "list_value", "struct_pack", "struct_extract", "union_extract"),
    # The binder wraps these round what it compares.
    *("lower", "strip_accents", "nfc_normalize", "normalized_interval"),
    *("timetz_byte_comparable", "bitstring_byte_comparable"),
}
_COLLATORS = ("collate_", "icu_collate_")
# TRY catches every error of these, and none can make a value large enough to exhaust memory.
_TRIED_FUNCTIONS = {
    *("+", "-", "*", "/", "//", "%", "**", "^", "&", "|", "abs", "sign", "least", "greatest"),
    *("round", "trunc", "floor", "ceil", "ceiling", "sqrt", "ln", "log", "exp", "pow", "power"),
    *("||", "concat", "concat_ws", "upper", "trim", "ltrim", "rtrim", "length", "len", "md5"),
    *("substring", "substr", "left", "right", "split_part", "strpos", "instr", "~~*", "!~~*"),
    *("contains", "starts_with", "ends_with", "year", "quarter", "month", "week", "day", "hour"),
    *("minute", "second", "dayofweek", "make_date", "to_years", "to_months", "to_days", "to_hours"),
    *("->", "->>", "json_extract", "json_extract_string"),
}
# The same, if the operand at this place is a constant.
_TRIED_WITH_CONSTANT = {
    **dict.fromkeys(("date_part", "date_trunc", "date_diff", "datediff"), 0),
    **dict.fromkeys(("strftime", "strptime", "regexp_matches", "regexp_extract"), 1),
    "replace": 2,
}
_TRIED_TYPES = ("DATE", "TIME", "INTERVAL", "UUID", "ENUM", "BLOB", "JSON")
_FAR_DATES = "(VALUES (DATE '5000000-01-01'), (DATE '5000000-01-01 (BC)')) AS far(day)"
# Binding reads a file's first rows, so that whether it succeeds must not show.
_NOT_A_TABLE = "a file, a table function, or something else that its database does not hold"


def check_view(connection: duckdb.DuckDBPyConnection, place: str, table: str) -> None:
    with checking_view(table):
        _DuckDBViewCheck(connection, tried=False).select(f"SELECT * FROM {place}")


def generated_column(
    connection: duckdb.DuckDBPyConnection, place: str, table: str, column: str
) -> str:
    """SQL for a generated column that is NULL where it would fail."""
    with checking_column(table, column):
        _DuckDBViewCheck(connection, tried=True).select(f"SELECT {quoted(column)} FROM {place}")
    return f"TRY({quoted(column)})"


class _DuckDBViewCheck:
    def __init__(self, connection: duckdb.DuckDBPyConnection, *, tried: bool) -> None:
        self._connection, self._tried = connection, tried

    def select(self, sql: str) -> None:
        plan = bound_plan(self._connection, sql)
        steps = list(_steps(plan)) if plan else []
        scans = [step for step in steps if step["type"] == "LOGICAL_GET"]
        if not steps or any(_name(scan) != "seq_scan" for scan in scans):
            raise UnsafeError(_NOT_A_TABLE)
        for step in steps:
            kind = step["type"].removeprefix("LOGICAL_")
            if kind not in _STEPS and not (kind == "UNION" and step["setop_all"]):
                raise UnsafeError(_CONSTRUCTS.get(kind, kind.replace("_", " ")))
        for scan in scans:
            if any(column["index"] >= len(scan["names"]) for column in scan["column_indexes"]):
                raise UnsafeError("rowid")
            if scan["extra_info"].get("sample_options"):
                raise UnsafeError("SAMPLE")
        for step in steps:
            for expression in _expressions(step):
                self._expression(expression)

    def _expression(self, node: Node) -> None:
        operands = list(_expressions(node))
        if node["type"] == "VALUE_CONSTANT":
            return
        is_plain = node["type"] == "OPERATOR_CAST" and types.always_converts(
            _result(operands[0]), _result(node), "duckdb"
        )
        if not (is_plain or self._tried) and (constant := _constant(node)):
            # One that fails does so only when a row comes to it.
            if not self._runs(f"SELECT ({constant}) IS NULL"):
                raise UnsafeError(f"a constant that is not a valid {_result(node).name}")
            return
        if self._is_date_test(node, operands):
            return
        if node["type"] == "OPERATOR_CAST":
            self._cast(node, operands[0])
        elif node["type"] == "BOUND_FUNCTION":
            self._function(_name(node), operands)
        elif node["type"] not in _OPERATORS:
            raise UnsafeError(node["type"].removeprefix("OPERATOR_"))
        for operand in operands:
            self._expression(operand)

    def _cast(self, node: Node, operand: Node) -> None:
        source, target = _result(operand), _result(node)
        is_tried = self._tried or node["function_data"]["try_cast"]
        if not (is_tried and _fails_gently(source, target)):
            check_cast(source, target, "duckdb")

    def _is_date_test(self, node: Node, operands: list[Node]) -> bool:
        """DuckDB can compare a date with a constant timestamp by converting the constant."""
        if node["type"] not in _COMPARISONS or _result(operands[0]).name != "TIMESTAMP":
            return False
        sides = [_constant(operand) for operand in operands]
        varying = [each for each, side in zip(operands, sides, strict=True) if side is None]
        if len(varying) != 1 or varying[0]["type"] != "OPERATOR_CAST":
            return False
        (date,) = _expressions(varying[0])
        test = f" {_COMPARISONS[node['type']]} ".join(side or "day" for side in sides)
        if _result(date).name != "DATE" or not self._runs(f"SELECT {test} FROM {_FAR_DATES}"):
            return False
        self._expression(date)
        return True

    def _runs(self, sql: str) -> bool:
        try:
            self._connection.execute(sql).fetchall()
        except duckdb.Error:
            return False
        return True

    def _function(self, name: str, operands: list[Node]) -> None:
        if name in _FUNCTIONS or name.startswith(_COLLATORS):
            return
        if self._tried and name in _TRIED_FUNCTIONS:
            return
        place = _TRIED_WITH_CONSTANT.get(name)
        if not self._tried or place is None or _constant(operands[place]) is None:
            raise UnsafeError(f"the function {name}" if name.isidentifier() else name)


def _fails_gently(source: StoredType, target: StoredType) -> bool:
    """Whether a failure of this cast is one that TRY and TRY_CAST turn into NULL."""
    sources, targets = list(_scalars(source)), list(_scalars(target))
    if any(type.name in types.UNPRINTABLE for type in sources):
        return target.name in ("TIMESTAMP", "DATE")
    return all(
        type.family != "other" or type.name.startswith(_TRIED_TYPES) for type in sources + targets
    )


def _scalars(type: StoredType) -> Iterator[StoredType]:
    if not type.parts:
        yield type
    for _, part in type.parts:
        yield from _scalars(part)


def bound_plan(connection: duckdb.DuckDBPyConnection, sql: str) -> Node | None:
    binding = "SELECT system.main.json_serialize_plan(?, optimize := false)"
    try:
        result = json.loads(connection.execute(binding, [sql]).fetchall()[0][0])
    except (duckdb.Error, ValueError):
        return None
    return None if result["error"] else dict(result["plans"][0])


def _steps(step: Node) -> Iterator[Node]:
    yield step
    for child in step["children"]:
        yield from _steps(child)


def _expressions(holder: Node | list[Any]) -> Iterator[Node]:
    """The outermost expressions in any field of a step or an expression, but not of other steps."""
    for value in holder.values() if isinstance(holder, dict) else holder:
        if isinstance(value, dict) and "expression_class" in value:
            yield value
        elif isinstance(value, list) or (isinstance(value, dict) and "children" not in value):
            yield from _expressions(value)


def _name(function: Node) -> str:
    return str(function["qname"]["path"][-1])


def _details(type: Node) -> Node:
    return type.get("type_info") or {}


def _result(node: Node) -> StoredType:
    if node["type"] == "VALUE_CONSTANT":
        return _type(node["value"]["type"])
    return _type(node.get("return_type", {"id": "BOOLEAN"}))


def _type(type: Node) -> StoredType:
    details = _details(type)
    if details.get("alias") == "JSON":
        return StoredType("JSON")
    match type["id"]:
        case "DECIMAL":
            return types.decimal_type("DECIMAL", details["width"], details["scale"])
        case "LIST":
            return types.list_type(_type(details["child_type"]))
        case "STRUCT":
            fields = details["child_types"]
            return types.struct_type([(f["first"], _type(f["second"])) for f in fields])
        case "ENUM":
            return StoredType(f"ENUM({', '.join(map(_text, details['values']))})")
        case name if name in _TYPES:
            return _TYPES[name]
        case name:
            return StoredType(f"{name} {json.dumps(details)}" if details else name)


def _constant(node: Node) -> str | None:
    """SQL for a literal, with any signs and casts, or None for any other expression."""
    type = _result(node)
    if node["type"] == "VALUE_CONSTANT":
        value = node["value"].get("value")
        if isinstance(value, dict) and "upper" in value:
            value = (value["upper"] << 64) + value["lower"]
        if node["value"]["is_null"]:
            return f"CAST(NULL AS {_sql(type)})"
        if type.family == "decimal":
            value = f"{Decimal(f'{value}e-{type.scale}'):f}"
        elif type.name not in _TYPES:
            return None
        return f"CAST({_text(str(value))} AS {_sql(type)})"
    operands = list(_expressions(node))
    operand = _constant(operands[0]) if len(operands) == 1 else None
    if operand and node["type"] == "OPERATOR_CAST":
        cast = "TRY_CAST" if node["function_data"]["try_cast"] else "CAST"
        return f"{cast}({operand} AS {_sql(type)})"
    if operand and node["type"] == "BOUND_FUNCTION" and _name(node) == "-":
        return f"(-{operand})"
    return None


def _sql(type: StoredType) -> str:
    return '"NULL"' if type.family == "null" else type.name


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
