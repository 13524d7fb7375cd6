from dataclasses import replace
from random import Random
from typing import get_args

import pytest

import dps4s
from dps4s.verification.sql import audit_sql
from dps4s.verification.sql._ids import IdType
from dps4s.verification.sql._queries import random_query
from dps4s.verification.sql._schemas import Storage
from dps4s.verification.sql._trials import edge_trials, random_trials, random_world, run_trials
from tests.queries.engines.servers import ENGINES, host, postgres, spark  # noqa: F401
from tests.verification.sql.constructs import KEYS, SQL, constructs_of, key_shapes_of

# Spark is slow, so it gets what is most unlike the other engines.
ON_SPARK = {
    "LEFT JOIN within a user",
    "NOT EXISTS",
    "IN within a user",
    "correlated aggregate",
    "joined inner aggregate",
    "UNION ALL of one table",
    "cast that can fail",
    "interval of months",
    "LIKE",
    "NULL as a group",
    "private choice of keys",
}


def assert_no_fault(trial):
    assert not trial.faults, f"{trial.query.sql}\n{trial.faults[0]}"


def has_plain_ids(world):
    """Reading ids of mixed types takes much more SQL."""
    return all(set(table.ids.values()) <= {"integer", "text"} for table in world.schema.values())


def test_random_queries_pass_and_are_mostly_accepted_and_not_empty():
    random = Random(1)
    trials = [trial for _ in range(3) for trial in random_trials(random, dps4s.connect, 11)]
    for trial in trials:
        assert_no_fault(trial)
    meant = [trial for trial in trials if not trial.query.reckless]
    assert sum(not trial.refusal for trial in meant) >= 0.95 * len(meant)
    assert sum(trial.has_units and trial.has_answer for trial in meant) >= 0.75 * len(meant)
    assert any(trial.refusal for trial in trials if trial.query.reckless)


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_each_construct_and_shape_of_key_is_generated_and_passes(host):  # noqa: F811
    """Of many generated cases, run those that hold most of what has not yet given an answer."""

    def connect(policy, tables):
        policy, options = host.place(policy, tables)
        return dps4s.connect(policy, **options)

    slow, random = host.dialect == "spark", Random(2)
    constructs = set(ON_SPARK if slow else SQL)
    shapes = {"composite", "nullable", "dangling", "repeated", "chain"} if slow else set(KEYS)
    for _ in range(10):
        worlds = [random_world(random) for _ in range(30)]
        worlds = [world for world in worlds if not slow or has_plain_ids(world)]
        world = max(worlds, key=lambda each: len(key_shapes_of(each) & shapes))
        world = replace(world, deleted=world.deleted[:1]) if slow else world
        queries = [random_query(random, world.schema) for _ in range(400)]
        # Spark takes minutes to plan the longest.
        queries = [query for query in queries if not slow or len(query.sql) < 500]
        chosen, wanted = {}, set(constructs)
        while len(chosen) < 8 and (wanted or not chosen):
            query = max(queries, key=lambda q: (len(constructs_of(q) & wanted), -len(q.sql)))
            if chosen and not constructs_of(query) & wanted:
                break
            chosen[query] = not chosen and not slow
            wanted -= constructs_of(query)
        for trial in run_trials(world, chosen, connect):
            assert_no_fault(trial)
            if trial.has_units and trial.has_answer:
                constructs -= constructs_of(trial.query)
                shapes -= key_shapes_of(world)
        if not constructs | shapes:
            break
    assert not constructs | shapes


def test_the_hard_cases_pass_and_only_the_risky_ones_are_refused():
    for trial in edge_trials(Random(1), dps4s.connect):
        assert_no_fault(trial)
        assert trial.has_units or trial.query.reckless


def test_tables_are_held_in_every_way():
    random = Random(1)
    worlds = [random_world(random, stored=True) for _ in range(10)]
    tables = [table for world in worlds for table in world.schema.values()]
    ways = {(table.storage, bool(table.definition)) for table in tables}
    assert ways == {*((way, False) for way in get_args(Storage)), ("database", True)}
    assert {type for table in tables for type in table.ids.values()} == set(get_args(IdType))


def test_a_connect_of_ones_own_gets_every_table_and_no_source():
    def connect(policy, tables):
        calls.append(policy)
        assert set(policy) == {"tables"}
        assert set(tables) == set(policy["tables"])
        return dps4s.connect(policy, tables=tables)

    calls = []
    assert audit_sql(schemas=1, queries=1, seed=1, connect=connect)
    assert calls


def test_a_seed_repeats_the_cases():
    def cases(seed):
        world = random_world(random := Random(seed))
        return repr(world), [random_query(random, world.schema) for _ in range(20)]

    assert cases(5) == cases(5) != cases(6)


@pytest.mark.parametrize("counts", [{"schemas": 0}, {"queries": -1}, {"queries": 2.5}])
def test_an_audit_of_nothing_is_refused(counts):
    with pytest.raises(dps4s.InputError, match="at least 1"):
        audit_sql(**counts)
