"""Keeping database files from every reader but their own library's."""

from collections.abc import Iterable
from pathlib import Path

from dps4s._errors import PolicyError
from dps4s._process.live_files import database_files
from dps4s._process.live_files import database_kind as database_kind


def refuse_databases(paths: Iterable[Path], expected: str) -> None:
    """Raise an error if one of these files, which should be `expected`, belongs to a database."""
    for path, what in database_files(paths):
        raise PolicyError(f"{path} is {what}, not {expected}")
