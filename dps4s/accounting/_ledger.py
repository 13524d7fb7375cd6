"""The ledger: a SQLite file of the charges against one budget.

A charge is admitted if the sums of ε and of δ, with it, stay within the budget. That rule is a
privacy filter (Rogers, Roth, Ullman and Vadhan, 2016): the whole interaction is (ε, δ)-DP even
though each query, and its cost, is chosen after seeing the earlier answers. Advanced composition
and the accountant's best bound assume costs fixed in advance, so they admit nothing here.
"""

import decimal
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from dps4s._errors import BudgetError, InputError
from dps4s._process.live_files import SQLITE_DATABASE, database_files

if TYPE_CHECKING:
    from sqlite3 import Connection

Amount: TypeAlias = float | str | Decimal

_APPLICATION_ID = 0x44503453  # "DP4S"
_FORMAT_VERSION = 1
_SCHEMA = """
CREATE TABLE charges (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    epsilon TEXT NOT NULL,
    delta TEXT NOT NULL,
    mechanism TEXT NOT NULL,
    label TEXT NOT NULL,
    budget_epsilon TEXT NOT NULL,
    budget_delta TEXT NOT NULL
)
"""
_COLUMNS = "time, epsilon, delta, mechanism, label, budget_epsilon, budget_delta"
_WAIT_SECONDS = 60
# An amount has no digit beyond 400 places from the point, so no sum is ever rounded.
_PLACES = 400
_EXACT = decimal.Context(
    prec=3 * _PLACES, Emin=-9999, Emax=9999, traps=[decimal.Inexact, decimal.InvalidOperation]
)


@dataclass(frozen=True, kw_only=True)
class Charge:
    """One release, with the budget that was in force when it was admitted."""

    time: datetime
    epsilon: Decimal
    delta: Decimal
    mechanism: str
    label: str
    budget_epsilon: Decimal
    budget_delta: Decimal


@dataclass(frozen=True, kw_only=True)
class Statement:
    """A ledger at one moment."""

    charges: tuple[Charge, ...]
    spent_epsilon: Decimal
    spent_delta: Decimal
    remaining_epsilon: Decimal
    remaining_delta: Decimal


class Ledger:
    """The budget (ε, δ), and the file at `path` that records what is spent of it.

    A float is read as the decimal that it prints as. The file is made by the first charge.
    """

    def __init__(self, path: str | os.PathLike[str], *, epsilon: Amount, delta: Amount = 0) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file, not {path!r}")
        self.path = Path(path).absolute()
        self.epsilon = _amount("epsilon", epsilon)
        self.delta = _amount("delta", delta)
        if self.delta >= 1:
            raise InputError(f"delta must be below 1, not {self.delta}")

    def charge(self, *, epsilon: Amount, delta: Amount = 0, mechanism: str, label: str) -> None:
        """Spend (ε, δ) for good, or raise `BudgetError` and spend nothing.

        The charge is on disk when this returns.
        """
        epsilon, delta = _amount("epsilon", epsilon), _amount("delta", delta)
        texts = [_storable("mechanism", mechanism), _storable("label", label)]
        if not os.path.lexists(self.path):
            self._admit(self._statement(()), epsilon, delta)
        with self._transaction(writing=True) as connection:
            if self._is_blank(connection):
                connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {_FORMAT_VERSION}")
                connection.execute(_SCHEMA)
            self._admit(self._statement(self._charges(connection)), epsilon, delta)
            time = datetime.now(UTC).isoformat(timespec="seconds")
            row = [time, epsilon, delta, *texts, self.epsilon, self.delta]
            connection.execute(
                f"INSERT INTO charges ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?)",
                [str(cell) for cell in row],
            )

    def statement(self) -> Statement:
        """What is spent, on what, and what is left. This never creates the file."""
        if not os.path.lexists(self.path):
            return self._statement(())
        with self._transaction(writing=False) as connection:
            return self._statement(() if self._is_blank(connection) else self._charges(connection))

    def _statement(self, charges: tuple[Charge, ...]) -> Statement:
        with decimal.localcontext(_EXACT):
            epsilon = sum((charge.epsilon for charge in charges), Decimal(0))
            delta = sum((charge.delta for charge in charges), Decimal(0))
            return Statement(
                charges=charges,
                spent_epsilon=epsilon,
                spent_delta=delta,
                remaining_epsilon=max(Decimal(0), self.epsilon - epsilon),
                remaining_delta=max(Decimal(0), self.delta - delta),
            )

    def _admit(self, before: Statement, epsilon: Decimal, delta: Decimal) -> None:
        for name, cost, spent, budget in (
            ("epsilon", epsilon, before.spent_epsilon, self.epsilon),
            ("delta", delta, before.spent_delta, self.delta),
        ):
            if _EXACT.add(spent, cost) > budget:
                raise BudgetError(
                    f"the budget cannot cover this release: it costs {name} {cost:g}, "
                    f"and {spent:g} of {budget:g} is already spent"
                )

    @contextmanager
    def _transaction(self, *, writing: bool) -> Iterator["Connection"]:
        """Commit if the block ends well. A writer holds the lock from before its first read."""
        import sqlite3

        if not os.path.isdir(self.path.parent):
            raise self._unusable(f"there is no folder {self.path.parent}")
        # SQLite would open and close another library's file, and so drop the locks on it.
        for _, what in database_files([self.path]):
            if what != SQLITE_DATABASE:
                raise self._unusable(f"it is {what}, but not a dps4s ledger")
        # A reader may write too, to roll back what a killed writer left half done.
        address = f"{self.path.as_uri()}?mode={'rwc' if writing else 'rw'}"
        try:
            with closing(
                sqlite3.connect(address, uri=True, timeout=_WAIT_SECONDS, isolation_level=None)
            ) as connection:
                connection.execute("PRAGMA synchronous = EXTRA")
                connection.execute("PRAGMA fullfsync = ON")
                connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                yield connection
                connection.execute("COMMIT")
        except sqlite3.Error as error:
            raise self._unusable(str(error)) from None

    def _unusable(self, reason: str) -> InputError:
        return InputError(f"cannot use the ledger {self.path}: {reason}")

    def _is_blank(self, connection: "Connection") -> bool:
        """Whether no charge was ever committed. Refuses any file but a ledger that we can read."""
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        (objects,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if application == version == objects == 0:
            # SQLite takes a file of one byte for an empty database.
            if self.path.stat().st_size == 1:
                raise self._unusable("file is not a database")
            return True
        if application != _APPLICATION_ID or version < 1:
            raise self._unusable("it is a database, but not a dps4s ledger")
        if version > _FORMAT_VERSION:
            raise self._unusable(
                f"it has format version {version}, from a newer dps4s; "
                f"this one reads version {_FORMAT_VERSION}"
            )
        return False

    def _charges(self, connection: "Connection") -> tuple[Charge, ...]:
        rows = connection.execute(f"SELECT id, {_COLUMNS} FROM charges ORDER BY id").fetchall()
        if [row[0] for row in rows] != list(range(1, len(rows) + 1)):
            raise self._unusable("it is damaged: a charge is missing")
        try:
            return tuple(
                Charge(
                    time=datetime.fromisoformat(time),
                    epsilon=_amount("epsilon", epsilon),
                    delta=_amount("delta", delta),
                    mechanism=mechanism,
                    label=label,
                    budget_epsilon=_amount("epsilon", budget_epsilon),
                    budget_delta=_amount("delta", budget_delta),
                )
                for _, time, epsilon, delta, mechanism, label, budget_epsilon, budget_delta in rows
            )
        except (TypeError, ValueError):
            raise self._unusable("it is damaged: a charge cannot be read") from None


def _amount(name: str, value: object) -> Decimal:
    if isinstance(value, float | str | Decimal | Integral) and not isinstance(value, bool):
        try:
            amount = _EXACT.create_decimal(str(value))
        except (ArithmeticError, ValueError):
            pass
        else:
            places = amount.as_tuple().exponent
            in_range = isinstance(places, int) and -_PLACES <= places <= amount.adjusted() < _PLACES
            if in_range and amount >= 0:
                return amount.copy_abs()
    raise InputError(f"{name} must be a finite decimal number, at least 0, not {value!r}")


def _storable(name: str, text: object) -> str:
    if not isinstance(text, str):
        raise InputError(f"{name} must be text, not {text!r}")
    # A file name that is not UTF-8 reaches Python with lone surrogates in it.
    return text.encode(errors="backslashreplace").decode()
