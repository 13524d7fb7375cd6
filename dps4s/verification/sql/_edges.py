"""A database of the hard cases at the edges, which a few random ones might miss, and its queries.

It has ids of every type and source for the same people, views and generated columns that a cell
can fail, bad Parquet cells, and queries that blow one row up.
"""

from collections.abc import Mapping
from dataclasses import replace
from random import Random

from dps4s.verification.sql._deletion import Rows
from dps4s.verification.sql._growth import fatal_queries
from dps4s.verification.sql._ids import IdType
from dps4s.verification.sql._query import Query
from dps4s.verification.sql._rows import every_nasty_cell, nasty_rows
from dps4s.verification.sql._schemas import Reference, Schema, Storage, Table, with_ids_settled
from dps4s.verification.sql._views import risky_definitions

_N_RISKY = 6
_OWN: Mapping[str, IdType] = {"id": "integer", "code": "integer"}
_PHONES: Mapping[str, IdType] = {"calls": "integer", "texts": "float", "bills": "decimal"}
_LETTERS: Mapping[str, Storage] = {"mail": "csv", "post": "parquet", "notes": "frame"}
_CELL_TESTS = ("\"Tag Name\" LIKE '%s%'", "year(seen) > 1900")


def edge_cases(random: Random, *, stored: bool) -> tuple[Schema, Rows, list[Query]]:
    """Unless they may be `stored`, all the tables are frames."""
    tables = {table.name: table if stored else _as_frame(table) for table in _tables_of_ids()}
    schema = dict(with_ids_settled(tables))
    rows = dict(nasty_rows(random, schema))
    queries = [
        _count(f"({' UNION ALL '.join(f'SELECT qty FROM {name}' for name in names)}) AS t")
        for names in (_PHONES, ["person", *_LETTERS])
    ]
    queries += fatal_queries(random, "person")
    if stored:
        risky = [Table("cells", True, ("id",), (), (), _OWN, "parquet")]
        queries += [_count(f"cells WHERE {test}") for test in _CELL_TESTS]
        for number, definition in enumerate(risky_definitions(random, _N_RISKY)):
            risky.append(
                Table(f"risky{number}", True, ("id",), (), (), _OWN, "database", definition)
            )
            queries.append(replace(_count(f"risky{number}", "made"), reckless=True))
        schema |= {table.name: table for table in risky}
        rows |= {table.name: every_nasty_cell() for table in risky}
    return schema, rows, queries


def _tables_of_ids() -> list[Table]:
    person = Table("person", True, ("id",), (), (), {**_OWN, "id": "text"})
    by = (Reference(("first_id",), "person", ("id",)),)
    letters = (
        Table(name, False, ("id",), (), by, {**_OWN, "first_id": "text"}, storage)
        for name, storage in _LETTERS.items()
    )
    phones = (
        Table(name, False, ("id",), ("sender",), (), {**_OWN, "sender": type})
        for name, type in _PHONES.items()
    )
    return [person, *letters, *phones]


def _as_frame(table: Table) -> Table:
    return replace(table, storage="frame")


def _count(rows: str, counted: str = "*") -> Query:
    return Query(f"SELECT count({counted}) FROM {rows}", comparable=False)
