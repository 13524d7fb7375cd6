"""A SQLite connection in a new process, which runs this file with the standard library alone.

SQLite remembers its locks and its log's index for the whole process. A fork copies that memory but
not the locks, so even a new connection in the child could read a stale log or a half-written page.
"""

import itertools
import pickle
import sqlite3
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any


class ProcessConnection:
    """As much of `sqlite3.Connection` as a reader needs."""

    def __init__(self, address: str, text_factory: Callable[[bytes], str]) -> None:
        self._text_factory = text_factory
        self._numbers = itertools.count()
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, address],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )

    def execute(self, sql: str, parameters: Sequence[str] = ()) -> "_Cursor":
        number = next(self._numbers)
        self.ask(number, (sql, parameters), None)
        return _Cursor(self, number)

    def rollback(self) -> None:
        # An error may have ended the transaction, or the process.
        with suppress(sqlite3.Error):
            self.execute("ROLLBACK")

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass

    def ask(self, cursor: int, statement: object, size: int | None) -> list[Any]:
        assert self._process.stdin
        assert self._process.stdout
        try:
            pickle.dump((cursor, statement, size), self._process.stdin)
            self._process.stdin.flush()
            reply = pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise sqlite3.InterfaceError("the reading process ended") from None
        except BaseException:
            # The next request would get this one's reply.
            self._process.kill()
            raise
        if isinstance(reply, sqlite3.Error):
            raise reply
        text = self._text_factory
        return [tuple(text(bytes(c)) if type(c) is bytearray else c for c in row) for row in reply]


class _Cursor:
    def __init__(self, connection: ProcessConnection, number: int) -> None:
        self._connection, self._number = connection, number

    def fetchmany(self, size: int) -> list[Any]:
        return self._connection.ask(self._number, None, size)

    def fetchall(self) -> list[Any]:
        return self.fetchmany(sys.maxsize)


def _serve(address: str) -> None:
    connection, cursors = None, {}
    while True:
        number, statement, size = pickle.load(sys.stdin.buffer)
        reply: object = []
        try:
            connection = connection or sqlite3.connect(address, uri=True)
            connection.text_factory = bytearray
            if statement:
                cursors[number] = connection.execute(*statement)
            else:
                reply = list(itertools.islice(cursors[number], size))
        except sqlite3.Error as error:
            reply = error
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
