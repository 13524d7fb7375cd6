"""A connection to PostgreSQL that only reads, and whose errors show no password and no cell."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from dps4s._errors import EngineError, Error, PolicyError, QueryError
from dps4s._process.extras import import_extra
from dps4s.queries.engines._failures import first_line, replacing_errors

if TYPE_CHECKING:
    import psycopg

_Result = TypeVar("_Result")

_OLDEST_VERSION = 14
# From any other encoding, a cell can fail to convert on its way to the client.
_ENCODINGS = ("UTF8", "LATIN1", "SQL_ASCII")
_SETTINGS = {
    "search_path": "pg_catalog",
    "TimeZone": "UTC",
    "DateStyle": "ISO, YMD",
    "extra_float_digits": "3",
    "standard_conforming_strings": "on",
    "client_min_messages": "error",
    # Guards hide the columns' statistics, and on a low estimate a nested loop would never end.
    "enable_nestloop": "off",
    "jit": "off",
}
_REFUSALS = {
    "password authentication failed": "the password was refused",
    "no password supplied": "it needs a password: set PGPASSWORD, or use a password file",
    "pg_hba.conf": "its pg_hba.conf does not admit this client",
    'database "': "the database does not exist, or is closed to this role",
    'role "': "the role does not exist, or cannot log in",
    "resolve": "the host name is unknown",
    "translate host name": "the host name is unknown",
    "timeout": "it did not answer in time",
    "refused": "nothing listens at that address",
    "No such file": "nothing listens at that address",
    "too many": "it has too many connections",
    "SSL": "TLS could not be set up",
}
_FAILURES = {
    "57014": "the query was cancelled, or met statement_timeout",
    "25P03": "the connection met idle_in_transaction_session_timeout",
    "40001": "the standby cancelled the query in order to keep up: see max_standby_streaming_delay",
    "42501": "the role lacks a privilege",
    "53": "the server ran out of memory or disk",
    "57P": "the server ended the connection",
}
_BAD_URL = (
    "source.url is not a PostgreSQL URL: percent-encode any @, /, % or space in its password, "
    "or put the password in PGPASSWORD"
)


class BusyError(EngineError):
    """Another transaction holds a lock that we need."""


class PostgresLink:
    """Connects when it is first used, and again after a connection was lost."""

    def __init__(self, url: str) -> None:
        self._driver = import_extra("psycopg", extra="postgres")
        self._url = url
        self._connection: psycopg.Connection[Any] | None = None
        self._in_snapshot = self._begun = False
        self._schemas: list[str] | None = None

    @property
    def schemas(self) -> list[str]:
        """The role's own search path."""
        with self.snapshot():
            return self._settle()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """One read-only transaction. Settings are local to it, so it leaves nothing behind."""
        if self._in_snapshot:
            yield
            return
        self._in_snapshot = True
        try:
            yield
        finally:
            self._in_snapshot = False
            self._end()

    def begin(self) -> None:
        """Within `snapshot`, start the transaction afresh. Its first query takes the snapshot."""
        self._end()
        self._begun = True
        if self._connection is not None:
            # The server may have closed a connection that was idle.
            try:
                self._connection.execute("")
            except self._driver.Error:
                self.close()
        if self._connection is None:
            self._connect()
        begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        self._send(lambda cursor: cursor.execute(begin), public=True)
        self._send(self._watch_client, public=True)

    def command(self, sql: str) -> None:
        """After `begin`, run a statement of our own that takes no snapshot, such as LOCK."""
        self._send(lambda cursor: cursor.execute(sql.encode()), public=True)

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """After `begin`, a block whose failure does not fail the transaction."""
        self.command("SAVEPOINT attempt")
        try:
            yield
        except Error:
            self.command("ROLLBACK TO attempt; RELEASE attempt")
            raise
        self.command("RELEASE attempt")

    def rows(self, sql: str, *parameters: Any, public: bool = False) -> list[tuple[Any, ...]]:
        """Run one statement. Only if it is `public` may an error quote the server."""
        rows = self._run(lambda cursor: self._execute(cursor, sql, parameters).fetchall(), public)
        return [tuple(map(_decoded, row)) for row in rows]

    def describe(self, sql: str) -> dict[str, int]:
        """Plan a SELECT and check its privileges, but read no row. Gives its columns' types."""

        def described(cursor: "psycopg.RawCursor[Any]") -> dict[str, int]:
            result = self._execute(cursor, f"SELECT * FROM ({sql}) AS q LIMIT 0", ()).pgresult
            assert result is not None
            return {_decoded(result.fname(i)): result.ftype(i) for i in range(result.nfields)}

        return self._run(described, public=True)

    def csv(self, sql: str) -> io.BytesIO:
        """The rows of a private SELECT, under a header."""

        def copied(cursor: "psycopg.RawCursor[Any]") -> io.BytesIO:
            text = io.BytesIO()
            with cursor.copy(f"COPY ({sql}) TO STDOUT (FORMAT csv, HEADER)".encode()) as copy:
                text.writelines(copy)
            text.seek(0)
            return text

        return self._run(copied, public=False)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            if connection.info.transaction_status.name == "ACTIVE":
                with suppress(self._driver.Error):
                    connection.cancel_safe(timeout=5)
            connection.close()

    def abandon(self) -> None:
        """In a forked child, let go of the parent's connection without a word to the server.

        A copy of its socket would keep the parent's locks alive if the parent were killed.
        """
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(self._driver.Error), open(os.devnull, "rb") as nowhere:
                os.dup2(nowhere.fileno(), connection.pgconn.socket, inheritable=False)

    def _settle(self) -> list[str]:
        """Take the snapshot, if that is still to do, and put our settings in place."""
        if not self._begun:
            self.begin()
        if self._schemas is None:
            path = "SELECT pg_catalog.unnest(pg_catalog.current_schemas(false))"
            rows = self._send(lambda cursor: self._execute(cursor, path, ()).fetchall(), True)
            local = (f"pg_catalog.set_config('{n}', '{to}', true)" for n, to in _SETTINGS.items())
            self._send(lambda cursor: cursor.execute(f"SELECT {', '.join(local)}"), public=True)
            self._schemas = [_decoded(schema) for (schema,) in rows]
        return self._schemas

    def _watch_client(self, cursor: "psycopg.RawCursor[Any]") -> None:
        """Have the server stop a query whose client is gone. Not every platform can."""
        try:
            cursor.execute("SAVEPOINT s; SET LOCAL client_connection_check_interval = 1000")
        except self._driver.errors.InvalidParameterValue:
            cursor.execute("ROLLBACK TO s")
        cursor.execute("RELEASE s")

    def _end(self) -> None:
        begun, self._begun, self._schemas = self._begun, False, None
        if begun and self._connection is not None:
            try:
                self._connection.execute("ROLLBACK")
            except self._driver.Error:
                self.close()

    def _connect(self) -> None:
        # libpq's messages quote parts of the URL, and a stray character puts the password there.
        options = replacing_errors(
            lambda: self._driver.conninfo.conninfo_to_dict(self._url),
            (self._driver.Error, ValueError),
            lambda _: PolicyError(_BAD_URL),
        )
        if any("@" in options.get(name, "") for name in ("host", "port", "dbname")):
            raise PolicyError(_BAD_URL)
        defaults = {
            "fallback_application_name": "dps4s",
            "connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "15"),
            "keepalives_idle": "30",
            "keepalives_interval": "10",
        }
        options = defaults | options | {"client_encoding": "UTF8"}
        connection = self._connection = replacing_errors(
            lambda: self._driver.connect(
                autocommit=True,
                prepare_threshold=None,
                cursor_factory=self._driver.RawCursor,
                **options,
            ),
            (self._driver.Error, ValueError),
            _refusal,
        )
        encoding = connection.info.parameter_status("server_encoding")
        if connection.info.server_version < _OLDEST_VERSION * 10_000 or encoding not in _ENCODINGS:
            self.close()
            raise PolicyError(
                f"dps4s needs PostgreSQL {_OLDEST_VERSION} or later, and a database in "
                f"{', '.join(_ENCODINGS[:-1])} or {_ENCODINGS[-1]}"
            )
        _load_far_dates_as_null(connection)
        connection.adapters.register_loader("json", self._driver.types.string.TextBinaryLoader)
        if encoding == "SQL_ASCII":
            # Such a database holds any bytes, and would fail on sending those that are not UTF-8.
            self.command("SET client_encoding = SQL_ASCII")

    @staticmethod
    def _execute(
        cursor: "psycopg.RawCursor[Any]", sql: str, parameters: tuple[Any, ...]
    ) -> "psycopg.RawCursor[Any]":
        # Binary results need the extended protocol, which allows only one statement.
        return cursor.execute(sql.encode(), parameters, binary=True)

    def _run(self, action: Callable[[Any], _Result], public: bool) -> _Result:
        with self.snapshot():
            self._settle()
            if self._connection and self._connection.info.transaction_status.name == "IDLE":
                raise EngineError("PostgreSQL's transaction ended before the query did")
            return self._send(action, public)

    def _send(self, action: Callable[[Any], _Result], public: bool) -> _Result:
        def run() -> _Result:
            if self._connection is None:
                raise EngineError("the connection to PostgreSQL was lost")
            try:
                with self._connection.cursor() as cursor:
                    return action(cursor)
            except (KeyboardInterrupt, SystemExit, MemoryError):
                self.close()
                raise

        return replacing_errors(run, self._driver.Error, lambda error: _failure(error, public))


def _load_far_dates_as_null(connection: "psycopg.Connection[Any]") -> None:
    """Otherwise one date that Python cannot hold, such as `infinity`, would fail a fetch."""
    from psycopg import DataError
    from psycopg.types.datetime import DateBinaryLoader, TimestampBinaryLoader

    def lenient(loader: Any) -> Any:
        def load(self: Any, data: bytes) -> Any:
            with suppress(DataError):
                return loader.load(self, data)
            return None

        return type(loader.__name__, (loader,), {"load": load})

    connection.adapters.register_loader("date", lenient(DateBinaryLoader))
    connection.adapters.register_loader("timestamp", lenient(TimestampBinaryLoader))


def _decoded(cell: Any) -> Any:
    if isinstance(cell, list):
        return list(map(_decoded, cell))
    return cell.decode(errors="replace") if isinstance(cell, bytes) else cell


def _refusal(error: Exception) -> EngineError:
    causes = (cause for sign, cause in _REFUSALS.items() if sign in str(error))
    cause = next(causes, "check source.url and the PG* variables")
    return EngineError(f"cannot connect to PostgreSQL: {cause}")


def _failure(error: Any, public: bool) -> Exception:
    state = error.sqlstate or ""
    if state.startswith("08") or (not state and type(error).__name__ == "OperationalError"):
        return EngineError("the connection to PostgreSQL was lost")
    if state in ("55P03", "40P01"):
        return BusyError("PostgreSQL failed: a table stayed locked for longer than its timeout")
    if public and not state.startswith(("25P03", "40001", "53", "57")):
        return QueryError(f"PostgreSQL cannot run the query: {first_line(error)}")
    causes = (cause for prefix, cause in _FAILURES.items() if state.startswith(prefix))
    cause = next(causes, "its message is withheld, since it may quote private rows")
    return EngineError(f"PostgreSQL failed: {cause}")
