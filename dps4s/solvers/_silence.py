"""Diverting what a backend prints, whether from Python or from native code.

The standard streams belong to the whole process, so other threads' output is diverted too.
"""

import ctypes
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import IO

# Blocks that overlapped would put the wrong streams back.
_lock = threading.RLock()


@contextmanager
def diverted(file: IO[str]) -> Iterator[None]:
    """Send standard output and standard error to `file`."""
    with _lock, ExitStack() as undo:
        _flush()
        for descriptor in (1, 2):
            with suppress(OSError):  # A daemon may have closed it.
                original = os.dup(descriptor)
                undo.callback(os.close, original)
                undo.callback(os.dup2, original, descriptor)
                os.dup2(file.fileno(), descriptor)
        undo.callback(_flush)
        with redirect_stdout(file), redirect_stderr(file):
            yield


@contextmanager
def silence() -> Iterator[None]:
    """Drop everything that is printed or logged."""
    with open(os.devnull, "w", encoding="utf-8") as nowhere, diverted(nowhere):
        level = logging.root.manager.disable
        logging.disable(sys.maxsize)
        try:
            yield
        finally:
            logging.disable(level)


def _flush() -> None:
    """Text that stayed in a buffer would come out on the wrong side of the block's edge."""
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        if stream is not None:
            with suppress(OSError, ValueError):
                stream.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
