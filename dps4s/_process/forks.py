"""Making a fork fall between queries, and freeing the child of the locks that it inherits."""

import concurrent.futures.thread  # noqa: F401
import ctypes
import functools
import logging  # noqa: F401
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_PATIENCE_SECONDS, _IMPORT_SECONDS = 2.0, 30.0
_IMPORTER, _FORKED_WITHOUT_EXEC = os.getpid(), 0x40


class _Gate:
    """A fork copies a library's locks, and its half-imported modules, but only one thread.

    So a fork waits for other threads' queries. It waits only briefly, and once for each, since a
    query may take hours or be waiting for the thread that forks. It waits longer for an import,
    without which the child could never load that module.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._changed = threading.Condition()
        self._inside: set[int] = set()
        self._overdue: set[int] = set()
        self._forking: set[int] = set()

    @contextmanager
    def passing(self) -> Iterator[None]:
        thread = threading.get_ident()
        if thread in self._inside:
            yield
            return
        try:
            with self._changed:
                self._changed.wait_for(lambda: not self._forking)
                self._inside.add(thread)
            yield
        finally:
            with self._changed:
                self._inside.discard(thread)
                self._overdue.discard(thread)
                self._changed.notify_all()

    def shut(self) -> None:
        thread = threading.get_ident()
        with self._changed:
            self._forking.add(thread)
            self._changed.wait_for(
                lambda: self._inside <= self._overdue | {thread}, _PATIENCE_SECONDS
            )
            self._overdue |= self._inside
            deadline = time.monotonic() + _IMPORT_SECONDS
            while _is_importing_elsewhere() and time.monotonic() < deadline:
                self._changed.wait(0.01)

    def reopen(self) -> None:
        with self._changed:
            self._forking.discard(threading.get_ident())
            self._changed.notify_all()


_gate = _Gate()
delaying_forks = _gate.passing


def in_each_child(action: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def is_forked() -> bool:
    """Whether this process is a copy of another. Only Linux shows a fork before our import."""
    with suppress(OSError), open("/proc/self/stat", "rb") as status:
        if int(status.read().rpartition(b")")[2].split()[6]) & _FORKED_WITHOUT_EXEC:
            return True
    return os.getpid() != _IMPORTER


def keep_for_ever(inherited: object) -> None:
    """Never free an object, even at exit: that would close what the parent still uses."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(inherited))


def _is_importing_elsewhere() -> bool:
    """Whether another thread is in the middle of an import that dps4s asked for."""
    stacks = sys._current_frames()
    del stacks[threading.get_ident()]
    for top in stacks.values():
        modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(top)]
        if "importlib._bootstrap" in modules and any(m.startswith("dps4s.") for m in modules):
            return True
    return False


def _unlock_cached_properties() -> None:
    """Before Python 3.12, each has one lock for all instances, which a thread may have held."""
    modules = [m for name, m in sys.modules.items() if name.startswith("dps4s.") and m]
    classes = {item for m in modules for item in vars(m).values() if isinstance(item, type)}
    for attribute in (each for owner in classes for each in vars(owner).values()):
        if isinstance(attribute, functools.cached_property):
            vars(attribute)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    # The newest hook runs first. Those of logging and of thread pools, which are imported above for
    # that reason, take locks without which a query could not finish.
    os.register_at_fork(before=_gate.shut, after_in_parent=_gate.reopen, after_in_child=_gate.reset)
if sys.version_info < (3, 12):
    in_each_child(_unlock_cached_properties)
