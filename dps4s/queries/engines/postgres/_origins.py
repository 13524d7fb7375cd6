"""Where the values of a PostgreSQL view's columns come from. The view has passed its check."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from dps4s.queries.engines.postgres._expressions import type_of
from dps4s.queries.engines.postgres._link import PostgresLink
from dps4s.queries.engines.postgres._nodes import Node, parse_nodes

_DEFINITION = """
    SELECT ev_action::text FROM pg_rewrite WHERE ev_class = $1::bigint::oid AND ev_type = '1'
"""
_TESTS = ("OPEXPR", "DISTINCTEXPR", "SCALARARRAYOPEXPR", "BOOLEXPR", "NULLTEST", "BOOLEANTEST")


class Origins(NamedTuple):
    """The `columns` that a value may have been in, by relation and number, and its `types`."""

    columns: frozenset[tuple[int, int]] = frozenset()
    types: frozenset[int] = frozenset()


def view_origins(link: PostgresLink, oid: int) -> list[Origins]:
    """Those of each column in turn."""
    return _Tracer(link).view(oid)


class _Tracer:
    def __init__(self, link: PostgresLink) -> None:
        self._link = link
        self._views: dict[int, list[Origins]] = {}

    def view(self, oid: int) -> list[Origins]:
        """A table has none."""
        if oid not in self._views:
            self._views[oid] = []
            for (tree,) in self._link.rows(_DEFINITION, oid, public=True):
                self._views[oid] = self._query(parse_nodes(tree)[0], {})
        return self._views[oid]

    def _query(self, query: Node, outer: Mapping[str, list[Origins]]) -> list[Origins]:
        ctes = dict(outer)
        for cte in query["cteList"] or ():
            ctes[cte["ctename"]] = self._query(cte["ctequery"], ctes)
        entries = query["rtable"] or []
        inner = [self._entry(entry, ctes) for entry in entries]

        def origins(node: Node) -> Iterator[Origins]:
            yield Origins(types=frozenset([type_of(node)]))
            if node[""] == "VAR" and (number := int(node["varattno"])) > 0:
                own = int(node["varno"]) - 1
                # The columns of a UNION name only its first branch.
                for place in range(len(entries)) if query["setOperations"] else [own]:
                    yield from inner[place][number - 1 : number]
                if relation := entries[own].get("relid"):
                    yield Origins(columns=frozenset([(int(relation), number)]))
            for part in _given(node):
                yield from origins(part)

        targets = (target for target in query["targetList"] or () if target["resjunk"] != "true")
        return [merged(origins(target["expr"])) for target in targets]

    def _entry(self, entry: Node, ctes: Mapping[str, list[Origins]]) -> list[Origins]:
        if entry.get("subquery"):
            return self._query(entry["subquery"], ctes)
        if entry.get("ctename"):
            return ctes[entry["ctename"]]
        return self.view(int(entry["relid"]))


def _given(node: Node) -> list[Node]:
    """The operands whose values an expression can give, and not those that it only tests."""
    if node[""] == "CASEEXPR":
        return [*(each["result"] for each in node["args"]), node["defresult"]]
    operands = [node["arg"]] if "arg" in node else node.get("args") or []
    if node[""] == "COALESCEEXPR":
        return operands
    return [] if node[""] in _TESTS else operands[:1]


def merged(origins: Iterable[Origins]) -> Origins:
    columns, types = zip(*origins, strict=True)
    return Origins(frozenset().union(*columns), frozenset().union(*types))
