"""Where the values of a DuckDB relation's columns come from, by the tree that its binder makes."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import duckdb

from dps4s.queries._names import quoted
from dps4s.queries.engines.duckdb._views import Node, bound_plan


class Origin(NamedTuple):
    """A form that a value may have had. `column` gives the schema, table and name of its place."""

    type: str
    collation: str
    column: tuple[str, str, str] | None = None


def origins(
    connection: duckdb.DuckDBPyConnection, place: str, columns: list[str]
) -> list[set[Origin]]:
    if plan := bound_plan(connection, f"SELECT {', '.join(map(quoted, columns))} FROM {place}"):
        return _outputs(plan, {})
    if len(columns) == 1:
        # One that cannot be bound is public, or is refused when it is read.
        return [set()]
    return [origins(connection, place, [column])[0] for column in columns]


def _outputs(step: Node, ctes: Mapping[int, list[set[Origin]]]) -> list[set[Origin]]:
    """Only a public view has any other kind of step, and nothing is known beneath that."""
    children = step["children"]
    match step["type"].removeprefix("LOGICAL_"):
        case "PROJECTION":
            inputs = _outputs(children[0], ctes)
            return [set(_given(node, inputs)) for node in step["expressions"]]
        case "FILTER" | "ORDER_BY":
            return _outputs(children[0], ctes)
        case "UNION":
            branches = (_outputs(child, ctes) for child in children)
            return [set().union(*column) for column in zip(*branches, strict=False)]
        case "MATERIALIZED_CTE":
            return _outputs(children[1], {**ctes, step["table_index"]: _outputs(children[0], ctes)})
        case "CTE_REF":
            return ctes.get(step["cte_index"], [])
        case "GET" if "table" in (table := step.get("function_data") or {}):
            stored = [
                {_origin(type, (table["schema"], table["table"], name))}
                for name, type in zip(step["names"], step["returned_types"], strict=True)
            ]
            numbers = (column["index"] for column in step["column_indexes"])
            return [stored[number] if number < len(stored) else set() for number in numbers]
    return []


def _given(node: Node, inputs: list[set[Origin]]) -> Iterator[Origin]:
    """Those of the values that an expression can give, and not of those that it only tests."""
    type = node.get("return_type")
    if type is None or type["id"] == "BOOLEAN":
        return
    yield _origin(type)
    if node["type"] == "BOUND_REF" and node["index"] < len(inputs):
        yield from inputs[node["index"]]
    parts = node.get("children", [])
    if node["type"] == "CASE_EXPR":
        parts = [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    for part in parts:
        yield from _given(part, inputs)


def _origin(type: Node, column: tuple[str, str, str] | None = None) -> Origin:
    collation = (type.get("type_info") or {}).get("collation", "")
    return Origin(type["id"].lower().replace("decimal", "numeric"), collation.lower(), column)
