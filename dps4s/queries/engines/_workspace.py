"""What the push-down needs of an engine while it holds one sample."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Protocol, TypeVar

from dps4s.queries._types import Kind
from dps4s.queries.engines._dialect import Dialect

if TYPE_CHECKING:
    import pyarrow as pa

_Result = TypeVar("_Result")


class Workspace(Protocol):
    """All its reads see one snapshot, and its errors quote nothing."""

    @property
    def dialect(self) -> Dialect: ...

    def kinds(self, sql: str) -> Mapping[str, Kind]:
        """The kinds of a SELECT's columns."""

    def secret(self, text: str) -> str:
        """SQL for `text`, which is made of letters, digits, `-` and `_`, and is never shown."""

    def keep(self, sql: str, *, if_small: bool = False) -> str:
        """A name for the rows of a SELECT, stored if the engine can store them.

        With `if_small`, the rows are as cheap to compute again as to read back from a disk.
        """

    def fetch(self, sql: str) -> "pa.Table":
        """The rows of a SELECT of integers, doubles and exported text."""


def replacing_errors(
    action: Callable[[], _Result],
    caught: type[Exception] | tuple[type[Exception], ...],
    replace: Callable[[Exception], BaseException],
) -> _Result:
    """Run `action`, and raise an error of our own in place of an engine's.

    An engine's error can quote a cell, a key or a password. The new one is raised outside the
    handler, so that not even its `__context__` leads there.
    """
    try:
        return action()
    except caught as error:
        replacement = replace(error)
    raise replacement


def first_line(error: Exception) -> str:
    """The part of an engine's message that names the cause."""
    return str(error).strip().partition("\n")[0]
