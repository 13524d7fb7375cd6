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


TRUTH_WORDS = {
    True: ("true", "t", "yes", "y", "1", "1.0"),
    False: ("false", "f", "no", "n", "0", "0.0"),
}
"""The text that is read as a boolean, in any case: in a file, a column or a query."""
