"""A query must not blow one user's row up until the engine fails."""

from itertools import pairwise

import pyarrow as pa
import pytest

import dps4s
from dps4s.accounting import Ledger
from dps4s.queries.dialects.functions._text import LTRIM
from dps4s.queries.sql.ir._limits import MAX_ROW_COPIES, MAX_TEXT_HELD
from tests.queries.engines.servers import ENGINES, host, postgres, spark  # noqa: F401

POLICY = {"tables": {"t": {"key": ["id"], "private": True}, "words": {"public": True}}}
WIDE = [f"w{place}" for place in range(100)]
TWICE = "s || s"
STEPS = {
    "GROUP BY and max": "SELECT id, max({value}) AS s FROM {rows} GROUP BY id",
    "GROUP BY the text": "SELECT id, {value} AS s FROM {rows} GROUP BY 1, 2",
    "DISTINCT": "SELECT DISTINCT id, {value} AS s FROM {rows}",
    "UNION": "SELECT id, {value} AS s FROM {rows} UNION SELECT id, 'a' FROM t",
    "aliases": "SELECT id, {value} AS s FROM {rows}",
    "scalar subquery": "SELECT id, (SELECT {value} FROM {rows} r WHERE r.id = t.id) AS s FROM t",
    "LEFT JOIN": "SELECT t.id, r.s FROM t "
    "LEFT JOIN (SELECT id, {value} AS s FROM {rows}) r ON r.id = t.id",
}
SEEDS = {
    "constant": "'" + "x" * 100 + "'",
    "stored cell": "name",
    "public cell": "(SELECT max(word) FROM words)",
    "integer": "CAST(id AS text) || CAST(id AS text) || CAST(id AS text) || CAST(id AS text)",
    "date": "strftime(DATE '2024-01-01' + id, '%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y%Y')",
    "substring": "left(name, 90)",
    "public subquery": "(SELECT repeat('x', 100))",
}


def tables(*, ill=True):
    people = {"id": [1, 2, 99], "ill": [False, False, ill], "name": ["a", "b", "ß" * 1000]}
    return {"t": pa.table(people), "words": pa.table({"word": ["tea", "pot"]})}


def grown(seed="name", step=STEPS["DISTINCT"], value=TWICE, levels=8):
    names = [f"s{level}" for level in range(levels + 1)]
    first = f"SELECT DISTINCT id, CASE WHEN id = 99 AND ill THEN {seed} ELSE '' END AS s FROM t"
    steps = (f", {new} AS ({step.format(value=value, rows=old)})" for old, new in pairwise(names))
    return f"WITH s0 AS ({first}){''.join(steps)} SELECT sum(length(s)) FROM {names[-1]}"


def values(count, row="{0}"):
    return f"(VALUES {', '.join(f'({row.format(number)})' for number in range(count))})"


def weights(session, sql):
    [aggregation] = session._compile(sql).aggregations
    with session._engine.snapshot():
        return sorted(session._engine.fetch_private(aggregation.groups().units[0].sql))


@pytest.fixture(scope="module")
def session():
    wide = pa.table({"id": [1], **{name: ["text"] for name in WIDE}})
    policy = {"tables": {**POLICY["tables"], "wide": {"users": ["id"]}}}
    with dps4s.connect(policy, tables=tables() | {"wide": wide}) as session:
        yield session


def assert_refused(session, sql, cause):
    with pytest.raises(dps4s.QueryError, match=f"passes the limit of .*{cause}"):
        session.explain(sql, epsilon=1, delta=1e-6)


@pytest.mark.parametrize("step", STEPS)
def test_text_is_followed_through_every_kind_of_subquery(session, step):
    assert_refused(session, grown(step=STEPS[step]), "copies of t.name")
    assert weights(session, grown(step=STEPS[step], levels=2))[-1] == (99, 4000)


@pytest.mark.parametrize("seed", SEEDS)
def test_text_is_counted_wherever_it_comes_from(session, seed):
    assert_refused(session, grown(SEEDS[seed]), "(characters|copies of)")
    session.explain(grown(SEEDS[seed], levels=2), epsilon=1)


@pytest.mark.parametrize(
    "value",
    [
        "concat(s, s)",
        "upper(s) || lower(s)",
        "trim(ltrim(s) || rtrim(s))",
        "substring(s || s, 2)",
        "substring(s || s, 1, 1000000)",
        "replace(s || s, 'ab', 'c')",
        "coalesce(nullif('', s), greatest('', least(s || s, 'z')))",
        "CASE WHEN id < 0 THEN '' ELSE s || s END",
        # Where 'ß' is 'SS' in upper case, this doubles with no concatenation.
        "replace(upper(s), 'S', 'ß')",
    ],
)
def test_text_is_followed_through_every_function(session, value):
    assert_refused(session, grown(value=value), "copies of t.name")


LONG = "CASE WHEN id = 99 THEN '" + "x" * 5000 + "' END"
TOO_MUCH = {
    "in one value": "t, (SELECT repeat('x', 50000) AS s) p WHERE strpos(p.s, name) > 0",
    "in one row of a subquery": "(SELECT DISTINCT id, s || 'a', s || 'b', s || 'c', s || 'd' "
    f"FROM (SELECT id, {LONG} AS s FROM t))",
    "a grouping": f"(SELECT {LONG} || name AS s FROM t) "
    "GROUP BY s, upper(s), lower(s), trim(s), ltrim(s)",
    "builds from one row": f"t WHERE length({LONG}{' || name' * 50}) > 0",
    "rows that it makes of one": f"(SELECT DISTINCT id, {LONG} || n FROM t, {values(3000)} v(n))",
    "in all the rows": f"(SELECT DISTINCT id, {', '.join(f'a + b * {i}' for i in range(50))} "
    f"FROM t, {values(300)} v(a), {values(300)} w(b))",
    "DISTINCT": f"(SELECT {', '.join(f'count(DISTINCT id + {i})' for i in range(101))} "
    "FROM t GROUP BY id)",
    "VALUES": f"t, {values(400)} a, {values(400)} b WHERE id = 99",
    "copies of one row": f"t JOIN {values(400, '1, {0}')} a(k, n) ON a.k = id "
    f"JOIN {values(400, '1, {0}')} b(k, n) ON b.k = a.k",
    "of one row, made": f"t, {values(400)} a(n) "
    f"WHERE EXISTS (SELECT 1 FROM {values(400)} b(n) WHERE a.n + b.n < id)",
    "without =": f"t WHERE ill AND id < (SELECT count(*) FROM {values(400)} a, {values(400)} b)",
    "unions": "t" + ", (SELECT 1 UNION SELECT 2 UNION SELECT 3 UNION SELECT 4)" * 9,
    "public subqueries": "t" + ", (SELECT unnest(generate_series(1, 400)))" * 2,
    "made by joining": f"(SELECT DISTINCT id, n FROM t, {values(400)} v(n)) a "
    f"JOIN (SELECT DISTINCT id, n FROM t, {values(400)} v(n)) b USING (id)",
}


@pytest.mark.parametrize("cause", TOO_MUCH)
def test_many_values_and_many_rows_are_counted_together(session, cause):
    assert_refused(session, f"SELECT count(*) FROM {TOO_MUCH[cause]}", cause)


BANDED = f"(SELECT id, count(*) AS n FROM t JOIN {values(400)} v(n) ON n < id GROUP BY id)"
LOOKUP = values(400, "{0}, 'label {0}'")
ORDINARY = {
    "wide rows": "(SELECT DISTINCT * FROM (SELECT DISTINCT * FROM wide))",
    "all columns as one": "wide WHERE length(concat(" + ", '; ', ".join(WIDE[:50]) + ")) > 9",
    "many tests": "t WHERE " + " OR ".join(f"lower(name) = 'n{i}'" for i in range(2100)),
    "accents": "t WHERE lower(replace(replace(replace(replace(replace(replace(upper(name), "
    "'A', 'Ä'), 'O', 'Ö'), 'U', 'Ü'), 'E', 'É'), 'C', 'Ç'), 'N', 'Ñ')) = 'é'",
    "a long constant": f"t WHERE name <> '{'x' * 50_000}'",
    "lookups": f"t JOIN {LOOKUP} a(k, s) ON a.k = id JOIN {LOOKUP} b(k, s) ON b.s = a.s "
    f"LEFT JOIN {LOOKUP} c(k, s) ON c.k = id / 2",
    "groupings that merge their copies": f"{BANDED} a JOIN {BANDED} b USING (id)",
    "a list in a subquery": f"t, {values(400)} a(n) WHERE n + id IN (FROM {values(400)} b)",
}


@pytest.mark.parametrize("name", ORDINARY)
def test_large_but_ordinary_queries_are_accepted(session, name):
    assert session._compile(f"SELECT count(*) FROM {ORDINARY[name]}").aggregations


def test_text_that_is_cut_each_time_may_be_joined_any_number_of_times(session):
    assert weights(session, grown(value="left(s || s, 50)", levels=12))[-1] == (99, 50)


def test_an_operation_with_no_stated_growth_is_refused(session, monkeypatch):
    monkeypatch.setitem(vars(LTRIM), "growth", None)
    with pytest.raises(dps4s.QueryError, match=r"LTRIM.*no known bound"):
        session.explain("SELECT count(*) FROM t WHERE ltrim(name) = ''", epsilon=1)


def test_the_refusal_is_the_same_for_any_rows_and_costs_nothing(tmp_path):
    ledger, messages = tmp_path / "ledger.sqlite", set()
    policy = {**POLICY, "budget": {"epsilon": 1, "ledger": str(ledger)}}
    for ill in (False, True):
        with dps4s.connect(policy, tables(ill=ill)) as each, pytest.raises(dps4s.QueryError) as no:
            each.query(grown(levels=30), epsilon=1)
        messages.add(str(no.value))
    assert len(messages) == 1
    assert not Ledger(ledger, epsilon=1).statement().charges


def test_the_most_that_is_allowed_fits_a_small_memory(monkeypatch):
    monkeypatch.setenv("DPS4S_MEMORY_LIMIT", "60MB")
    longest = "'" + "😀" * (MAX_TEXT_HELD.characters // 4) + "'"
    thousands = f"(SELECT unnest(generate_series(1, {MAX_ROW_COPIES // 1000})))"
    copies = f"SELECT DISTINCT id, a, b FROM t, {values(1000)} v(a), {thousands} w(b) WHERE ill"
    with dps4s.connect(POLICY, tables()) as session:
        assert weights(session, grown(longest, levels=2))[-1] == (99, MAX_TEXT_HELD.characters)
        assert weights(session, grown(levels=7))[-1] == (99, 128_000)
        assert len(weights(session, f"SELECT count(*) FROM ({copies})")) == MAX_ROW_COPIES


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_every_engine_refuses_growth_and_numbers_gain_no_digits(host):  # noqa: F811
    policy, options = host.place(POLICY, tables())
    squared = grown(step=STEPS["GROUP BY and max"], value="s * s").replace("length(s)", "s")
    squared = squared.replace("name ELSE ''", "CAST(id AS decimal(4, 2)) ELSE 1")
    with dps4s.connect(policy, **options) as session:
        assert_refused(session, grown(), "copies of t.name")
        assert weights(session, squared) == [(1, 1), (2, 1)]
