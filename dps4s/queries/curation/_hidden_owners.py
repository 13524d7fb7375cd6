"""Columns that look like users' ids, but that a policy does not follow to their users."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from dps4s.queries._names import NameMap, fold
from dps4s.queries._types import ColumnType
from dps4s.queries.curation._declared import DeclaredKeys
from dps4s.queries.curation._evidence import Verdict
from dps4s.queries.curation._finding import CheckFinding
from dps4s.queries.curation._matching import Match
from dps4s.queries.curation._naming import Likeness
from dps4s.queries.curation._paths import reaching_users
from dps4s.queries.curation._references import References
from dps4s.queries.curation._survey import DraftTable
from dps4s.queries.engines._interface import Engine
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import ColumnPolicy, ForeignKey, TablePolicy


class HiddenOwners:
    """`columns` has the tables that could be opened."""

    def __init__(
        self,
        policy: Policy,
        engine: Engine,
        columns: Mapping[str, NameMap[ColumnType | None]],
        declared: DeclaredKeys,
    ) -> None:
        self._tables = NameMap({name: _as_draft(policy.tables[name], columns) for name in columns})
        self._references = References(self._tables, engine)
        self._protected = reaching_users(self._tables)
        self._declared = declared
        self._leading = self._declared.leading_to(self._protected)

    def findings(self, table: TablePolicy) -> Iterator[CheckFinding]:
        draft, references = self._tables[table.name], self._references
        declared = list(self._declared_keys(draft))
        matches = [match for match in declared if match.verdict]
        explained = {fold(column) for match in declared for column in match.key.columns}
        for column in references.free_columns(draft):
            if fold(column) not in explained:
                matches += references.owners(draft, column, self._protected)[:1]
        for target in (self._tables[name] for name in self._protected):
            followed = any(key.references == target.name for key in draft.foreign_keys)
            # A key to a row on the way is often left out, as the table has that row's owners.
            if not followed and (table.public or target.private) and not matches:
                matches += filter(None, [references.composite(draft, target, any_pair=False)])
        if table.public and not matches:
            matches += filter(None, [references.indirect_owner(draft, self._protected)])
        for match in matches:
            if match.verdict >= Verdict.UNSURE and not _is_denied(table, match):
                yield from self._reported(table, match)

    def _reported(self, table: TablePolicy, match: Match) -> Iterator[CheckFinding]:
        key = match.key
        start = f"{', '.join(key.columns)} looks like the id of {match.target}, as {match.reason}"
        if self._references.closes_cycle(self._tables[table.name], match):
            if self._references.is_true_cycle(self._tables[table.name], match):
                text = f"{start}; a key would close a cycle, so those users do not own these rows"
                yield CheckFinding(table.name, False, None, text)
            return
        remedy = f"remove public, and {match.declaration}" if table.public else match.declaration
        text = f"{start}: {remedy}. If it is not, {match.denial}"
        yield CheckFinding(table.name, table.public or match.verdict is Verdict.SURE, None, text)

    def _declared_keys(self, table: DraftTable) -> Iterator[Match]:
        """The database's own keys that the policy lacks, and whether each leads to a user."""
        free = set(map(fold, self._references.free_columns(table)))
        for key in self._declared.keys.get(table.name, ()):
            if not free & set(map(fold, key.columns)):
                continue
            known = key.references in self._tables
            key = replace(key, references=self._tables[key.references].name) if known else key
            if key.references in self._protected or (
                not known and fold(key.references) in self._leading
            ):
                yield Match(key, Verdict.SURE, "the database declares that key")
            elif not known and key.references not in self._declared.keys:
                reason = "the database declares a key to that table, which cannot be read"
                yield Match(key, Verdict.UNSURE, reason, to_users_column=True)
            else:
                yield Match(key, Verdict.NO, "")


def _is_denied(table: TablePolicy, match: Match) -> bool:
    """An empty entry says that a column holds no id. A range or values outweigh only its cells."""
    entries = [table.columns[name] for name in match.key.columns if name in table.columns]
    # A file with no header lists every column, to name it.
    return any(
        (entry == ColumnPolicy(entry.name) and table.form.header is not False)
        or (
            bool(entry.range or entry.values)
            and match.likeness is Likeness.NONE
            and not match.is_role
        )
        for entry in entries
    )


def _as_draft(table: TablePolicy, columns: Mapping[str, NameMap[ColumnType | None]]) -> DraftTable:
    def spelt(name: str, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(columns[name].spelling, names)) if name in columns else names

    return DraftTable(
        table.name,
        {name: type or ColumnType("text") for name, type in columns[table.name].items()},
        spelt(table.name, table.key),
        [
            ForeignKey(
                spelt(table.name, key.columns),
                key.references,
                spelt(key.references, key.referenced_columns),
            )
            for key in table.foreign_keys
        ],
        private=table.private,
        users=list(spelt(table.name, table.users)),
    )
