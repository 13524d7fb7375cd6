"""Attaching a DuckDB file that the program, or another session, has open too.

POSIX gives a process one lock on a file. DuckDB would turn a writer's lock into a reader's when it
attaches the file for us, and drop every reader's lock when it closes it.
"""

import os
import struct
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from dps4s._errors import PolicyError
from dps4s._process.forks import in_each_child
from dps4s._process.live_files import descriptors_of
from dps4s.queries.files._stored import file_version

if sys.platform != "win32":
    import fcntl

_turn = threading.RLock()


class SharedFile:
    """A database file that one connection of ours attaches, and later closes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._status = path.stat()
        except OSError as error:
            raise PolicyError(f"cannot open {path}: {error.strerror}") from None
        self._version = self._versions()
        self._ours: Collection[int] = ()

    @contextmanager
    def attaching(self) -> Iterator[None]:
        with _turn:
            others = descriptors_of(self._status)
            if any(map(_is_writable, others)):
                raise PolicyError(
                    f"cannot open {self._path}: this program has it open for writing. Close it, "
                    "open it with read_only=True, or pass its tables in tables="
                )
            try:
                with self._locks_kept(others):
                    yield
            finally:
                self._ours = set(descriptors_of(self._status)) - set(others)

    @contextmanager
    def closing(self) -> Iterator[None]:
        with _turn:
            others = set(descriptors_of(self._status)) - set(self._ours)
            with self._locks_kept(others) if self._own_descriptors() else nullcontext():
                yield

    def is_current(self) -> bool:
        """Whether the file is as it was attached, or gone. It is locked again first.

        The program drops our lock whenever it closes the file, and a writer may then have come.
        """
        if any(map(_is_writable, descriptors_of(self._status))):
            return False
        for descriptor in self._own_descriptors():
            try:
                fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                return False
            except OSError:  # The file system has no locks.
                break
        return not self._path.exists() or self._versions() == self._version

    def was_written_to(self) -> bool:
        """Whether the attached file itself has changed, and not just given way to another."""
        attached = self._status.st_size, self._status.st_mtime_ns
        now = map(os.fstat, self._own_descriptors())
        return any((status.st_size, status.st_mtime_ns) != attached for status in now)

    def _own_descriptors(self) -> set[int]:
        return set(self._ours) & set(descriptors_of(self._status))

    def _versions(self) -> object:
        return file_version(self._path), file_version(Path(f"{self._path.resolve()}.wal"))

    @contextmanager
    def _locks_kept(self, others: Collection[int]) -> Iterator[None]:
        """Take the others' lock again afterwards, and keep writers out until then."""
        for descriptor in () if any(map(_is_writable, others)) else others:
            _lock_description(descriptor, fcntl.F_RDLCK)
        try:
            yield
        finally:
            remaining = descriptors_of(self._status)
            # A writer can have come since, by another name for the file.
            writers = list(filter(_is_writable, remaining))
            for descriptor in writers or remaining:
                with suppress(OSError):
                    kind = fcntl.LOCK_EX if writers else fcntl.LOCK_SH
                    fcntl.lockf(descriptor, kind | fcntl.LOCK_NB)
            for descriptor in set(others) & set(remaining):
                _lock_description(descriptor, fcntl.F_UNLCK)


def _is_writable(descriptor: int) -> bool:
    try:
        return fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
    except OSError:
        return False


def _lock_description(descriptor: int, kind: int) -> None:
    """Linux also has locks that belong to one open file, and outlast the closing of another."""
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqq", kind, 0, 0, 0, 0))


def _after_fork() -> None:
    global _turn
    _turn = threading.RLock()


in_each_child(_after_fork)
