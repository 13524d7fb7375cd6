"""What columns, aggregates and subqueries mean in one clause of a SELECT."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sqlglot import exp

from dps4s._errors import QueryError
from dps4s.queries._names import fold
from dps4s.queries.sql.ir import _operations as op
from dps4s.queries.sql.ir._casts import constant, exactly, unify
from dps4s.queries.sql.ir._id_uses import spelt_alike
from dps4s.queries.sql.ir._operators import Operator, Primitive, SubqueryKind
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    ONE,
    Block,
    Constant,
    Derived,
    Expr,
    Released,
    Source,
    Subquery,
    free_sources,
    is_public,
)
from dps4s.queries.sql.resolve._aggregate_calls import aggregate_value
from dps4s.queries.sql.resolve._grouping import Grouping
from dps4s.queries.sql.resolve._joins import SubqueryResolver, derived, expand
from dps4s.queries.sql.resolve._public import reads_only_public
from dps4s.queries.sql.resolve._scalars import equal_rows, translate
from dps4s.queries.sql.resolve._scope import Scope
from dps4s.queries.sql.resolve._syntax import Node, excerpt, refused


@dataclass(frozen=True)
class Clause:
    """`aliases` are the names that the select list gives.

    A clause that is `released` sees only noisy values. It adds to `totals` the one-row releases
    that its subqueries ask for.
    """

    name: str
    scope: Scope
    resolver: SubqueryResolver
    aliases: Mapping[str, Node] = field(default_factory=dict)
    grouping: Grouping | None = None
    released: bool = False
    totals: list[Source] = field(default_factory=list)

    def translate(self, node: Node) -> Expr:
        return translate(node, self)

    def key(self, node: Node) -> Expr | None:
        return self.grouping.written.get(node) if self.grouping else None

    def column(self, node: Node) -> Expr:
        alias = None if node.table else self.aliases.get(fold(node.name))
        value = self.scope.here(node.table, node.name)
        ungrouped = self.grouping and self.name != "SELECT" and value not in self.grouping.keys
        if alias is not None and (value is None or ungrouped):
            others = {name: other for name, other in self.aliases.items() if other is not alias}
            if value is not None or self.scope.find("", node.name) is None:
                return replace(self, aliases=others).translate(alias)
        if (value := self.scope.find(node.table, node.name)) is None:
            raise self.scope.unknown(node)
        if value.type.kind == "other":
            raise QueryError(f"the column {node.name} has a type that dps4s cannot use")
        return value

    def aggregate(self, node: Node) -> Expr:
        if self.grouping is None:
            raise QueryError(f"`{excerpt(node)}` cannot be used in {self.name}")
        rows = Clause("another aggregate", self.scope, self.resolver, self.aliases)

        def operand(node: Node) -> Expr:
            value = rows.translate(node)
            own = {source for each in self.scope.fields for source in free_sources(each.value)}
            if (used := free_sources(value)) and not used & own:
                raise QueryError(f"an aggregate of `{excerpt(node)}` belongs in the outer query")
            return value

        return aggregate_value(node, self.grouping, operand)

    def _rows(self, query: Node, width: int | None) -> Sequence[Block]:
        if self.released:
            why = "the outer query sees only released values"
            raise refused(f"EXISTS or IN in the outer {self.name}", why, "filter in WHERE")
        return self._branches(query, self.scope.inner(), width)

    def _branches(self, query: Node, scope: Scope, width: int | None) -> Sequence[Block]:
        rows = self.resolver.subquery(query, scope)
        if width is not None and len(rows.names) != width:
            raise QueryError(f"a subquery gives {len(rows.names)} columns where {width} must come")
        return rows.branches

    def exists(self, query: Node) -> Expr:
        limit = query.args.get("limit")
        if isinstance(limit, exp.Limit) and limit.expression == exp.Literal.number(1):
            query = query.copy()
            query.set("limit", None)
        return _any_row(self._rows(query, None))

    def among(self, operator: Operator, operands: list[Expr], query: Node) -> Expr:
        branches = self._rows(query, len(operands))
        if operator is Operator.EQUAL and len(operands) == 1:
            compared = unify([operands[0], *(b.outputs[0] for b in branches)], "IN")
            tested, *values = spelt_alike(compared)
            typed = tuple(b.select([value]) for b, value in zip(branches, values, strict=True))
            return Subquery(SubqueryKind.IN, typed, BOOLEAN, (tested,))
        if operator is Operator.EQUAL:
            tests = [equal_rows(operands, list(branch.outputs)) for branch in branches]
        elif len(operands) == 1:
            tests = [op.compare(operator, operands[0], branch.outputs[0]) for branch in branches]
        else:
            raise QueryError(f"rows of several values cannot be compared with {operator.value}")
        pairs = list(zip(branches, tests, strict=True))
        unknown = _any_row([branch.where(op.is_null(test)) for branch, test in pairs])
        if operator is Operator.EQUAL and not all(map(is_public, branches)):
            unknown = op.any_of(map(op.is_null, operands))
        found = _any_row([branch.where(test) for branch, test in pairs])
        return op.any_of([found, op.all_of([unknown, Constant(None, BOOLEAN)])])

    def scalar(self, query: Node) -> Expr:
        if self.released:
            return self._released_scalar(query)
        return _one_value(self._branches(query, self.scope.inner(), 1))

    def _released_scalar(self, query: Node) -> Expr:
        """A public value, or a release of its own."""
        database = self.resolver.database
        public = reads_only_public(query, self.scope, database.catalog)
        branches = self._branches(query, Scope(ctes=self.scope.ctes, released=not public), 1)
        if public:
            value = _one_value(branches)
            [(found,)] = database.fetch_public(Block(outputs=(value,)), limit=1)
            return exactly(constant(found), value.type) or constant(found)
        block = branches[0]
        if len(branches) > 1 or not _is_one_row(block):
            why = "it may give no row or several"
            raise refused(f"this subquery in the outer {self.name}", why, "use a plain aggregate")
        self.totals.extend(block.sources)
        return block.outputs[0]


def _any_row(branches: Sequence[Block]) -> Expr:
    return Subquery(
        SubqueryKind.EXISTS, tuple(branch.select([ONE]) for branch in branches), BOOLEAN
    )


def _is_one_row(block: Block) -> bool:
    relations = (source.relation for source in block.sources)
    groupings = (each.grouping if isinstance(each, Released) else each for each in relations)
    whole = all(isinstance(each, Derived) and each.keys == () for each in groupings)
    return whole and not block.conditions and not block.left_joins


def _one_value(branches: Sequence[Block]) -> Expr:
    """The value in the one row. Several rows would be an error, so they give NULL."""
    if len(branches) > 1 or not _is_one_row(branches[0]):
        rows, grouping = derived(branches), Grouping()
        alone = op.compare(Operator.EQUAL, grouping.count(ONE, "rows"), ONE)
        value = op.case([(alone, grouping.extreme(Primitive.MIN, rows.outputs[0]))])
        inputs = expand(rows.select(grouping.operands))
        branches = [grouping.over(inputs, Block(outputs=(value,)), set())]
    return Subquery(SubqueryKind.SCALAR, tuple(branches), branches[0].outputs[0].type)
