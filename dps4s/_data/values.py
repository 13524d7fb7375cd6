"""What a mechanism may ask of a value before it sums it. Every answer here is secret."""

from typing import NamedTuple, Protocol

from dps4s._data.sample import Floats, Ints

LEVELS = 13
"""Level `j` keeps one set of owners in `LEVEL_RATIO ** j`."""
LEVEL_RATIO = 4


class Summaries(NamedTuple):
    """One entry for each set of owners, made from the rows with just those owners.

    So an entry is a unit: a new user only adds entries, and owns each of them.
    """

    owners: Ints
    means: Floats
    lows: Floats
    highs: Floats


class ValueSource(Protocol):
    """The values, none of them NULL, of an aggregate's operand."""

    def most_users(self) -> Ints:
        """At each level, a bound on `f(1)` of the entries. With one owner, it is their number."""

    def summaries(self, one_in: int) -> Summaries:
        """The entries whose owners' public lottery number is a multiple of `one_in`."""
