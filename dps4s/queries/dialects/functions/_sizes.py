"""What is known of a value without reading a row: its range, or its length if it is text."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce

SHORT_TEXT = 100
"""So many characters cost about what a number does."""


@dataclass(frozen=True)
class ValueRange:
    """Holds every value that is not NULL. A moment is a number of days, and a truth is 0 or 1."""

    low: float = -math.inf
    high: float = math.inf

    def __or__(self, other: "ValueRange") -> "ValueRange":
        return ValueRange(min(self.low, other.low), max(self.high, other.high))

    def __and__(self, other: "ValueRange") -> "ValueRange":
        return ValueRange(max(self.low, other.low), min(self.high, other.high))

    def __abs__(self) -> "ValueRange":
        return ValueRange(max(self.low, -self.high, 0), max(-self.low, self.high))

    @property
    def empty(self) -> bool:
        return self.low > self.high


NOTHING = ValueRange(math.inf, -math.inf)


def hull(parts: Iterable[ValueRange]) -> ValueRange:
    return reduce(ValueRange.__or__, parts, NOTHING)


def rounded(bounds: ValueRange, function: Callable[[float], float]) -> ValueRange:
    return ValueRange(*(function(e) if math.isfinite(e) else e for e in (bounds.low, bounds.high)))


def nearest(value: float, scale: int = 0) -> float:
    scaled = abs(value) * 10**scale
    return math.copysign(math.floor(scaled + 0.5), value) / 10**scale if scaled < 2**52 else value


@dataclass(frozen=True)
class TextSize:
    """A bound on some text: `characters`, plus so many `copies` of a cell of each stored column.

    It leaves out one change of case. `recased` says that a further one would count, since letters
    that can grow have been put in.
    """

    characters: int = 0
    copies: Counter[str] = field(default_factory=Counter)
    recased: bool = False

    def __add__(self, other: "TextSize") -> "TextSize":
        characters = self.characters + other.characters
        return TextSize(characters, self.copies + other.copies, self.recased or other.recased)

    def __or__(self, other: "TextSize") -> "TextSize":
        characters = max(self.characters, other.characters)
        return TextSize(characters, self.copies | other.copies, self.recased or other.recased)

    def __mul__(self, factor: int) -> "TextSize":
        copies = Counter({column: count * factor for column, count in self.copies.items()})
        return TextSize(self.characters * factor, copies, self.recased)
