"""What the push-down needs of an engine while it holds one sample."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from dps4s.queries._types import Kind
from dps4s.queries.dialects._exact_sums import Dialect

if TYPE_CHECKING:
    import pyarrow as pa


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
