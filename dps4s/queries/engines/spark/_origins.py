"""The forms that the values of a Spark view's columns have had. The view has passed its check."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from dps4s.queries.engines.spark._views import COLLATED, items_of, kind_of, stored_type, type_of

Forms: TypeAlias = frozenset[str]


def plan_forms(frame: Any) -> list[Forms]:
    """Those of each column in turn."""
    return _outputs(frame._jdf.queryExecution().analyzed(), {})


def _outputs(plan: Any, ctes: dict[int, list[Forms]]) -> list[Forms]:
    kind = kind_of(plan)
    if kind == "CTERelationRef":
        return ctes[plan.cteId()]
    children = items_of(plan.children())
    if not children:
        return [type.forms for _, type in stored_type(json.loads(plan.schema().json())).parts]
    inputs = [_outputs(child, ctes) for child in children]
    if kind == "Union":
        return [frozenset[str]().union(*column) for column in zip(*inputs, strict=True)]
    if kind == "Project":
        ids = (column.exprId().id() for column in items_of(children[0].output()))
        known = dict(zip(ids, inputs[0], strict=True))
        return [frozenset(_given(node, known)) for node in items_of(plan.projectList())]
    if kind == "CTERelationDef":
        ctes[plan.id()] = inputs[0]
    # A WITH has its definitions first.
    return inputs[-1]


def _given(node: Any, known: Mapping[int, Forms]) -> Iterator[str]:
    """Those of the values that an expression can give, and not of those that it only tests."""
    type = type_of(node)
    if type.family == "boolean":
        return
    yield from type.forms
    kind = kind_of(node)
    if kind == "AttributeReference":
        yield from known.get(node.exprId().id(), ())
    elif not node.foldable():
        if kind == "StaticInvoke" and node.functionName() == "readSidePadding":
            yield f"{COLLATED}rtrim"
        for operand in items_of(node.children()):
            # A struct's other fields are no part of the one that is taken.
            if type_of(operand).family != "struct":
                yield from _given(operand, known)
