"""All that is known of one scalar function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.dialects._guard import Guard
from dps4s.queries.dialects.functions._sizes import TextSize, ValueRange

Form: TypeAlias = str | Callable[..., str]
"""SQL that keeps the rules of `Guard`, from a call's arguments. A template, in which they are
`{0}`, `{1}`, ..., quotes an option that is text. A callable must quote or check it itself."""


@dataclass(frozen=True)
class FixedInteger:
    what: str
    low: int
    high: int
    default: int | None = None


@dataclass(frozen=True)
class FixedText:
    what: str
    default: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ScalarFunction:
    """Its arguments are its operands, which may come from a row, and then its constant options."""

    name: str
    syntax: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Classes of sqlglot's nodes, each with its names for the arguments. Where the parser has no
    class, the function's name in lower case, with `("expressions",)`."""
    takes: Sequence[Kind | tuple[Kind, ...]]
    """The kind of each operand. Of several, any will do, and others are cast to the first."""
    options: Sequence[FixedInteger | FixedText] = ()
    gives: Kind
    duckdb: Form
    postgres: Form
    spark: Form
    bounds: Callable[..., ValueRange] = lambda *arguments: ValueRange()
    """The range of the result, from those of the operands and from the options."""
    growth: Callable[..., TextSize] | None = None
    """Likewise its length. Without this, a function that gives text is refused on rows."""
    rounds: bool = False
    """It gives whole numbers, and leaves an integer as it is."""
    searches: bool = False
    """It looks for its other arguments in the first, so beside an id they take its spelling."""

    def sql(self, guard: Guard, *arguments: str | int) -> str:
        form: Form = getattr(self, guard.dialect)
        if callable(form):
            return form(*arguments)
        count, text = len(self.takes), ColumnType("text")
        options = (guard.literal(o, text) if isinstance(o, str) else o for o in arguments[count:])
        return form.format(*arguments[:count], *options)
