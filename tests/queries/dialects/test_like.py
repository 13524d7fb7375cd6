from itertools import product

import pyarrow as pa
import pytest

import dps4s
from dps4s.queries._types import ColumnType
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.dialects.functions._text import LIKE
from tests.queries.engines.servers import ENGINES, host, postgres, spark  # noqa: F401

POLICY = {"tables": {"words": {"public": True}}}
WORDS = ["".join(letters) for size in range(5) for letters in product("a\n%😀", repeat=size)]
PATTERNS = ["%a%a", "a%_%a%", "%a%%\\%%", "%😀_%\n", "_%a\n%a", "%_%_%_%", "%.%a", "%\\\\%a"]


def matches(host, words, patterns):  # noqa: F811
    policy, options = host.place(POLICY, {"words": pa.table({"word": words})})
    tests = ", ".join(LIKE.sql(guard_for(host.dialect), "word", pattern) for pattern in patterns)
    with dps4s.connect(policy, **options) as session:
        rows = session._engine.relation("words", {"word": ColumnType("text")})
        found = session._engine.fetch_public(f"SELECT word, {tests} FROM {rows} AS w")
    return {word: list(results) for word, *results in found}


def is_like(word, pattern):
    if pattern.startswith("%"):
        return any(is_like(word[start:], pattern[1:]) for start in range(len(word) + 1))
    if not (word and pattern):
        return word == pattern
    if pattern.startswith("\\"):
        return word[0] == pattern[1] and is_like(word[1:], pattern[2:])
    return pattern[0] in ("_", word[0]) and is_like(word[1:], pattern[1:])


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_patterns_with_several_wildcards_match_rightly(host):  # noqa: F811
    expected = {word: [is_like(word, pattern) for pattern in PATTERNS] for word in WORDS}
    assert matches(host, WORDS, PATTERNS) == expected


@pytest.mark.parametrize("host", ENGINES, indirect=True)
def test_the_longest_patterns_come_to_an_end_on_the_longest_text(host):  # noqa: F811
    """An engine that tried every way to share the text among the wildcards never would."""
    word, patterns = "a" * 20_000, ["%a" * 499 + "%b", "%a" * 500, "%_" * 499 + "%b", "_" * 1000]
    assert matches(host, [word], patterns) == {word: [False, True, False, False]}
