"""What the names in a query stand for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dps4s._errors import QueryError
from dps4s.queries._names import fold, suggestion
from dps4s.queries.sql.ir._tree import Block, Expr
from dps4s.queries.sql.resolve._syntax import Node, allow_only, refusal


@dataclass(frozen=True)
class Rows:
    """What a query gives: the UNION ALL of `branches`, whose outputs have these names."""

    names: Sequence[str]
    branches: Sequence[Block]


@dataclass(frozen=True)
class Field:
    """A column in FROM. One that USING has `merged` with another is found only by its table."""

    table: str
    name: str
    value: Expr
    merged: bool = False


@dataclass(frozen=True)
class Scope:
    """The columns and the CTEs in reach. In a `released` scope, tables are noisy answers."""

    fields: Sequence[Field] = ()
    outer: "Scope | None" = None
    ctes: Mapping[str, tuple[Node, "Scope"]] = field(default_factory=dict)
    released: bool = False

    def inner(self, *, released: bool = False) -> "Scope":
        """The scope of a subquery."""
        return Scope((), self, self.ctes, released)

    def with_ctes(self, query: Node) -> "Scope":
        clause, scope = query.args.get("with_"), self
        if clause:
            allow_only(clause, "expressions")
            for cte in clause.expressions:
                allow_only(cte, "this", "alias", "materialized")
                scope = replace(scope, ctes={**scope.ctes, fold(cte.alias): (cte, scope)})
        return scope

    def here(self, table: str, name: str) -> Expr | None:
        """The column of this very scope, if there is one."""
        found = [each for each in self.of(table) if fold(each.name) == fold(name)]
        if len({each.table for each in found}) == 1:
            found = [each for each in found if each.name == name] or found
        if len({each.value for each in found}) > 1:
            options = " or ".join(f"{each.table}.{each.name}".lstrip(".") for each in found[:4])
            raise QueryError(f"the column {name} is ambiguous: it could be {options}")
        return found[0].value if found else None

    def find(self, table: str, name: str) -> Expr | None:
        found = self.here(table, name)
        if found is None and self.outer and not (table and self.of(table)):
            return self.outer.find(table, name)
        return found

    def of(self, table: str) -> list[Field]:
        """The columns of one table, or with no name, those of `*`."""
        if not table:
            return [each for each in self.fields if not each.merged]
        return [each for each in self.fields if fold(each.table) == fold(table)]

    def unknown(self, node: Node) -> QueryError:
        name = f"{node.table}.{node.name}".lstrip(".")
        if fold(node.name) in ("rowid", "ctid"):
            return QueryError(f"{name} is refused: a row's position depends on other users' rows")
        if node.is_star and not node.table:
            return refusal(node)
        hint = suggestion(node.name, [each.name for each in self.fields])
        if node.table and not self.of(node.table):
            hint = f"; FROM has no table {node.table}"
        elif set(node.name) & set("‘’“”"):
            hint = "; text goes in straight single quotes, not curly ones"
        elif node.this.args.get("quoted") and not hint:
            hint = "; text goes in single quotes"
        return QueryError(f"unknown column {name}{hint}")


def renamed(names: Sequence[str], node: Node) -> list[str]:
    """The names of a table's columns, after an alias such as `AS t (a, b)`."""
    given = list(node.alias_column_names)
    if len(given) > len(names):
        raise QueryError(f"{node.alias} names {len(given)} columns, but has {len(names)}")
    return [*given, *names[len(given) :]]
