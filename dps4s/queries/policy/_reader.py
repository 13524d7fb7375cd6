"""Reading a policy's sections, and refusing one under which a user is not well defined."""

import graphlib
from collections.abc import Mapping
from dataclasses import fields, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, cast, get_args

from dps4s._errors import PolicyError
from dps4s.queries._decoding import is_encoding
from dps4s.queries._names import NameMap, suggestion
from dps4s.queries.policy._columns import COLUMN_KEYS, read_column
from dps4s.queries.policy._records import (
    SEPARATORS,
    Budget,
    DateOrder,
    FileForm,
    ForeignKey,
    SolverPolicy,
    SourcePolicy,
    TablePolicy,
)
from dps4s.queries.policy._section import Section

_TABLE_KEYS = ("key", "private", "public", "users", "foreign_keys", "columns", "file", "form")
_FOREIGN_KEY_KEYS = ("columns", "references", "referenced_columns")
POSTGRES_SCHEMES = ("postgresql://", "postgres://")


def read_sections(
    mapping: Mapping[str, Any], base: Path
) -> tuple[SourcePolicy, NameMap[TablePolicy], SolverPolicy, Budget | None]:
    root = Section("", mapping, ("source", "tables", "solver", "budget"))
    source = _read_source(root.section("source", ("path", "url")), base)
    sections = root.named_sections("tables", _TABLE_KEYS)
    if not sections:
        raise PolicyError("the policy declares no table: add a [tables.NAME] section")
    bare = NameMap({name: _read_table(name, section, base) for name, section in sections.items()})
    tables = NameMap(
        {
            name: replace(table, foreign_keys=_read_foreign_keys(table, sections[name], bare))
            for name, table in bare.items()
        }
    )
    _refuse_cycles(tables)
    solver = _read_solver(root.section("solver", ("lp", "cone", "options")))
    if root.items.get("budget") is None:
        return source, tables, solver, None
    budget = root.section("budget", ("epsilon", "delta", "ledger", "max_units", "composition"))
    return source, tables, solver, _read_budget(budget, base)


def _read_source(section: Section, base: Path) -> SourcePolicy:
    path = section.items.get("path")
    if isinstance(path, str) and "://" in path and not path.startswith(POSTGRES_SCHEMES):
        source = SourcePolicy(url=section.text("url"), remote=path)
    else:
        source = SourcePolicy(section.path("path", base), section.text("url"))
    if path and source.url and source.url.startswith(POSTGRES_SCHEMES):
        raise section.error("path", "cannot go with a PostgreSQL url: keep one of them")
    return source


def _read_table(name: str, section: Section, base: Path) -> TablePolicy:
    columns = section.named_sections("columns", COLUMN_KEYS)
    table = TablePolicy(
        name,
        key=section.names("key"),
        private=bool(section.flag("private")),
        public=bool(section.flag("public")),
        users=section.names("users"),
        columns=NameMap({column: read_column(column, part) for column, part in columns.items()}),
        file=section.path("file", base),
        form=_read_form(section.section("form", [field.name for field in fields(FileForm)])),
    )
    if table.public and (table.private or table.users):
        raise section.error("public", f"cannot go with {'private' if table.private else 'users'}")
    if table.private and not table.key:
        raise section.error("key", "is needed: it names the columns that identify a user")
    return table


def _read_form(section: Section) -> FileForm:
    form = FileForm(
        encoding=section.text("encoding"),
        separator=section.text("separator", SEPARATORS),
        skip_lines=section.count("skip_lines", least=0),
        header=section.flag("header"),
        decimal_mark=section.text("decimal_mark", (".", ",")),
        date_order=cast(DateOrder | None, section.text("date_order", get_args(DateOrder))),
        missing=section.texts("missing"),
        multiline=section.flag("multiline"),
    )
    if form.encoding is not None and not is_encoding(form.encoding):
        raise section.error("encoding", "is not a known encoding; try utf-8, utf-16 or cp1252")
    return form


def _read_foreign_keys(
    table: TablePolicy, section: Section, tables: NameMap[TablePolicy]
) -> tuple[ForeignKey, ...]:
    entries = section.items.get("foreign_keys", ())
    if not isinstance(entries, list | tuple):
        raise section.error("foreign_keys", 'must be [{ columns = ["…"], references = "…" }]')
    keys = []
    for index, entry in enumerate(entries):
        part = Section(section.name(f"foreign_keys[{index}]"), entry, _FOREIGN_KEY_KEYS)
        columns, name = part.names("columns"), part.text("references")
        if not columns or name is None:
            raise part.error("references" if columns else "columns", "is needed")
        if name not in tables:
            hint = suggestion(name, tables)
            raise part.error("references", f"names {name}, which is not declared{hint}")
        target = tables[name]
        referenced = part.names("referenced_columns") or target.key
        if not referenced:
            raise part.error("references", f"names {name}, so tables.{target.name}.key is needed")
        if len(referenced) != len(columns):
            raise part.error("columns", f"must pair up with {name} ({', '.join(referenced)})")
        if table.public and not target.public:
            raise section.error(
                "public",
                f"cannot be true, as its key ({', '.join(columns)}) references {target.name}, "
                "which is not public: removing a user would change this table",
            )
        keys.append(ForeignKey(columns, target.name, referenced))
    return tuple(dict.fromkeys(keys))


def _refuse_cycles(tables: NameMap[TablePolicy]) -> None:
    """Around a cycle a row could reach any number of users, and a unit lists a fixed number."""
    targets = {
        name: [key.references for key in table.foreign_keys]
        for name, table in tables.items()
        if not table.public
    }
    try:
        graphlib.TopologicalSorter(targets).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        key = next(key for key in tables[cycle[0]].foreign_keys if key.references == cycle[1])
        raise PolicyError(
            f"the keys {' -> '.join(cycle)} form a cycle among tables that are not public: "
            f"remove one, such as ({', '.join(key.columns)}) in tables.{cycle[0]}.foreign_keys"
        ) from None


def _read_solver(section: Section) -> SolverPolicy:
    backends = section.section("options")
    options = {name: dict(backends.section(name).items) for name in backends.items}
    return SolverPolicy(section.text("lp"), section.text("cone"), options)


def _read_budget(section: Section, base: Path) -> Budget:
    epsilon = _exact(section.items.get("epsilon"))
    if epsilon is None or epsilon <= 0:
        raise section.error("epsilon", "must be a finite number above 0, without quotes")
    delta = _exact(section.items.get("delta", 0))
    if delta is None or not 0 <= delta < 1:
        raise section.error("delta", "must be a number that is at least 0 and below 1")
    ledger = section.path("ledger", base) or (base / "budget.sqlite").absolute()
    renyi = section.text("composition", ("sum", "renyi")) == "renyi"
    max_units = section.count("max_units", least=1)
    return Budget(epsilon, delta, ledger, max_units, "renyi" if renyi else "sum")


def _exact(value: object) -> Decimal | None:
    """A number as it was written, so that ten releases of 0.1 fit a budget of 1."""
    if isinstance(value, str):
        return None
    try:
        number = Decimal(str(value))
    except InvalidOperation:
        return None
    return number if number.is_finite() else None
