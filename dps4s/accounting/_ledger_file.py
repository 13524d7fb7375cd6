"""The ledger's SQLite file: its format, its transactions, and the move from an older format."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dps4s._errors import InputError
from dps4s._process.live_files import SQLITE_DATABASE, database_files
from dps4s.accounting._amounts import ZERO, amount
from dps4s.accounting._filter import Period

if TYPE_CHECKING:
    from sqlite3 import Connection

_APPLICATION_ID = 0x44503453  # "DP4S"
_WAIT_SECONDS = 60
# What makes each version of the format from the one before.
_MIGRATIONS = (
    (
        f"PRAGMA application_id = {_APPLICATION_ID}",
        """CREATE TABLE charges (
            id INTEGER PRIMARY KEY, time TEXT NOT NULL, epsilon TEXT NOT NULL, delta TEXT NOT NULL,
            mechanism TEXT NOT NULL, label TEXT NOT NULL,
            budget_epsilon TEXT NOT NULL, budget_delta TEXT NOT NULL
        )""",
    ),
    (
        "ALTER TABLE charges ADD COLUMN period INTEGER",
        "ALTER TABLE charges ADD COLUMN divergence TEXT",
        "ALTER TABLE charges ADD COLUMN bad_chance TEXT",
        """CREATE TABLE periods (
            number INTEGER PRIMARY KEY, epsilon TEXT NOT NULL, delta TEXT NOT NULL,
            alpha REAL NOT NULL, conversion_delta TEXT NOT NULL
        )""",
        "CREATE TABLE answers (charge INTEGER PRIMARY KEY, request TEXT, answer TEXT NOT NULL)",
        "CREATE INDEX answers_by_request ON answers (request)",
    ),
)
_COLUMNS = "id, time, epsilon, delta, mechanism, label, budget_epsilon, budget_delta"
_RENYI_COLUMNS = "period, divergence, bad_chance"
_PERIOD_COLUMNS = "number, epsilon, delta, alpha, conversion_delta"


@dataclass(frozen=True, kw_only=True)
class Charge:
    """One release, with the budget that was in force when it was admitted.

    `id` counts from 1. Under the Rényi rule it has a `period`, and cost `divergence` at that
    period's order, outside an event of chance `bad_chance`.
    """

    time: datetime
    epsilon: Decimal
    delta: Decimal
    mechanism: str
    label: str
    budget_epsilon: Decimal
    budget_delta: Decimal
    id: int = 0
    period: Period | None = None
    divergence: Decimal = ZERO
    bad_chance: Decimal = ZERO


class LedgerFile:
    """A ledger inside one transaction. With no connection, it is one that nobody has charged."""

    def __init__(self, path: Path, connection: "Connection | None") -> None:
        self._path, self._connection = path, connection
        self._version = self._checked_version() if connection else 0

    def charges(self) -> tuple[Charge, ...]:
        if not self._version:
            return ()
        extra = _RENYI_COLUMNS if self._version > 1 else "NULL, NULL, NULL"
        rows = self._rows(f"SELECT {_COLUMNS}, {extra} FROM charges ORDER BY id")
        if [row[0] for row in rows] != list(range(1, len(rows) + 1)):
            raise _unusable(self._path, "it is damaged: a charge is missing")
        stored = self._rows(f"SELECT {_PERIOD_COLUMNS} FROM periods") if self._version > 1 else []
        try:
            periods = {row[0]: _period(*row) for row in stored}
            charges = tuple(_charge(row, periods) for row in rows)
        except (TypeError, ValueError, KeyError):
            raise _unusable(self._path, "it is damaged: a charge cannot be read") from None
        if {charge.period for charge in charges} - {None} != set(periods.values()):
            raise _unusable(self._path, "it is damaged: a period has lost its charges")
        return charges

    def add(self, charge: Charge) -> None:
        """An older file takes the present format in the same transaction, or not at all."""
        for version in range(self._version, len(_MIGRATIONS)):
            for statement in (*_MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
                self._rows(statement)
        self._version = len(_MIGRATIONS)
        row = {name: getattr(charge, name) for name in _COLUMNS.split(", ")}
        row["time"] = charge.time.isoformat(timespec="seconds")
        if period := charge.period:
            own = {name: getattr(period, name) for name in _PERIOD_COLUMNS.split(", ")}
            self._insert("OR IGNORE INTO periods", own)
            row |= {"period": period.number}
            row |= {"divergence": charge.divergence, "bad_chance": charge.bad_chance}
        self._insert("INTO charges", row)

    def keep(self, charge: Charge, request: str | None, answer: str) -> None:
        if self._version < 2 or charge not in self.charges()[charge.id - 1 : charge.id]:
            raise _unusable(self._path, "it has been replaced since the charge")
        row = {"charge": charge.id, "request": request, "answer": answer}
        self._insert("OR REPLACE INTO answers", row)

    def answer(self, charge_id: int) -> str | None:
        sql = "SELECT answer FROM answers WHERE charge = ?"
        rows = self._rows(sql, charge_id) if self._version > 1 else []
        return rows[0][0] if rows else None

    def last_answered(self, request: str) -> int | None:
        """The last charge whose answer was kept for this request."""
        sql = "SELECT max(charge) FROM answers WHERE request = ?"
        return self._rows(sql, request)[0][0] if self._version > 1 else None

    def _insert(self, place: str, row: dict[str, Any]) -> None:
        cells = (str(cell) if isinstance(cell, Decimal) else cell for cell in row.values())
        marks = ", ".join("?" * len(row))
        self._rows(f"INSERT {place} ({', '.join(row)}) VALUES ({marks})", *cells)

    def _rows(self, sql: str, *parameters: object) -> list[Any]:
        assert self._connection
        return self._connection.execute(sql, parameters).fetchall()

    def _checked_version(self) -> int:
        """0 if no charge was ever committed. Refuses any file but a ledger that we can read."""
        [(application,)] = self._rows("PRAGMA application_id")
        [(version,)] = self._rows("PRAGMA user_version")
        [(objects,)] = self._rows("SELECT count(*) FROM sqlite_master")
        if application == version == objects == 0:
            # SQLite takes a file of one byte for an empty database.
            if self._path.stat().st_size == 1:
                raise _unusable(self._path, "file is not a database")
            return 0
        if application != _APPLICATION_ID or version < 1:
            raise _unusable(self._path, "it is a database, but not a dps4s ledger")
        if version > len(_MIGRATIONS):
            raise _unusable(
                self._path,
                f"it has format version {version}, from a newer dps4s; "
                f"this one reads up to version {len(_MIGRATIONS)}",
            )
        # SQLite notices missing pages, but fills a last page that was cut short with zeros.
        [(page,)] = self._rows("PRAGMA page_size")
        if self._path.stat().st_size % page:
            raise _unusable(self._path, "it is damaged: its end is cut off")
        return int(version)


@contextmanager
def opened(path: Path, *, writing: bool = False, creating: bool = False) -> Iterator[LedgerFile]:
    """Commit if the block ends well. A writer holds the lock from before its first read."""
    import sqlite3

    if not creating and not os.path.lexists(path):
        yield LedgerFile(path, None)
        return
    if not os.path.isdir(path.parent):
        raise _unusable(path, f"there is no folder {path.parent}")
    # SQLite would open and close another library's file, and so drop the locks on it.
    for _, what in database_files([path]):
        if what != SQLITE_DATABASE:
            raise _unusable(path, f"it is {what}, but not a dps4s ledger")
    # A reader may write too, to roll back what a killed writer left half done.
    address = f"{path.as_uri()}?mode={'rwc' if creating else 'rw'}"
    try:
        with closing(
            sqlite3.connect(address, uri=True, timeout=_WAIT_SECONDS, isolation_level=None)
        ) as connection:
            connection.execute("PRAGMA synchronous = EXTRA")
            connection.execute("PRAGMA fullfsync = ON")
            connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            yield LedgerFile(path, connection)
            connection.execute("COMMIT")
    except sqlite3.Error as error:
        raise _unusable(path, str(error)) from None


def _unusable(path: Path, reason: str) -> InputError:
    return InputError(f"cannot use the ledger {path}: {reason}")


def _charge(row: tuple[Any, ...], periods: dict[int, Period]) -> Charge:
    number, time, epsilon, delta, mechanism, label, *budget, period, divergence, bad_chance = row
    if period is None and (divergence, bad_chance) != (None, None):
        raise ValueError
    return Charge(
        id=number,
        time=datetime.fromisoformat(time),
        epsilon=amount("epsilon", epsilon),
        delta=amount("delta", delta),
        mechanism=mechanism,
        label=label,
        budget_epsilon=amount("epsilon", budget[0]),
        budget_delta=amount("delta", budget[1]),
        period=None if period is None else periods[period],
        divergence=ZERO if period is None else amount("divergence", divergence),
        bad_chance=ZERO if period is None else amount("bad_chance", bad_chance),
    )


def _period(number: int, epsilon: str, delta: str, alpha: float, conversion: str) -> Period:
    period = Period(
        number=number,
        epsilon=amount("epsilon", epsilon),
        delta=amount("delta", delta),
        alpha=alpha,
        conversion_delta=amount("delta", conversion),
    )
    if not (1 < alpha < float("inf") and 0 < period.conversion_delta <= period.delta < 1):
        raise ValueError
    return period
