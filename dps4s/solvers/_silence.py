"""Diverting what a backend prints, whether from Python or from native code.

The standard streams belong to the whole process, so other threads' output is diverted too.
"""

import ctypes
import logging
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cache
from typing import IO

# Blocks that overlapped would put the wrong streams back.
_lock = threading.RLock()
_open_blocks: list[tuple[int, ExitStack]] = []


@contextmanager
def diverted(file: IO[str]) -> Iterator[None]:
    """Send standard output and standard error to `file`."""
    with _block() as undo:
        _flush()
        for descriptor in (1, 2):
            with suppress(OSError):  # A daemon may have closed it.
                original = os.dup(descriptor)
                undo.callback(os.close, original)
                undo.callback(os.dup2, original, descriptor)
                os.dup2(file.fileno(), descriptor)
        undo.callback(_flush)
        undo.enter_context(redirect_stdout(file))
        undo.enter_context(redirect_stderr(file))
        yield


@contextmanager
def silence() -> Iterator[None]:
    """Drop everything that is printed or logged, and undo any change to the warning filters."""
    with diverted(_nowhere()), _block() as undo:
        undo.callback(logging.disable, logging.root.manager.disable)
        logging.disable(sys.maxsize)
        undo.enter_context(warnings.catch_warnings())
        yield


@contextmanager
def _block() -> Iterator[ExitStack]:
    with _lock:
        undo = ExitStack()
        _open_blocks.append((threading.get_ident(), undo))
        try:
            with undo:
                yield undo
        finally:
            _open_blocks.pop()


@cache
def _nowhere() -> IO[str]:
    """It stays open, since another thread may be about to print to it as a block ends."""
    return open(os.open(os.devnull, os.O_WRONLY), "w", encoding="utf-8", closefd=False)


def _leave_in_child() -> None:
    """A fork leaves behind the thread that would have put the streams back."""
    global _lock
    if not _open_blocks or _open_blocks[-1][0] != threading.get_ident():
        _lock = threading.RLock()
        while _open_blocks:
            _open_blocks.pop()[1].close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_in_child)


def _flush() -> None:
    """Text that stayed in a buffer would come out on the wrong side of the block's edge."""
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        if stream is not None:
            with suppress(OSError, ValueError):
                stream.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
