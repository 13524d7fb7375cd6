"""Finding what a column refers to, for `init` to declare and for `check` to ask for."""

from collections.abc import Collection
from itertools import combinations

from dps4s.queries._names import NameMap
from dps4s.queries.curation._contents import Contents
from dps4s.queries.curation._evidence import Verdict
from dps4s.queries.curation._matching import Match, Matcher
from dps4s.queries.curation._naming import (
    Likeness,
    Name,
)
from dps4s.queries.curation._paths import leads_to
from dps4s.queries.curation._survey import DraftTable
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._records import ForeignKey

_NEARLY_ALL = 0.9
_NEVER_IDS = ("boolean", "date", "timestamp")


class References:
    """The tables' keys may change between calls. `protected` names those that lead to a user."""

    def __init__(self, tables: NameMap[DraftTable], engine: Engine) -> None:
        self._tables = tables
        self.contents = Contents(tables, engine)
        self._matcher = Matcher(tables, self.contents)
        self.names = self._matcher.names

    def free_columns(self, table: DraftTable) -> list[str]:
        """Those that could hold ids, and are not yet known to."""
        taken = {*table.users, *(column for key in table.foreign_keys for column in key.columns)}
        return [c for c, t in table.columns.items() if c not in taken and t.kind not in _NEVER_IDS]

    def owners(self, table: DraftTable, column: str, protected: Collection[str]) -> list[Match]:
        """The best ways from a column to users, unless another table explains it better."""
        found = [
            match
            for target in protected
            for match in self._matcher.matches(
                table, column, self._tables[target], is_protected=True
            )
        ]
        if not found:
            return []
        best = max(found, key=_rank)
        rival = self.lookup(table, column, protected)
        if rival and _beats(rival, best):
            return []
        # Where two kinds of user fit alike, protecting both is the only safe guess.
        alike = {
            match.key.references: match
            for match in found
            if self._tables[match.key.references].private
            and match.likeness is not Likeness.NAMES
            and match.rank == best.rank
            and match.fit >= best.fit - 0.05
        }
        chosen = (alike | {best.key.references: best}).values()
        return [match for match in chosen if not self._is_copy(table, match)]

    def lookup(self, table: DraftTable, column: str, protected: Collection[str]) -> Match | None:
        """The key that a column surely refers to, in a table that leads to no user."""
        found = [
            match
            for target in self._tables.values()
            if target.name not in protected
            for match in self._matcher.matches(table, column, target, is_protected=False)
            if match.verdict is Verdict.SURE
        ]
        return max(found, key=_rank, default=None)

    def composite(self, table: DraftTable, target: DraftTable, *, any_pair: bool) -> Match | None:
        """A reference to a key of several columns, or with `any_pair` to any unique pair of ids."""
        keys = [target.key] if len(target.key) > 1 else []
        if any_pair:
            theirs = self.names[target.name]
            ids = [c for c in theirs if theirs[c].has_ending and self._namesake(table, theirs[c])]
            keys += combinations(ids[:5], 2)
        for key in keys if target is not table else ():
            namesakes = (self._namesake(table, self.names[target.name][column]) for column in key)
            columns = tuple(dict.fromkeys(filter(None, namesakes)))
            if (
                len(columns) == len(key)
                and (set(columns) != set(table.key) or target.private or any_pair)
                and (key == target.key or self._is_unique_pair(target, key))
                and self.contents.found_share(table.name, columns, target.name, key) >= _NEARLY_ALL
            ):
                reference = ForeignKey(columns, target.name, key)
                return Match(reference, Verdict.SURE, "the names and the values match")
        return None

    def indirect_owner(self, table: DraftTable, protected: Collection[str]) -> Match | None:
        """A way to users for a table in which no one column refers to them."""
        pairs = (self.composite(table, self._tables[name], any_pair=True) for name in protected)
        return next(filter(None, pairs), None) or self._one_to_one(table, protected)

    def is_to_key(self, match: Match) -> bool:
        return match.key.referenced_columns == self._tables[match.key.references].key

    def closes_cycle(self, table: DraftTable, match: Match) -> bool:
        target = match.key.references
        return not match.to_users_column and leads_to(self._tables, target, table.name)

    def is_true_cycle(self, table: DraftTable, match: Match) -> bool:
        """As with a manager, and not where values match because the target's came from here."""
        is_referenced = any(
            key.references == table.name and key.referenced_columns == match.key.columns
            for other in self._tables.values()
            for key in other.foreign_keys
        )
        return bool(match.likeness or match.is_role) and not is_referenced

    def _one_to_one(self, table: DraftTable, protected: Collection[str]) -> Match | None:
        """A user's own row in a table that the user points at, such as their profile."""
        for owner in (self._tables[name] for name in protected if self._tables[name].private):
            for column in self._matcher.unique_columns(owner.name):
                profile = self.contents.profile((owner.name, column))
                if not profile or not profile.rows == profile.distinct >= 20:
                    continue
                keys = [key for key in owner.foreign_keys if key.columns == (column,)]
                if not keys and (match := self.lookup(owner, column, protected)):
                    keys = [match.key] if match.likeness is Likeness.NAMES else []
                for key in (key for key in keys if key.references == table.name):
                    own = key.referenced_columns
                    overlap = self.contents.overlap((table.name, own[0]), (owner.name, column))
                    if overlap and overlap.share >= _NEARLY_ALL:
                        back = ForeignKey(own, owner.name, (column,))
                        return Match(back, Verdict.SURE, "each row belongs to one of them")
        return None

    def _is_unique_pair(self, table: DraftTable, pair: tuple[str, ...]) -> bool:
        """A pair is not the reason if one of its columns is unique alone."""
        alone = set(pair) & set(self._matcher.unique_columns(table.name))
        return not alone and self.contents.unique_share(table.name, pair) == 1

    def _is_copy(self, table: DraftTable, match: Match) -> bool:
        """Whether the column only repeats what a key finds, as an invoice does an address."""
        own = match.key
        return (
            match.likeness is not Likeness.NAMES
            or own.referenced_columns != self._tables[own.references].key
        ) and any(
            self.contents.adds_nothing(
                table.name,
                own.columns + key.columns,
                key.references,
                own.referenced_columns + key.referenced_columns,
            )
            for key in table.foreign_keys
            if key.references == own.references and key.referenced_columns != own.referenced_columns
        )

    def _namesake(self, table: DraftTable, name: Name) -> str | None:
        own = self.names[table.name]
        ending = [c for c in own if name.words and own[c].words[-len(name.words) :] == name.words]
        same = [column for column in own if own[column].text == name.text]
        return next(iter(same or ending), None)


def _rank(match: Match) -> tuple[float, ...]:
    return *match.rank, match.fit


def _beats(rival: Match, owner: Match) -> bool:
    """Whether a table with no users explains a column clearly better than one that has some."""
    if rival.rank != owner.rank:
        return rival.rank > owner.rank
    return rival.fit > owner.fit + (0.3 if owner.is_role else 0.05)
