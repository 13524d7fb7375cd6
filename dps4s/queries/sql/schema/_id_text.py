"""SQL for the one spelling of an id that is text. No cell can make it fail."""

import string
from collections.abc import Callable, Collection

from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._forms import when
from dps4s.queries.dialects._guard import Guard
from dps4s.queries.dialects.functions._numbers import FLOOR
from dps4s.queries.dialects.functions._text import LOWER, REPLACE, RTRIM
from dps4s.queries.sql.ir._tree import DATE, FLOAT, INTEGER, TEXT, TIMESTAMP
from dps4s.queries.sql.schema._id_storage import Fold

WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))
"""What the reader of text files trims."""

_HEX = "[0-9a-fA-F]"
_DASHED_UUID = f"^{_HEX}{{8}}(-{_HEX}{{4}}){{3}}-{_HEX}{{12}}$"
_ANY_UUID = f"^[{{]?({_HEX}{{4}}-?){{7}}{_HEX}{{4}}[}}]?$"
_DECIMALS = "(?:[.]0*|([.][0-9]*[1-9])0*)?"
# Spark's SQL has no NFC, but Spark ships ICU for its collations.
_ICU = "java_method('com.ibm.icu.text.Normalizer', 'compose', {}, false)"
# With more decimals, Spark would write an exponent again.
_EXPANDED = ColumnType("decimal", 38, 6)


def folded(guard: Guard, text: str, folds: Collection[Fold], bits: int | None = None) -> str:
    """Each step keeps together the texts that any later one takes for one."""
    sql = _TextSql(guard)
    text = sql.normalised(text, folds)
    if Fold.ACCENTS in folds:
        text = f"strip_accents({sql.before_nul(text)})"
    if Fold.CASE in folds:
        text = sql.lower(text, composed=Fold.COMPOSED in folds)
    if Fold.ASCII_CASE in folds:
        letters = map(sql.literal, (string.ascii_uppercase, string.ascii_lowercase))
        text = f"translate({sql.before_nul(text)}, {', '.join(letters)})"
    if Fold.CASE in folds or Fold.ACCENTS in folds:
        text = sql.normalised(text, folds)
    if Fold.PADDING in folds:
        text = RTRIM.sql(guard, text)
    if Fold.UUID in folds or Fold.UUID_CASE in folds:
        text = sql.uuid(text, any_form=Fold.UUID in folds)
    for moments, type in ((Fold.DATES, DATE), (Fold.TIMESTAMPS, TIMESTAMP)):
        if moments in folds:
            text = f"coalesce({as_text(guard, guard.cast(text, TEXT, type))}, {text})"
    if bits is not None:
        return sql.rounded_number(text, bits)
    if Fold.NUMBERS in folds or Fold.POINTS in folds:
        return sql.number(text, padded=Fold.NUMBERS in folds)
    return text


def as_text(guard: Guard, value: str) -> str:
    text = f"CAST({value} AS {guard.type_name(TEXT)})"
    return f'({text} COLLATE "C")' if guard.dialect == "postgres" else text


def rounded(guard: Guard, number: str, bits: int) -> str:
    """A double, as the nearest float of this precision."""
    if bits > 24:
        return number
    tiny, huge = (guard.literal(end, FLOAT) for end in (1e-37, 3.4028235e38))
    # PostgreSQL fails on an underflow or an overflow.
    fitting = (
        f"CASE WHEN abs({number}) < {tiny} THEN 0 WHEN abs({number}) < {huge} THEN {number} END"
    )
    return f"coalesce(CAST(CAST({fitting} AS REAL) AS {guard.type_name(FLOAT)}), {number})"


def whole(guard: Guard, number: str) -> str:
    """A double as an integer, if it is one. The largest integers round to 2**63."""
    top, largest = guard.literal(2.0**63, FLOAT), guard.literal(2**63 - 1, INTEGER)
    return (
        f"(CASE WHEN {number} = {top} THEN {largest} WHEN {number} = {FLOOR.sql(guard, number)} "
        f"THEN {guard.cast(number, FLOAT, INTEGER)} END)"
    )


class _TextSql:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    def literal(self, text: str) -> str:
        return self._guard.literal(text, TEXT)

    def before_nul(self, text: str) -> str:
        """SQLite's NOCASE and DuckDB's Unicode functions look no further than a NUL."""
        if self._guard.dialect == "duckdb":
            return self._replaced(text, r"(?s)\x00.*", "")
        return f"substring_index({text}, chr(0), 1)"

    def normalised(self, text: str, folds: Collection[Fold]) -> str:
        """Composed and trimmed. PostgreSQL never shares a class with a reader that does that."""
        on_duckdb = self._guard.dialect == "duckdb"

        def normalise(text: str) -> str:
            if Fold.AS_CELL in folds:
                for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", "")):
                    text = REPLACE.sql(self._guard, text, old, new)
            if Fold.COMPOSED in folds:
                text = f"nfc_normalize({self.before_nul(text)})" if on_duckdb else _ICU.format(text)
            if Fold.AS_CELL not in folds:
                return text
            if on_duckdb:  # Its `trim` is ten times slower.
                return self._replaced(text, f"^[{WHITESPACE}]+|[{WHITESPACE}]+$", "")
            return f"trim(BOTH {self.literal(WHITESPACE)} FROM {text})"

        needed = Fold.AS_CELL in folds or Fold.COMPOSED in folds
        return self._where(text, "[^ -~]|^ | $", normalise) if needed else text

    def lower(self, text: str, *, composed: bool) -> str:
        if composed and self._guard.dialect == "duckdb":
            text = self.before_nul(text)
        text = LOWER.sql(self._guard, text)
        # Spark's `lower` heeds the end of a word, and a dotted capital I has two small forms.
        if composed or self._guard.dialect == "spark":
            for old, new in (("ς", "σ"), ("i\u0307", "i")):
                text = REPLACE.sql(self._guard, text, old, new)
        return text

    def uuid(self, text: str, *, any_form: bool) -> str:
        def dashed(text: str) -> str:
            digits = self._replaced(text, "[-{}]", "")
            return self._replaced(digits, "^(.{8})(.{4})(.{4})(.{4})", r"\1-\2-\3-\4-")

        if any_form:
            return self._where(text, _ANY_UUID, lambda text: f"lower({dashed(text)})")
        return self._where(text, _DASHED_UUID, "lower({})".format)

    def number(self, text: str, *, padded: bool) -> str:
        """The shortest spelling of a number of any length. Other text stays as it is."""
        space, zeros = (r"[ \t\n\r]*", "0*") if padded else ("", "")
        sign = "[+]?(-?)" if padded else "(-?)"
        unusual = r"[0-9][.]?[eE][-+]?[0-9]|^[-+ ]*[.][0-9]" if padded else "[0-9][eE][-+][0-9]"

        def expanded(text: str) -> str:
            number = as_text(self._guard, self._guard.cast(text, TEXT, _EXPANDED))
            return f"coalesce({when(self._matches(text, unusual), number)}, {text})"

        def shortest(text: str) -> str:
            number = f"^{space}{sign}{zeros}([1-9][0-9]*|0){_DECIMALS}{space}$"
            return self._replaced(self._replaced(expanded(text), number, r"\1\2\3"), "^-0$", "0")

        return self._where(text, r"^[-+0 \t\n\r]|[.]|[ \t\n\r]$|^[0-9]+[eE]", shortest)

    def rounded_number(self, text: str, bits: int) -> str:
        number = rounded(self._guard, self._guard.cast(text, TEXT, FLOAT), bits)
        spelt = (as_text(self._guard, each) for each in (whole(self._guard, number), number))
        return f"coalesce({', '.join(spelt)}, {text})"

    def _where(self, text: str, pattern: str, change: Callable[[str], str]) -> str:
        """Most ids need no change, and cost one match."""
        return f"(CASE WHEN {self._matches(text, pattern)} THEN {change(text)} ELSE {text} END)"

    def _matches(self, text: str, pattern: str) -> str:
        function = {"duckdb": "regexp_matches", "postgres": "textregexeq", "spark": "regexp_like"}
        return f"{function[self._guard.dialect]}({text}, {self.literal(pattern)})"

    def _replaced(self, text: str, pattern: str, replacement: str) -> str:
        on_spark = self._guard.dialect == "spark"
        new = self.literal(replacement.replace("\\", "$") if on_spark else replacement)
        everywhere = "" if on_spark else ", 'g'"
        return f"regexp_replace({text}, {self.literal(pattern)}, {new}{everywhere})"
