"""The exact counts behind `check`, in SQL that every engine runs."""

import math
from collections.abc import Mapping, Sequence

from sqlglot import exp

from dps4s.queries._names import NameMap, fold
from dps4s.queries._types import ColumnType
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import Bound, ForeignKey, Value
from dps4s.queries.sql.ir._tree import Source
from dps4s.queries.sql.schema._database import Database


class Counter:
    """`columns` has the tables that could be opened."""

    def __init__(
        self, policy: Policy, engine: Engine, columns: Mapping[str, NameMap[ColumnType | None]]
    ) -> None:
        self.policy, self.columns, self._engine = policy, columns, engine
        self.dialect = engine.dialect
        self._database = Database(policy, engine)

    def count_rows(self, table: str) -> int:
        return self._counts(self._select(table, []), ["1 = 1"])[0]

    def count_filled(self, table: str, types: Mapping[str, ColumnType]) -> dict[str, int]:
        rows = self._select(table, list(types.items()))
        counts = self._counts(rows, [f"k{i} IS NOT NULL" for i in range(len(types))])
        return dict(zip(types, counts, strict=True))

    def count_outside_range(
        self, table: str, column: str, kind: ColumnType, bounds: tuple[Bound, Bound]
    ) -> int:
        tests = [
            f"k0 {sign} {self._literal(end)}"
            for sign, end in zip("<>", bounds, strict=True)
            if end not in (-math.inf, math.inf)
        ]
        rows = self._select(table, [(column, kind)])
        return self._counts(rows, [" OR ".join(tests) or "1 = 0"])[0]

    def count_unlisted(
        self, table: str, column: str, kind: ColumnType, values: Sequence[Value]
    ) -> int:
        listed = ", ".join(self._literal(value) for value in values if value is not None)
        test = f"k0 NOT IN ({listed})" if listed else "k0 IS NOT NULL"
        return self._counts(self._select(table, [(column, kind)]), [test])[0]

    def count_bad_keys(self, table: str, key: Sequence[str]) -> list[int]:
        """The rows whose key is NULL, and those whose key is repeated."""
        names = [f"k{i}" for i in range(len(key))]
        rows = self._select(table, self._typed(table, key), as_ids=True)
        counted = (
            f"(SELECT r.*, count(*) OVER (PARTITION BY {', '.join(names)}) AS n FROM {rows} r)"
        )
        return self._counts(counted, [f"NOT ({_filled(names)})", f"{_filled(names)} AND n > 1"])

    def count_bad_references(self, table: str, key: ForeignKey) -> list[int]:
        """The rows whose foreign key matches no row, and those where it matches several."""
        own, theirs = self._ends(table, key)
        names = [f"k{i}" for i in range(len(own))]
        listed = ", ".join(names)
        rows = self._select(table, own, as_ids=True)
        targets = self._select(key.references, theirs, as_ids=True)
        joined = (
            f"(SELECT a.*, b.n FROM {rows} a LEFT JOIN (SELECT {listed}, "
            f"count(*) AS n FROM {targets} r GROUP BY {listed}) b "
            f"ON {' AND '.join(f'a.{name} = b.{name}' for name in names)})"
        )
        return self._counts(joined, [f"{_filled(names)} AND n IS NULL", "n > 1"])

    def count_left_out(self, table: str) -> list[int]:
        """The rows that reach no user, and those whose way to a user is ambiguous."""
        tests = ["owned = 0 AND ambiguous = 0", "ambiguous = 1"]
        return self._counts(self._ownership(table, []), tests)

    def leads_to_users(self, table: str) -> bool:
        declared = self.policy.tables[table]
        return bool(declared.private or declared.users or self._keys_to_users(table))

    def can_follow_keys(self, table: str) -> bool:
        """Whether every table on the way to a user could be opened."""
        return table in self.columns and all(
            self.can_follow_keys(key.references) for key in self._keys_to_users(table)
        )

    def _keys_to_users(self, table: str) -> list[ForeignKey]:
        keys = self.policy.tables[table].foreign_keys
        tables = self.policy.tables
        return [
            k for k in keys if not tables[k.references].public and self.leads_to_users(k.references)
        ]

    def _ownership(self, table: str, shown: Sequence[tuple[str, ColumnType]]) -> str:
        """The `shown` columns of each row, and its flags `owned` and `ambiguous`."""
        declared = self.policy.tables[table]
        columns = list(shown)

        def take(more: Sequence[tuple[str, ColumnType]]) -> list[str]:
            columns.extend(more)
            return [f"a.k{i}" for i in range(len(columns) - len(more), len(columns))]

        owned = [_filled(take(self._typed(table, [user]))) for user in declared.users]
        if declared.private:
            owned.append(_filled(take(self._typed(table, declared.key))))
        ambiguous, joins = ["1 = 0"], []
        for number, key in enumerate(self._keys_to_users(table)):
            own, theirs = self._ends(table, key)
            names, target = take(own), self.policy.tables[key.references]
            if target.private and {*map(fold, key.referenced_columns)} == {*map(fold, target.key)}:
                # The key is itself the user, whether or not their row exists.
                owned.append(_filled(names))
                if not target.users and not self._keys_to_users(target.name):
                    continue
            listed, alias = ", ".join(f"k{i}" for i in range(len(own))), f"b{number}"
            joins.append(
                f"LEFT JOIN (SELECT {listed}, count(*) AS n, max(owned) AS owned, max(ambiguous) "
                f"AS ambiguous FROM {self._ownership(target.name, theirs)} r GROUP BY {listed}) "
                f"{alias} ON {' AND '.join(f'{n} = {alias}.k{i}' for i, n in enumerate(names))}"
            )
            owned.append(f"{alias}.owned = 1")
            ambiguous.append(f"{alias}.n > 1 OR {alias}.ambiguous = 1")
        selected = [f"a.k{i}" for i in range(len(shown))]
        for name, tests in (("owned", owned), ("ambiguous", ambiguous)):
            selected.append(f"CASE WHEN {' OR '.join(tests)} THEN 1 ELSE 0 END AS {name}")
        rows = self._select(table, columns, as_ids=True)
        return f"(SELECT {', '.join(selected)} FROM {rows} a {' '.join(joins)})"

    def _typed(self, table: str, names: Sequence[str]) -> list[tuple[str, ColumnType]]:
        """Columns with the types in which a query reads them."""
        columns = self._database.catalog.columns(Source(self.policy.tables[table]), names)
        return [(column.name, column.type) for column in columns]

    def _ends(
        self, table: str, key: ForeignKey
    ) -> tuple[list[tuple[str, ColumnType]], list[tuple[str, ColumnType]]]:
        """The two ends of a foreign key, with types that can be compared."""
        own, theirs = [], []
        ends = self._typed(table, key.columns), self._typed(key.references, key.referenced_columns)
        for (column, _), (referenced, common) in zip(*ends, strict=True):
            own.append((column, common))
            theirs.append((referenced, common))
        return own, theirs

    def _select(
        self, table: str, columns: Sequence[tuple[str, ColumnType]], *, as_ids: bool = False
    ) -> str:
        """The columns as `k0`, `k1` and so on. With `as_ids`, ids compare as in a query."""
        stored = self.columns[table]
        spelt = [(stored.spelling(name), kind) for name, kind in columns]
        relation = (self._database if as_ids else self._engine).relation(table, dict(spelt))
        selected = [
            f"{exp.to_identifier(name, quoted=True).sql(self.dialect)} AS k{i}"
            for i, (name, _) in enumerate(spelt)
        ]
        return f"(SELECT {', '.join(selected) or '1 AS one'} FROM {relation} t)"

    def _literal(self, value: Value) -> str:
        if isinstance(value, str | int | float):
            return exp.convert(value).sql(self.dialect)
        return exp.cast(exp.convert(str(value)), "timestamp").sql(self.dialect)

    def _counts(self, rows: str, tests: Sequence[str]) -> list[int]:
        if not tests:
            return []
        counts = ", ".join(f"count(CASE WHEN {test} THEN 1 END)" for test in tests)
        with self._engine.snapshot():
            return list(self._engine.fetch_private(f"SELECT {counts} FROM {rows} x")[0])


def _filled(names: Sequence[str]) -> str:
    return " AND ".join(f"{name} IS NOT NULL" for name in names)
