"""Reading a server's column as another type. A cell that does not convert is NULL."""

from dps4s.queries._types import TRUTH_WORDS, ColumnType
from dps4s.queries.dialects._guard import Guard
from dps4s.queries.dialects.functions._text import LOWER, TRIM

_TEXT, _INTEGER = ColumnType("text"), ColumnType("integer")
_EXACT = ColumnType("decimal", 38, 18)
_NUMBERS, _TIMES = {"integer", "decimal", "float"}, {"date", "timestamp"}


def converted(guard: Guard, column: str, stored: ColumnType, wanted: ColumnType) -> str:
    """SQL for `column`, which has the engine's type for `stored`, as the type `wanted`."""
    kinds = {stored.kind, wanted.kind}
    if stored == wanted or (len(kinds) == 1 and "decimal" not in kinds):
        return column
    if wanted.kind == "text":
        text = f"CAST({column} AS {guard.type_name(_TEXT)})"
        return f'({text} COLLATE "C")' if guard.dialect == "postgres" else text
    if stored.kind == "boolean":
        number = f"CAST(CAST({column} AS INTEGER) AS BIGINT)"
        return converted(guard, number, _INTEGER, wanted)
    if stored.kind == "float":
        column = guard.finite(column)
    if wanted.kind == "boolean" and stored.kind in _NUMBERS:
        return f"({column} <> 0)"
    if wanted.kind == "boolean" and stored.kind == "text":
        word = LOWER.sql(guard, TRIM.sql(guard, column))
        cases = " ".join(
            f"WHEN {word} IN ({', '.join(guard.literal(w, _TEXT) for w in words)}) THEN {truth}"
            for truth, words in TRUTH_WORDS.items()
        )
        return f"(CASE {cases} END)"
    if wanted.kind == "integer" and stored.kind == "text":
        column, stored = guard.cast(column, stored, _EXACT), _EXACT
    if wanted.kind == "integer" and stored.kind in _NUMBERS:
        # A key of 7.5 is not the user 8.
        whole = f"(CASE WHEN {column} = round({column}) THEN {column} END)"
        return guard.cast(whole, stored, wanted)
    if stored.kind == "text" or kinds <= _NUMBERS or kinds <= _TIMES:
        return guard.cast(column, stored, wanted)
    return converted(guard, converted(guard, column, stored, _TEXT), _TEXT, wanted)
