"""The column types that all engines share."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal[
    "integer", "decimal", "float", "text", "boolean", "date", "timestamp", "other"
]


@dataclass(frozen=True)
class ColumnType:
    """An integer has 64 bits and a float is a double. A timestamp has no zone, and is in UTC.

    `precision` and `scale` apply to decimals alone.
    """

    kind: Kind
    precision: int = 28
    scale: int = 10
