"""Ignoring one thread's warnings.

`warnings.catch_warnings` swaps the filters of the whole process. Where two threads' blocks overlap,
the first to leave uncovers the other's warnings, and the last leaves every warning ignored.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThreadPattern:
    """Stands for a filter's regular expression, and matches only in one thread's block."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        here = threading.get_ident() == self.thread
        return here and re.match(self.pattern, message, re.IGNORECASE) is not None


@contextmanager
def ignoring_warnings(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore this thread's warnings of a category whose text begins with a pattern."""
    pattern = _ThreadPattern(message)
    entry = ("ignore", pattern, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        # Someone's `catch_warnings` may hold a copy of the list.
        pattern.thread = None
        with suppress(ValueError):
            filters.remove(entry)
