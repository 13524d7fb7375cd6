"""The typed tree that a query is turned into. Only this tree, never the query's text, is run."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, Protocol, TypeAlias

from dps4s._errors import QueryError
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._guard import Guard, Value
from dps4s.queries.dialects.functions._entry import ScalarFunction
from dps4s.queries.dialects.functions._text import LIKE
from dps4s.queries.policy._records import TablePolicy
from dps4s.queries.sql.ir._limits import MAX_TERMS, check_limit
from dps4s.queries.sql.ir._operators import COMPARISONS, Operator, Primitive, SubqueryKind

INTEGER = ColumnType("integer")
DECIMAL = ColumnType("decimal")
FLOAT = ColumnType("float")
TEXT = ColumnType("text")
BOOLEAN = ColumnType("boolean")
DATE = ColumnType("date")
TIMESTAMP = ColumnType("timestamp")
NUMBERS = ("integer", "decimal", "float")
MOMENTS = ("date", "timestamp")
_TERMS = "terms in one expression, with its aliases written out"


@dataclass(eq=False)
class Untyped:
    """A column whose type neither the source nor the policy gives, and how the query uses it."""

    name: str
    uses: set[ColumnType] = field(default_factory=set)
    needs_type: bool = False


class Spelling(Protocol):
    """The one form in which a class of ids is read."""

    @property
    def opaque(self) -> bool:
        """Whether it is a digest, which is good for nothing but equality."""

    @property
    def respells_text(self) -> bool: ...

    def letters(self) -> "Spelling":
        """What it does to case and accents alone, which applies to a part of an id too."""

    def sql(self, guard: Guard, operand: str) -> str:
        """A value of the ids' type, in this form."""

    def values(self, values: Sequence[Value]) -> list[Value]:
        """Constants of the ids' type, in this form."""

    def without_stand_ins(self, guard: Guard, operand: str) -> str:
        """An id as a number, which is NULL if it only stands for an id that is not one."""


def opaque_use(construct: str) -> QueryError:
    return QueryError(
        f"{construct} is refused: an id under a linguistic collation is known only up to equality; "
        "use = or IN, or keep a copy of the id in a column that is no key"
    )


class Role(Enum):
    """What a column is to its source. The value begins the name of one that the compiler makes."""

    STORED = ""
    OUTPUT = "c"
    AGGREGATE = "a"
    LOW = "l"
    """With `HIGH`, the ends of the interval of a released aggregate."""
    HIGH = "h"

    def column_name(self, position: int) -> str:
        return f"{self.value}{position}"


@dataclass(frozen=True)
class Column:
    """`untyped` is set for text that may be read as any type, with the columns to tell if it is.

    `spelling` is set for an id. `position` counts among the source's columns of the same `role`.
    """

    source: "Source"
    name: str
    type: ColumnType
    untyped: tuple[Untyped, ...] | None = field(default=None, compare=False)
    spelling: Spelling | None = field(default=None, compare=False)
    role: Role = field(default=Role.STORED, compare=False)
    position: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Constant:
    value: Value
    type: ColumnType


@dataclass(frozen=True)
class Call:
    """An operation on operands of the very types that it needs. `options` are constants."""

    operator: Operator | ScalarFunction
    operands: tuple["Expr", ...]
    type: ColumnType
    options: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        check_limit(self.size, MAX_TERMS, _TERMS)

    @cached_property
    def size(self) -> int:
        return 1 + sum(map(_size, self.operands))

    @cached_property
    def _hash(self) -> int:
        return hash((self.operator, self.operands, self.options))

    def __hash__(self) -> int:
        return self._hash


@dataclass(frozen=True, eq=False)
class Subquery:
    """A test of the rows of `branches`, or the value in their one row. IN has one operand."""

    kind: SubqueryKind
    branches: tuple["Block", ...]
    type: ColumnType
    operands: tuple["Expr", ...] = ()

    def __post_init__(self) -> None:
        check_limit(self.size, MAX_TERMS, _TERMS)

    @cached_property
    def size(self) -> int:
        return sum(map(_size, self.operands)) + sum(1 for b in self.branches for _ in walk(b))


Expr: TypeAlias = Column | Constant | Call | Subquery
TRUE, FALSE, NULL = Constant(True, BOOLEAN), Constant(False, BOOLEAN), Constant(None, TEXT)
ONE = Constant(1, INTEGER)


@dataclass(frozen=True)
class Aggregate:
    """`position` is that of its operand among the outputs."""

    function: Primitive
    position: int


@dataclass(frozen=True)
class Inline:
    """Public rows that are written into the SQL."""

    rows: Sequence[Sequence[Value]]
    types: tuple[ColumnType, ...]


@dataclass(frozen=True)
class Derived:
    """The UNION ALL of `branches`, grouped by the outputs at `keys` unless that is None."""

    branches: tuple["Block", ...]
    keys: tuple[int, ...] | None = None
    aggregates: tuple[Aggregate, ...] = ()


@dataclass(frozen=True)
class Released:
    """The noisy rows of a grouping. `minor` has the aggregates whose noise matters little."""

    grouping: Derived
    key_texts: tuple[str, ...]
    aggregate_texts: tuple[str, ...]
    minor: frozenset[int] = frozenset()

    def sibling(self, index: int, function: Primitive) -> int | None:
        """The aggregate that applies another function to the same operand, if there is one."""
        return self._places.get((function, self._operands[index]))

    def measures_of(self, index: int) -> tuple[int, ...]:
        """The aggregates with noise of their own that this one is made of.

        A sum whose deviations are released anyway is those, plus the centre times the count.
        """
        function = self.grouping.aggregates[index].function
        parts = [self.sibling(index, each) for each in (Primitive.COUNT, Primitive.DEVIATIONS)]
        if function is Primitive.SUM and None not in parts:
            return tuple(part for part in parts if part is not None)
        return () if function is Primitive.CENTRE else (index,)

    @property
    def measured(self) -> list[int]:
        return [i for i in range(len(self._operands)) if self.measures_of(i) == (i,)]

    @cached_property
    def _operands(self) -> list[tuple["Expr", ...]]:
        branches, aggregates = self.grouping.branches, self.grouping.aggregates
        return [tuple(branch.outputs[each.position] for branch in branches) for each in aggregates]

    @cached_property
    def _places(self) -> dict[tuple[Primitive, tuple["Expr", ...]], int]:
        pairs = enumerate(zip(self.grouping.aggregates, self._operands, strict=True))
        return {(each.function, operand): index for index, (each, operand) in pairs}


@dataclass(frozen=True)
class Source:
    """One use of a relation. It keeps its identity when the relation is rewritten."""

    relation: TablePolicy | Inline | Derived | Released = field(compare=False)
    identity: object = field(default_factory=object)


@dataclass(frozen=True)
class LeftJoin:
    source: Source
    conditions: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Block:
    """The product of `sources`, left-joined in order, filtered and then projected."""

    sources: tuple[Source, ...] = ()
    left_joins: tuple[LeftJoin, ...] = ()
    conditions: tuple[Expr, ...] = ()
    outputs: tuple[Expr, ...] = ()

    @property
    def all_sources(self) -> tuple[Source, ...]:
        return (*self.sources, *(join.source for join in self.left_joins))

    @property
    def expressions(self) -> tuple[Expr, ...]:
        joining = (part for join in self.left_joins for part in join.conditions)
        return (*joining, *self.conditions, *self.outputs)

    def where(self, *conditions: Expr) -> "Block":
        added = (part for condition in conditions for part in conjuncts(condition))
        return replace(self, conditions=tuple(dict.fromkeys((*self.conditions, *added))))

    def select(self, outputs: Iterable[Expr]) -> "Block":
        return replace(self, outputs=tuple(outputs))

    def times(self, other: "Block") -> "Block":
        joins = self.left_joins + other.left_joins
        product = replace(self, sources=self.sources + other.sources, left_joins=joins)
        return product.where(*other.conditions)


def _size(expr: Expr) -> int:
    return expr.size if isinstance(expr, Call | Subquery) else 1


def is_call(expr: Expr, *operators: Operator | ScalarFunction) -> bool:
    return isinstance(expr, Call) and expr.operator in operators


def operands(expr: Expr) -> tuple[Expr, ...]:
    return expr.operands if isinstance(expr, Call | Subquery) else ()


def conjuncts(condition: Expr) -> tuple[Expr, ...]:
    if is_call(condition, Operator.AND):
        return operands(condition)
    return () if condition == TRUE else (condition,)


def results(expr: Call) -> tuple[Expr, ...]:
    """The operands of which a CASE or a COALESCE gives one."""
    if expr.operator is Operator.CASE:
        return (*expr.operands[1::2], expr.operands[-1])
    return expr.operands


def made_column(source: Source, role: Role, position: int, type: ColumnType) -> Column:
    """A column of a source that the compiler has made."""
    return Column(source, role.column_name(position), type, role=role, position=position)


def aggregate_of(column: Column) -> Aggregate | None:
    """What a column of an inner grouping computes, unless it is a key."""
    relation = column.source.relation
    if isinstance(relation, Derived) and column.role is Role.AGGREGATE:
        return relation.aggregates[column.position]
    return None


def is_released(expr: Expr) -> bool:
    """Whether this is a noisy count or sum."""
    if not isinstance(expr, Column):
        return False
    return expr.role is Role.AGGREGATE and isinstance(expr.source.relation, Released)


def output_column(source: Source, position: int) -> Column:
    """The column of a derived source for one of its outputs."""
    relation = source.relation
    if isinstance(relation, Inline):
        return made_column(source, Role.OUTPUT, position, relation.types[position])
    relation = relation.grouping if isinstance(relation, Released) else relation
    assert isinstance(relation, Derived)
    outputs = [branch.outputs[position] for branch in relation.branches]
    each_untyped = [output.untyped if isinstance(output, Column) else None for output in outputs]
    untyped = (
        None
        if None in each_untyped
        else tuple(part for parts in each_untyped for part in parts or ())
    )
    spellings = {
        output.spelling if isinstance(output, Column) else None
        for output in outputs
        if output != Constant(None, output.type)
    }
    if len(spellings) > 1 and any(each and each.opaque for each in spellings):
        raise opaque_use("a union of ids with other values")
    spelling = spellings.pop() if len(spellings) == 1 else None
    column = made_column(source, Role.OUTPUT, position, outputs[0].type)
    return replace(column, untyped=untyped, spelling=spelling)


def walk(node: Expr | Block | Source) -> Iterator[Expr | Block | Source]:
    """A node and everything inside it. A column does not lead on to its source."""
    stack = [node]
    while stack:
        yield (node := stack.pop())
        if isinstance(node, Block):
            stack += [*node.all_sources, *node.expressions]
        elif isinstance(node, Source):
            stack += node.relation.branches if isinstance(node.relation, Derived) else ()
        else:
            stack += [*operands(node), *(node.branches if isinstance(node, Subquery) else ())]


def free_columns(node: Expr | Block | Source) -> list[Column]:
    """The columns that a node takes from outside itself."""
    parts = list(walk(node))
    bound = {part for part in parts if isinstance(part, Source)}
    free = (part for part in parts if isinstance(part, Column) and part.source not in bound)
    return list(dict.fromkeys(free))


def free_sources(node: Expr | Block | Source) -> set[Source]:
    return {column.source for column in free_columns(node)}


def is_public(node: Expr | Block | Source) -> bool:
    """Whether all the tables inside a node are public."""
    relations = (part.relation for part in walk(node) if isinstance(part, Source))
    return all(table.public for table in relations if isinstance(table, TablePolicy))


def map_expressions(block: Block, change: Callable[[Expr], Expr]) -> Block:
    joins = (
        LeftJoin(join.source, tuple(map(change, join.conditions))) for join in block.left_joins
    )
    changed = Block(block.sources, tuple(joins), (), tuple(map(change, block.outputs)))
    return changed.where(*map(change, block.conditions))


def substitute(expr: Expr, mapping: Mapping[Expr, Expr]) -> Expr:
    """Replace the largest parts of `expr` that are in `mapping`, inside its subqueries too."""
    if expr in mapping:
        return mapping[expr]
    if isinstance(expr, Column | Constant):
        return expr
    parts = tuple(substitute(part, mapping) for part in expr.operands)
    if isinstance(expr, Call):
        return replace(expr, operands=parts)
    branches = tuple(substitute_block(branch, mapping) for branch in expr.branches)
    return replace(expr, operands=parts, branches=branches)


def substitute_block(block: Block, mapping: Mapping[Expr, Expr]) -> Block:
    def inside(source: Source) -> Source:
        if not isinstance(source.relation, Derived):
            return source
        branches = tuple(substitute_block(branch, mapping) for branch in source.relation.branches)
        return replace(source, relation=replace(source.relation, branches=branches))

    block = map_expressions(block, lambda expr: substitute(expr, mapping))
    joins = tuple(replace(join, source=inside(join.source)) for join in block.left_joins)
    return replace(block, sources=tuple(map(inside, block.sources)), left_joins=joins)


def tighten_joins(block: Block) -> Block:
    """Make an inner join of each left join whose padded rows a filter removes anyway."""
    for join in reversed(block.left_joins):
        if any(_needs_row(condition, join.source) for condition in block.conditions):
            others = tuple(other for other in block.left_joins if other is not join)
            block = replace(block, sources=(*block.sources, join.source), left_joins=others)
            block = block.where(*join.conditions)
    return block


def _needs_row(condition: Expr, source: Source) -> bool:
    tested = operands(condition)
    if is_call(condition, Operator.NOT) and is_call(tested[0], Operator.IS_NULL):
        tested = operands(tested[0])
    elif not is_call(condition, *COMPARISONS, LIKE, Operator.IN):
        return False
    return any(isinstance(part, Column) and part.source == source for part in tested)
