"""Guessing the keys that a source does not declare, from names and contents.

A foreign key that is missed leaves rows unprotected, and one too many only adds noise. So a name
that fits is enough, whatever the column holds.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

from dps4s.queries._names import NameMap, quoted
from dps4s.queries._policy import ForeignKey
from dps4s.queries._types import ColumnType
from dps4s.queries.curation._catalogue import DraftTable
from dps4s.queries.engines._interface import Engine

_ID = "(?:uuid|guid|id|key|code|number|num|no|nr|ref|fk|pk)"
_ROLE = re.compile(
    ".*(sender|recipient|receiver|buyer|seller|owner|author|user|customer|client|member|patient"
    "|payer|payee|follower|followee|manager|person|account|by)|from|to|src|dst|source|target"
)
_MOSTLY = 0.9
_TEXT = ColumnType("text")


class KeyGuesser:
    """`engine` treats every table as public, so that it answers exactly."""

    def __init__(self, tables: NameMap[DraftTable], engine: Engine) -> None:
        self._tables, self._engine = tables, engine
        self._words = {name: _plain_names(table) for name, table in tables.items()}
        self._unique_share = cache(self._count_unique_share)

    def guess(self) -> None:
        """Fill in the tables' keys and foreign keys."""
        tables = list(self._tables.values())
        undeclared = [table for table in tables if not table.foreign_keys]
        for table in tables:
            if not table.key:
                self._guess_key(table)
        for table in tables:
            self._guess_by_name(table)
        for table in tables:
            if not table.key:
                self._guess_composite_key(table)
        for table in undeclared:
            self._guess_composite_references(table)
            self._guess_by_contents(table)

    def _guess_key(self, table: DraftTable) -> None:
        words = self._words[table.name]
        likeness = {column: _key_likeness(word, table.name) for column, word in words.items()}
        named = sorted(filter(likeness.get, words), key=lambda column: -likeness[column])
        first = [column for column in list(table.columns)[:1] if column in words]
        like_ids = [column for column, word in words.items() if re.search(f"{_ID}$", word)]
        for column in dict.fromkeys(named + first + like_ids[:3]):
            share = self._unique_share(table.name, (column,))
            # A repeat or two in the obvious column is for `check` to report.
            if share == 1 or (likeness[column] == 2 and share > 0.6):
                table.key = (column,)
                table.guesses["key"] = "its values are distinct, or nearly so"
                return

    def _guess_composite_key(self, table: DraftTable) -> None:
        words = self._words[table.name]
        referring = {column for key in table.foreign_keys for column in key.columns}
        like_ids = [c for c in words if c in referring or re.search(f"{_ID}$|^line", words[c])]
        pairs = sorted(combinations(like_ids[:5], 2), key=lambda pair: pair[1] in referring)
        for pair in pairs:
            if self._unique_share(table.name, pair) == 1:
                table.key = pair
                table.guesses["key"] = "its pairs of values are distinct"
                return
        if table.private:
            table.key = tuple((like_ids or list(table.columns))[:1])
            table.guesses["key"] = "no column is distinct; rows that agree on this are one user"

    def _guess_by_name(self, table: DraftTable) -> None:
        for column in self._free_columns(table):
            word = self._words[table.name][column]
            scores = {
                target.name: (
                    max(self._ownership(target), 2 * target.private),
                    score,
                    target.private,
                )
                for target in self._targets(table)
                if (score := self._name_score(word, target))
                and (table.key != (column,) or self._extends(table, target))
            }
            if scores:
                target = self._tables[max(scores, key=scores.__getitem__)]
                _add(table, (column,), target, "the names match")

    def _name_score(self, word: str, target: DraftTable) -> int:
        key = self._words[target.name].get(target.key[0], "")
        if word == key and not re.fullmatch(f"{_ID}|name", key):
            return 1000
        stem = re.sub(f"{_ID}$", "", word)
        ends = [name for name in _singulars(target.name) if stem.endswith(name) or word == name]
        if ends and (stem != word or word in ends):
            return 100 + max(map(len, ends))
        if _key_likeness(word, target.name) == 1:
            return 50
        return 10 if self._ownership(target) and len(key) > 4 and word.endswith(key) else 0

    def _ownership(self, table: DraftTable) -> int:
        """How surely a table's key is named for it, and not for another table."""
        return _key_likeness(self._words[table.name].get(table.key[0], ""), table.name)

    def _extends(self, table: DraftTable, target: DraftTable) -> bool:
        """Of two tables with one key, which refers to the other?"""
        if table.private != target.private:
            return target.private
        return self._ownership(target) > self._ownership(table)

    def _guess_composite_references(self, table: DraftTable) -> None:
        columns = {word: column for column, word in self._words[table.name].items()}
        for target in self._tables.values():
            words = [self._words[target.name].get(column, "") for column in target.key]
            if target is not table and len(words) > 1 and set(words) <= set(columns):
                key = tuple(columns[word] for word in words)
                wider = set(key) != set(table.key) or target.private
                if wider and self._found_share(table, key, target) >= _MOSTLY:
                    _add(table, key, target, "the names and the values match")

    def _guess_by_contents(self, table: DraftTable) -> None:
        for column in self._free_columns(table):
            word, kind = self._words[table.name][column], table.columns[column].kind
            # Small integers are found in any integer key, so those need a telling name too.
            telling = _ROLE.fullmatch(word) or (
                re.search(".(id|key|ref|fk)$", word) and column not in table.key
            )
            if (kind != "text" and not telling) or _key_likeness(word, table.name) == 2:
                continue
            for target in sorted(self._targets(table), key=lambda target: not target.private):
                if (
                    NameMap(target.columns)[target.key[0]].kind == kind
                    and (target.private or (kind == "text" and table.key != (column,)))
                    and self._found_share(table, (column,), target) >= _MOSTLY
                ):
                    _add(table, (column,), target, "its values are found there")
                    break

    def _free_columns(self, table: DraftTable) -> list[str]:
        taken = {column for key in table.foreign_keys for column in key.columns}
        return [c for c in self._words[table.name] if c not in taken and c not in table.users]

    def _targets(self, table: DraftTable) -> Iterator[DraftTable]:
        return (t for t in self._tables.values() if t is not table and len(t.key) == 1)

    def _count_unique_share(self, table: str, columns: tuple[str, ...]) -> float:
        rows = self._select(self._tables[table], columns)
        filled = " AND ".join(f"k{i} IS NOT NULL" for i in range(len(columns)))
        [(distinct, total)] = self._engine.fetch_public(
            f"SELECT (SELECT count(*) FROM (SELECT DISTINCT * FROM {rows} AS a WHERE {filled}) "
            f"AS b), (SELECT count(*) FROM {rows} AS c)"
        )
        return float(distinct / total) if total else 1.0

    def _found_share(self, table: DraftTable, columns: Sequence[str], target: DraftTable) -> float:
        """How many of the first rows find their values in the key of `target`."""
        names = [f"k{i}" for i in range(len(columns))]
        [(found, total)] = self._engine.fetch_public(
            f"SELECT count(b.k0), count(*) FROM (SELECT * FROM {self._select(table, columns)} AS r "
            "WHERE CAST(k0 AS TEXT) <> 'NA' LIMIT 10000) AS a LEFT JOIN "
            f"(SELECT DISTINCT * FROM {self._select(target, target.key)} AS s) AS b ON "
            + " AND ".join(f"CAST(a.{name} AS TEXT) = CAST(b.{name} AS TEXT)" for name in names)
        )
        return float(found / total) if total else 0.0

    def _select(self, table: DraftTable, columns: Sequence[str]) -> str:
        # Asking for every candidate at once reads a text file once.
        types = NameMap(table.columns)
        wanted = [*self._words[table.name], *map(types.spelling, columns)]
        relation = self._engine.relation(
            table.name, {c: types[c] if types[c].kind == "integer" else _TEXT for c in wanted}
        )
        selected = [f"{quoted(types.spelling(c))} AS k{i}" for i, c in enumerate(columns)]
        return f"(SELECT {', '.join(selected)} FROM {relation} AS t)"


def _add(table: DraftTable, columns: tuple[str, ...], target: DraftTable, reason: str) -> None:
    key = ForeignKey(columns, target.name, target.key)
    table.foreign_keys.append(key)
    table.guesses[key] = reason


def _plain_names(table: DraftTable) -> dict[str, str]:
    """The columns that could be keys, without case, punctuation or a prefix that all share."""
    prefixes = {re.sub("^([a-z]{1,3}_)?.*", r"\1", column.lower()) for column in table.columns}
    cut = len(prefixes.pop()) if len(prefixes) == 1 and len(table.columns) > 1 else 0
    words = {column: re.sub(r"[\W_]", "", column[cut:].lower()) for column in table.columns}
    return {
        column: word
        for column, word in words.items()
        if (kind := table.columns[column].kind) in ("integer", "text")
        or (kind in ("decimal", "float") and re.search(f"{_ID}$", word))
    }


def _singulars(table: str) -> set[str]:
    """The names that one row of a table may go by."""
    name = re.sub(r"^(tbl|dim|fact|stg|raw)_|[\W_]", "", table.lower().rpartition(".")[2])
    forms = {
        name,
        name.removesuffix("s"),
        re.sub("ies$", "y", name),
        re.sub("(?<=[sxh])es$", "", name),
    }
    return {form for form in forms if form} | ({"person"} if name == "people" else set())


def _key_likeness(word: str, table: str) -> int:
    """In `customers`, 2 for a name like `id` or `customer_id`, 1 for `custkey`, and else 0."""
    names = _singulars(table)
    if word and (word in names or re.sub(f"{_ID}$", "", word) in {"", *names}):
        return 2
    short = re.fullmatch("(.{3,})(id|key)", word)
    return int(short is not None and any(name.startswith(short[1]) for name in names))
