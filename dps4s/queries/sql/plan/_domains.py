"""The public groups of a GROUP BY.

Each key is an expression of public rows and of *atoms*: private values that are known to lie in a
public list. The groups are what the keys come to over all of those, under the filters that need
nothing else. No private row decides them.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import TypeAlias

from dps4s._errors import QueryError
from dps4s.queries.dialects._guard import Value
from dps4s.queries.dialects.functions._dates import ADD_SECONDS, LAST_DAY
from dps4s.queries.dialects.functions._numbers import CEIL, FLOOR, ROUND
from dps4s.queries.sql.ir._casts import cast, constant
from dps4s.queries.sql.ir._equalities import Equalities
from dps4s.queries.sql.ir._id_uses import is_spelt, spelling_of, spelt
from dps4s.queries.sql.ir._limits import MAX_GROUPS
from dps4s.queries.sql.ir._operations import all_of, any_of, is_null, not_null
from dps4s.queries.sql.ir._operators import CONNECTIVES, Operator
from dps4s.queries.sql.ir._tree import (
    BOOLEAN,
    DATE,
    DECIMAL,
    FLOAT,
    INTEGER,
    MOMENTS,
    TIMESTAMP,
    TRUE,
    Block,
    Call,
    Column,
    Constant,
    Derived,
    Expr,
    Inline,
    Source,
    aggregate_of,
    free_columns,
    free_sources,
    is_call,
    is_public,
    opaque_use,
    operands,
    output_column,
    results,
    substitute,
)
from dps4s.queries.sql.schema._database import Database
from dps4s.queries.sql.schema._ranges import bounds_in

Key: TypeAlias = tuple[Value, ...]
_Atoms: TypeAlias = dict[Expr, Sequence[Value]]
_FEW_COMBINATIONS = 20_000


@dataclass(frozen=True)
class Factor:
    """The values that the keys at `positions` take together. The groups are a product of these."""

    positions: tuple[int, ...]
    rows: Sequence[Key]


def in_order(rows: Sequence[Key]) -> list[Key]:
    """Distinct keys, sorted, with NULL last."""
    return sorted(set(rows), key=sort_key)


def sort_key(key: Key) -> list[tuple[bool, object]]:
    return [(value is None, value) for value in key]


def product(factors: Sequence[Factor]) -> list[Key]:
    """Every group's key, in the order of the groups' numbers."""
    positions = [position for factor in factors for position in factor.positions]
    order = sorted(range(len(positions)), key=positions.__getitem__)
    rows = (sum(parts, ()) for parts in itertools.product(*(factor.rows for factor in factors)))
    return [tuple(row[index] for index in order) for row in rows]


def count(factors: Sequence[Factor]) -> int:
    return math.prod(len(factor.rows) for factor in factors)


def canonical(key: Expr) -> Expr:
    """A key with one spelling for each value, and NULL for a date that Python cannot hold."""
    if key.type.kind in MOMENTS:
        moment = Call(ADD_SECONDS, (cast(key, TIMESTAMP), constant(0)), TIMESTAMP)
        return cast(moment, key.type)
    return Call(Operator.FINITE, (key,), FLOAT) if key.type == FLOAT else key


def public_factors(
    branches: Sequence[Block], positions: Sequence[int], database: Database
) -> list[Factor]:
    """The groups of those of the outputs at `positions` that have a public domain."""
    spellings = (spelling_of(branch.outputs[p]) for branch in branches for p in positions)
    if any(spelling and spelling.opaque for spelling in spellings):
        raise opaque_use("GROUP BY an id in the outer query")
    domains = [_Domain(branch, database) for branch in branches]
    public = [p for p in positions if all(domain.covers(p) for domain in domains)]
    if not public:
        return []
    if len(domains) == 1:
        return domains[0].factors(public)
    rows = in_order([row for domain in domains for row in product(domain.factors(public))])
    _check_groups(len(rows))
    return [Factor(tuple(public), rows)]


class TooManyGroups(QueryError):
    """A public domain that is too large to list."""


def _check_groups(groups: int) -> None:
    if groups > MAX_GROUPS:
        raise TooManyGroups(
            f"the query passes the limit of {MAX_GROUPS:,} groups; narrow them with a filter"
        )


class _Domain:
    def __init__(self, block: Block, database: Database) -> None:
        self._block = block
        self._database, self._catalog = database, database.catalog
        self._equalities = Equalities(block.conditions)
        self._public = [s for s in block.all_sources if is_public(s) and not free_columns(s)]
        self._found: dict[Expr, _Atoms | None] = {}
        # A private column that the filters make equal to a public one is replaced by it.
        self._stand_ins: dict[Expr, Expr] = {
            column: member
            for expr in block.expressions
            for column in free_columns(expr)
            for member in self._equalities.members(column)
            if column.source not in self._public
            and isinstance(public := operands(member)[0] if is_spelt(member) else member, Column)
            and public.source in self._public
        }

    def covers(self, position: int) -> bool:
        return self._atoms(self._key(position)) is not None

    def _key(self, position: int) -> Expr:
        return substitute(self._block.outputs[position], self._stand_ins)

    def _is_known(self, expr: Expr) -> bool:
        return is_public(expr) and free_sources(expr) <= set(self._public)

    def _atoms(self, expr: Expr) -> _Atoms | None:
        if expr not in self._found:
            self._found[expr] = {} if self._is_known(expr) else self._find_atoms(expr)
        return self._found[expr]

    def _find_atoms(self, expr: Expr) -> _Atoms | None:
        inner = self._merged(expr.operands) if isinstance(expr, Call) else None
        if inner is not None and math.prod(map(len, inner.values())) <= _FEW_COMBINATIONS:
            return inner
        if (values := self._values(expr)) is not None:
            return {expr: values}
        if isinstance(expr, Call) and expr.operator is Operator.CASE:
            tests = {test: [True, False] for test in expr.operands[:-1:2]}
            if (given := self._merged(results(expr))) is not None and len(tests) < 10:
                return given | tests
        return inner

    def _merged(self, parts: Sequence[Expr]) -> _Atoms | None:
        found = [self._atoms(part) for part in parts]
        if None in found:
            return None
        return {atom: values for atoms in found for atom, values in (atoms or {}).items()}

    def _values(self, expr: Expr) -> list[Value] | None:
        """A public list for an expression as a whole. None in it makes NULL a group."""
        members = self._equalities.members(expr)
        for member in members:
            for test in self._block.conditions:
                if (values := _listed(member, test)) is not None:
                    return self._within_declared(expr, values)
        if expr.type == BOOLEAN and not self._declared(expr):
            return [False, True]
        if isinstance(expr, Call) and expr.operator is Operator.CASE:
            given = results(expr)
            if all(isinstance(result, Constant) for result in given):
                return [r.value for r in given if isinstance(r, Constant) and r.value is not None]
        columns = [member for member in members if isinstance(member, Column)]
        for values in map(self._of_column, columns):
            if values is not None:
                return [*values, *self._null(expr)]
        values = self._of_range(expr)
        return None if values is None else [*values, *self._null(expr)]

    def _declared(self, expr: Expr) -> list[Value] | None:
        for policy in self._catalog.declared(expr) if isinstance(expr, Column) else ():
            if policy.values:
                typed = (cast(constant(value), expr.type) for value in policy.values)
                values = [value.value for value in typed if isinstance(value, Constant)]
                spelling = spelling_of(expr)
                return spelling.values(values) if spelling else values
        return None

    def _within_declared(self, expr: Expr, values: list[Value]) -> list[Value]:
        declared = self._declared(expr)
        return values if declared is None else list(set(values) & set(declared))

    def _null(self, expr: Expr) -> list[Value]:
        """NULL is a group where the policy lists it, or a left join makes it."""
        optional = {join.source for join in self._block.left_joins}
        columns = free_columns(expr)
        listed = any(policy.include_null for c in columns for policy in self._catalog.declared(c))
        return [None] if listed or any(column.source in optional for column in columns) else []

    def _of_column(self, column: Column) -> list[Value] | None:
        if (declared := self._declared(column)) is not None:
            return declared
        if isinstance(relation := column.source.relation, Derived):
            aggregate = aggregate_of(column)
            if aggregate and not aggregate.function.picks:
                return None
            position = (aggregate or column).position
            factors = public_factors(relation.branches, [position], self._database)
            return [value for (value,) in factors[0].rows] if factors else None
        for other in self._catalog.referenced(column):
            if is_public(other.source):
                listed = spelt(cast(other, column.type), column.spelling)
                rows = self._fetch(Block((other.source,), outputs=(listed,)))
                return [value for (value,) in rows if value is not None]
            if (values := self._of_column(other)) is not None:
                return values
        return None

    def _of_range(self, expr: Expr) -> list[Value] | None:
        if not self._is_whole(expr):
            return None
        bounds = bounds_in(expr, self._block, self._database)
        if bounds.empty:
            return []
        if not bounds.high - bounds.low < MAX_GROUPS or max(-bounds.low, bounds.high) >= 2**53:
            return None
        whole = range(math.ceil(bounds.low), math.floor(bounds.high) + 1)
        if expr.type == DATE:
            return [date.fromordinal(day) for day in whole if 1 <= day <= LAST_DAY]
        number = {"float": float, "decimal": Decimal}.get(expr.type.kind, int)
        return [number(value) for value in whole]

    def _is_whole(self, expr: Expr) -> bool:
        """An untyped column, which is read as a decimal, counts if its range has whole ends."""
        if isinstance(expr, Column) and (
            expr.type == DECIMAL or (expr.spelling and expr.type.kind == "decimal")
        ):
            ranges = (p.range for p in self._catalog.declared(expr) if p.range and not p.type)
            return any(all(isinstance(end, int) for end in ends) for ends in ranges)
        return expr.type in (INTEGER, DATE) or is_call(expr, FLOOR, CEIL, ROUND)

    def factors(self, positions: Sequence[int]) -> list[Factor]:
        keys = {position: self._key(position) for position in positions}
        atoms = self._merged(list(keys.values())) or {}
        columns: dict[Expr, Expr] = {}
        unlisted: list[Expr] = []
        for atom, values in atoms.items():
            # NULL is tried even where it is no group, since a CASE or a COALESCE may name it.
            rows = [(value,) for value in dict.fromkeys([*values, None])]
            columns[atom] = output_column(Source(Inline(rows, (atom.type,))), 0)
            unlisted += [] if None in values else [columns[atom]]
        columns |= self._padded_columns()
        known = {column.source for column in columns.values() if isinstance(column, Column)}
        known |= set(self._public) & set(self._block.sources)
        keys = {position: substitute(key, columns) for position, key in keys.items()}
        tests = [
            substitute(substitute(t, self._stand_ins), columns) for t in self._block.conditions
        ]
        tests = [part for test in tests if (part := _relaxed(test, known)) != TRUE]
        tests += [test for key in keys.values() for test in self._declared_tests(key)]

        factors = []
        for sources, shared in _components(keys, tests):
            outputs = [canonical(keys[position]) for position in shared]
            listed = all_of(not_null(c) for c in unlisted if free_sources(c) <= sources)
            block = Block(tuple(sources), outputs=tuple(outputs))
            block = block.where(*(test for test in tests if free_sources(test) <= sources))
            block = block.where(any_of([listed, all_of(map(not_null, outputs))]))
            factors.append(Factor(shared, self._fetch(block)))
        _check_groups(count(factors))
        return factors

    def _declared_tests(self, key: Expr) -> list[Expr]:
        """Values that are declared for a public column narrow its groups."""
        values = self._declared(key) if isinstance(key, Column) else None
        if values is None:
            return []
        listed = Call(Operator.IN, (key, *(Constant(value, key.type) for value in values)), BOOLEAN)
        return [any_of([listed, is_null(key)]) if None in values else listed]

    def _padded_columns(self) -> dict[Expr, Expr]:
        """The columns of left-joined public tables, from tables with a row of NULLs added."""
        padded: dict[Expr, Expr] = {}
        used = dict.fromkeys(c for expr in self._block.expressions for c in free_columns(expr))
        for join in self._block.left_joins:
            own = [column for column in used if column.source == join.source]
            if join.source in self._public and own:
                tests = (_relaxed(test, {join.source}) for test in join.conditions)
                rows = Block((join.source,)).where(*tests).select(own)
                nulls = Block().select(Constant(None, column.type) for column in own)
                source = Source(Derived((rows, nulls)))
                padded |= {column: output_column(source, i) for i, column in enumerate(own)}
        return padded

    def _fetch(self, block: Block) -> list[Key]:
        positions = tuple(range(len(block.outputs)))
        source = Source(Derived((block,), positions))
        distinct = Block((source,)).select(output_column(source, p) for p in positions)
        rows = self._database.fetch_public(distinct, limit=MAX_GROUPS + 1)
        _check_groups(len(rows))
        return in_order(rows)


def _listed(expr: Expr, test: Expr) -> list[Value] | None:
    """The values to which a filter holds `expr`."""
    parts = operands(test)
    if is_call(test, *CONNECTIVES):
        lists = [_listed(expr, part) for part in parts]
        if is_call(test, Operator.AND):
            return next((values for values in lists if values is not None), None)
        return None if None in lists else [value for values in lists for value in values or ()]
    if is_call(test, Operator.IS_NULL) and parts[0] == expr:
        return [None]
    constants = [part.value for part in parts if isinstance(part, Constant)]
    if (
        is_call(test, Operator.EQUAL, Operator.IN)
        and expr in parts
        and len(constants) == len(parts) - 1
    ):
        return [value for value in constants if value is not None]
    return None


def _relaxed(test: Expr, known: set[Source]) -> Expr:
    """A filter on the known sources alone, which `test` implies."""
    if is_call(test, *CONNECTIVES):
        combine = all_of if is_call(test, Operator.AND) else any_of
        return combine(_relaxed(part, known) for part in operands(test))
    return test if is_public(test) and free_sources(test) <= known else TRUE


def _components(
    keys: dict[int, Expr], tests: Sequence[Expr]
) -> list[tuple[set[Source], tuple[int, ...]]]:
    """The sets of sources that keys or filters tie together, each with its keys."""
    groups: list[tuple[set[Source], tuple[int, ...]]] = []
    ties = [(free_sources(key), (position,)) for position, key in keys.items()]
    for sources, positions in [*ties, *((free_sources(test), ()) for test in tests)]:
        touching = [group for group in groups if group[0] & sources]
        merged = sources.union(*(group[0] for group in touching))
        shared = tuple(sorted(sum((group[1] for group in touching), positions)))
        groups = [*(group for group in groups if not group[0] & sources), (merged, shared)]
    return sorted((group for group in groups if group[1]), key=lambda group: group[1])
