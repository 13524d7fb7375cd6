"""Holding a query on a database against the same query after a user is deleted."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dps4s._display.progress import listening
from dps4s._errors import InputError
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._keys import KeySelection
from dps4s.queries.engines import Engine, UnitQuery
from dps4s.queries.sql._aggregation import Aggregation
from dps4s.queries.sql.plan._domains import Key
from dps4s.session import Session
from dps4s.session._explain import explain
from dps4s.session._grouping import count_votes, occurring_keys
from dps4s.verification.sql._deletion import User, user_with
from dps4s.verification.sql._faults import ERRORS, IDS, KEY_COUNTS, SHOWN, UNITS, Fault, failure
from dps4s.verification.sql._query import Query
from dps4s.verification.sql._schemas import Schema
from dps4s.verification.sql._surveys import Survey, surveys, wrong_change

# At this budget, a key that so few users hold is chosen less than once in a million runs.
_BUDGET: Mapping[str, Any] = {"epsilon": 0.1, "delta": 1e-9}


class Unit(NamedTuple):
    """`rest` is the group's number and the weight, where there are any."""

    owners: frozenset[User]
    rest: tuple[Any, ...]

    def __str__(self) -> str:
        return f"a unit of {' and '.join(sorted(map(str, self.owners))) or 'nobody'} {self.rest}"


@dataclass
class Outcome:
    """What an analyst is shown, and the secret inputs of each mechanism and each choice of keys.

    `split` tells of an owner who is not one person, if there is one.
    """

    shown: dict[str, object] = field(default_factory=dict)
    failure: str = ""
    split: str = ""
    units: list[Counter[Unit]] = field(default_factory=list)
    surveys: list[Survey] = field(default_factory=list)
    keys: list[list[Key]] = field(default_factory=list)
    key_counts: list[tuple[KeySelection, dict[Key, int]]] = field(default_factory=list)


def observe(
    session: Session, schema: Schema, query: Query, *, release: bool, like: Outcome | None = None
) -> Outcome:
    """The keys that could be chosen, here or in `like`, are all taken to be."""
    outcome, engine = Outcome(), session._engine
    with _messages() as messages:
        outcome.shown["messages"] = messages
        try:
            with engine.snapshot():
                try:
                    plan = session._plan(query.sql, **_BUDGET)
                except InputError as refusal:
                    outcome.shown["refusal"] = str(refusal)
                    return outcome
                if query.fatal:
                    outcome.failure = "it is accepted, though one row would use up the memory"
                    return outcome
                outcome.shown["plan"] = explain(plan, None)
                outcome.shown["groups"] = [repr(part.groups.keys) for part in plan.parts]
                aggregations = [part.aggregation for part in plan.parts]
                outcome.key_counts = [v for each in aggregations for v in _votes(each, engine)]
                outcome.keys = [occurring_keys(each, engine) for each in aggregations]
                if release:
                    outcome.surveys = [s for each in aggregations for s in surveys(each, engine)]
                chosen = (like if like and like.keys else outcome).keys
                for aggregation, keys in zip(aggregations, chosen, strict=True):
                    groups = aggregation.groups(keys)
                    outcome.units += [
                        _units(session, schema, units, outcome) for units in groups.units
                    ]
            if release:
                result = session.query(query.sql, seed=0, **_BUDGET)
                outcome.shown["columns"] = result.columns, result.assumptions
                if not query.ranked:
                    outcome.shown["row keys"] = [repr(row[: query.n_keys]) for row in result.rows]
        except Exception as error:
            outcome.failure = failure(error)
    return outcome


def _votes(
    aggregation: Aggregation, engine: Engine
) -> Iterator[tuple[KeySelection, dict[Key, int]]]:
    """By each way of voting. So few keys to a user put the limit on them to the test."""
    for weighted in (False, True) if aggregation.choice and aggregation.choice.pairs else ():
        selection = KeySelection(Allowance(1, 1e-6), weighted=weighted)
        selection.max_keys = min(selection.max_keys, 2)
        yield selection, dict(count_votes(aggregation, selection, engine))


@contextmanager
def _messages() -> Iterator[list[str]]:
    """Gather the stages, log lines and warnings of a block."""
    messages: list[str] = []

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger, handler = logging.getLogger(), Handler(logging.WARNING)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(record=True) as caught, listening(messages.append):
            warnings.simplefilter("always")
            # These come once, with an import, or whenever the garbage is collected.
            for category in (DeprecationWarning, FutureWarning, ImportWarning, ResourceWarning):
                warnings.simplefilter("ignore", category)
            yield messages
        messages += [str(warning.message) for warning in caught]
    finally:
        logger.removeHandler(handler)


def _units(session: Session, schema: Schema, query: UnitQuery, outcome: Outcome) -> Counter[Unit]:
    """The owners are the people whom the keys name. The mechanisms go by the keys themselves."""
    units: Counter[Unit] = Counter()
    keys: dict[User, tuple[Any, ...]] = {}
    for row in session._engine.fetch_private(query.sql):
        owners = []
        for kind, n_parts in query.owner_kinds:
            key, row = row[:n_parts], row[n_parts:]
            if None in key:
                continue
            user = user_with(schema, kind if kind in schema else None, key)
            owners.append(user)
            if None in user.key:
                outcome.split = f"a unit has the owner {key!a}, which is nobody's id"
            elif keys.setdefault(user, key) != key:
                outcome.split = f"{user} is both the owner {keys[user]!a} and the owner {key!a}"
        units[Unit(frozenset(owners), row)] += 1
    return units


def differences(before: Outcome, after: Outcome, user: User | None) -> Iterator[Fault]:
    """The faults that show when `user` is deleted, or with None, every row that is not public."""
    if before.failure or after.failure:
        yield Fault(ERRORS, before.failure or after.failure, user)
        return
    if before.split:
        yield Fault(IDS, before.split, user)
    for name in before.shown | after.shown:
        if (old := before.shown.get(name)) != (new := after.shown.get(name)):
            yield Fault(SHOWN, f"the {name} went from {old} to {new}", user)
            return
    for old_units, new_units in zip(before.units, after.units, strict=True):
        if change := _wrong_change(old_units, new_units, user):
            yield Fault(UNITS, change, user)
    for surveyed in zip(before.surveys, after.surveys, strict=True):
        if change := wrong_change(*surveyed, of_one_user=user is not None):
            yield Fault(UNITS, change, user)
    for (way, old_counts), (_, new_counts) in zip(before.key_counts, after.key_counts, strict=True):
        if not _counts_fell_rightly(old_counts, new_counts, user, way):
            yield Fault(KEY_COUNTS, f"they went from {old_counts} to {new_counts}", user)


def _wrong_change(before: Counter[Unit], after: Counter[Unit], user: User | None) -> str:
    def goes(unit: Unit) -> bool:
        return user in unit.owners if user else bool(unit.owners)

    expected = Counter({unit: count for unit, count in before.items() if not goes(unit)})
    for unit in expected - after:
        return f"{unit} went, though it does not list the user"
    for unit in after - expected:
        return f"{unit} {'is still there' if goes(unit) else 'appeared'}"
    return ""


def _counts_fell_rightly(
    before: Mapping[Key, int], after: Mapping[Key, int], user: User | None, way: KeySelection
) -> bool:
    """Keys are compared as they print, since a spelling such as -0.0 would be released."""
    if user is None:
        return not after
    old, new = (Counter({repr(key): n for key, n in each.items()}) for each in (before, after))
    falls: Sequence[int] = list((old - new).values())
    vote = way.votes(np.array([max(len(falls), 1)]))[0]
    return not new - old and len(falls) <= way.max_keys and all(fall == vote for fall in falls)
