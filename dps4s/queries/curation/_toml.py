"""A draft as commented TOML."""

import os
import re
import textwrap
from collections.abc import Collection, Iterator
from pathlib import Path

from dps4s._display.text import printable
from dps4s.queries._names import NameMap
from dps4s.queries.curation._paths import reaching_users
from dps4s.queries.curation._survey import Catalogue, DraftTable
from dps4s.queries.policy._urls import without_password

_PREAMBLE = """\
# A draft by `dps4s init`. Review every GUESS, then run `dps4s check --policy` on this file.
# Above all, a table marked public gets no protection, and a missing foreign key hides an owner.
#
# No value or range was copied from the data. Declare them from what is publicly known:
#   columns.price = { type = "decimal", range = [0, 500] }    to bound a sum
#   columns.status = { values = ["open", "paid"] }            to group by a private column
"""
_BUDGET = """\
# Without a budget, nothing limits how many answers are released.
# [budget]
# epsilon = 10
# delta = 1e-6
# composition = "renyi"  # many more queries fit than if their ε are added up
# ledger = "budget.sqlite"
"""
_ESCAPES = {"\t": r"\t", "\\": r"\\", '"': r"\""}


def policy_text(catalogue: Catalogue, public: Collection[str], folder: Path | None) -> str:
    lines = [_PREAMBLE, "[source]"]
    if url := catalogue.source.get("url"):
        lines.append(f"url = {toml_value(without_password(url))}")
        lines.append("# A password can come from PGPASSWORD or a password file.")
    else:
        lines.append(f"path = {_path(Path(catalogue.source['path']), folder)}")
    for reason in catalogue.skipped:
        lines += _comment(f"Left out: {reason}.")
    for table in sorted(catalogue.tables.values(), key=lambda t: (t.name in public, not t.private)):
        lines += ["", *_table_lines(table, catalogue.tables, table.name in public, folder)]
    return "\n".join([*lines, "", _BUDGET])


def _table_lines(
    table: DraftTable, tables: NameMap[DraftTable], public: bool, folder: Path | None
) -> Iterator[str]:
    yield f"[tables.{toml_key(table.name)}]"
    for remark in table.remarks:
        yield from _comment(remark)
    for doubt in table.doubts:
        yield from _comment(f"TO DO: {doubt}")
    if table.private:
        yield "private = true  # each row is a user"
    leads_on = table.name in reaching_users(tables)
    if public:
        yield "public = true  # GUESS: no key leads from here to a user"
    elif not leads_on:
        yield "# TO DO: no key leads to a user, so no query can use it: add one, or mark it public."
    if table.users:
        yield f"users = {toml_value(table.users)}"
    if table.key:
        yield f"key = {toml_value(table.key)}{_guess(table.guesses.get('key'))}"
    if table.foreign_keys:
        yield "foreign_keys = ["
        for key in table.foreign_keys:
            entry = {"columns": key.columns, "references": key.references}
            if key.referenced_columns != tables[key.references].key:
                entry["referenced_columns"] = key.referenced_columns
            yield f"    {toml_value(entry)},{_guess(table.guesses.get(key))}"
        yield "]"
    if table.file:
        yield f"file = {_path(table.file, folder)}  # GUESS: several files have this name"
    if table.form:
        yield "# GUESS: the file's form, from its first lines."
        yield from (f"form.{key} = {toml_value(value)}" for key, value in table.form.items())
    if table.guessed_types:
        yield "# GUESS: the types, from the cells."
    for column in table.guessed_types:
        yield f"columns.{toml_key(column)} = {toml_value({'type': table.columns[column].kind})}"


def _guess(reason: str | None) -> str:
    return f"  # GUESS: {reason}" if reason else ""


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 96, break_long_words=False)]


def _path(path: Path, folder: Path | None) -> str:
    """Relative to the policy if that is known to be near, so that the two can move together."""
    if folder is not None and path.resolve().is_relative_to(folder.resolve().parent):
        path = Path(os.path.relpath(path.resolve(), folder.resolve()))
    return toml_value(path.as_posix())


def toml_key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: object) -> str:
    if isinstance(value, str):
        escaped = (_ESCAPES.get(c, c if c.isprintable() else rf"\U{ord(c):08X}") for c in value)
        return f'"{"".join(escaped)}"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {toml_value(item)}' for key, item in value.items())} }}"
    return str(value).lower()
