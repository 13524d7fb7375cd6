"""The cost of every draw of whole SQL queries, against their claims and the ledger's charges."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, cast

import numpy as np

from dps4s._data.sample import Sampling
from dps4s._options import Options
from dps4s.accounting._costs import OverspendError, Step
from dps4s.mechanisms._randomness import Randomness
from dps4s.queries import Policy
from dps4s.queries.engines import Engine, UnitQuery, open_engine
from dps4s.session import Session
from dps4s.session._account import Account
from dps4s.verification._exact._concentration import RenyiCharge
from dps4s.verification._exact._driving import Departure, shown
from dps4s.verification._exact._pricing import Case, Publication, audit_costs, departed
from dps4s.verification._exact._recording import Path as NoisePath
from dps4s.verification._exact._recording import paths_for
from dps4s.verification._findings import Finding

_SHOPS = 4
# The user's visits to each shop, which are enough to fill a threshold on a sample too.
_VISITS = 256
_MAX_UNITS = 2 * _SHOPS * _VISITS
_TABLES = {
    "people": {"key": ["id"], "private": True},
    "shops": {"key": ["id"], "private": True},
    "visits": {
        "foreign_keys": [{"columns": ["person"], "references": "people"}],
        "columns": {
            "amount": {"range": [-2, 2]},
            "town": {"values": list(range(_SHOPS))},
            "stall": {"range": [0, 49]},
        },
    },
    "sales": {
        "foreign_keys": [
            {"columns": ["person"], "references": "people"},
            {"columns": ["shop"], "references": "shops"},
        ],
        "columns": {"town": {"values": list(range(_SHOPS))}},
    },
}
_SAMPLED = {"mechanism": "s4s", "sample_rate": 0.125, "tau": _MAX_UNITS}
_CHARGED = ("epsilon", "delta", "divergence", "bad_chance")
_COUNT = "SELECT count(*) FROM {}"
_REPEATING = {
    "a join on a key that repeats": "visits JOIN people ON id = person",
    "a join away from the keys": "visits JOIN sales USING (person) WHERE shop % 256 = 0",
    "a join to public rows": "visits, (VALUES (1), (2), (3))",
    "a union": f"({' UNION ALL '.join(['SELECT person FROM visits'] * 3)})",
}


class AuditedQuery(NamedTuple):
    """`undiscounted` says that the curator's word does not bound the user's units in it."""

    name: str
    sql: str
    options: Mapping[str, Any]
    undiscounted: bool = False
    renyi: bool = False
    within: float | None = None


QUESTIONS: tuple[AuditedQuery, ...] = (
    AuditedQuery("several measures", "SELECT count(*), variance(amount) FROM visits", {}),
    AuditedQuery(
        "several aggregations",
        "SELECT town, count(*) FROM visits GROUP BY town "
        "UNION ALL SELECT -1, sum(amount) FROM visits",
        {"delta": 0.05},
    ),
    AuditedQuery(
        "several keys",
        "SELECT kind, count(*), sum(amount) FROM visits GROUP BY kind",
        {"delta": 1e-6},
    ),
    AuditedQuery(
        "a key of the user's alone",
        "SELECT note, count(*) FROM visits GROUP BY note",
        {"delta": 1e-6, "tau": 1},
    ),
    AuditedQuery(
        "more groups than owners",
        "SELECT town, count(*), count(shop) FROM sales GROUP BY town",
        {"delta": 0.05, "tau": 1},
    ),
    AuditedQuery("a sum of floats", "SELECT sum(amount * 1e-30) FROM visits", {}),
    AuditedQuery("an average with two owners", "SELECT avg(town) FROM sales", {"delta": 1e-6}),
    AuditedQuery(
        "many groups", "SELECT stall, count(*) FROM visits GROUP BY stall", {"delta": 1e-6}
    ),
    AuditedQuery(
        "a top group",
        "SELECT stall, count(*) AS n FROM visits GROUP BY stall ORDER BY n DESC LIMIT 1",
        {},
    ),
    AuditedQuery(
        "a top key",
        "SELECT kind, count(*) AS n FROM visits GROUP BY kind ORDER BY n DESC LIMIT 1",
        {"delta": 1e-6},
    ),
    AuditedQuery(
        "keys of two owners",
        "SELECT kind, count(*) FROM sales GROUP BY kind",
        {"delta": 1e-6, "tau": 1},
    ),
    AuditedQuery("a pilot", "SELECT sum(amount) FROM visits", {"sample_rate": "auto", "tau": 1}),
    AuditedQuery("several samples", "SELECT count(*), sum(amount) FROM visits", _SAMPLED),
    AuditedQuery("a lower max_units", _COUNT.format("visits"), {**_SAMPLED, "max_units": 8}, True),
    *(AuditedQuery(name, _COUNT.format(rows), _SAMPLED, True) for name, rows in _REPEATING.items()),
    AuditedQuery("two releases", "SELECT count(*) FROM visits", {"delta": 1e-6}, within=1e-4),
)
_ON_A_RENYI_LEDGER = (
    "several measures",
    "several aggregations",
    "several keys",
    "a key of the user's alone",
    "more groups than owners",
    "a top key",
    "a union",
    "two releases",
)
QUESTIONS += tuple(
    each._replace(name=f"{each.name}, by Rényi", renyi=True)
    for each in QUESTIONS
    if each.name in _ON_A_RENYI_LEDGER
)


class _Watched:
    """An engine, or its units, which notes each sample that is asked of it."""

    def __init__(self, inner: Any, samplings: list[Sampling] | None = None) -> None:
        self._inner = inner
        self.samplings = [] if samplings is None else samplings

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def units(self, query: UnitQuery) -> "_Watched":
        return _Watched(self._inner.units(query), self.samplings)

    def sample(self, sampling: Sampling) -> Any:
        self.samplings.append(sampling)
        return self._inner.sample(sampling)


def audit_queries(epsilon: float) -> Iterator[Finding]:
    """Each question goes through a session with a ledger, with one user and without."""
    with ExitStack() as stack:
        ledger = Path(stack.enter_context(TemporaryDirectory())) / "ledger.sqlite"
        budget = {"epsilon": 1e30, "delta": 0.99, "ledger": ledger, "max_units": _MAX_UNITS}
        policy = Policy.from_dict({"tables": _TABLES, "budget": budget})
        engines = (open_engine(policy, tables=_rows(epsilon, with_user=u)) for u in (True, False))
        sessions = [
            stack.enter_context(Session(policy, cast(Engine, _Watched(e)))) for e in engines
        ]
        for question in QUESTIONS:
            options: dict[str, Any] = {"epsilon": epsilon, **question.options}
            first, second = (partial(_answer, each, question, options) for each in sessions)
            asked = Options(**options)
            # A count that is a little too high takes a small table to a centre.
            paths = (*paths_for(asked), *[NoisePath(8, 1)] * (asked.tau is None))
            for finding in audit_costs([Case(first, second, bounded=False)], asked, paths):
                yield replace(finding, setting=question.name)
        yield _fresh_noise(sessions[0], epsilon)


def _rows(epsilon: float, *, with_user: bool) -> dict[str, Any]:
    """The user is 0. The others visit once each, and are enough for three keys to be chosen."""
    import pyarrow as pa

    others = np.arange(1, 3 * math.ceil(100 / epsilon + 10))
    person = np.append(np.zeros(_SHOPS * _VISITS * with_user, dtype=np.int64), others)
    place = np.arange(len(person))[::-1]
    visits = {"person": person, "town": place % _SHOPS, "kind": place % 3, "stall": place % 50}
    notes = np.where(person == 0, "mine", "usual")
    return {
        "people": pa.table({"id": np.append(np.zeros(8 * with_user, dtype=np.int64), others)}),
        "shops": pa.table({"id": np.arange(_SHOPS)}),
        "visits": pa.table({**visits, "note": notes, "amount": np.full(len(person), 2.0)}),
        # Each sale has a shop of its own, so that only its buyer can be heavy.
        "sales": pa.table({**visits, "shop": place}),
    }


def _answer(
    session: Session, question: AuditedQuery, options: Mapping[str, Any], randomness: Randomness
) -> Publication:
    assert session.policy.budget
    budget = replace(session.policy.budget, composition="renyi" if question.renyi else "sum")
    if question.renyi:
        # A budget that has a usual order, and room for a release without its discount.
        room = Decimal(str(options["epsilon"])) * (100 if question.undiscounted else 10)
        delta = Decimal(str(options.get("delta", 1e-6))) * 10
        budget = replace(budget, epsilon=room, delta=delta)
    budget.ledger.unlink(missing_ok=True)
    samplings = cast(_Watched, session._engine).samplings
    samplings.clear()
    asking = Session(replace(session.policy, budget=budget), session._engine)
    result = asking._answer(question.sql, randomness, None, question.within, **options)
    charges = Account(budget).ledger.statement().charges
    if not 1 <= len(charges) <= (2 if question.within else 1):
        raise Departure("the ledger is not charged once for each release")
    spent = {name: float(sum(getattr(c, name) for c in charges)) for name in _CHARGED}
    if (rate := options.get("sample_rate", 1)) != "auto" and {s.rate for s in samplings} != {rate}:
        raise Departure("the units are not sampled at the rate that was priced")
    unconditional = result.unconditional_epsilon
    if question.undiscounted or unconditional == result.epsilon:
        unconditional = min(unconditional, spent["epsilon"])
    claim = Step("", result.epsilon, min(result.delta, spent["delta"]), unconditional)
    period = charges[0].period
    charge = RenyiCharge(period.alpha, spent["divergence"], spent["bad_chance"]) if period else None
    published = shown(vars(replace(result, released_at=None)) | spent)
    return Publication(published, claim, tuple(samplings), charge)


def _fresh_noise(session: Session, epsilon: float) -> Finding:
    """With the production noise, on a grid so fine that no two of these should ever be equal."""
    sql = "SELECT town, sum(amount), sum(amount + 0) FROM visits WHERE kind < 0 GROUP BY town"
    try:
        results = [session.query(sql, epsilon=epsilon, tau=1) for _ in range(2)]
    except OverspendError as fault:
        return departed(epsilon, fault)
    values = [value for result in results for row in result.rows for value in row[1:]]
    repeats = len(values) - len(set(values))
    # One repeat is allowed, which makes the chance of a false alarm negligible.
    return Finding(check="repeats of noise", claimed=1, found=repeats, method="statistical")
