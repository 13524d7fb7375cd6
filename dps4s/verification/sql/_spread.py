"""Each user's units must lie in no more groups than the plan takes them to, though keys repeat."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from dps4s.session import Session
from dps4s.verification.sql._deletion import Rows, User
from dps4s.verification.sql._faults import SPREAD, Fault
from dps4s.verification.sql._ids import IdType
from dps4s.verification.sql._neighbours import Outcome
from dps4s.verification.sql._query import Query
from dps4s.verification.sql._schemas import FIRST_DAY, LAST_DAY, STATES, Reference, Schema, Table

_BUYS = "sale s JOIN account a ON s.first_id = a.id"
_TRADES = "trade t JOIN account a ON t.first_id = a.id JOIN account b ON t.second_id = b.id"
_BANDS = "(VALUES (1, 'p'), (1, 'q'), (2, 'r'), (3, 's'), (4, 't'), (5, 'u')) AS v (qty, band)"

_QUERIES = (
    ("a.qty", _BUYS),
    ('a.qty, s."order"', _BUYS),
    ("a.note", _BUYS),
    ("r.name", f"{_BUYS} JOIN region r ON a.region = r.id"),
    ("v.band", f"{_BUYS} JOIN {_BANDS} ON a.qty = v.qty"),
    ("a.qty", "sale s LEFT JOIN account a ON s.first_id = a.id AND s.day > DATE '2024-01-30'"),
    ("a.qty, h.qty", f"{_BUYS} JOIN shop h ON s.second_id = h.id"),
    ("a.qty, b.qty", _TRADES),
    ("qty", f"(SELECT a.qty FROM {_BUYS} UNION ALL SELECT 5 - a.qty FROM {_BUYS}) AS u"),
    # An account can make a stall's row repeat, so its owner's groups have no bound.
    ("l.qty", "stall l"),
)


def too_wide(session: Session, query: Query, outcome: Outcome) -> Iterator[Fault]:
    """The users, of the units in `outcome`, who pass the `max_groups` of their kind."""
    if not any(outcome.units) or outcome.failure or "GROUP" not in query.sql.upper():
        return
    with session._engine.snapshot():
        parts = session._plan(query.sql, epsilon=1, delta=1e-9).parts
        measures = [measure for part in parts for measure in part.groups.units]
    tables = session.policy.tables
    for measure, units in zip(measures, outcome.units, strict=True):
        kinds = (kind if kind in tables else None for kind, _ in measure.owner_kinds)
        groups: dict[User, set[int]] = defaultdict(set)
        for unit in units if measure.layout.max_groups else ():
            for user in unit.owners:
                groups[user].add(unit.rest[0])
        for kind, bound in zip(kinds, measure.layout.max_groups, strict=False):
            for user, own in groups.items():
                if bound and user.table == kind and len(own) > bound:
                    yield Fault(SPREAD, f"{user} has units in {len(own)} groups, not {bound}", user)
                    return


def spread_cases() -> tuple[Schema, Rows, list[User | None], list[Query]]:
    """A database in which every kind of key repeats, whom to delete from it, and its queries."""

    def table(name: str, *targets: str, private: bool = False) -> Table:
        columns = dict(zip(("first_id", "second_id"), targets, strict=False))
        keys = tuple(Reference((column,), target, ("id",)) for column, target in columns.items())
        ids: dict[str, IdType] = dict.fromkeys(("id", "code", *columns), "integer")
        return Table(name, private, ("id",), (), keys, ids)

    tables = [table("account", private=True), table("shop", private=True)]
    tables += [table("sale", "account", "shop"), table("trade", "account", "account")]
    tables += [table("stall", "account", private=True)]
    # The two rows of account 1 agree, and those of account 4 do not.
    accounts = [(1, 1), (1, 1), (2, 2), (3, 3), (4, 4), (4, 5), (5, 5), (6, 0)]
    pairs = itertools.product(range(1, 7), repeat=2)
    parties = itertools.product((1, 2, 4), repeat=2)
    sales = itertools.product(parties, STATES[:2], (FIRST_DAY, LAST_DAY))
    rows: Rows = {
        "region": [{"id": max(n, 1), "name": name} for n, name in enumerate("abcdefgh")],
        "account": [_row(id, qty) for id, qty in accounts],
        "shop": [_row(id, qty) for id, qty in accounts[1:]],
        "sale": [
            _row(n, 1, *pair) | {"order": state, "day": day}
            for n, (pair, state, day) in enumerate(sales)
        ],
        "trade": [_row(n, 1, *pair) for n, pair in enumerate(pairs)],
        "stall": [_row(1, 1, 1), _row(1, 2, 2), _row(2, 3, 3)],
    }
    queries = [
        Query(f"SELECT {keys}, count(*) FROM {source} GROUP BY {keys}", comparable=False)
        for keys, source in _QUERIES
    ]
    return {each.name: each for each in tables}, rows, [User("account", (2,))], queries


def _row(id: int, qty: int, first: int | None = None, second: int | None = None) -> dict[str, Any]:
    cells = {"qty": qty, "region": qty, "note": str(qty)}
    return {"id": id, "code": id, "first_id": first, "second_id": second, **cells}
