"""Random queries in which text grows from one inner grouping to the next."""

from collections.abc import Sequence
from random import Random

from dps4s.verification.sql._query import Query

# Each at least doubles text of the letter x.
_DOUBLINGS = (
    "s || s",
    "concat(s, '-', s)",
    "upper(s) || lower(s)",
    "trim(s || s)",
    "replace(s || s, 'ab', 'c')",
    "coalesce(substring(s || s, 1), '')",
    "CASE WHEN length(s) > 0 THEN s || s ELSE s END",
)
_STEPS = (
    "SELECT {keys}, max({value}) AS s FROM {rows} GROUP BY {keys}",
    "SELECT {keys}, {value} AS s FROM {rows} GROUP BY ALL",
    "SELECT DISTINCT {keys}, {value} AS s FROM {rows}",
)
_SEEDS = ("'xxxx'", "note", "(SELECT max(name) FROM region)", "(SELECT repeat('x', 4))")
_FATAL_LEVELS = 40
_FATAL_LISTS = 13


def growing_query(random: Random, table: str, owners: Sequence[str], levels: int) -> Query:
    """`owners` are the columns by which the table reaches its users."""
    keys = ", ".join(owners)
    seed = f"CASE WHEN qty > 1 THEN {random.choice(_SEEDS)} ELSE '' END"
    steps = [f"SELECT DISTINCT {keys}, {seed} AS s FROM {table}"]
    steps += [
        random.choice(_STEPS).format(
            keys=keys, value=random.choice(_DOUBLINGS), rows=f"grown{level}"
        )
        for level in range(levels)
    ]
    ctes = ", ".join(f"grown{level} AS ({step})" for level, step in enumerate(steps))
    return Query(f"WITH {ctes} SELECT sum(length(s)) FROM grown{levels}")


def fatal_queries(random: Random, table: str) -> list[Query]:
    """For a private table with the key `id`. Each makes terabytes of a row with `qty > 1`."""
    digits = f"(VALUES {', '.join(f'({digit})' for digit in range(10))})"
    lists = ", ".join(f"{digits} AS v{place}(n{place})" for place in range(_FATAL_LISTS))
    copies = f"SELECT count(*) FROM (SELECT DISTINCT * FROM {table}, {lists} WHERE qty > 1) AS t"
    grown = growing_query(random, table, ["id"], _FATAL_LEVELS).sql
    return [Query(sql, reckless=True, comparable=False, fatal=True) for sql in (grown, copies)]
