"""Random rows for a schema.

Tame rows are those on which plain SQL has an answer that dps4s must match: keys do not repeat,
every row reaches a user, values are as declared, and no generated expression fails. Foreign keys
may still be NULL or dangle, and ids are stored in many ways. Nasty rows break all of that.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from random import Random
from typing import TYPE_CHECKING, Any

from dps4s.verification.sql._deletion import Row, Rows, key_of, owned
from dps4s.verification.sql._ids import (
    IdType,
    Person,
    nth_person,
    person,
    plain_id,
    stored_id,
    stranger,
)
from dps4s.verification.sql._schemas import FIRST_DAY, LAST_DAY, STATES, Schema, Table

if TYPE_CHECKING:
    import pyarrow as pa

_REGIONS = {"id": [1, 2, 3, 4], "name": ["north", "South", "north", "=1+1"], "rate": [1, 3, 2, 2]}
NOT_UTF8 = "José"
"""A Parquet file holds this in Latin-1."""
_TAME: Mapping[str, Sequence[Any]] = {
    "qty": (0, 1, 2, 2, 3, 4, 5, None),
    "price": (*map(Decimal, ("-19.75", "0.00", "2.50", "7.25", "40.00", "100.00")), None),
    "score": (-1.25, 0.0, 0.75, 2.0, 3.25, None),
    "big": (1, 2, 3, 7, 9),
    "note": ("0", "1", "3", "12", "-4", None),
    "order": (*STATES, None),
    "Tag Name": ("ab", "Ab", "ab ", "50%", "a\\", "", None),
    "day": [FIRST_DAY + timedelta(days) for days in range((LAST_DAY - FIRST_DAY).days + 1)],
    "region": (1, 1, 2, 2, 3, 3, None),
}
_NASTY: Mapping[str, Sequence[Any]] = {
    "qty": (-1, 120, 2**63 - 1),
    "price": (Decimal("99999999.99"), Decimal("-99999999.99"), Decimal("0.01")),
    "score": (math.nan, math.inf, -math.inf, -0.0, 1.7e308, -1.7e308, 5e-324, 1000.0),
    "big": (0, -1, 2**63 - 1, -(2**63), None),
    "note": ("x", "", " 5 ", "1e999", "NaN", "9" * 40, "1.5", "0x1f", "٣", "2024-02-30"),
    "order": ("A", "b", "secret"),
    "Tag Name": ("ß", "İ", "'; --", "\x1b[2J", "a\nb", "${x}", "😀", NOT_UTF8),
    "day": (date.min, date.max, date(1582, 10, 10), None),
    "region": (0, 99),
}


def tame_rows(random: Random, schema: Schema) -> Rows:
    return owned(schema, _rows(random, schema, 0))


def nasty_rows(random: Random, schema: Schema) -> Rows:
    return _rows(random, schema, 0.25)


def every_nasty_cell() -> list[Row]:
    """Rows with the ids `id` and `code`."""
    return [
        {"id": number, "code": number}
        | {column: values[number % len(values)] for column, values in _NASTY.items()}
        for number in range(max(map(len, _NASTY.values())))
    ]


def _rows(random: Random, schema: Schema, nastiness: float) -> Rows:
    rows: dict[str, list[Row]] = {}
    for table in schema.values():
        size, own = 5 if table.private else 12, {}
        for number in range(size):
            row = _ids(random, table, rows, number, nastiness)
            for column, values in _TAME.items():
                nasty = random.random() < nastiness
                row[column] = random.choice(_NASTY[column] if nasty else values)
            own[number if nastiness else key_of(table, row, table.key)] = row
        rows[table.name] = list(own.values())
    return rows


def _ids(random: Random, table: Table, rows: Rows, number: int, nastiness: float) -> dict[str, Any]:
    """The keys of the row `number`. The parts of a composite key recur, but not together."""

    def spelt(column: str, index: int) -> Person:
        return nth_person(index, table.ids[column], nasty=bool(nastiness))

    if random.random() < nastiness / 2:
        number = random.randint(0, number)
    row: dict[str, Person | None] = {"id": spelt("id", number // len(table.key))}
    row["code"] = spelt("code", number)
    if "part" in table.ids:
        row["part"] = spelt("part", number % 2)
    if random.random() < nastiness / 5:
        row[random.choice(list(row))] = None
    for column in table.users:
        row[column] = None if random.random() < 0.1 else spelt(column, random.randrange(4))
    for reference in table.references:
        target = random.choice(rows[reference.table])
        pairs = zip(reference.columns, reference.referenced, strict=True)
        row |= {column: person(target[other], table.ids[column]) for column, other in pairs}
        if random.random() < 0.15:
            column = random.choice(reference.columns)
            row[column] = random.choice([None, stranger(table.ids[column])])
    stored = {column: stored_id(random, who, table.ids[column]) for column, who in row.items()}
    for column, type in table.ids.items():
        if type == "float" and random.random() < nastiness / 2:
            stored[column] = math.nan if column in table.users else random.choice([math.nan, 2.5])
    return stored


def plain_tables(schema: Schema, rows: Rows) -> dict[str, "pa.Table"]:
    """Tame rows as they should be read: ids in one type and spelling, and CSV cells trimmed."""
    plain_schema, plain_rows = {}, {}
    for name, table in schema.items():
        types: dict[str, IdType] = {
            column: type if type in ("text", "trimmed") else "integer"
            for column, type in table.ids.items()
        }
        plain_schema[name] = replace(table, ids=types)
        plain_rows[name] = [
            {column: _as_read(cell, table) for column, cell in row.items()}
            | {c: plain_id(person(row[c], table.ids[c]), type) for c, type in types.items()}
            for row in rows[name]
        ]
    return arrow_tables(plain_schema, plain_rows)


def _as_read(cell: Any, table: Table) -> Any:
    return cell.strip() or None if table.storage == "csv" and isinstance(cell, str) else cell


def arrow_tables(schema: Schema, rows: Rows) -> dict[str, "pa.Table"]:
    """The rows, and the public table, which has its usual rows unless others are given."""
    import pyarrow as pa

    types = {"integer": pa.int64(), "float": pa.float64(), "decimal": pa.decimal128(20, 2)}
    types |= dict.fromkeys(("text", "trimmed", "digits"), pa.string())
    cells = dict.fromkeys(("qty", "big", "region"), pa.int64())
    cells |= dict.fromkeys(("note", "order", "Tag Name"), pa.string())
    cells |= {"price": pa.decimal128(10, 2), "score": pa.float64(), "day": pa.date32()}
    tables = {"region": pa.table(_REGIONS)}
    if "region" in rows:
        tables["region"] = pa.Table.from_pylist(list(rows["region"]), tables["region"].schema)
    for name, table in schema.items():
        columns = {column: types[type] for column, type in table.ids.items()} | cells
        tables[name] = pa.Table.from_pylist(list(rows[name]), pa.schema(columns))
    return tables
