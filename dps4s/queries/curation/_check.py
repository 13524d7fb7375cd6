"""Testing a policy's assumptions against the data. The counts are exact, and so not private."""

from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime

from dps4s._errors import InputError
from dps4s.queries._decoding import has_legacy_bytes
from dps4s.queries._names import NameMap
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.curation._contents import one_reading
from dps4s.queries.curation._counting import Counter
from dps4s.queries.curation._declared import keys_of_source
from dps4s.queries.curation._finding import CheckFinding
from dps4s.queries.curation._hidden_owners import HiddenOwners
from dps4s.queries.engines import open_engine
from dps4s.queries.files import open_source
from dps4s.queries.files._databases import database_kind
from dps4s.queries.files._text_table import TextTable
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import ColumnPolicy, TablePolicy

_TEXT = ColumnType("text")
_KINDS: dict[type, Kind] = {
    bool: "boolean",
    int: "decimal",
    float: "float",
    str: "text",
    date: "date",
    datetime: "timestamp",
}


def check_policy(policy: Policy) -> list[CheckFinding]:
    """Everything that is worth the curator's notice, table by table."""
    findings = []
    # Closing a second reader of a file would drop the engine's lock on it, so this comes first.
    declared = keys_of_source(policy)
    with closing(open_engine(policy)) as engine, one_reading(engine):
        columns = {}
        for name in policy.tables:
            try:
                columns[name] = NameMap(engine.columns(name))
            except InputError as error:
                findings.append(CheckFinding(name, True, None, str(error)))
        counter = Counter(policy, engine, columns)
        hidden = HiddenOwners(policy, engine, columns, declared)
        for name in columns:
            table = policy.tables[name]
            tests = (_test_file, _test_columns, _test_keys, _test_owners)
            for found in (*(test(counter, table) for test in tests), hidden.findings(table)):
                try:
                    findings += [finding for finding in found if finding.rows != 0]
                except InputError as error:
                    # One broken table also stops the tests of those that lead to it.
                    if all(finding.text != str(error) for finding in findings):
                        findings.append(CheckFinding(name, True, None, str(error)))
    return findings


def _test_file(counter: Counter, table: TablePolicy) -> Iterator[CheckFinding]:
    policy = counter.policy
    path = table.file or policy.source.path
    if path is None or counter.dialect != "duckdb" or database_kind(path):
        return
    with closing(open_source(policy)) as source:
        stored = source.stored(table.name)
    if isinstance(stored, TextTable):
        text = "have more or fewer cells than the header"
        yield CheckFinding(table.name, True, stored.count_ragged(), text)
        if table.form.encoding is None and has_legacy_bytes(stored.path):
            text = "the file is not UTF-8, and is read as cp1252: set form.encoding"
            yield CheckFinding(table.name, False, None, text)


def _test_columns(counter: Counter, table: TablePolicy) -> Iterator[CheckFinding]:
    path = counter.policy.source.path
    loosely_typed = path is not None and database_kind(path) == "sqlite"
    typed = {}
    for name, stored in counter.columns[table.name].items():
        column = table.columns.get(name, ColumnPolicy(name))
        wanted = stored or _implied_type(column)
        if wanted and wanted.kind != "other" and (name in table.columns or loosely_typed):
            typed[name] = wanted
    filled = counter.count_filled(table.name, dict.fromkeys(typed, _TEXT))
    parsed = counter.count_filled(table.name, typed)
    for name, wanted in typed.items():
        text = f"have a cell in {name} that is not of type {wanted.kind}, and is read as NULL"
        yield CheckFinding(table.name, True, filled[name] - parsed[name], text)
    for name, wanted in typed.items():
        column = table.columns.get(name, ColumnPolicy(name))
        implied = _implied_type(column)
        if implied and _family(implied) != _family(wanted):
            text = f"{name} is of type {wanted.kind}, unlike its range or values: declare its type"
            yield CheckFinding(table.name, True, None, text)
            continue
        if column.range:
            outside = counter.count_outside_range(table.name, name, wanted, column.range)
            text = f"have {name} outside its range [{column.range[0]}, {column.range[1]}]"
            yield CheckFinding(table.name, True, outside, text)
        if column.values:
            unlisted = counter.count_unlisted(table.name, name, wanted, column.values)
            yield CheckFinding(table.name, True, unlisted, f"have {name} outside its listed values")
        if column.values and not column.include_null:
            text = f"have NULL in {name}, and are in none of its groups: see include_null"
            yield CheckFinding(
                table.name, False, counter.count_rows(table.name) - parsed[name], text
            )


def _implied_type(column: ColumnPolicy) -> ColumnType | None:
    examples = [value for value in column.range or column.values or () if value is not None]
    return ColumnType(_KINDS[type(examples[0])]) if examples else None


def _family(column_type: ColumnType) -> str:
    families = {"integer": "float", "decimal": "float", "timestamp": "date"}
    return families.get(column_type.kind, column_type.kind)


def _test_keys(counter: Counter, table: TablePolicy) -> Iterator[CheckFinding]:
    if table.key:
        missing, repeated = counter.count_bad_keys(table.name, table.key)
        key = ", ".join(table.key)
        yield CheckFinding(table.name, True, missing, f"have NULL in the key ({key})")
        yield CheckFinding(table.name, True, repeated, f"share their key ({key}) with another row")
    for foreign in table.foreign_keys:
        if foreign.references in counter.columns:
            dangling, ambiguous = counter.count_bad_references(table.name, foreign)
            start = f"have a key ({', '.join(foreign.columns)}) that matches"
            target = foreign.references
            yield CheckFinding(table.name, True, dangling, f"{start} no row of {target}")
            yield CheckFinding(table.name, True, ambiguous, f"{start} several rows of {target}")


def _test_owners(counter: Counter, table: TablePolicy) -> Iterator[CheckFinding]:
    if table.public or not counter.can_follow_keys(table.name):
        return
    if not counter.leads_to_users(table.name):
        text = "no key leads to a user, so it cannot be queried: add one, or mark it public"
        yield CheckFinding(table.name, True, None, text)
        return
    ownerless, ambiguous = counter.count_left_out(table.name)
    yield CheckFinding(table.name, False, ownerless, "are left out, as they reach no user")
    text = "are left out, as a key on their way to a user matches several rows"
    yield CheckFinding(table.name, False, ambiguous, text)
