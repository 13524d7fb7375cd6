"""What the name of a stored type, or of a collation, says about the ids in a column."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, TypeAlias

from dps4s.queries._types import ColumnType, Kind

StoredKind: TypeAlias = Kind | Literal["uuid", "cell", "object"]
"""A `cell` is in a text file. An `object` may be a number in one row and text in the next."""


class Fold(Enum):
    """A way in which texts that differ are one id."""

    AS_CELL = auto()
    """The reader of text files trims them, and evens out line ends and byte-order marks."""
    COMPOSED = auto()
    ACCENTS = auto()
    CASE = auto()
    ASCII_CASE = auto()
    PADDING = auto()
    UUID_CASE = auto()
    UUID = auto()
    """With or without braces and dashes, too."""
    POINTS = auto()
    """`7.0` and `7e+0` are `7`."""
    NUMBERS = auto()
    """So are `007` and `+7`."""
    DATES = auto()
    TIMESTAMPS = auto()


@dataclass(frozen=True)
class Storage:
    """`bits` is a float's precision. A column that is `untyped` may hold what its type cannot."""

    kind: StoredKind
    bits: int | None = None
    untyped: bool = False


_STORAGES = {
    "cell": Storage("cell", untyped=True),
    "object": Storage("object", untyped=True),
    # SQLite's affinities, in its own order. It enforces none of them.
    "sqlite:.*int.*": Storage("integer", untyped=True),
    "sqlite:.*(char|clob|text).*": Storage("text"),
    "sqlite:.*(real|floa|doub).*": Storage("float", 53, untyped=True),
    "sqlite:(.*blob.*)?": Storage("object", untyped=True),
    "sqlite:.*uuid.*": Storage("uuid", untyped=True),
    "sqlite:.*bool.*": Storage("boolean", untyped=True),
    "sqlite:.*(datetime|timestamp).*": Storage("timestamp", untyped=True),
    "sqlite:.*date.*": Storage("date", untyped=True),
    "sqlite:.*": Storage("decimal", untyped=True),
    r"u?(tiny|small|big)?int(eger|\d+)?": Storage("integer"),
    "u?hugeint|numeric": Storage("decimal", untyped=True),
    r"decimal\d*\(.*": Storage("decimal"),
    "halffloat": Storage("float", 11),
    "float4?": Storage("float", 24),
    "float8|double": Storage("float", 53),
    r"uuid|extension<arrow\.uuid>": Storage("uuid"),
    "((var|bp)?char|(large_)?string|enum).*|(ci)?text|name|null": Storage("text"),
    "bool(ean)?": Storage("boolean"),
    r"date(\d+\[\w+\])?": Storage("date"),
    "timestamp.*": Storage("timestamp"),
}
_COLLATIONS: dict[str, tuple[Fold, ...]] = {
    **dict.fromkeys(("citext", "nocase", "utf8_lcase"), (Fold.CASE,)),
    **dict.fromkeys(("rtrim", "sqlite:rtrim", "utf8_binary_rtrim"), (Fold.PADDING,)),
    "utf8_lcase_rtrim": (Fold.CASE, Fold.PADDING),
    "sqlite:nocase": (Fold.ASCII_CASE,),
    "noaccent": (Fold.ACCENTS,),
    "nfc": (Fold.COMPOSED,),
}


def storages(name: str | None, type: ColumnType | None) -> list[Storage]:
    """From the source's name for a type, or from `type` if the engine gives no names.

    The parts of a Parquet table may differ.

    >>> [(each.kind, each.bits) for each in storages("bigint | float", ColumnType("text"))]
    [('integer', None), ('float', 24)]
    """
    if name is None:
        if type is None:
            return [_STORAGES["cell"]]
        return [Storage(type.kind, 53 if type.kind == "float" else None)]
    return [_storage(part) for part in ([name] if "'" in name else name.split(" | "))]


def _storage(name: str) -> Storage:
    known = (each for names, each in _STORAGES.items() if re.fullmatch(names, name, re.DOTALL))
    return next(known, Storage("other"))


def collation_folds(collation: str) -> tuple[set[Fold], set[str]]:
    """The folds that a collation amounts to, and its parts that no fold of text can follow.

    >>> collation_folds("nocase.de")
    ({<Fold.CASE: 4>}, {'de'})
    """
    parts = []
    for each in filter(None, collation.split("+")):
        if each.startswith("sqlite:"):
            parts += [f"sqlite:{part}" for part in each.removeprefix("sqlite:").split(".")]
        else:
            parts += [each] if ":" in each else each.split(".")
    folds = {fold for part in parts for fold in _COLLATIONS.get(part, ())}
    return folds, {part for part in parts if part not in _COLLATIONS}
