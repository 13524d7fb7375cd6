"""How well one column fits each column that it could refer to."""

from dataclasses import asdict, dataclass
from functools import cache

from dps4s.queries._names import NameMap
from dps4s.queries.curation._contents import Contents
from dps4s.queries.curation._evidence import NO_ID, Pair, Verdict, judge, spread
from dps4s.queries.curation._naming import (
    Likeness,
    Sense,
    column_names,
    likeness,
    singulars,
    table_sense,
    table_words,
)
from dps4s.queries.curation._survey import DraftTable
from dps4s.queries.curation._toml import toml_key, toml_value
from dps4s.queries.policy._records import ForeignKey


@dataclass(frozen=True)
class Match:
    """With `to_users_column`, the key's target is a `users` column, which cannot be referenced.

    Between equal verdicts, `standing` says which name fits better, and then `fit` which values do.
    """

    key: ForeignKey
    verdict: Verdict
    reason: str
    likeness: Likeness = Likeness.NAMES
    to_users_column: bool = False
    standing: tuple[float, ...] = ()
    fit: float = 0
    is_role: bool = False

    @property
    def rank(self) -> tuple[float, ...]:
        return self.verdict, self.likeness, *self.standing

    @property
    def target(self) -> str:
        return f"{self.key.references} ({', '.join(self.key.referenced_columns)})"

    @property
    def declaration(self) -> str:
        """What to write in the policy if the match is true."""
        key = self.key
        if self.to_users_column:
            return f"add {toml_value(key.columns[-1])} to users"
        return f"add {toml_value(asdict(key))} to foreign_keys"

    @property
    def denial(self) -> str:
        return f"declare columns.{toml_key(self.key.columns[-1])} = {{}}"


class Matcher:
    """The tables' keys and users may change between calls."""

    def __init__(self, tables: NameMap[DraftTable], contents: Contents) -> None:
        self._tables, self._contents = tables, contents
        self.names = {name: column_names(table.columns) for name, table in tables.items()}
        self.unique_columns = cache(self._find_unique_columns)
        self._found: dict[object, list[Match]] = {}

    def matches(
        self, table: DraftTable, column: str, target: DraftTable, *, is_protected: bool
    ) -> list[Match]:
        """Any unique column of a protected table may be referred to, but only another's key."""
        state = (
            table.name,
            column,
            target.name,
            is_protected,
            table.key == (column,),
            target.key,
            *target.users,
        )
        if state not in self._found:
            # Within one table, only its key and its users are told from chance.
            others = [
                other
                for other in self._targets(target, is_protected)
                if target is not table or (other != column and other in (*table.key, *table.users))
            ]
            matches = (self._match(table, column, target, other) for other in others)
            self._found[state] = [match for match in matches if match.verdict]
        return self._found[state]

    def _targets(self, table: DraftTable, is_protected: bool) -> list[str]:
        columns = [*table.key] if len(table.key) == 1 else []
        if is_protected:
            columns += [*table.users, *self.unique_columns(table.name)]
        elif not table.key:
            unique = self.unique_columns(table.name)
            columns += [c for c in unique if self.names[table.name][c].is_own(table.name)]
        return list(dict.fromkeys(columns))

    def _match(self, table: DraftTable, column: str, target: DraftTable, other: str) -> Match:
        place, there = (table.name, column), (target.name, other)
        name, theirs = self.names[table.name][column], self.names[target.name][other]
        key = ForeignKey((column,), target.name, (other,))
        profile, overlap = self._contents.profile(there), self._contents.overlap(place, there)
        pair, letters = self._pair(table, column, target, other)
        verdict, reason = judge(pair, self._contents.profile(place), profile, overlap)
        share = max(overlap.share, overlap.row_share) if overlap else 0
        by_name = pair.likeness is Likeness.NAMES
        if by_name and share < 0.5 and not pair.to_key and target.key:
            verdict = Verdict.NO  # The name is the table's, and then stands for its key.
        if table.columns[column].kind == "other":
            verdict = min(verdict, Verdict.UNSURE)  # No key can be of that type.
        if not verdict:
            return Match(key, verdict, reason)
        named = Likeness.NONE if pair.is_own and not by_name else pair.likeness
        is_role = pair.is_role and not pair.is_own
        standing = (
            by_name and (2 if pair.to_users else self._ownership(target)),
            letters if named else 0,
            is_role,
            share >= 0.5,
            # Names that fit the table alike are told apart by the column's.
            bool(named and theirs.stem) and name.text.endswith(theirs.text),
        )
        fit = share * (spread(pair, overlap) if overlap and overlap.between else 1)
        fit += 0.02 * pair.to_key + 0.02 * pair.to_users
        return Match(key, verdict, reason, named, other in target.users, standing, fit, is_role)

    def _pair(
        self, table: DraftTable, column: str, target: DraftTable, other: str
    ) -> tuple[Pair, int]:
        """What the names say, and in how many letters they agree."""
        name, theirs = self.names[table.name][column], self.names[target.name][other]
        to_users = other in target.users or target.private
        to_key = other in target.users or target.key == (other,)
        # A `users` column lists what it is named for, not what its table is.
        listed = "_".join(theirs.stem) if other in target.users else target.name
        named, letters = likeness(name, listed, theirs, is_key=to_key)
        is_own = self._is_own(table, column)
        if (
            named
            and (is_own or table.key == (column,))
            and not self._extends(table, column, target, to_users)
        ):
            named, is_own = Likeness.NONE, True
        is_person = name.sense is Sense.PERSON and (to_users or table_sense(listed) is not None)
        pair = Pair(
            name,
            named,
            is_role=is_person or (name.sense is Sense.STAFF and _employs(listed)),
            is_own=is_own or (not named and self._is_described(table, column)),
            is_second_id=is_own and self._has_serial(table, column),
            tables_match=bool(singulars(listed) & _leading_words(table.name)),
            to_users=to_users,
            to_key=to_key,
            population=self._count_ids(target, other),
        )
        return pair, letters

    def _count_ids(self, table: DraftTable, column: str) -> int:
        place = (table.name, column)
        others = [(n, c) for n, t in self._tables.items() for c in t.users if column in table.users]
        wider = [
            o for o in others if (found := self._contents.overlap(place, o)) and found.share > 0.5
        ]
        return max(
            (p.distinct for p in map(self._contents.profile, [place, *wider]) if p), default=1
        )

    def _find_unique_columns(self, table: str) -> list[str]:
        """The columns that could identify a row."""
        found = []
        for column, name in self.names[table].items():
            # A salary or a city is unique only by chance, and so is a zip code in a few rows.
            by_chance = name.sense in NO_ID and not name.is_own(table)
            if (name.has_ending or not by_chance) and self._contents.is_unique((table, column)):
                profile = self._contents.profile((table, column))
                found += [column] if profile and (profile.distinct >= 100 or not by_chance) else []
        return found

    def _is_own(self, table: DraftTable, column: str) -> bool:
        """Whether a column is named for its table, and so is that table's id or name."""
        name = self.names[table.name][column]
        if not name.is_own(table.name) or name.sense is Sense.HANDLE:
            return False
        # In `orderitems`, an `orderid` that repeats is no abbreviation, but another table's id.
        profile = self._contents.profile((table.name, column))
        repeats = profile and profile.distinct < profile.rows
        doubtful = name.is_own(table.name) == 1 and not self._has_serial(table, column)
        return not (repeats and (doubtful or name.sense in (Sense.PERSON, Sense.BARE_ID)))

    def _is_described(self, table: DraftTable, column: str) -> bool:
        """Whether the table says itself what an id stands for, as `brand` does for `brand_id`."""
        names = self.names[table.name]
        name = names[column]
        return (
            name.has_ending
            and name.sense is Sense.UNKNOWN
            and any(
                other.words[: len(name.stem)] == name.stem
                and other.words[len(name.stem) :]
                in ((), ("name",), ("desc",), ("description",), ("class",))
                for other in names.values()
                if other != name
            )
        )

    def _has_serial(self, table: DraftTable, beside: str) -> bool:
        names = self.names[table.name]
        return bool(names[beside].stem) and any(
            column != beside and name.is_own(table.name) and name.is_id and profile.is_numeric
            for column, name in names.items()
            if (profile := self._contents.profile((table.name, column)))
        )

    def _ownership(self, table: DraftTable) -> int:
        """How surely a table's key is named for it, and not for another table."""
        names = self.names[table.name]
        return max((names[c].is_own(table.name) for c in table.key or names), default=0)

    def _extends(self, table: DraftTable, column: str, target: DraftTable, to_users: bool) -> bool:
        """Of two tables with one key, which refers to the other?"""
        if table.private != to_users:
            return to_users
        return self._ownership(target) > self.names[table.name][column].is_own(table.name)


def _employs(table: str) -> bool:
    """Whether a table could list managers and agents, which one of customers does not."""
    everybody = singulars("".join(table_words(table)[-1:])) & {"user", "person", "member"}
    return table_sense(table) is Sense.STAFF or bool(everybody)


def _leading_words(table: str) -> set[str]:
    words = table_words(table)
    return {"".join(words[:count]) for count in range(1, len(words))}
