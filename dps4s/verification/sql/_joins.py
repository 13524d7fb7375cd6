"""Random joins: a FROM and a WHERE, built up one table or test at a time."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from random import Random
from typing import TypeAlias

from dps4s.verification.sql._expressions import Expressions
from dps4s.verification.sql._schemas import Schema, Table

_Target: TypeAlias = tuple[str, tuple[str, ...]]
"""What some columns identify: a table and columns of it, or `_USERS`."""
_Pairs: TypeAlias = list[tuple[str, str]]
"""Columns of a new table, each with the expression that it must equal."""

_USERS: _Target = ("", ())
_LOOSE_TIES = ("{0} <= {1}", "{0} <> {1}", "({0} = {1} OR {0} IS NOT NULL)", "TRUE")


def ways_out(table: Table) -> list[tuple[_Target, tuple[str, ...]]]:
    """The columns by which a row reaches users."""
    ways = [(_USERS, (column,)) for column in table.users]
    own = [((table.name, table.key), table.key)] if table.private else []
    return [*own, *ways, *(((k.table, k.referenced), k.columns) for k in table.references)]


def spelt(table: Table) -> str:
    return f'"{table.name}"' if table.name in ("Visits", "group") else table.name


class GeneratedSelect:
    """What the joins of one query share."""

    def __init__(self, random: Random, schema: Schema) -> None:
        self.random, self.schema = random, schema
        self.ctes: dict[str, str] = {}
        self.aliases = (f"t{number}" for number in itertools.count())

    def relation(self, table: Table) -> str:
        """A table, or a subquery or a CTE that has its columns."""
        if self.random.random() < 0.7:
            return spelt(table)
        parts = []
        for alias in itertools.islice(self.aliases, self.random.choice([1, 1, 2])):
            test = Expressions(self.random, [alias]).condition()
            parts.append(f"SELECT * FROM {spelt(table)} AS {alias} WHERE {test}")
        rows = " UNION ALL ".join(parts)
        if self.random.random() < 0.5:
            return f"({rows})"
        # A CTE may hide the table that it reads.
        hides = not self.ctes and self.random.random() < 0.4
        name = spelt(table) if hides else f"rows{len(self.ctes)}"
        self.ctes[name] = rows
        return name


class Join:
    """In a `reckless` join, subqueries and outer joins may look at the rows of other users."""

    def __init__(self, statement: GeneratedSelect, root: Table, *, reckless: bool = False) -> None:
        self._statement, self._random, self._reckless = statement, statement.random, reckless
        alias = next(statement.aliases)
        self.tables = {alias: root}
        self.keys: list[str] = []
        """Columns of public tables, to group by."""
        self._numbers: list[str] = []
        self._from = f"{statement.relation(root)} AS {alias}"
        self._tests: list[str] = []
        self._has_comma = False

    def __str__(self) -> str:
        return f"FROM {self._from}" + (f" WHERE {' AND '.join(self._tests)}" if self._tests else "")

    @property
    def expressions(self) -> Expressions:
        return Expressions(self._random, list(self.tables), self._numbers)

    def grow(self, steps: int) -> "Join":
        """Add some tables and tests. A reckless join gets at least one that needs a tie."""
        first = [self._by_name, self._right_join]
        tied = [self._left_join, self._inner_grouping, self._tied_test, self._tied_test]
        plain = [self._inner_join] * 3 + [self._public_join, self._filter, self._public_test]
        chosen: list[Callable[[], None]] = self._random.choices(tied + plain, k=steps)
        chosen += [self._random.choice(tied)] if self._reckless else []
        if steps and self._random.random() < 0.2:
            chosen[0] = self._random.choice(first)
        for step in chosen:
            step()
        return self

    def _add(self, keyword: str, relation: str, on: str) -> None:
        if self._has_comma:
            # An ON could not see the tables before the comma.
            self._from, self._has_comma = self._from.replace(" , ", " CROSS JOIN "), False
        self._from += f" {keyword} {relation} ON {on}"

    def _add_inner(self, relation: str, on: str) -> None:
        keyword = self._random.choice(["JOIN", "INNER JOIN", "CROSS JOIN", ",", ","])
        if keyword in ("JOIN", "INNER JOIN"):
            self._add(keyword, relation, on)
        else:
            self._from += f" {keyword} {relation}"
            self._tests.append(on)
            self._has_comma |= keyword == ","

    def _neighbours(self) -> Iterator[tuple[Table, _Pairs]]:
        """The tables that a declared key joins to one at hand."""
        for alias, table in self.tables.items():
            for key in table.references:
                yield self._statement.schema[key.table], _pairs(key.referenced, alias, key.columns)
            for other in self._statement.schema.values():
                for key in other.references:
                    if key.table == table.name:
                        yield other, _pairs(key.columns, alias, key.referenced)
                if table.users and other.users:
                    yield other, _pairs(other.users[:1], alias, table.users[-1:])

    def _inner_join(self) -> None:
        choices = list(self._neighbours())
        if not choices or self._random.random() < 0.2:
            column = self._random.choice(["qty", "region", "score"])
            pairs = _pairs([column], self._random.choice(list(self.tables)), [column])
            choices = [(table, pairs) for table in self._statement.schema.values()]
        table, pairs = self._random.choice(choices)
        alias = next(self._statement.aliases)
        self._add_inner(f"{self._statement.relation(table)} AS {alias}", _equal(alias, pairs))
        self.tables[alias] = table

    def _by_name(self) -> None:
        """USING or NATURAL, as the first join."""
        for table, pairs in itertools.islice(self._neighbours(), 1):
            names = [other.partition(".")[2] for _, other in pairs]
            listed = ", ".join(f"{own} AS {n}" for (own, _), n in zip(pairs, names, strict=True))
            rows = f"(SELECT {listed} FROM {spelt(table)}) AS {next(self._statement.aliases)}"
            joins = [f" NATURAL JOIN {rows}", f" JOIN {rows} USING ({', '.join(names)})"]
            self._from += self._random.choice(joins)

    def _right_join(self) -> None:
        """As the first join."""
        [root], alias = self.tables, next(self._statement.aliases)
        self._from = f"region AS {alias} RIGHT JOIN {self._from} ON {alias}.id = {root}.region"
        self.keys.append(f"{alias}.name")

    def _public_join(self) -> None:
        alias = next(self._statement.aliases)
        on = f"{alias}.id = {self._random.choice(list(self.tables))}.region"
        if self._random.random() < 0.6:
            on += self._random.choice(["", f" AND {alias}.rate < 3"])
            self._add("LEFT JOIN", f"region AS {alias}", on)
        else:
            self._add_inner(f"region AS {alias}", on)
        self.keys.append(f"{alias}.name")
        self._numbers.append(f"{alias}.rate")

    def _filter(self) -> None:
        self._tests.append(self.expressions.condition())

    def _public_test(self) -> None:
        self._tests.append(self.expressions.public_test())

    def _tie(self, at_hand: Mapping[str, Table]) -> tuple[Table, _Pairs]:
        """A table, and equalities under which its rows reach only the users of those at hand."""
        schema = self._statement.schema
        keys = [(alias, key) for alias, table in at_hand.items() for key in table.references]
        if keys and self._random.random() < 0.25:
            alias, key = self._random.choice(keys)
            return schema[key.table], _pairs(key.referenced, alias, key.columns)
        offers: dict[_Target, list[tuple[str, tuple[str, ...]]]] = {}
        for alias, table in at_hand.items():
            own = [((table.name, columns), columns) for columns in (table.key, ("code",))]
            for target, columns in (*ways_out(table), *own):
                offers.setdefault(target, []).append((alias, columns))
        tables = [t for t in schema.values() if all(way in offers for way, _ in ways_out(t))]
        table = self._random.choice(tables)
        pairs = (_pairs(own, *self._random.choice(offers[way])) for way, own in ways_out(table))
        return table, list(dict.fromkeys(itertools.chain.from_iterable(pairs)))

    def _tied(self, alias: str, pairs: _Pairs) -> str:
        tests = [_equal(alias, [pair]) for pair in pairs]
        if self._reckless and pairs:
            own, other = pairs[loosened := self._random.randrange(len(pairs))]
            tests[loosened] = self._random.choice(_LOOSE_TIES).format(f"{alias}.{own}", other)
        return " AND ".join(tests) or "TRUE"

    def _left_join(self) -> None:
        (table, pairs), alias = self._tie(self.tables), next(self._statement.aliases)
        on = f"{self._tied(alias, pairs)} AND {Expressions(self._random, [alias]).condition()}"
        self._add("LEFT JOIN", f"{self._statement.relation(table)} AS {alias}", on)
        self.tables[alias] = table

    def _inner_grouping(self) -> None:
        table, pairs = self._tie(self.tables)
        inner, alias = itertools.islice(self._statement.aliases, 2)
        keys = ", ".join(dict.fromkeys(own for own, _ in pairs))
        value = self._inner_aggregate(inner)
        rows = f"SELECT {keys}, {value} AS value FROM {spelt(table)} AS {inner} GROUP BY {keys}"
        keyword = self._random.choice(["JOIN", "LEFT JOIN"])
        self._add(keyword, f"({rows}) AS {alias}", self._tied(alias, pairs))
        self._numbers.append(f"{alias}.value")

    def _inner_aggregate(self, alias: str) -> str:
        function = self._random.choice(["count", "sum", "avg", "min", "max"])
        return f"{function}({Expressions(self._random, [alias]).number()})"

    def _tied_test(self) -> None:
        test = self._subquery_test(self.tables)
        either = f"({test} OR {self.expressions.condition()})"
        self._tests.append(either if self._random.random() < 0.25 else test)

    def _subquery_test(self, at_hand: Mapping[str, Table]) -> str:
        (table, pairs), alias = self._tie(at_hand), next(self._statement.aliases)
        inner = f"FROM {self._statement.relation(table)} AS {alias} WHERE "
        if self._random.random() < 0.2:
            inner += self._subquery_test({alias: table})
        else:
            inner += Expressions(self._random, [alias]).condition()
        (own, other), negated = pairs[0], self._random.choice(["", "", "NOT "])
        rows = f"{inner} AND {self._tied(alias, pairs)}"
        tests = [
            f"{negated}EXISTS (SELECT * {rows})",
            f"{other} IN (SELECT {alias}.{own} {inner} AND {self._tied(alias, pairs[1:])})",
            f"{self._random.choice(list(at_hand))}.big {negated}IN (SELECT {alias}.qty {rows})",
            f"coalesce((SELECT {self._inner_aggregate(alias)} {rows}), 0) < 7.3001",
        ]
        return self._random.choices(tests, [2, 1, 1, 1])[0]


def _pairs(columns: Sequence[str], alias: str, others: Sequence[str]) -> _Pairs:
    return [(own, f"{alias}.{other}") for own, other in zip(columns, others, strict=True)]


def _equal(alias: str, pairs: _Pairs) -> str:
    return " AND ".join(f"{alias}.{own} = {other}" for own, other in pairs)
