"""An engine that threads take turns at, and that a forked child opens again for itself."""

import os
import threading
import weakref
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, NoReturn, TypeVar

from dps4s._data.layout import Layout
from dps4s._data.sample import Sample, Sampling, UnitSource
from dps4s._errors import InputError
from dps4s._process.forks import delaying_forks, in_each_child, keep_for_ever
from dps4s.queries._types import ColumnType
from dps4s.queries.engines._interface import Engine, EngineUnits, UnitQuery

_Value = TypeVar("_Value")

NO_SPARK_AFTER_FORK = (
    "Spark cannot be used in a process that was forked from one that uses it: use threads, or "
    "start processes with multiprocessing's spawn method and call connect in each"
)


class SharedEngine:
    """A thread has the engine to itself for a whole call, snapshot or sample.

    An engine that can work after a fork has `reopened`, which gives the child a new engine. If it
    also has `abandon`, the child calls that at once, to let go of what the parent owns.
    """

    def __init__(self, engine: Engine) -> None:
        self.dialect = engine.dialect
        self._engine: Any = engine
        self._turn_lock = threading.RLock()
        self._is_inherited = self._is_closed = False
        _engines.add(self)

    def columns(self, table: str) -> Mapping[str, ColumnType | None]:
        with self._turn() as engine:
            return engine.columns(table)

    def relation(self, table: str, types: Mapping[str, ColumnType]) -> str:
        with self._turn() as engine:
            return engine.relation(table, types)

    def unique_keys(self, table: str) -> Collection[frozenset[str]]:
        with self._turn() as engine:
            return engine.unique_keys(table)

    def snapshot(self) -> AbstractContextManager[None]:
        return self.within(lambda engine: engine.snapshot())

    def fetch_public(self, sql: str) -> list[tuple[Any, ...]]:
        with self._turn() as engine:
            return engine.fetch_public(sql)

    def validate(self, sql: str) -> None:
        with self._turn() as engine:
            engine.validate(sql)

    def fetch_private(self, sql: str) -> list[tuple[Any, ...]]:
        with self._turn() as engine:
            return engine.fetch_private(sql)

    def units(self, query: UnitQuery) -> EngineUnits:
        return _SharedUnits(self, query)

    def close(self) -> None:
        """Wait for the thread whose turn it is, and refuse those that come after it."""
        with self._turn_lock, delaying_forks():
            was_closed, self._is_closed = self._is_closed, True
            if not (was_closed or self._is_inherited):
                self._engine.close()

    @contextmanager
    def within(self, block: Callable[[Engine], AbstractContextManager[_Value]]) -> Iterator[_Value]:
        """One of the engine's blocks, which only the process that entered it may leave."""
        process = os.getpid()
        with self._turn() as engine, ExitStack() as entered:
            try:
                yield entered.enter_context(block(engine))
            finally:
                if os.getpid() != process:
                    keep_for_ever(entered.pop_all())

    def __getattr__(self, name: str) -> Any:
        """What an engine has beyond the protocol, such as `collations`."""
        found = getattr(object.__getattribute__(self, "_engine"), name)
        if not callable(found):
            return found

        def in_turn(*arguments: Any, **keywords: Any) -> Any:
            with self._turn() as engine:
                return getattr(engine, name)(*arguments, **keywords)

        return in_turn

    def __reduce__(self) -> NoReturn:
        raise TypeError("a session cannot be copied to another process: call connect there")

    @contextmanager
    def _turn(self) -> Iterator[Engine]:
        with self._turn_lock, delaying_forks():
            if self._is_closed:
                raise InputError("the session is closed: call connect again")
            if self._is_inherited:
                self._reopen()
            yield self._engine

    def _reopen(self) -> None:
        from multiprocessing.util import Finalize

        if not hasattr(self._engine, "reopened"):
            raise InputError(NO_SPARK_AFTER_FORK)
        self._engine, self._is_inherited = self._engine.reopened(), False
        # A worker of multiprocessing ends without running any other finalizer.
        Finalize(self, self._engine.close, exitpriority=0)

    def _inherit(self) -> None:
        # The thread that held the lock is not in this process.
        self._turn_lock = threading.RLock()
        if not self._is_inherited:
            self._is_inherited = True
            keep_for_ever(self._engine)
            if hasattr(self._engine, "abandon"):
                self._engine.abandon()


class _SharedUnits:
    def __init__(self, shared: SharedEngine, query: UnitQuery) -> None:
        self._shared, self._query = shared, query

    @property
    def layout(self) -> Layout:
        return self._query.layout

    def sample(self, sampling: Sampling) -> AbstractContextManager[Sample]:
        return self._shared.within(lambda engine: engine.units(self._query).sample(sampling))

    def in_memory(self) -> UnitSource:
        with self._shared._turn() as engine:
            return engine.units(self._query).in_memory()


_engines: "weakref.WeakSet[SharedEngine]" = weakref.WeakSet()


def _inherit_engines() -> None:
    for engine in list(_engines):
        engine._inherit()


in_each_child(_inherit_engines)
