"""Running generated queries on a generated database, on its neighbours and on a tame one."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from random import Random
from typing import Any, TypeAlias

from dps4s.session import Session
from dps4s.verification.sql._answers import PlainEngine, mismatches
from dps4s.verification.sql._deletion import Rows, User, named_users, owned, without
from dps4s.verification.sql._faults import Fault
from dps4s.verification.sql._neighbours import differences, observe
from dps4s.verification.sql._queries import Query, random_query
from dps4s.verification.sql._rows import arrow_tables, nasty_rows, tame_rows
from dps4s.verification.sql._schemas import Schema, policy_of, random_schema

Connect: TypeAlias = Callable[[dict[str, Any], dict[str, Any]], Session]

# A whole release costs as much as all the other checks, so only one query in so many gets one.
_RELEASE_EVERY = 5
_SHRINKING_TRIES = 30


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


def random_world(random: Random) -> World:
    """One user of each kind is deleted. Those whom many rows name are the likeliest."""
    schema = random_schema(random)
    nasty = nasty_rows(random, schema)
    named: dict[str | None, Counter[User]] = {}
    for name, rows in nasty.items():
        for user in (user for row in rows for user in named_users(schema, schema[name], row)):
            named.setdefault(user.table, Counter())[user] += 1
    users = [random.choices(list(each), list(each.values()))[0] for each in named.values()]
    return World(schema, nasty, tame_rows(random, schema), [*users, None])


def random_trials(random: Random, connect: Connect, n_queries: int) -> Iterator[Trial]:
    """The trials of one new world."""
    world = random_world(random)
    queries = [random_query(random, world.schema) for _ in range(n_queries)]
    releases = {query: place % _RELEASE_EVERY == 0 for place, query in enumerate(queries)}
    return run_trials(world, releases, connect)


def run_trials(world: World, releases: Mapping[Query, bool], connect: Connect) -> Iterator[Trial]:
    """Try each query, and release its answers too where `releases` says so."""
    with ExitStack() as held:

        def opened(rows: Rows) -> Session:
            tables = arrow_tables(world.schema, rows)
            return held.enter_context(connect(policy_of(world.schema), tables))

        whole, tame = opened(world.nasty), opened(world.tame)
        others = {user: opened(without(world.schema, world.nasty, user)) for user in world.deleted}
        plain = PlainEngine(tame._engine, arrow_tables(world.schema, world.tame))
        held.enter_context(closing(plain))
        for query, release in releases.items():
            before, faults = observe(whole, query, release=release), []
            for user, session in others.items():
                after = observe(session, query, release=release, like=before)
                faults += differences(before, after, user)
            if refusal := before.shown.get("refusal"):
                yield Trial(world, query, release, faults, str(refusal))
                continue
            expected = plain.answer(query.sql)
            faults += mismatches(tame, query, expected)
            has_answer = any(any(row[query.n_keys :]) for row in expected)
            yield Trial(world, query, release, faults, "", any(before.units), has_answer)


def shrunk(trial: Trial, fault: Fault, connect: Connect) -> tuple[Rows, Fault]:
    """The fault on as few rows as a short search finds, by dropping ever smaller runs of them."""
    empty = without(trial.world.schema, trial.world.nasty, None)

    def recurrence(rows: Rows) -> Fault | None:
        world = replace(trial.world, nasty=rows, tame=empty, deleted=[fault.user])
        if fault.tame:
            world = replace(world, nasty=empty, tame=owned(world.schema, rows), deleted=[])
        [again] = run_trials(world, {trial.query: trial.released}, connect)
        return next(
            (f for f in again.faults if (f.check, f.tame) == (fault.check, fault.tame)), None
        )

    rows = trial.world.tame if fault.tame else trial.world.nasty
    runs = [(name, list(table)) for name, table in reversed(list(rows.items())) if table]
    for _ in range(_SHRINKING_TRIES):
        if not runs:
            break
        name, run = runs.pop(0)
        fewer = {**rows, name: [row for row in rows[name] if not any(row is r for r in run)]}
        if found := recurrence(fewer):
            rows, fault = fewer, found
        elif len(run) > 1:
            runs += [(name, run[: len(run) // 2]), (name, run[len(run) // 2 :])]
    return owned(trial.world.schema, rows) if fault.tame else rows, fault
