"""The SQL audits as findings."""

from collections.abc import Callable, Sequence
from random import Random
from typing import TYPE_CHECKING, Any

from dps4s import session
from dps4s._display.progress import stage
from dps4s._errors import InputError
from dps4s.verification._findings import Finding, Report
from dps4s.verification.sql._faults import CHECKS, SPREAD
from dps4s.verification.sql._schemas import Table, describe

if TYPE_CHECKING:
    from dps4s.verification.sql._storage import Connect
    from dps4s.verification.sql._trials import Trial

_EDGES_EVERY = 3


def audit_sql(
    *,
    schemas: int = 3,
    queries: int = 12,
    seed: int | None = None,
    connect: Callable[[dict[str, Any], dict[str, Any]], session.Session] = session.connect,
) -> Report:
    """Test the rewriting of SQL, on schemas, rows and queries that are made up.

    Deleting a user, with all that cascades, must remove exactly the units that list them. No row
    may raise an error, or change a message, a column or a row's key. And without noise, the answer
    must be the engine's own. A person must be one owner, however their id is stored. Each finding
    counts the queries that break one such claim.

    Args:
        schemas: how many databases to make up, besides those of the hard cases.
        queries: how many queries to try on each.
        seed: makes them repeatable.
        connect: opens a session, given a policy (a dict with no source) and Arrow tables by name.
            To audit another engine than DuckDB, give one that puts the tables there. Only
            with the default are tables also held in CSV and Parquet files, and behind views.

    >>> audit_sql(schemas=1, queries=2, seed=1).passed
    True
    """
    from dps4s.verification.sql._trials import edge_trials, random_trials, spread_trials

    for name, count in {"schemas": schemas, "queries": queries}.items():
        if type(count) is not int or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}")
    random, trials = Random(seed), []
    for done in range(schemas):
        stage(f"schema {done + 1} of {schemas}")
        trials += list(random_trials(random, connect, queries))
        if done % _EDGES_EVERY == 0:
            trials += list(edge_trials(random, connect))
    trials += list(spread_trials(connect))
    return Report(tuple(_finding(check, trials, connect) for check in CHECKS))


def _finding(check: str, trials: Sequence["Trial"], connect: "Connect") -> Finding:
    broken = [trial for trial in trials if any(fault.check == check for fault in trial.faults)]
    shortest = min(broken, key=lambda trial: len(trial.query.sql), default=None)
    return Finding(
        check=check,
        claimed=0,
        found=len(broken),
        subject="SQL",
        setting=f"{len(trials)} queries, {sum(not trial.refusal for trial in trials)} accepted",
        detail=_counterexample(shortest, check, connect) if shortest else "",
    )


def _counterexample(trial: "Trial", check: str, connect: "Connect") -> str:
    from dps4s.verification.sql._trials import shrunk

    rows, fault = shrunk(trial, next(f for f in trial.faults if f.check == check), connect)
    deleted = fault.user or "every row that is not public"
    deletion = "" if fault.tame or check == SPREAD else f"deleting {deleted}: "
    lines = [trial.query.sql, deletion + fault.text]
    for table in trial.world.schema.values():
        if not (rows[table.name] or trial.query.comparable or _used(table.name, trial)):
            continue
        shown = [c for c in next(iter(rows[table.name]), ()) if _matters(c, table, trial)]
        lines.append(describe(table))
        lines += ["  " + ", ".join(f"{c}={row[c]!r}" for c in shown) for row in rows[table.name]]
    return "\n  ".join(lines)


def _matters(column: str, table: Table, trial: "Trial") -> bool:
    is_seen = column == "big" and _used("seen", trial)
    return column in table.ids or column in table.definition or _used(column, trial) or is_seen


def _used(name: str, trial: "Trial") -> bool:
    return name.lower() in trial.query.sql.lower()
