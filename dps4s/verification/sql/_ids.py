"""The people whom ids name, and the many ways to store an id. No code of the readers is used."""

import math
import re
import unicodedata
from decimal import Decimal
from random import Random
from typing import Any, Literal, TypeAlias

IdType: TypeAlias = Literal["integer", "float", "decimal", "digits", "text"]
"""`digits` is text that spells whole numbers."""
Person: TypeAlias = int | str

# Neighbouring ids are easily confused: as numbers, by a collation, or as floats.
_WORDS = ("é", "7", "007", "a", "A", "e", "a b", "ab", "y", "z", "0", "-1")
_TEN_DIGITS = (4_155_550_123, 9_876_543_211)
_HUGE = (2**53, 2**53 + 1)


def person(stored: Any) -> Person | None:
    """Whom a stored id names. Its type, the spaces around it and how accents are held say nothing.

    >>> {person(stored) for stored in (7, 7.0, Decimal("7.00"), " 7")}, person("007"), person(2.5)
    ({7}, '007', None)
    """
    if isinstance(stored, str):
        text = unicodedata.normalize("NFC", stored).strip(" ")
        return int(text) if re.fullmatch("0|-?[1-9][0-9]*", text) else text
    if stored is None or not math.isfinite(stored) or stored != int(stored):
        return None
    return int(stored)


def nth_person(index: int, type: IdType, *, nasty: bool) -> Person:
    if type == "text":
        return _WORDS[index]
    special = (*(_HUGE if nasty else (0, 1)), *_TEN_DIGITS)
    return special[index] if index < len(special) else index


def plain_id(who: Person | None, type: IdType) -> Any:
    """The usual way to store an id."""
    makers = {"integer": int, "float": float, "decimal": Decimal}
    return None if who is None else makers.get(type, str)(who)


def stored_id(random: Random, who: Person | None, type: IdType) -> Any:
    """An id as some program might have stored it."""
    value = plain_id(who, type)
    if not isinstance(value, str) or random.random() < 0.6:
        return value
    return random.choice(["{}", " {}", "{}  "]).format(unicodedata.normalize("NFD", value))
