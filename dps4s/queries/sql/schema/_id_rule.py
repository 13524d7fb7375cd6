"""The rule for ids: two values are one id if any column of their class would take them for one.

A class is the columns that keys tie together on the way to a user. All of them are read by one
function, which is at least as coarse as each source's own equality, rounding and reading. To merge
two people makes one user of the pair. To split one, or to read them as NULL, breaks the promise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from dps4s._errors import PolicyError
from dps4s.queries._names import fold
from dps4s.queries._types import ColumnType
from dps4s.queries.policy._policy import Policy
from dps4s.queries.sql.ir._tree import DECIMAL, FLOAT, INTEGER, NUMBERS, TEXT, TIMESTAMP
from dps4s.queries.sql.schema._id_storage import Fold, Storage, collation_folds

Place: TypeAlias = tuple[str, str]
"""A table's name, and a column's folded name."""

_MAX_DIGITS, _INTEGER_DIGITS = 38, 19


@dataclass(frozen=True)
class IdClasses:
    """The class of each id column, the columns that are referenced, and those that say who exists.

    A value of any other column that is not among the possible values of those names nobody.
    """

    classes: dict[Place, frozenset[Place]]
    referenced: set[Place]
    naming: set[Place]


def id_classes(policy: Policy) -> IdClasses:
    tables = policy.tables.values()
    keys = {(t.name, fold(name)) for t in tables if t.private for name in t.key}
    users = {(t.name, fold(name)) for t in tables for name in t.users}
    pairs = [
        ((table.name, fold(own)), (key.references, fold(other)))
        for table in tables
        for key in table.foreign_keys
        if not policy.tables[key.references].public
        for own, other in zip(key.columns, key.referenced_columns, strict=True)
    ]
    classes: dict[Place, frozenset[Place]] = {}
    for places in [*({key} for key in keys), users, *map(set, pairs)]:
        merged = frozenset(places).union(*(classes.get(place, ()) for place in places))
        classes.update(dict.fromkeys(merged, merged))
    targets = {target for _, target in pairs}
    return IdClasses(classes, keys | targets, keys | users | (targets - {own for own, _ in pairs}))


@dataclass(frozen=True)
class IdColumn:
    """`type` is the one that is `declared` in the policy, or else the stored one, if any."""

    label: str
    type: ColumnType | None
    declared: bool
    stored_as: str | None
    storage: Storage
    collation: str
    referenced: bool
    naming: bool


@dataclass(frozen=True)
class IdRule:
    """How all the columns of a class are read."""

    type: ColumnType
    folds: frozenset[Fold] = frozenset()
    bits: int | None = None
    """Numbers are rounded to floats of this precision, as one of the columns has rounded them."""
    by_day: bool = False
    """Timestamps are cut to their day, as one of the columns has cut them."""
    stand_ins: bool = False
    """An id that `type` cannot hold gets a value that stands for it, and is not NULL."""
    collation: str | None = None
    """One that no fold follows. An id is then the collation's own digest of it."""


def id_rule(columns: Sequence[IdColumn], dialect: str) -> IdRule:
    """The rule for a class, from its schema alone, or a refusal."""
    type = _type(columns)
    bits = _bits(columns, type)
    stand_ins = type != TEXT and not all(_holds(type, c) for c in columns if c.naming)
    if type.kind == "decimal":
        type = _widened(type, columns, roomy=stand_ins or bits is not None)
    kinds = {column.storage.kind for column in columns}
    by_day = type == TIMESTAMP and "date" in kinds and len(kinds) > 1
    if type != TEXT and not stand_ins:
        trims = "cell" in kinds and kinds & {"text", "object"}
        return IdRule(type, frozenset([Fold.AS_CELL] if trims else []), bits, by_day)
    folds, collations = _folds(columns, type), set[str]()
    for column in columns:
        own, others = collation_folds(column.collation)
        folds, collations = folds | own, collations | others
    # Letters that SQLite takes for one may compose to two that are not ASCII.
    if Fold.ASCII_CASE in folds and folds & {Fold.CASE, Fold.COMPOSED, Fold.ACCENTS}:
        folds = folds - {Fold.ASCII_CASE} | {Fold.CASE}
    has_digest = dialect != "spark" and not any(c.startswith("sqlite:") for c in collations)
    if (collations and (folds or len(collations) > 1 or type != TEXT or not has_digest)) or (
        Fold.ACCENTS in folds and dialect != "duckdb"
    ):
        raise _unmatched(
            columns,
            "no one spelling can be found for the ids that their collations take for one",
            "store the ids in one spelling, in columns that compare byte for byte",
        )
    return IdRule(type, frozenset(folds), bits, by_day, stand_ins, min(collations, default=None))


def _type(columns: Sequence[IdColumn]) -> ColumnType:
    """That of the referenced columns if they have one, or else one that holds all the others."""
    typed = [column.type for column in columns if column.type]
    types = {column.type for column in columns if column.type and column.referenced} or set(typed)
    kinds = {type.kind for type in typed}
    if "other" not in kinds and not (TEXT in types and kinds - {"text", *NUMBERS}):
        if len(types) <= 1 or TEXT in types:
            return TEXT if TEXT in types or not types else types.pop()
        if kinds <= set(NUMBERS):
            return FLOAT if FLOAT in types else _decimal(*map(max, *map(_digits, types)))
    listed = ", ".join(f"{column.label} ({column.type.kind})" for column in columns if column.type)
    raise PolicyError(f"these key columns need one type, which the policy can declare: {listed}")


def _digits(type: ColumnType) -> tuple[int, int]:
    """Those before the point, and those after it."""
    return (_INTEGER_DIGITS, 0) if type == INTEGER else (type.precision - type.scale, type.scale)


def _decimal(whole: int, scale: int) -> ColumnType:
    scale = scale if whole + scale <= _MAX_DIGITS else min(scale, DECIMAL.scale)
    return ColumnType("decimal", min(whole + scale, _MAX_DIGITS), scale)


def _widened(type: ColumnType, columns: Sequence[IdColumn], *, roomy: bool) -> ColumnType:
    """With room for stand-ins or for rounding up, and with decimals enough that 7.5 is not 8."""
    whole, scale = _digits(type)
    if roomy:
        whole = max(whole, _INTEGER_DIGITS) + 1
    if not any(column.declared and column.type == type for column in columns):
        types = (column.type or TEXT for column in columns)
        finest = max(0 if each == INTEGER else each.scale for each in types)
        scale = max(scale, min(finest, _MAX_DIGITS - whole))
    return _decimal(whole, scale)


def _holds(type: ColumnType, column: IdColumn) -> bool:
    """Whether `type` holds each id of a column. The policy's word is taken for what is an id."""
    if column.type is None or (column.storage.untyped and not column.declared):
        return False
    if column.type.kind in ("integer", "decimal") and type.kind == "decimal":
        return _digits(column.type)[0] <= _digits(type)[0]
    return column.type == type or (type == FLOAT and column.type.kind in NUMBERS)


def _bits(columns: Sequence[IdColumn], type: ColumnType) -> int | None:
    own = [c.storage.bits or (53 if c.type == FLOAT else None) for c in columns]
    bits = min(filter(None, own), default=None)
    alike = len({column.storage for column in columns}) == 1 and not columns[0].storage.untyped
    if bits is None or type.kind not in (*NUMBERS, "text") or (alike and type == FLOAT):
        return None
    if bits < 24 and not alike:
        raise _unmatched(columns, "16-bit floats lose most ids", "store the ids as integers")
    return max(bits, 24)


def _folds(columns: Sequence[IdColumn], type: ColumnType) -> set[Fold]:
    """What the columns' types and readers do to text."""
    kinds = {column.storage.kind for column in columns}
    mixed = len(kinds) > 1
    if type == TEXT and mixed and kinds & {"boolean", "other"}:
        raise _unmatched(columns, "as text, one id is spelt in several ways", "store them alike")
    first = columns[0]
    same_decimals = not first.storage.untyped and all(
        c.stored_as == first.stored_as for c in columns
    )
    numbers = (
        type != TEXT
        or "float" in kinds
        or ("integer" in kinds and (mixed or any(column.storage.untyped for column in columns)))
        or ("decimal" in kinds and (mixed or not same_decimals))
    )
    needed = {
        Fold.AS_CELL: "cell" in kinds and mixed,
        Fold.COMPOSED: "cell" in kinds and mixed,
        Fold.UUID: "uuid" in kinds,
        Fold.UUID_CASE: "object" in kinds and "uuid" not in kinds,
        Fold.NUMBERS: numbers,
        Fold.POINTS: "object" in kinds and not numbers,
        Fold.DATES: "date" in kinds and mixed,
        Fold.TIMESTAMPS: "timestamp" in kinds and "date" not in kinds and mixed,
    }
    return {each for each, is_needed in needed.items() if is_needed}


def _unmatched(columns: Sequence[IdColumn], why: str, advice: str) -> PolicyError:
    def described(column: IdColumn) -> str:
        stored = (column.stored_as or column.storage.kind, column.collation)
        return f"{column.label} ({', '.join(filter(None, stored))})"

    listed = ", ".join(map(described, columns))
    return PolicyError(f"the ids in {listed} cannot be matched exactly, since {why}: {advice}")
