"""The values of columns that could hold ids, and how many of one's are found in another.

Values that might be one id are taken as one: 7, 7.0 and "007", or text in another case. That is
looser than a query's rule, so no key that a query could follow is missed for its spelling.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dps4s._errors import EngineError, InputError
from dps4s.queries._names import NameMap
from dps4s.queries._types import ColumnType
from dps4s.queries.curation._survey import DraftTable
from dps4s.queries.dialects._conversion import converted
from dps4s.queries.dialects._registry import guard_for
from dps4s.queries.dialects.functions._text import LOWER, TRIM
from dps4s.queries.engines._interface import Engine
from dps4s.queries.files._arrow import compute, matches, to_numpy

Place: TypeAlias = tuple[str, str]
"""A table and one of its columns."""
_Reading: TypeAlias = Callable[[str, ColumnType], str]

SAMPLE = 2_000
FIRST_ROWS = 20_000
"""The rows that are sampled of a column of text. Whole numbers are sampled from all rows."""
_HELD_NUMBERS = 200_000
_NEARLY_UNIQUE = 0.95
_TEXT, _INTEGER = ColumnType("text"), ColumnType("integer")
_WHOLE = r"[-+]?[0-9]{1,18}(\.0*)?|[0-9](\.[0-9]+)?e\+?(0?[7-9]|1[0-5])"


@dataclass(frozen=True, repr=False)
class Profile:
    """Up to `SAMPLE` of the `distinct` values, evenly spaced in their order, and their rows."""

    values: NDArray[Any]
    counts: NDArray[np.int64]
    distinct: int
    rows: int

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind == "i"

    @property
    def density(self) -> float:
        """The share of the whole numbers between its ends that it holds."""
        return self.distinct / (int(self.values[-1]) - int(self.values[0]) + 1)

    @property
    def is_small(self) -> bool:
        return self.distinct <= _HELD_NUMBERS if self.is_numeric else self.rows < FIRST_ROWS

    @cached_property
    def outlines(self) -> set[int]:
        """The sorts of characters and rough lengths of its values. Columns that meet share some."""
        cells = _strings(self.values)
        marks = [matches(cells, f"(?s).*{mark}.*") for mark in ("[0-9]", "[^0-9]", "@", " ")]
        size = np.log2(to_numpy(compute("binary_length", cells)) + 1).astype(np.int64)
        return set(np.unique(16 * size + np.dot([1, 2, 4, 8], marks)).tolist())

    def text_share(self, pattern: str) -> float:
        return float(matches(_strings(self.values), pattern).mean())


@dataclass(frozen=True, repr=False)
class Overlap:
    """Of `tried` values, those `found` in a target, and their shares of the values and the rows.

    The rest is for numbers. The target has `between` values from the least found to the greatest,
    and `upper` of the rows that are found lie in the upper half of that range.
    """

    found: NDArray[Any]
    tried: int
    row_share: float
    between: int = 0
    upper: float = 0

    @property
    def share(self) -> float:
        return len(self.found) / self.tried


class Contents:
    """Exact and not private. It reads each table's columns together, as a text file is slow."""

    def __init__(self, tables: NameMap[DraftTable], engine: Engine) -> None:
        self._tables, self._engine = tables, engine
        self._guard = guard_for(engine.dialect)
        self._profiles = cache(self._read_profiles)
        self._all_values = cache(self._read_values)
        self._types = cache(self._find_types)
        self._relation = cache(lambda table, *columns: engine.relation(table, dict(columns)))
        self._is_unique_text = cache(self._test_unique_text)
        self.overlap = cache(self._find_overlap)
        self.unique_share = cache(self._count_unique_share)

    def profile(self, place: Place) -> Profile | None:
        """None if the column has no value, cannot be read, or holds no ids, as with fractions."""
        return self._profiles(place[0]).get(place[1])

    def is_unique(self, place: Place) -> bool:
        """Whether hardly any value repeats. A sample of text may not show that one does."""
        profile = self.profile(place)
        if not profile or profile.distinct < _NEARLY_UNIQUE * profile.rows:
            return False
        return profile.is_numeric or profile.is_small or self._is_unique_text(place)

    def has_only_numbers(self, place: Place) -> bool:
        rows = self._select(place[0], [(place[1], self._as_text), (place[1], self._as_number)])
        return not self._fetch(f"SELECT count(k0) FROM {rows} a WHERE k1 IS NULL")[0][0]

    def found_share(
        self, table: str, columns: Sequence[str], target: str, referenced: Sequence[str]
    ) -> float:
        """How many of the first rows find their values in the `referenced` columns."""
        own, theirs = self._ends(table, columns, target, referenced)
        names = [f"k{i}" for i in range(len(columns))]
        [(found, total)] = self._fetch(
            f"SELECT count(b.k0), count(*) FROM (SELECT * FROM {own} r WHERE {_filled(names)} "
            f"LIMIT {FIRST_ROWS}) a LEFT JOIN (SELECT DISTINCT * FROM {theirs} s) b ON "
            + " AND ".join(f"a.{name} = b.{name}" for name in names)
        )
        return float(found / total) if total else 0.0

    def adds_nothing(
        self, table: str, columns: Sequence[str], target: str, referenced: Sequence[str]
    ) -> bool:
        """Whether the first column never finds a row of `target` but where the others find it."""
        own, theirs = self._ends(table, columns, target, referenced)
        same = " AND ".join(f"a.k{i} = c.k{i}" for i in range(len(columns)))
        [(others,)] = self._fetch(
            f"SELECT count(*) FROM {own} a JOIN (SELECT DISTINCT k0 FROM {theirs} s) b "
            f"ON a.k0 = b.k0 LEFT JOIN (SELECT DISTINCT * FROM {theirs} s) c ON {same} "
            "WHERE c.k0 IS NULL"
        )
        return not others

    def _test_unique_text(self, place: Place) -> bool:
        rows = self._select(place[0], [(place[1], self._as_stored)])
        [(distinct, filled)] = self._fetch(f"SELECT count(DISTINCT k0), count(k0) FROM {rows} a")
        return bool(distinct >= _NEARLY_UNIQUE * filled)

    def _count_unique_share(self, table: str, columns: tuple[str, ...]) -> float:
        rows = self._select(table, [(column, self._as_stored) for column in columns])
        filled = _filled(f"k{i}" for i in range(len(columns)))
        [(distinct, total)] = self._fetch(
            f"SELECT (SELECT count(*) FROM (SELECT DISTINCT * FROM {rows} a WHERE {filled}) b), "
            f"(SELECT count(*) FROM {rows} c)"
        )
        return float(distinct / total) if total else 1.0

    def _read_profiles(self, table: str) -> dict[str, Profile]:
        types = self._types(table)
        integers = [column for column, type in types.items() if type.kind == "integer"]
        fractional = self._find_fractional(table)
        others = [column for column in types if column not in (*integers, *fractional)]
        profiles = self._sample(table, others, numbers=False)
        for column, profile in list(profiles.items()):
            whole = matches(_strings(profile.values), _WHOLE)
            # One word, such as "guest", does not make a column of numbers text.
            if whole.any() and (~whole).sum() <= max(1, len(whole) / 10):
                integers.append(column)
            elif types[column].kind != "text" and profile.text_share("[0-9]+") < 1:
                del profiles[column]
        return profiles | self._sample(table, integers, numbers=True)

    def _find_fractional(self, table: str) -> list[str]:
        """Prices and the like, which a glance at the first rows tells from ids."""
        types = self._types(table)
        columns = [column for column in types if types[column].kind in ("decimal", "float")]
        if not columns:
            return []
        rows = self._select(table, [(column, self._as_stored) for column in columns])
        counts = (f"count(CASE WHEN k{i} <> round(k{i}) THEN 1 END)" for i in range(len(columns)))
        [found] = self._fetch(
            f"SELECT {', '.join(counts)} FROM (SELECT * FROM {rows} a LIMIT 1000) b"
        )
        return [column for column, count in zip(columns, found, strict=True) if count > 100]

    def _sample(self, table: str, columns: Sequence[str], *, numbers: bool) -> dict[str, Profile]:
        samples = (self._sample_sql((table, column), numbers=numbers) for column in columns)
        parts = [f"SELECT {i} AS i, v, n, d, total FROM {rows} s" for i, rows in enumerate(samples)]
        rows = self._fetch(f"{' UNION ALL '.join(parts)} ORDER BY i, v") if parts else []
        cells = np.array(rows, dtype=object).reshape(-1, 5)
        indices, starts = np.unique(cells[:, 0].astype(int), return_index=True)
        return {
            columns[index]: Profile(
                part[:, 1].astype(np.int64 if numbers else object),
                part[:, 2].astype(np.int64),
                int(part[0, 3]),
                int(part[0, 4]),
            )
            for index, part in zip(indices, np.split(cells, starts)[1:], strict=True)
        }

    def _sample_sql(self, place: Place, *, numbers: bool) -> str:
        rows = self._select(place[0], [(place[1], self._as_number if numbers else self._as_text)])
        limit = "" if numbers else f" LIMIT {FIRST_ROWS}"
        return (
            "(SELECT * FROM (SELECT v, n, row_number() OVER (ORDER BY v) AS r, count(*) OVER () "
            "AS d, sum(n) OVER () AS total FROM (SELECT k0 AS v, count(*) AS n FROM (SELECT k0 "
            f"FROM {rows} a WHERE k0 IS NOT NULL{limit}) b GROUP BY k0) c) e "
            f"WHERE r = d OR mod((r - 1) * {SAMPLE}, d) < {SAMPLE})"
        )

    def _find_overlap(self, place: Place, target: Place) -> Overlap | None:
        own, theirs = self.profile(place), self.profile(target)
        if own is None or theirs is None:
            return None
        numbers = own.is_numeric and theirs.is_numeric
        values, counts, found = self._look_up(place, own, target, theirs)
        if numbers:
            # 0 and -1 often stand for nobody.
            meant = found | ~np.isin(values, [0, -1])
            values, counts, found = values[meant], counts[meant], found[meant]
        if not found.any():
            return Overlap(values[:0], max(len(values), 1), 0)
        hits, rows = values[found], counts[found]
        if not numbers:
            return Overlap(hits, len(values), rows.sum() / counts.sum())
        low, high = int(hits.min()), int(hits.max())
        upper = rows[hits > (low + high) // 2].sum() / rows.sum()
        between = self._count_between(target, theirs, low, high)
        return Overlap(hits, len(values), rows.sum() / counts.sum(), between, upper)

    def _look_up(
        self, place: Place, own: Profile, target: Place, theirs: Profile
    ) -> tuple[NDArray[Any], NDArray[np.int64], NDArray[np.bool_]]:
        """A sample of values, the rows of each, and whether the target has it."""
        numbers = own.is_numeric and theirs.is_numeric
        if not numbers and not own.outlines & theirs.outlines:
            return own.values, own.counts, np.zeros(len(own.values), dtype=bool)
        values = own.values if numbers else own.values.astype(str).astype(object)
        if numbers:
            inside = (theirs.values[0] <= values) & (values <= theirs.values[-1])
            if theirs.density == 1 or not inside.any():
                return values, own.counts, inside
        if theirs.is_small:
            held = self._all_values(target, numbers)
            asked = _array(values) if numbers else _strings(values)
            return values, own.counts, to_numpy(compute("is_in", asked, value_set=held))
        rows = self._fetch(
            f"SELECT v, n, count(k0) FROM {self._sample_sql(place, numbers=numbers)} a LEFT JOIN "
            f"{self._column(target, numbers)} b ON v = k0 GROUP BY v, n ORDER BY v"
        )
        cells = np.array(rows, dtype=object).reshape(-1, 3)
        return cells[:, 0].astype(values.dtype), cells[:, 1].astype(np.int64), cells[:, 2] > 0

    def _count_between(self, target: Place, profile: Profile, low: int, high: int) -> int:
        if profile.density == 1:
            return high - low + 1
        if profile.is_small:
            held = to_numpy(self._all_values(target, True))
            return int(((low <= held) & (held <= high)).sum())
        column = self._column(target, True)
        sql = f"SELECT count(DISTINCT k0) FROM {column} a WHERE k0 BETWEEN {low} AND {high}"
        return int(self._fetch(sql)[0][0])

    def _read_values(self, place: Place, numbers: bool) -> Any:
        column = self._column(place, numbers)
        rows = self._fetch(f"SELECT DISTINCT k0 FROM {column} a WHERE k0 IS NOT NULL")
        values = np.array(rows, dtype=np.int64 if numbers else object).ravel()
        return _array(values) if numbers else _strings(values)

    def _column(self, place: Place, numbers: bool) -> str:
        return self._select(place[0], [(place[1], self._reading(place, numbers))])

    def _ends(
        self, table: str, columns: Sequence[str], target: str, referenced: Sequence[str]
    ) -> tuple[str, str]:
        own, theirs = [], []
        for column, other in zip(columns, referenced, strict=True):
            profiles = self.profile((table, column)), self.profile((target, other))
            numbers = all(profile and profile.is_numeric for profile in profiles)
            own.append((column, self._reading((table, column), numbers)))
            theirs.append((other, self._reading((target, other), numbers)))
        return self._select(table, own), self._select(target, theirs)

    def _reading(self, place: Place, numbers: bool) -> _Reading:
        profile = self.profile(place)
        if numbers:
            return self._as_number
        if profile and profile.is_numeric and self._types(place[0])[place[1]] != _TEXT:
            return lambda column, type: self._as_text(self._as_number(column, type), _INTEGER)
        return self._as_text

    def _as_stored(self, column: str, type: ColumnType) -> str:
        return column

    def _as_number(self, column: str, type: ColumnType) -> str:
        return converted(self._guard, column, type, _INTEGER)

    def _as_text(self, column: str, type: ColumnType) -> str:
        guard = self._guard
        text = LOWER.sql(guard, TRIM.sql(guard, converted(guard, column, type, _TEXT)))
        return f"nullif(nullif({text}, ''), 'na')"

    def _select(self, table: str, columns: Sequence[tuple[str, _Reading]]) -> str:
        """The columns as `k0`, `k1` and so on, each as its function reads it."""
        types = self._types(table) | {c: _TEXT for c, _ in columns if c not in self._types(table)}
        selected = [
            f"{read(self._guard.quote(column), types[column])} AS k{i}"
            for i, (column, read) in enumerate(columns)
        ]
        return f"(SELECT {', '.join(selected)} FROM {self._relation(table, *types.items())} t)"

    def _find_types(self, table: str) -> dict[str, ColumnType]:
        """The columns that could hold ids and can be read, with their types in the source."""
        stored = NameMap(self._engine.columns(table))
        types = {
            column: stored[column] or _TEXT
            for column, type in self._tables[table].columns.items()
            if type.kind in ("integer", "decimal", "float", "text")
        }
        if self._can_read(table, *types.items()):
            return types
        # One column that is not granted, say, must not hide what the others hold.
        return dict(column for column in types.items() if self._can_read(table, column))

    def _can_read(self, table: str, *columns: tuple[str, ColumnType]) -> bool:
        try:
            self._fetch(f"SELECT * FROM {self._relation(table, *columns)} t WHERE 1 = 0")
        except (InputError, EngineError):
            return False
        return True

    def _fetch(self, sql: str) -> list[tuple[Any, ...]]:
        with self._engine.snapshot():
            return self._engine.fetch_private(sql)


def one_reading(engine: Engine) -> AbstractContextManager[None]:
    """A block in which files are opened once. On a server, one failure would spoil the block."""
    return engine.snapshot() if engine.dialect == "duckdb" else nullcontext()


def _filled(names: Iterable[str]) -> str:
    return " AND ".join(f"{name} IS NOT NULL" for name in names)


def _array(values: NDArray[Any]) -> Any:
    import pyarrow as pa

    return pa.array(values)


def _strings(values: NDArray[Any]) -> Any:
    import pyarrow as pa

    return _array(values).cast(pa.large_string())
