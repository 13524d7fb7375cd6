"""What a source says about its own tables, before anything is guessed about their keys."""

import re
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dps4s._errors import InputError
from dps4s.queries._decoding import guess_encoding, has_legacy_bytes
from dps4s.queries._names import NameMap, fold
from dps4s.queries._policy import ForeignKey, Policy
from dps4s.queries._policy_reader import POSTGRES_SCHEMES
from dps4s.queries._types import ColumnType
from dps4s.queries.engines import declared_keys
from dps4s.queries.engines._duckdb_file import is_duckdb_file
from dps4s.queries.files import open_source
from dps4s.queries.files._folders import is_parquet, list_tables
from dps4s.queries.files._spellings import DATE, PLAIN_NUMBER
from dps4s.queries.files._sqlite import SqliteFile, SqliteTable, is_sqlite
from dps4s.queries.files._text_table import TextTable

# A few cells such as "unknown" do not make a column of numbers text.
_PARSED_SHARE = 0.95
_DATA_CELL = re.compile(rf"{PLAIN_NUMBER}|{DATE}.*|\S+@\S+\.\S+")


@dataclass
class DraftTable:
    """`guesses` says why the key, under "key", or a foreign key was guessed."""

    name: str
    columns: dict[str, ColumnType]
    key: tuple[str, ...] = ()
    foreign_keys: list[ForeignKey] = field(default_factory=list)
    guesses: dict[str | ForeignKey, str] = field(default_factory=dict)
    guessed_types: list[str] = field(default_factory=list)
    file: Path | None = None
    text: TextTable | None = None
    form: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    private: bool = False
    users: list[str] = field(default_factory=list)


@dataclass
class Catalogue:
    source: dict[str, str]
    tables: NameMap[DraftTable]
    skipped: list[str]
    """Why some tables are not in `tables`."""


def read_catalogue(source: str) -> Catalogue:
    """The tables of a folder, a data file, a DuckDB or SQLite file, or a PostgreSQL database."""
    if source.startswith(POSTGRES_SCHEMES):
        return Catalogue({"url": source}, _from_engine(source), [])
    if "://" in source or "password=" in source:
        raise InputError("the source must be a folder, a file or a postgresql:// URL")
    path = Path(source).resolve()
    if not path.exists():
        raise InputError(f"there is no file or folder {source}")
    skipped: list[str] = []
    if is_sqlite(path):
        tables = _from_sqlite(path, skipped)
    elif is_duckdb_file(path):
        tables = _from_engine(path)
    elif list_tables(path):
        tables = _from_files(path, skipped)
    else:
        raise InputError(f"found no CSV, Parquet, DuckDB or SQLite data in {source}")
    return Catalogue({"path": str(path)}, tables, skipped)


def _from_engine(source: str | Path) -> NameMap[DraftTable]:
    return _with_known_targets(
        [
            DraftTable(
                name,
                dict(table.columns),
                table.key,
                [
                    ForeignKey(key.columns, key.references, key.referenced_columns)
                    for key in table.foreign_keys
                ],
            )
            for name, table in declared_keys(source).items()
        ]
    )


def _from_sqlite(path: Path, skipped: list[str]) -> NameMap[DraftTable]:
    tables = []
    with closing(SqliteFile(path)) as file:
        for name, kind in file.kinds.items():
            if kind == "view":
                skipped.append(f"{name} is a view")
                continue
            try:
                stored = SqliteTable(file, _bare_policy(path, name).tables[name])
            except InputError as error:
                skipped.append(f"{name}: {error}")
                continue
            table = DraftTable(name, {})
            table.guessed_types = [column for column, kind in stored.types.items() if not kind]
            guessed = iter(stored.infer(table.guessed_types) if table.guessed_types else ())
            table.columns = {column: kind or next(guessed) for column, kind in stored.types.items()}
            key = file.fetch("SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk", name)
            table.key = tuple(column for (column,) in key)
            table.foreign_keys = _sqlite_foreign_keys(file, name)
            tables.append(table)
    return _with_known_targets(tables)


def _sqlite_foreign_keys(file: SqliteFile, name: str) -> list[ForeignKey]:
    parts: dict[tuple[int, str], list[tuple[str, str | None]]] = {}
    for number, target, column, referenced in file.fetch(
        'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY id DESC, seq',
        name,
    ):
        parts.setdefault((number, target), []).append((column, referenced))
    return [
        ForeignKey(tuple(c for c, _ in pairs), target, tuple(r for _, r in pairs if r))
        for (_, target), pairs in parts.items()
    ]


def _with_known_targets(found: list[DraftTable]) -> NameMap[DraftTable]:
    """Spell each key's target as it is stored, and drop the keys that lead nowhere."""
    tables = NameMap({table.name: table for table in found})
    for table in found:
        keys, table.foreign_keys = table.foreign_keys, []
        for key in keys:
            target = tables.get(key.references)
            referenced = key.referenced_columns or (target.key if target else ())
            if target and len(referenced) == len(key.columns):
                key = replace(key, references=target.name, referenced_columns=referenced)
                table.foreign_keys.append(key)
            else:
                table.remarks.append(
                    f"Its key ({', '.join(key.columns)}) references {key.references}, "
                    "which was not found. If that holds users, this table is not public."
                )
    return tables


def _from_files(source: Path, skipped: list[str]) -> NameMap[DraftTable]:
    found: dict[str, list[tuple[str, Path]]] = {}
    for name, paths in list_tables(source).items():
        if not re.match("readme|licen[cs]e$", name, re.IGNORECASE):
            found.setdefault(fold(name), []).extend((name, path) for path in paths)
    tables = {}
    for candidates in found.values():
        name, path = max(candidates, key=lambda pair: is_parquet(pair[1]))
        try:
            table = _from_file(name, path)
        except InputError as error:
            skipped.append(str(error))
            continue
        table.file = path if len(candidates) > 1 else None
        if table.columns:
            tables[name] = table
        else:
            skipped.append(f"{path} is empty")
    return NameMap(tables)


def _from_file(name: str, path: Path) -> DraftTable:
    if path.is_dir() or is_parquet(path):
        parquet = open_source(_bare_policy(path, name, file=path)).stored(name)
        return DraftTable(name, {column: kind for column, kind in parquet.types.items() if kind})
    legacy = has_legacy_bytes(path)
    form: dict[str, Any] = {"encoding": "cp1252" if legacy else guess_encoding(path)}
    stored = _text_table(path, name, form=form)
    form |= {"separator": stored.separator, "skip_lines": stored.skip_lines, "header": True}
    table = DraftTable(name, {}, form=form)
    if legacy:
        table.remarks.append("GUESS: the file is not UTF-8. Correct form.encoding if need be.")
    like_data = [bool(_DATA_CELL.fullmatch(cell)) for cell in stored.types]
    if any(like_data[:1]) or 3 * sum(like_data) >= len(like_data) > 0:
        # The first line is a row, which must not be copied into the policy as names.
        form["header"] = False
        table.remarks.append("GUESS: the file has no header. Rename its columns, in this order.")
        columns: dict[str, Any] = {f"column{i + 1}": {} for i in range(len(like_data))}
        stored = _text_table(path, name, form=form, columns=columns)
    table.text = stored
    table.guessed_types = list({fold(column): column for column in stored.types}.values())
    types = stored.infer(table.guessed_types, share=_PARSED_SHARE)
    table.columns = dict(zip(table.guessed_types, types, strict=True))
    _pin_spellings(table, stored)
    return table


def _pin_spellings(table: DraftTable, stored: TextTable) -> None:
    kinds = {column: column_type.kind for column, column_type in table.columns.items()}
    numbers = [column for column in kinds if kinds[column] in ("integer", "decimal", "float")]
    dates = [column for column in kinds if kinds[column] in ("date", "timestamp")]
    mark, order = stored.decimal_mark(numbers), stored.date_order(dates)
    if mark is None:
        table.remarks.append('TO DO: numbers are ambiguous. Add form.decimal_mark = "." or ",".')
    else:
        table.form["decimal_mark"] = mark
    if order is None:
        table.remarks.append('TO DO: dates are ambiguous. Add form.date_order = "dmy" or "mdy".')
    elif dates:
        table.form["date_order"] = order


def _text_table(path: Path, name: str, **table: Any) -> TextTable:
    policy = _bare_policy(path, name, **table)
    return TextTable(path, policy.tables[name], policy)


def _bare_policy(source: Path, name: str, **table: Any) -> Policy:
    return Policy.from_dict({"source": {"path": source}, "tables": {name: table}})
