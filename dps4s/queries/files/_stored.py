"""What the embedded source needs of a table that DuckDB cannot safely scan itself."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol

from dps4s.queries._decoding import decode_cell
from dps4s.queries._types import ColumnType
from dps4s.queries.files._arrow import Array, Strings
from dps4s.queries.policy._records import FileForm


class StoredTable(Protocol):
    @property
    def types(self) -> Mapping[str, ColumnType | None]:
        """The types that the schema gives, or None where it gives none."""

    @property
    def stored_types(self) -> Mapping[str, str]:
        """The source's own names for the types, in lower case."""

    def version(self) -> object:
        """Something whose `repr` changes when the rows may have. A new schema is an error."""

    def form(self, column: str, wanted: ColumnType) -> FileForm:
        """How to read the text in a column as the type `wanted`."""

    def infer(self, columns: Sequence[str], *, share: float = 1.0) -> list[ColumnType]:
        """Guess the types of untyped columns from their cells. This is not private."""

    def batches(self, columns: Sequence[str]) -> Iterator[list[Array]]:
        """These columns of some rows at a time. No cell can raise an error."""


def file_version(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def as_text(values: Iterable[object]) -> Strings:
    """Python values of any types as text, from which they are parsed like the cells of a file."""
    import pyarrow as pa

    return pa.array([None if value is None else _text(value) for value in values], "large_string")


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return decode_cell(value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # The key 7.0 is the key 7.
    try:
        return str(value).encode(errors="backslashreplace").decode()
    except ValueError:  # An integer of thousands of digits.
        return ""


def joined(batches: Iterable[list[Strings]], n_columns: int) -> list[Strings]:
    """Whole columns of text."""
    import pyarrow as pa

    parts = list(batches)
    return [
        pa.chunked_array([part[index] for part in parts], pa.large_string()).combine_chunks()
        for index in range(n_columns)
    ]
