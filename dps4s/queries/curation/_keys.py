"""Guessing the keys that a source does not declare.

A foreign key that is missed leaves rows unprotected, and one too many only adds noise. So a name
that fits is enough, whatever the column holds, and a doubt keeps a table from being public.
"""

from collections import Counter
from collections.abc import Collection
from itertools import combinations

from dps4s.queries._names import NameMap
from dps4s.queries.curation._evidence import Verdict
from dps4s.queries.curation._matching import Match
from dps4s.queries.curation._naming import Likeness, Name
from dps4s.queries.curation._paths import reaching_users
from dps4s.queries.curation._references import References
from dps4s.queries.curation._survey import DraftTable
from dps4s.queries.engines._interface import Engine


class KeyGuesser:
    def __init__(self, tables: NameMap[DraftTable], engine: Engine) -> None:
        self._tables = tables
        self._references = References(tables, engine)
        self.contents = self._references.contents

    def guess(self) -> None:
        """Fill in the tables' keys and foreign keys."""
        tables = list(self._tables.values())
        for table in tables:
            if not table.key:
                self._guess_key(table)
        for table in tables:
            if table.private and not table.key:
                self._guess_composite_key(table)
        self.guess_owners()
        protected = reaching_users(self._tables)
        for table in tables:
            self._guess_lookups(table, protected)
        for table in tables:
            if not table.key:
                self._guess_composite_key(table)
        for table in tables:
            self._guess_composite_references(table)
        self.guess_owners()
        for table in tables:
            self._prefer_referenced_key(table)

    def note_doubts(self, *, skipping: Collection[str] = ()) -> None:
        """Tell the curator of the columns that may lead to users, but were given no key."""
        protected = reaching_users(self._tables)
        for name, table in self._tables.items():
            if name not in skipping:
                self._note_doubts(table, protected)

    def guess_owners(self, *, skipping: Collection[str] = ()) -> None:
        """Work outwards from the users, until no more keys lead to them."""
        tables = [table for name, table in self._tables.items() if name not in skipping]
        while True:
            protected = reaching_users(self._tables)
            added = [self._add_owners(table, protected) for table in tables]
            if not any(added) and not any(
                self._add_last_resort(table, protected)
                for table in tables
                if table.name not in protected
            ):
                return

    def _add_owners(self, table: DraftTable, protected: list[str]) -> bool:
        references, added = self._references, False
        found = {c: references.owners(table, c, protected) for c in references.free_columns(table)}
        # Keys come first, since other columns may only copy what a key finds.
        order = {c: (references.is_to_key(m[0]), m[0].rank) for c, m in found.items() if m}
        for column in sorted(order, key=order.__getitem__, reverse=True):
            for match in references.owners(table, column, protected):
                if match.verdict is Verdict.SURE and self._is_worth_adding(table, match):
                    _add(table, match)
                    added = True
        return added

    def _is_worth_adding(self, table: DraftTable, match: Match) -> bool:
        """A true key that closes a cycle is, since the curator is then told that it is left out."""
        references = self._references
        return not references.closes_cycle(table, match) or references.is_true_cycle(table, match)

    def _add_last_resort(self, table: DraftTable, protected: list[str]) -> bool:
        match = self._references.indirect_owner(table, protected)
        if match:
            _add(table, match)
        return match is not None

    def _guess_lookups(self, table: DraftTable, protected: list[str]) -> None:
        for column in self._references.free_columns(table):
            match = self._references.lookup(table, column, protected)
            if (
                not match
                or match.key.references == table.name
                or not self._references.is_to_key(match)
            ):
                continue
            profile = self.contents.profile((table.name, column))
            # A false key to a public table would take rows out of their groups, for no gain.
            by_text = profile and not profile.is_numeric and table.key != (column,)
            if match.likeness is Likeness.NAMES or (
                (match.likeness or by_text or match.is_role)
                and self.contents.found_share(
                    table.name, (column,), match.key.references, match.key.referenced_columns
                )
                >= 0.9
                and not any(
                    m.verdict >= Verdict.UNSURE
                    for m in self._references.owners(table, column, protected)
                )
            ):
                _add(table, match)

    def _guess_composite_references(self, table: DraftTable) -> None:
        for target in self._tables.values():
            if all(key.references != target.name for key in table.foreign_keys) and (
                match := self._references.composite(table, target, any_pair=False)
            ):
                _add(table, match)

    def _note_doubts(self, table: DraftTable, protected: list[str]) -> None:
        unlikely = []
        for column in self._references.free_columns(table):
            for match in self._references.owners(table, column, protected)[:1]:
                if self._references.closes_cycle(table, match):
                    continue
                if match.verdict is Verdict.UNLIKELY:
                    if match.to_users_column or self._tables[match.key.references].private:
                        unlikely.append(f"{column} in {match.target}")
                    continue
                table.doubts.append(
                    f"{column} may hold the ids of {match.target}: {match.reason}. "
                    f"If so, {match.declaration}. If not, {match.denial}."
                )
        if unlikely and table.name not in protected:
            table.remarks.append(
                "GUESS: these are no keys, though their values are found there: "
                f"{', '.join(unlikely)}."
            )

    def _guess_key(self, table: DraftTable) -> None:
        names = self._candidates(table)
        likeness = {column: name.is_own(table.name) for column, name in names.items()}
        named = sorted(filter(likeness.get, names), key=lambda column: -likeness[column])
        first = [column for column in list(table.columns)[:1] if column in names]
        like_ids = [column for column, name in names.items() if name.has_ending]
        for column in dict.fromkeys(named + first + like_ids[:3]):
            share = self.contents.unique_share(table.name, (column,))
            # A repeat or two in the obvious column is for `check` to report.
            if share == 1 or (likeness[column] == 2 and share > 0.6):
                table.key = (column,)
                table.guesses["key"] = "its values are distinct, or nearly so"
                return

    def _guess_composite_key(self, table: DraftTable) -> None:
        names = self._candidates(table)
        referring = {column for key in table.foreign_keys for column in key.columns}
        like_ids = [
            c
            for c, n in names.items()
            if c in referring or n.has_ending or n.text.startswith("line")
        ]
        pairs = sorted(combinations(like_ids[:5], 2), key=lambda pair: pair[1] in referring)
        for pair in pairs:
            if self.contents.unique_share(table.name, pair) == 1:
                table.key = pair
                table.guesses["key"] = "its pairs of values are distinct"
                return
        if table.private:
            table.key = tuple((like_ids or list(table.columns))[:1])
            table.guesses["key"] = "no column is distinct; rows that agree on this are one user"

    def _prefer_referenced_key(self, table: DraftTable) -> None:
        """A foreign key to the key itself names its user with no join, even if it dangles."""
        used = Counter(
            key.referenced_columns
            for other in self._tables.values()
            for key in other.foreign_keys
            if key.references == table.name
        )
        if table.private and "key" in table.guesses and used and table.key not in used:
            [(columns, _)] = used.most_common(1)
            if (
                self.contents.unique_share(table.name, table.key)
                == 1
                == self.contents.unique_share(table.name, columns)
            ):
                table.key = columns
                table.guesses["key"] = "its values are distinct, and other tables hold them"

    def _candidates(self, table: DraftTable) -> dict[str, Name]:
        return {
            column: name
            for column, name in self._references.names[table.name].items()
            if (kind := table.columns[column].kind) in ("integer", "text")
            or (kind in ("decimal", "float") and name.has_ending)
        }


def _add(table: DraftTable, match: Match) -> None:
    if match.to_users_column:
        table.users += match.key.columns
        table.remarks.append(
            f"GUESS: {match.key.columns[0]} holds the same users as {match.target}: {match.reason}."
        )
    else:
        table.foreign_keys.append(match.key)
        table.guesses[match.key] = match.reason
