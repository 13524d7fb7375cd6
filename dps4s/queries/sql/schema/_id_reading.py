"""Reading the columns of a class of ids under its rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cached_property

from dps4s._errors import PolicyError
from dps4s.queries._names import quoted
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._conversion import converted
from dps4s.queries.dialects._forms import when
from dps4s.queries.dialects._guard import Guard, Value
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.dialects.functions._dates import DATE_TRUNC
from dps4s.queries.dialects.functions._text import SUBSTRING, TRIM
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._records import MISSING
from dps4s.queries.sql.ir._tree import FLOAT, INTEGER, NUMBERS, TEXT
from dps4s.queries.sql.schema._id_rule import IdColumn, IdRule
from dps4s.queries.sql.schema._id_storage import Fold
from dps4s.queries.sql.schema._id_text import as_text, folded, rounded, whole

# Stand-ins lie just above this: far from the ids that people use, and exact in a float.
_LEAST_STAND_IN, _STAND_IN_DIGITS = -7 * 10**15, 12
_HEX_TO_INTEGER = {
    "duckdb": "CAST('0x' || {} AS BIGINT)",
    "postgres": f"CAST(CAST('x' || {{}} AS bit({4 * _STAND_IN_DIGITS})) AS bigint)",
    "spark": "CAST(conv({}, 16, 10) AS BIGINT)",
}
_ONE_STAND_IN: dict[str, Value] = {"date": date.min, "timestamp": datetime.min, "boolean": False}
_LETTERS = {Fold.COMPOSED, Fold.ACCENTS, Fold.CASE, Fold.ASCII_CASE}


@dataclass(frozen=True)
class IdReading:
    """A rule on an engine. It is the `Spelling` of the columns of its class."""

    rule: IdRule
    engine: Engine = field(compare=False, repr=False)
    _known: dict[Value, Value] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def opaque(self) -> bool:
        return self.rule.collation is not None

    @property
    def respells_text(self) -> bool:
        return self.rule.type == TEXT and (self.opaque or bool(self.rule.folds))

    def letters(self) -> "IdReading":
        return replace(self, rule=IdRule(TEXT, self.rule.folds & _LETTERS))

    def without_stand_ins(self, guard: Guard, operand: str) -> str:
        if not self.rule.stand_ins or self.rule.type.kind not in NUMBERS:
            return operand
        low, high = _LEAST_STAND_IN, _LEAST_STAND_IN + 16**_STAND_IN_DIGITS
        return when(f"{operand} NOT BETWEEN {low} AND {high}", operand)

    def sql(self, guard: Guard, operand: str) -> str:
        if guard.dialect != "spark":
            return self._spelt(guard, operand)
        # Spark allows no call of Java in a join. This value is no id, so no owner depends on it.
        uncomposed = replace(self.rule, folds=self.rule.folds - {Fold.COMPOSED})
        return replace(self, rule=uncomposed)._spelt(guard, operand)

    def _spelt(self, guard: Guard, operand: str) -> str:
        rule = self.rule
        if self.opaque:
            return self._digest.replace("{id}", operand)
        if rule.type == TEXT:
            return folded(guard, operand, rule.folds, rule.bits)
        if rule.bits and rule.type == INTEGER:
            slow = self._from_float(guard, guard.cast(operand, INTEGER, FLOAT))
            small = f"{operand} BETWEEN -{2**rule.bits} AND {2**rule.bits}"
            return f"(CASE WHEN {small} THEN {operand} ELSE {slow} END)"
        if rule.bits:
            return self._from_float(guard, _as_float(guard, operand, rule.type))
        return DATE_TRUNC.sql(guard, operand, "day") if rule.by_day else operand

    def values(self, values: Sequence[Value]) -> list[Value]:
        """The engine works them out, since its idea of a letter's case is its own."""
        guard, rule = guard_for(self.engine.dialect), self.rule
        new = [v for v in dict.fromkeys(values) if v not in self._known and self._may_change(v)]
        if new:
            rows = [[str(place), guard.literal(v, rule.type)] for place, v in enumerate(new)]
            sql = f"SELECT v.c0, {self._spelt(guard, 'v.c1')} AS c1 FROM {guard.table(rows)} AS v"
            self._known.update((new[place], v) for place, v in self.engine.fetch_public(sql))
        return [self._known.get(value, value) for value in values]

    def _may_change(self, value: Value) -> bool:
        bits = self.rule.bits
        if value is None or isinstance(value, str):
            return value is not None and self.respells_text
        return bits is not None and not (isinstance(value, int) and abs(value) <= 2**bits)

    def is_plain(self, column: IdColumn) -> bool:
        """Whether the engine's own reading of a column already follows the rule."""
        rule, stored = self.rule, column.storage
        if rule.type == TEXT and not (self.opaque or rule.bits):
            kept = {Fold.UUID} if stored.kind == "uuid" and not stored.untyped else set()
            kept |= {Fold.NUMBERS} if stored.kind == "integer" and not stored.untyped else set()
            # PostgreSQL drops the padding of a char(n) as it becomes text.
            kept |= {Fold.PADDING} if column.stored_as == "bpchar" else set()
            return rule.folds <= kept
        return not (self.opaque or rule.bits or rule.by_day or self.needs_text(column))

    def needs_text(self, column: IdColumn) -> bool:
        """Whether the cells that do not convert get a second look, as text."""
        fits = column.type == self.rule.type and not (column.declared or column.storage.untyped)
        return (self.rule.stand_ins and not fits) or self._is_untrimmed(column)

    def _is_untrimmed(self, column: IdColumn) -> bool:
        """Whether a cell may fail to convert only for the spaces that a text file's would lose."""
        is_parsed = self.rule.type != TEXT and column.storage.kind in ("text", "object")
        return is_parsed and Fold.AS_CELL in self.rule.folds

    def source_type(self, column: IdColumn) -> ColumnType:
        """The type in which the engine is asked for a column."""
        rule, stored = self.rule, column.storage
        if not rule.bits or rule.type == TEXT:
            return rule.type
        if stored.kind == "integer" and not stored.untyped and rule.type == INTEGER:
            return INTEGER
        return TEXT if stored.kind == "decimal" else FLOAT

    def column_sql(self, guard: Guard, column: IdColumn, value: str, text: str) -> str:
        """An id, from its `value` in the `source_type`, and from its `text` if that is needed."""
        source = self.source_type(column)
        if self._is_untrimmed(column):
            trimmed = converted(guard, folded(guard, text, [Fold.AS_CELL]), TEXT, source)
            value = f"coalesce({value}, {trimmed})"
        if source == self.rule.type != FLOAT:
            id = self._spelt(guard, value)
        else:
            number = guard.finite(value) if source == FLOAT else _as_float(guard, value, source)
            id = self._from_float(guard, number)
        if self.rule.stand_ins and self.needs_text(column):
            return f"coalesce({id}, {self._stand_in(guard, column, text)})"
        return id

    def _from_float(self, guard: Guard, number: str) -> str:
        type = self.rule.type
        number = rounded(guard, number, self.rule.bits or 53)
        if type.kind == "decimal":
            return guard.cast(as_text(guard, number), TEXT, type)
        return whole(guard, number) if type == INTEGER else number

    def _stand_in(self, guard: Guard, column: IdColumn, text: str) -> str:
        rule = self.rule
        # A text file's own words for a missing value are NULL already.
        missing = ("",) if column.storage.kind == "cell" else MISSING
        words = ", ".join(guard.literal(word, TEXT) for word in missing)
        if rule.type.kind in NUMBERS:
            digest = f"md5({folded(guard, text, rule.folds, rule.bits)})"
            number = _HEX_TO_INTEGER[guard.dialect].format(
                SUBSTRING.sql(guard, digest, 1, _STAND_IN_DIGITS)
            )
            value = f"CAST({number} + {_LEAST_STAND_IN} AS {guard.type_name(rule.type)})"
        else:
            value = guard.literal(_ONE_STAND_IN[rule.type.kind], rule.type)
        return when(f"{TRIM.sql(guard, text)} NOT IN ({words})", value)

    @cached_property
    def _digest(self) -> str:
        """SQL for text that is the same for the texts that the collation takes for `{id}`."""
        guard = guard_for(self.engine.dialect)
        name = (self.rule.collation or "").removeprefix("nondeterministic:")
        if guard.dialect == "duckdb":
            return f"icu_sort_key({{id}}, {guard.literal(name, TEXT)})"
        found = self.engine.fetch_public(
            "SELECT nspname, collname FROM pg_collation JOIN pg_namespace n "
            "ON n.oid = collnamespace WHERE NOT collisdeterministic "
            f"AND lower(collname) = {guard.literal(name, TEXT)}"
        )
        if len(found) != 1:
            raise PolicyError(f"ids need a collation with a name of its own: rename one {name}")
        # Hash joins rest on this function, which hashes the collation's sort key.
        collation = ".".join(map(quoted, found[0]))
        return as_text(guard, f"hashtextextended(({{id}}) COLLATE {collation}, 0)")


def _as_float(guard: Guard, number: str, type: ColumnType) -> str:
    """By way of text, since DuckDB's cast of a decimal may miss the nearest float."""
    return number if type == FLOAT else guard.cast(as_text(guard, number), TEXT, FLOAT)
