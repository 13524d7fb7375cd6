"""Running generated queries on a generated database, on its neighbours and on a tame one."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cache
from random import Random

from dps4s import session as sessions
from dps4s.session import Session
from dps4s.verification.sql._answers import PlainEngine, mismatches
from dps4s.verification.sql._deletion import Rows, User, named_users, owned, without
from dps4s.verification.sql._edges import edge_cases
from dps4s.verification.sql._faults import ERRORS, SHOWN, Fault
from dps4s.verification.sql._neighbours import differences, observe
from dps4s.verification.sql._queries import random_query
from dps4s.verification.sql._query import Query
from dps4s.verification.sql._rows import arrow_tables, nasty_rows, plain_tables, tame_rows
from dps4s.verification.sql._schemas import Schema, random_schema
from dps4s.verification.sql._spread import spread_cases, too_wide
from dps4s.verification.sql._storage import Connect, opened

# A whole release costs as much as all the other checks, so only one query in so many gets one.
_RELEASE_EVERY = 5
_SHRINKING_TRIES = 80


@dataclass(frozen=True)
class World:
    """A schema with its rows, and whom to delete from the nasty ones. None is everything."""

    schema: Schema
    nasty: Rows
    tame: Rows
    deleted: Sequence[User | None]


@dataclass(frozen=True)
class Trial:
    """`has_units` is of the nasty rows, and `has_answer` of the tame ones."""

    world: World
    query: Query
    released: bool
    faults: Sequence[Fault]
    refusal: str = ""
    has_units: bool = False
    has_answer: bool = False


def random_world(random: Random, *, stored: bool = False) -> World:
    """One user of each kind is deleted. Those whom many rows name are the likeliest."""
    schema = random_schema(random, stored=stored)
    nasty = nasty_rows(random, schema)
    named: dict[str | None, Counter[User]] = {}
    for name, rows in nasty.items():
        for user in (user for row in rows for user in named_users(schema, schema[name], row)):
            named.setdefault(user.table, Counter())[user] += 1
    users = [random.choices(list(each), list(each.values()))[0] for each in named.values()]
    return World(schema, nasty, tame_rows(random, schema), [*users, None])


def random_trials(random: Random, connect: Connect, n_queries: int) -> Iterator[Trial]:
    """The trials of one new world."""
    world = random_world(random, stored=_reads_files(connect))
    queries = [random_query(random, world.schema) for _ in range(n_queries)]
    releases = {query: place % _RELEASE_EVERY == 0 for place, query in enumerate(queries)}
    return run_trials(world, releases, connect)


def edge_trials(random: Random, connect: Connect) -> Iterator[Trial]:
    """The trials of the hard cases."""
    schema, rows, queries = edge_cases(random, stored=_reads_files(connect))
    return run_trials(World(schema, rows, {}, [None]), dict.fromkeys(queries, False), connect)


def spread_trials(connect: Connect) -> Iterator[Trial]:
    """The trials of the groups that one user can be in."""
    schema, rows, deleted, queries = spread_cases()
    return run_trials(World(schema, rows, {}, deleted), dict.fromkeys(queries, False), connect)


def _reads_files(connect: Connect) -> bool:
    """Any other function is promised every table in Arrow, to put where it likes."""
    return connect is sessions.connect


def run_trials(world: World, releases: Mapping[Query, bool], connect: Connect) -> Iterator[Trial]:
    """Try each query, and release its answers too where `releases` says so."""
    schema = world.schema
    with ExitStack() as held:

        def on(rows: Rows) -> Session:
            return held.enter_context(opened(schema, rows, connect))

        whole = on(world.nasty)
        others = {user: on(without(schema, world.nasty, user)) for user in world.deleted}
        on_tame = cache(lambda: held.enter_context(_with_plain(schema, world.tame, connect)))
        for query, release in releases.items():
            before = observe(whole, schema, query, release=release)
            faults = list(too_wide(whole, query, before))
            for user, session in others.items():
                after = observe(session, schema, query, release=release, like=before)
                faults += differences(before, after, user)
            if refusal := before.shown.get("refusal"):
                yield Trial(world, query, release, faults, str(refusal))
                continue
            if not query.comparable:
                yield Trial(world, query, release, faults, "", any(before.units))
                continue
            tame, plain = on_tame()
            expected = plain.answer(query.sql)
            faults += mismatches(tame, query, expected)
            has_answer = any(any(row[query.n_keys :]) for row in expected)
            yield Trial(world, query, release, faults, "", any(before.units), has_answer)


def shrunk(trial: Trial, fault: Fault, connect: Connect) -> tuple[Rows, Fault]:
    """The fault on as few rows as a short search finds, by dropping ever smaller runs of them."""
    schema = trial.world.schema
    rows = trial.world.tame if fault.tame else trial.world.nasty
    named = {name: table if name in trial.query.sql else [] for name, table in rows.items()}
    if not trial.query.comparable and (found := _recurrence(trial, fault, named, connect)):
        rows, fault = named, found
    runs = [(name, table) for name, table in reversed(list(rows.items())) if table]
    for _ in range(_SHRINKING_TRIES):
        if not runs:
            break
        name, run = runs.pop(0)
        fewer: Rows = {**rows, name: [row for row in rows[name] if row not in run]}
        fewer = owned(schema, fewer) if fault.tame else fewer
        if found := _recurrence(trial, fault, fewer, connect):
            rows, fault = fewer, found
        elif len(run) > 1:
            runs += [(name, run[: len(run) // 2]), (name, run[len(run) // 2 :])]
    return rows, fault


def _recurrence(trial: Trial, fault: Fault, rows: Rows, connect: Connect) -> Fault | None:
    """The same kind of fault on other rows, if it shows there."""
    schema, query = trial.world.schema, trial.query
    if fault.tame:
        with _with_plain(schema, rows, connect) as (session, plain):
            faults = list(mismatches(session, query, plain.answer(query.sql)))
    else:
        release = trial.released and fault.check in (SHOWN, ERRORS)
        with opened(schema, rows, connect) as session:
            before = observe(session, schema, query, release=release)
            faults = list(too_wide(session, query, before))
        with opened(schema, without(schema, rows, fault.user), connect) as session:
            after = observe(session, schema, query, release=release, like=before)
        faults += differences(before, after, fault.user)
    return next((found for found in faults if found.check == fault.check), None)


@contextmanager
def _with_plain(
    schema: Schema, rows: Rows, connect: Connect
) -> Iterator[tuple[Session, PlainEngine]]:
    tables = plain_tables(schema, rows), arrow_tables(schema, rows)
    with (
        opened(schema, rows, connect) as session,
        closing(PlainEngine(session._engine, *tables)) as plain,
    ):
        yield session, plain
