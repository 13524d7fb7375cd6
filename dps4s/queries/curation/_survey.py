"""What a source says about its own tables, before anything is guessed about their keys."""

import re
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dps4s._errors import InputError
from dps4s.queries._decoding import guess_encoding, has_legacy_bytes
from dps4s.queries._names import NameMap, fold
from dps4s.queries._types import ColumnType
from dps4s.queries.curation._declared import DeclaredKeys, engine_keys, sqlite_keys
from dps4s.queries.engines import declared_keys
from dps4s.queries.files import open_source
from dps4s.queries.files._databases import database_kind
from dps4s.queries.files._folders import is_parquet, list_tables
from dps4s.queries.files._spellings import DATE, PLAIN_NUMBER
from dps4s.queries.files._sqlite import SqliteFile, SqliteTable
from dps4s.queries.files._text_table import TextTable
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._reader import POSTGRES_SCHEMES
from dps4s.queries.policy._records import ForeignKey

# A few cells such as "unknown" do not make a column of numbers text.
_PARSED_SHARE = 0.95
_DATA_CELL = re.compile(rf"{PLAIN_NUMBER}|{DATE}.*|\S+@\S+\.\S+")


@dataclass
class DraftTable:
    """`guesses` says why the key, under "key", or a foreign key was guessed.

    `lost_keys` are declared, but their target is missing or cannot be read. `doubts` are for the
    curator to settle, and keep the table from being public.
    """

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
    lost_keys: list[ForeignKey] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@dataclass
class Catalogue:
    source: dict[str, str]
    tables: NameMap[DraftTable]
    skipped: list[str]
    """Why some tables are not in `tables`."""
    declared: DeclaredKeys = field(default_factory=DeclaredKeys)


def read_catalogue(source: str) -> Catalogue:
    """The tables of a folder, a data file, a DuckDB or SQLite file, or a PostgreSQL database."""
    if source.startswith(POSTGRES_SCHEMES):
        return _from_engine(source)
    if "://" in source or "password=" in source:
        raise InputError("the source must be a folder, a file or a postgresql:// URL")
    path = Path(source).resolve()
    if not path.exists():
        raise InputError(f"there is no file or folder {source}")
    if kind := database_kind(path):
        return _from_sqlite(path) if kind == "sqlite" else _from_engine(path)
    if not list_tables(path):
        raise InputError(f"found no CSV, Parquet, DuckDB or SQLite data in {source}")
    skipped: list[str] = []
    return Catalogue({"path": str(path)}, _from_files(path, skipped), skipped)


def _from_engine(source: str | Path) -> Catalogue:
    found = declared_keys(source)
    tables = {name: DraftTable(name, dict(t.columns), t.key) for name, t in found.items()}
    place = {"path" if isinstance(source, Path) else "url": str(source)}
    return _with_keys(Catalogue(place, NameMap(tables), [], engine_keys(source, found)))


def _from_sqlite(path: Path) -> Catalogue:
    tables, skipped = {}, []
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
            tables[name] = table
        declared = sqlite_keys(file)
    return _with_keys(Catalogue({"path": str(path)}, NameMap(tables), skipped, declared))


def _with_keys(catalogue: Catalogue) -> Catalogue:
    """Give each table its declared keys, with every name spelt as it is stored."""
    for name, table in catalogue.tables.items():
        own = NameMap(table.columns)
        for key in catalogue.declared.keys[name]:
            key = replace(key, columns=tuple(own.spelling(c) for c in key.columns if c in own))
            target = catalogue.tables.get(key.references, DraftTable("", {}))
            theirs, referenced = NameMap(target.columns), key.referenced_columns or target.key
            if (
                key.columns
                and len(referenced) == len(key.columns)
                and all(c in theirs for c in referenced)
            ):
                spelt = tuple(map(theirs.spelling, referenced))
                table.foreign_keys.append(ForeignKey(key.columns, target.name, spelt))
            elif key.columns:
                table.lost_keys.append(key)
    return catalogue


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
