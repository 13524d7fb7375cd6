"""Putting generated rows where a session reads them: in frames, files, a database and its views."""

import csv
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dps4s.session import Session
from dps4s.verification.sql._deletion import Rows
from dps4s.verification.sql._rows import NOT_UTF8, arrow_tables
from dps4s.verification.sql._schemas import Schema, Table, policy_of

Connect: TypeAlias = Callable[[dict[str, Any], dict[str, Any]], Session]

_FORM = {"encoding": "utf-8", "separator": ",", "decimal_mark": ".", "date_order": "ymd"}
_TYPE_NAMES = {"int64": "integer", "double": "float", "string": "text", "date32[day]": "date"}


@contextmanager
def opened(schema: Schema, rows: Rows, connect: Connect) -> Iterator[Session]:
    """A session on some rows, each table of which is held as the schema says."""
    policy, frames = policy_of(schema), arrow_tables(schema, rows)
    with TemporaryDirectory(prefix="dps4s-audit-") as name:
        folder, in_database = Path(name), {}
        for table in schema.values():
            if table.storage == "database":
                in_database[table.name] = frames.pop(table.name)
            elif table.storage != "frame":
                write = _write_csv if table.storage == "csv" else _write_parquet
                write(frames.pop(table.name), folder / table.name, policy["tables"][table.name])
        if in_database:
            policy["source"] = {"path": str(folder / "data.duckdb")}
            _write_database(schema, in_database, folder / "data.duckdb")
        with connect(policy, frames) as session:
            yield session


def _write_csv(rows: pa.Table, stem: Path, entry: dict[str, Any]) -> None:
    """The policy's entry gets the file, its form and its types."""
    path = stem.with_suffix(".csv")
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows.column_names)
        writer.writeheader()
        writer.writerows(rows.to_pylist())
    columns = {
        field.name: {**entry["columns"].get(field.name, {}), "type": _type_name(field.type)}
        for field in rows.schema
    }
    entry |= {"file": str(path), "form": _FORM, "columns": columns}


def _type_name(type: pa.DataType) -> str:
    return _TYPE_NAMES.get(str(type)) or f"decimal({type.precision},{type.scale})"


def _write_parquet(rows: pa.Table, stem: Path, entry: dict[str, Any]) -> None:
    """With the bad cells that real writers leave: Latin-1, and a moment in the wrong unit.

    The further column `seen` holds `big` as milliseconds.
    """
    path, place = stem.with_suffix(".parquet"), rows.column_names.index("Tag Name")
    tags = rows.column(place).combine_chunks().view(pa.binary())
    spoilt = pc.replace_substring(tags, NOT_UTF8.encode(), NOT_UTF8.encode("latin-1"))
    rows = rows.set_column(place, "Tag Name", spoilt.view(pa.string()))
    pq.write_table(rows.append_column("seen", rows["big"].cast(pa.timestamp("ms"))), path)
    entry["file"] = str(path)


def _write_database(schema: Schema, tables: Mapping[str, pa.Table], path: Path) -> None:
    with duckdb.connect(config={"threads": 1}) as database:
        # Small blocks make a file of tiny tables much quicker to write.
        location = str(path).replace("'", "''")
        database.execute(f"ATTACH '{location}' AS stored (BLOCK_SIZE 16384); USE stored")
        for name, rows in tables.items():
            database.register("given", rows)
            # A definition that DuckDB will not have leaves a missing table, which is refused.
            with suppress(duckdb.BinderException, duckdb.ConversionException):
                database.execute(_definition(schema[name]))


def _definition(table: Table) -> str:
    name, raw = f'"{table.name}"', f'"raw {table.name}"'
    if not table.definition:
        return f"CREATE TABLE {name} AS FROM given"
    return f"CREATE TABLE {raw} AS FROM given; {table.definition.format(name=name, raw=raw)}"
