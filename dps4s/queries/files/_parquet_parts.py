"""The files of a Parquet table, in groups that DuckDB can scan without casting a cell."""

import glob
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import unquote_to_bytes

from dps4s.queries._decoding import decode_cell
from dps4s.queries._names import NameMap
from dps4s.queries.files._spellings import literal

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_PLAIN_PARTITION = re.compile(r"[^=?\\\n]+=[^=?\\\n]*")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Leaf(NamedTuple):
    """A column of values as a file's footer describes it. A nested column has several."""

    number: int
    physical: str
    annotation: str
    precision: int | None


class ParquetColumn(NamedTuple):
    """A column of a scan. One that comes from the names of folders has no leaves."""

    sql: str
    stored: str
    leaves: tuple[Leaf, ...] = ()


class FileNames:
    """Names by which DuckDB can open files. One whose own is not UTF-8 is given a link."""

    def __init__(self) -> None:
        self._folder: str | None = None

    def of(self, path: Path) -> str:
        name = os.fspath(path)
        if _is_utf8(os.fsencode(name)):
            return name
        self._folder = self._folder or tempfile.mkdtemp(prefix="dps4s-")
        link = os.path.join(self._folder, hashlib.sha256(os.fsencode(name)).hexdigest())
        if not os.path.lexists(link):
            os.symlink(path.absolute(), link)
        return link

    def close(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


@dataclass(frozen=True)
class Group:
    """Files with one schema, by the names that DuckDB knows them by."""

    files: list[str]
    columns: NameMap[ParquetColumn]
    partitioned: bool
    width: int

    def scan(self, files: Sequence[str], *options: str) -> str:
        """Its columns go by their places, so that none hides `filename` or `file_row_number`."""
        places = ", ".join(f"c{place}" for place in range(self.width))
        return f"{_scan(files, self.partitioned, *options)} AS stored({places})"


class _Partition(NamedTuple):
    keys: tuple[str, ...] = ()
    constants: tuple[str, ...] | None = None
    """SQL for the values, if DuckDB would fail on them or misread them."""


def grouped(
    db: "DuckDBPyConnection", files: Sequence[Path], names: FileNames, *, partitioned: bool
) -> list[Group]:
    known = [names.of(file) for file in files]
    members: dict[tuple[tuple[Any, ...], _Partition], list[str]] = {}
    for file, name, schema in zip(files, known, _schemas(db, known), strict=True):
        partition = _partition(file) if partitioned else _Partition()
        members.setdefault((schema, partition), []).append(name)
    return [_group(db, alike, *shape) for shape, alike in members.items()]


def common_types(db: "DuckDBPyConnection", groups: Sequence[Group]) -> dict[str, str]:
    """For each column, the DuckDB type that is nearest to those of all the groups."""
    types: dict[str, str] = {}
    if len(groups) > 1:
        firsts = [group.files[0] for group in groups]
        types = _described(db, _scan(firsts, False, "union_by_name = true"))
    for group in groups:
        known = NameMap(types)
        for name, column in group.columns.items():
            if name not in known or not column.leaves:
                types[known.spelling(name) if name in known else name] = column.stored
    return types


def _group(
    db: "DuckDBPyConnection", files: list[str], schema: tuple[Any, ...], partition: _Partition
) -> Group:
    by_duckdb = bool(partition.keys) and partition.constants is None
    described = _described(db, _scan(files[:1], by_duckdb))
    leaves, keys = _leaves(schema), NameMap(dict.fromkeys(partition.keys))
    columns = {}
    for place, (name, stored) in enumerate(described.items()):
        own = next(leaves, ())
        # A folder's value takes the place of a column of the same name.
        if by_duckdb or name not in keys:
            columns[name] = ParquetColumn(f"stored.c{place}", stored, () if name in keys else own)
    for key, value in zip(partition.keys, partition.constants or (), strict=False):
        columns[key] = ParquetColumn(value, "VARCHAR")
    return Group(files, NameMap(columns), by_duckdb, len(described))


def _scan(files: Sequence[str], partitioned: bool, *options: str) -> str:
    # The type of a partition column would otherwise be guessed from its values.
    hive = "true, hive_types_autocast = false" if partitioned else "false"
    return f"read_parquet({', '.join([_listed(files), f'hive_partitioning = {hive}', *options])})"


def _listed(files: Sequence[str]) -> str:
    return f"[{', '.join(literal(glob.escape(file)) for file in files)}]"


def _described(db: "DuckDBPyConnection", scan: str) -> dict[str, str]:
    return {name: stored for name, stored, *_ in db.execute(f"DESCRIBE FROM {scan}").fetchall()}


def _schemas(db: "DuckDBPyConnection", files: Sequence[str]) -> list[tuple[Any, ...]]:
    """The nodes of each file's schema, depth first and without the root."""
    schemas: list[list[Any]] = []
    for place, *node in db.execute(
        "SELECT column_id, num_children, type, concat(converted_type, ' ', logical_type), "
        "precision, name, scale, repetition_type, duckdb_type "
        f"FROM parquet_schema({_listed(files)})"
    ).fetchall():
        if place:
            schemas[-1].append(tuple(node))
        else:
            schemas.append([])
    return [tuple(schema) for schema in schemas]


def _leaves(schema: tuple[Any, ...]) -> Iterator[tuple[Leaf, ...]]:
    """The leaves of each column in turn."""
    leaves: list[Leaf] = []
    first, awaited = 0, 1
    for n_children, physical, annotation, precision, *_ in schema:
        awaited += (n_children or 0) - 1
        if not n_children:
            leaves.append(Leaf(len(leaves), physical, annotation, precision))
        if not awaited:
            yield tuple(leaves[first:])
            first, awaited = len(leaves), 1


def _partition(file: Path) -> _Partition:
    values: dict[str, str] = {}
    plain, innermost = _is_utf8(os.fsencode(file)), True
    for folder in reversed(file.parent.parts):
        key, equals, value = folder.partition("=")
        innermost &= bool(equals)
        if _PLAIN_PARTITION.fullmatch(folder) or (innermost and key):
            cell = unquote_to_bytes(os.fsencode(value))
            plain &= bool(_PLAIN_PARTITION.fullmatch(folder)) and _is_utf8(cell)
            text = f"decode(from_hex('{decode_cell(cell).encode().hex()}'))"
            values[decode_cell(os.fsencode(key))] = (
                "CAST(NULL AS VARCHAR)" if value == _NULL_PARTITION else text
            )
    keys = tuple(sorted(values))
    return _Partition(keys, None if plain else tuple(values[key] for key in keys))


def _is_utf8(data: bytes) -> bool:
    return decode_cell(data).encode() == data
