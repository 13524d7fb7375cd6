"""What PostgreSQL's catalogue says of the types, functions and collations in a definition."""

from functools import cache
from typing import Any, NamedTuple

from dps4s._errors import QueryError
from dps4s.queries.engines import _stored_types as types
from dps4s.queries.engines._stored_types import StoredType
from dps4s.queries.engines.postgres._link import PostgresLink

_FIRST_USER_OID = 16384
_TYPES = {
    **{f"int{size}": types.integer_type(f"int{size}", 8 * size) for size in (2, 4, 8)},
    **{f"float{size}": types.float_type(f"float{size}", 8 * size) for size in (4, 8)},
    **{name: StoredType(name, "text") for name in ("text", "varchar", "bpchar", "name")},
    "numeric": StoredType("numeric", "decimal"),
    "bool": StoredType("bool", "boolean"),
}
_TYPE = """
    SELECT CASE WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text
            ELSE format_type(oid, NULL) END,
        format_type(oid, NULL), typbasetype::bigint, typtypmod,
        CASE WHEN typlen = -1 THEN typelem::bigint ELSE 0 END, typcollation <> 0,
        typnotnull OR EXISTS (SELECT FROM pg_constraint WHERE contypid = t.oid),
        typtype = 'e' OR EXISTS (
            SELECT FROM pg_opclass c JOIN pg_amproc p ON amprocfamily = opcfamily
                JOIN pg_proc f ON f.oid = amproc JOIN pg_language l ON l.oid = prolang
            WHERE opcintype = t.oid AND opcdefault AND typtype = 'b' AND amprocnum = 1
                AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree')
                AND lanname IN ('internal', 'c')
        ) OR (typtype IN ('r', 'm') AND typnamespace = 'pg_catalog'::regnamespace)
    FROM pg_type t WHERE oid = $1::bigint::oid
"""
# An index calls its operators on any two values, so those cannot fail.
_FUNCTION = """
    SELECT proname::text, CASE lanname WHEN 'internal' THEN prosrc ELSE '' END,
        lanname IN ('internal', 'c'), provolatile = 'i' AND NOT proretset,
        EXISTS (SELECT FROM pg_cast WHERE castfunc = f.oid),
        EXISTS (
            SELECT FROM pg_amop JOIN pg_am a ON a.oid = amopmethod
                JOIN pg_operator o ON o.oid = amopopr LEFT JOIN pg_operator n ON n.oid = o.oprnegate
            WHERE amname IN ('btree', 'hash') AND f.oid IN (o.oprcode::oid, n.oprcode::oid)
        )
    FROM pg_proc f JOIN pg_language l ON l.oid = prolang WHERE f.oid = $1::bigint::oid
"""
_OPERATOR = (
    "SELECT oprname::text, oprcode::oid::bigint FROM pg_operator WHERE oid = $1::bigint::oid"
)
_CAST = """
    SELECT coalesce(max(castfunc::bigint), 0) FROM pg_cast
    WHERE castsource = $1::bigint::oid AND casttarget = $2::bigint::oid
"""
_COLLATION = """
    SELECT collisdeterministic, current_setting('server_version_num')::int >= 180000
    FROM pg_collation WHERE oid = $1::bigint::oid
"""


class TypeFacts(NamedTuple):
    name: str
    sql: str
    base: int
    """What a domain is over, with its `modifier`."""
    modifier: int
    element: int
    is_collatable: bool
    is_constrained: bool
    is_ordered: bool


class Function(NamedTuple):
    name: str
    symbol: str
    """Which of the server's own routines it is, if any."""
    is_compiled: bool
    """Only a superuser can add such a function."""
    is_immutable: bool
    is_cast: bool
    is_comparison: bool


class Routines:
    """Looks each thing up once, so it must not outlive its transaction."""

    def __init__(self, link: PostgresLink) -> None:
        self._link = link
        self._row = cache(self._read_row)

    def facts(self, type: int) -> TypeFacts:
        return TypeFacts(*self._row(_TYPE, type))

    def base(self, type: int) -> int:
        """A type, or what it is a domain over."""
        base = self.facts(type).base
        return self.base(base) if base else type

    def type(self, type: int, modifier: int = -1) -> StoredType:
        facts = self.facts(type)
        if facts.base:
            return self.type(facts.base, facts.modifier)
        if facts.element:
            return types.list_type(self.type(facts.element, modifier))
        if facts.name == "numeric" and modifier >= 4:
            precision, scale = divmod(modifier - 4, 1 << 16)
            return types.decimal_type("numeric", precision, (scale ^ 1024) - 1024)
        # An extension's string type, such as citext, is text under another name.
        is_text = facts.is_collatable and facts.is_ordered
        return _TYPES.get(facts.name, StoredType(facts.name, "text" if is_text else "other"))

    def is_constrained(self, type: int) -> bool:
        """Whether a type is a domain that turns some values away."""
        facts = self.facts(type)
        if facts.base:
            is_sized = facts.modifier >= 0
            return facts.is_constrained or is_sized or self.is_constrained(facts.base)
        return bool(facts.element) and self.is_constrained(facts.element)

    def is_ordered(self, type: int) -> bool:
        """An array or a record looks for a way to compare its parts only when it meets a row."""
        facts = self.facts(self.base(type))
        if facts.element:
            return self.is_ordered(facts.element)
        return facts.is_ordered or facts.name in ("varchar", "cidr")

    def function(self, function: int) -> Function:
        return Function(*self._row(_FUNCTION, function))

    def operator(self, operator: int) -> tuple[str, Function]:
        name, function = self._row(_OPERATOR, operator)
        return name, self.function(function)

    def custom_cast(self, source: int, target: int) -> str | None:
        """The name of the function that converts these types, if it is not a compiled one."""
        source, target = self.base(source), self.base(target)
        (function,) = self._row(_CAST, source, target)
        if function:
            found = self.function(function)
            # A few of the server's own casts are written in SQL.
            return None if found.is_compiled or function < _FIRST_USER_OID else found.name
        elements = self.facts(source).element, self.facts(target).element
        return self.custom_cast(*elements) if all(elements) else None

    def can_match(self, collation: int, ignoring_case: bool) -> bool:
        """Whether LIKE works under a collation."""
        is_deterministic, is_recent = self._row(_COLLATION, collation)
        return bool(is_deterministic or (is_recent and not ignoring_case))

    def evaluates(self, constant: str) -> bool:
        try:
            with self._link.savepoint():
                self._link.rows(f"SELECT ({constant}) IS NULL", public=True)
        except QueryError:
            return False
        return True

    def _read_row(self, sql: str, *parameters: int) -> tuple[Any, ...]:
        return self._link.rows(sql, *parameters, public=True)[0]
