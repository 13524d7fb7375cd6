"""The people whom ids name, and the many ways to store an id. No code of the readers is used."""

import unicodedata
from decimal import Decimal
from random import Random
from typing import Any, Literal, TypeAlias

IdType: TypeAlias = Literal["integer", "float", "decimal", "digits", "text", "trimmed"]
"""Text is `digits` where the same ids are numbers in another column, and else `trimmed` where they
are in a CSV file. Any other `text` is compared byte for byte."""
NUMBERS = ("integer", "float", "decimal")
Person: TypeAlias = int | str

# Neighbouring ids are easily confused: as numbers, by a collation, by padding or as floats.
_WORDS = {
    "text": ("7", "007", "a", "A", "a ", "", "é", "e\u0301", "y", "z", "0", "-1"),
    "trimmed": ("é", "7", "007", "a", "A", "e", "a b", "ab", "y", "z", "0", "-1"),
}
_TEN_DIGITS = (4_155_550_123, 9_876_543_211)
_HUGE = (2**53, 2**53 + 1)


def person(stored: Any, type: IdType) -> Person | None:
    """Whom an id names, in a column of some type.

    >>> person(7.0, "float"), person(" 007", "digits"), person(" 007", "trimmed")
    (7, 7, '007')
    """
    if stored is None:
        return None
    if type == "text":
        return str(stored)
    if type == "trimmed":
        return unicodedata.normalize("NFC", stored).strip(" ")
    number = Decimal(stored)
    return int(number) if number.is_finite() and number == int(number) else None


def nth_person(index: int, type: IdType, *, nasty: bool) -> Person:
    if type in _WORDS:
        return _WORDS[type][index]
    special = (*(_HUGE if nasty else (0, 1)), *_TEN_DIGITS)
    return special[index] if index < len(special) else index


def stranger(type: IdType) -> Person:
    """Somebody who is no `nth_person`."""
    return "gone" if type in _WORDS else 99


def plain_id(who: Person | None, type: IdType) -> Any:
    """The usual way to store an id."""
    makers = {"integer": int, "float": float, "decimal": Decimal}
    return None if who is None else makers.get(type, str)(who)


def stored_id(random: Random, who: Person | None, type: IdType) -> Any:
    """An id as some program might have stored it."""
    value = plain_id(who, type)
    if value is None or type not in ("digits", "trimmed") or random.random() < 0.5:
        return value
    spelling = f"00{value}" if type == "digits" else unicodedata.normalize("NFD", value)
    return random.choice(["{}", " {}", "{}  "]).format(random.choice([value, spelling]))
