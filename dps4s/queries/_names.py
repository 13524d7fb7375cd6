"""Names of tables and columns, which match without regard to case."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

_Value = TypeVar("_Value")


def fold(name: str) -> str:
    """What two spellings of one name have in common. A space matches an underscore.

    >>> fold(" Order ID ")
    'order_id'
    """
    return "_".join(unicodedata.normalize("NFC", name).casefold().split())


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name, or nothing if no known one is close.

    >>> suggestion("privat", ["private", "key"])
    '; did you mean private?'
    """
    spellings = {fold(candidate): candidate for candidate in known}
    close = difflib.get_close_matches(fold(name), spellings, n=1)
    return f"; did you mean {spellings[close[0]]}?" if close else ""


def quoted(name: str) -> str:
    """A name as a standard SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


class NameMap(Mapping[str, _Value]):
    """A read-only mapping that finds a name however it is spelt. An exact match comes first."""

    def __init__(self, items: Mapping[str, _Value] | None = None) -> None:
        self._items = dict(items or {})
        self._spellings = {fold(name): name for name in reversed(self._items)}

    def spelling(self, name: str) -> str:
        """The name as it is stored."""
        return name if name in self._items else self._spellings[fold(name)]

    def __getitem__(self, name: str) -> _Value:
        return self._items[self.spelling(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)
