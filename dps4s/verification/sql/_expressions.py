"""Random expressions of a joined row. Many would fail on a nasty cell if they had no guard."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

# In a template, {t} is a table's alias, {u} another's, {n} a number and {c} a condition.
_COLUMNS = ("{t}.qty", "{t}.price", "{t}.score", "{t}.QTY")
_NUMBERS = (
    "{t}.price * (1 - {u}.qty)",
    "{t}.big + {u}.big",
    "{t}.big * {u}.qty",
    "{t}.price / {u}.big",
    "{t}.big % {u}.big",
    "{t}.score * {u}.score",
    "abs(-{t}.big)",
    "ln({t}.big)",
    "sqrt({t}.big)",
    "exp({t}.score)",
    "power({t}.score, {u}.qty)",
    "CAST({t}.note AS integer)",
    "CAST({t}.note AS double)",
    "CAST({t}.note AS decimal(6, 2))",
    "CAST({t}.score AS integer)",
    "coalesce({t}.price, 1)",
    "greatest({t}.qty, {u}.big)",
    'length({t}."Tag Name")',
    "extract(day FROM {t}.day + INTERVAL '1' MONTH)",
    "CASE WHEN {c} THEN {n} ELSE 0 END",
    "CASE {t}.\"order\" WHEN 'a' THEN {n} WHEN 'B' THEN 2 END",
)
# No value comes near a threshold, where the rounding of floats could decide.
_CONDITIONS = (
    "{t}.qty BETWEEN 1 AND 5",
    "{t}.qty IN (0, 1, 2, 4, 120)",
    "{t}.\"order\" NOT IN ('B', 'b')",
    "{t}.\"Tag Name\" LIKE '%b%'",
    "{t}.\"Tag Name\" NOT LIKE 'A_'",
    "{t}.day >= DATE '2024-02-01' - INTERVAL '3 days'",
    "{t}.day + INTERVAL '1' MONTH < DATE '2024-03-02'",
    "{t}.score IS NOT NULL",
    "{t}.qty IS DISTINCT FROM {u}.big",
    "(CAST({t}.note AS integer) > 0 OR {u}.qty < 4)",
    "{n} > -0.3001",
    "NOT ({n} > 7.3001)",
    "({c} OR {c})",
)
_PUBLIC_TESTS = (
    "{t}.region IN (SELECT id FROM region WHERE rate < 3)",
    "{t}.region NOT IN (SELECT id FROM region WHERE name = 'South')",
    "{t}.region IN (SELECT id FROM region ORDER BY rate, id LIMIT 2)",
    "{t}.qty IN (SELECT rank() OVER (ORDER BY rate) FROM region)",
    "{t}.qty <= (SELECT avg(rate) + 1 FROM region)",
    "EXISTS (SELECT 1 FROM region AS r WHERE r.id = {t}.region AND r.rate <= {t}.qty)",
    "(SELECT max(r.rate) FROM region AS r WHERE r.id = {t}.region) < 3",
)
_AGGREGATES = (
    *["count(*)", "sum({n})"] * 3,
    "count({t}.score)",
    "avg({n})",
    "variance({t}.qty)",
    "var_pop({t}.price)",
    "stddev({t}.score)",
    "count(*) FILTER (WHERE {c})",
    "sum({n}) FILTER (WHERE {c})",
    "round(sum({t}.price), 1)",
    "100.0 * sum({n}) / nullif(count(*), 0)",
    "count(*) - count({t}.qty)",
)
_PUBLIC_KEYS = (
    "{t}.qty",
    '{t}."order"',
    "{t}.region",
    "{t}.day",
    "{t}.qty % 2",
    "extract(month FROM {t}.day)",
    "CASE WHEN {t}.score > 1 THEN 'high' ELSE 'low' END",
    "coalesce({t}.\"order\", 'none')",
)
_PRIVATE_KEYS = ('{t}."Tag Name"', "{t}.score", "substring({t}.note, 1, 1)")


@dataclass(frozen=True)
class Expressions:
    """Of the tables with these `aliases`. `numbers` are further columns that joins have made."""

    random: Random
    aliases: Sequence[str]
    numbers: Sequence[str] = field(default_factory=list)

    def number(self) -> str:
        if self.numbers and self.random.random() < 0.4:
            return self.random.choice(self.numbers)
        return self._any(_COLUMNS if self.random.random() < 0.3 else _NUMBERS)

    def condition(self) -> str:
        return self._any(_CONDITIONS)

    def public_test(self) -> str:
        """A condition with a subquery of the public table."""
        return self._any(_PUBLIC_TESTS)

    def aggregate(self) -> str:
        """One that is 0 or NULL for a group with no rows."""
        return self._any(_AGGREGATES)

    def public_key(self) -> str:
        return self._any(_PUBLIC_KEYS)

    def private_key(self) -> str:
        return self._any(_PRIVATE_KEYS)

    def _any(self, templates: Sequence[str]) -> str:
        aliases = {name: self.random.choice(self.aliases) for name in "tu"}
        makers = {"n": self.number, "c": self.condition}
        return re.sub(
            r"\{(\w)\}",
            lambda match: aliases.get(match[1]) or makers[match[1]](),
            self.random.choice(templates),
        )
