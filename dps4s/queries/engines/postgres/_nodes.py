"""Reading `pg_node_tree`, the form in which PostgreSQL stores a definition once it is typed."""

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

Node: TypeAlias = dict[str, Any]
"""A node's fields, with its kind under the empty name. Scalars stay text."""

_TOKEN = re.compile(r"[(){}]|(?:\\.|[^ \n\t(){}\\])+", re.DOTALL)


def parse_nodes(text: str) -> Any:
    """
    >>> parse_nodes("({CONST :consttype 25 :name :x :args <> :constvalue 2 [ 97 -1 ]})")
    [{'': 'CONST', 'consttype': '25', 'name': ':x', 'args': None, 'constvalue': b'a\\xff'}]
    """
    tokens = iter(_TOKEN.findall(text))
    return _value(next(tokens), tokens)


def _value(token: str, tokens: Iterator[str]) -> Any:
    if token == "(":
        return [_value(item, tokens) for item in iter(tokens.__next__, ")")]
    if token != "{":
        return None if token == "<>" else token
    node: Node = {"": next(tokens)}
    for field in iter(tokens.__next__, "}"):
        value = _value(next(tokens), tokens)
        if field == ":constvalue" and value is not None:
            next(tokens)
            value = bytes(int(byte) & 0xFF for byte in iter(tokens.__next__, "]"))
        node[field[1:]] = value
    return node
