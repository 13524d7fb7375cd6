"""How large a query may be. Each limit is far above real use."""

from typing import NamedTuple

from dps4s._errors import QueryError

MAX_LENGTH = 200_000
MAX_PARENTHESES = 32
MAX_DEPTH = 120
MAX_TABLES = 100
MAX_BRANCHES = 100
MAX_MEASURES = 100
MAX_GROUPS = 100_000
MAX_PUBLIC_ROWS = 100_000
MAX_COPIED_ROWS = 5_000_000
MAX_PATTERN = 1_000
MAX_TERMS = 100_000
MAX_REWRITTEN_LENGTH = 2_000_000
MAX_DISTINCT_COUNTS = 100
MAX_ROW_COPIES = 100_000


class TextLimit(NamedTuple):
    """So many characters that the query supplies, and so many copies of any one stored cell."""

    characters: int
    copies: int


MAX_TEXT_HELD = TextLimit(20_000, 250)
MAX_TEXT_BUILT = TextLimit(200_000, 2_000)
MAX_TEXT_MULTIPLIED = TextLimit(2_000_000, 100_000)

TOO_DEEP = "the query passes the limit on levels of nesting"


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a query that has more than `limit` of `what`."""
    if count > limit:
        raise QueryError(f"the query passes the limit of {limit:,} {what}")
