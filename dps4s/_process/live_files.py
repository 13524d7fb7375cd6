"""Telling what a file is without opening it in this process.

Closing any descriptor of a file drops all the POSIX locks that the process holds on it. If the
program that called us has a database open, another process could then destroy what it commits.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from dps4s._errors import InputError

_HEADER_SIZE = 16
_SMALLEST_PAGE = 512
_COMPANION_ENDINGS = ("-wal", "-shm", "-journal", ".wal")
_SQLITE_INDEX_STARTS = (b"\x18\xe2\x2d\x00", b"\x00\x2d\xe2\x18")  # A -shm file, in either order.
SQLITE_DATABASE = "a SQLite database"
_NAMES = {"sqlite": SQLITE_DATABASE, "duckdb": "a DuckDB database"}

_never_closed: dict[tuple[int, int], int] = {}


def database_kind(path: Path) -> Literal["sqlite", "duckdb"] | None:
    """The library that a file belongs to, whatever its name. None for anything else."""
    header = first_bytes(path, _HEADER_SIZE)
    if header == b"SQLite format 3\0":
        return "sqlite"
    return "duckdb" if header[8:12] == b"DUCK" else None


def database_files(paths: Iterable[Path]) -> Iterator[tuple[Path, str]]:
    """Those of these files that only a database's library may open, and what each of them is."""
    held = {identity for _, identity in _descriptors()}
    for path in paths:
        try:
            status = path.stat()
        except (OSError, ValueError):
            continue
        # Databases are made of whole pages, so few other files need a look.
        in_doubt = status.st_size % _SMALLEST_PAGE == 0 or _identity(status) in held
        if in_doubt and (kind := database_kind(path)):
            yield path, _NAMES[kind]
        elif _is_companion(path) or (in_doubt and first_bytes(path, 4) in _SQLITE_INDEX_STARTS):
            yield path, "a part of a database"


def refuse_database(path: Path, expected: str) -> None:
    """Raise an error if a file that should be `expected` belongs to a database."""
    for _, what in database_files([path]):
        raise InputError(f"{path} is {what}, not {expected}")


def descriptors_of(status: os.stat_result) -> list[int]:
    """This process's descriptors of a file."""
    return [number for number, identity in _descriptors() if identity == _identity(status)]


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a regular file, or nothing if it cannot be read."""
    import subprocess

    try:
        path = path.resolve()  # A name such as /dev/stdin means another file to a child.
        status = path.stat()
        if not stat.S_ISREG(status.st_mode) or not status.st_size:
            return b""
        if os.name != "posix":  # There a lock belongs to its own handle.
            with path.open("rb") as file:
                return file.read(count)
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["head", "-c", str(count), os.fspath(path)]
            return subprocess.check_output(
                command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
        # Where no child can be started, one descriptor for each file is the price.
        if _identity(status) not in _never_closed:
            _never_closed[_identity(status)] = os.open(path, os.O_RDONLY)
        return os.pread(_never_closed[_identity(status)], count, 0)
    except (OSError, ValueError, RuntimeError):
        return b""


def _is_companion(path: Path) -> bool:
    name = os.path.realpath(path)
    return any(
        name.endswith(ending) and database_kind(Path(name.removesuffix(ending)))
        for ending in _COMPANION_ENDINGS
    )


def _descriptors() -> Iterator[tuple[int, tuple[int, int]]]:
    folder = next(filter(os.path.isdir, ("/proc/self/fd", "/dev/fd")), None)
    ours = set(_never_closed.values())
    for number in map(int, os.listdir(folder) if folder else ()):
        with suppress(OSError):  # It has been closed since.
            if number not in ours:
                yield number, _identity(os.fstat(number))


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
