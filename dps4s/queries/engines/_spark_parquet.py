"""Reading Parquet on Spark so that no cell can fail the scan.

Spark's reader raises on milliseconds that overflow as microseconds, and on a wide decimal with more
digits than its type. It takes no nanoseconds. So those columns are read as the integers or the
bytes that are stored, and converted here. The files' schemas alone decide which they are.
"""

import functools
import io
import json
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple, TypeAlias

from dps4s.queries.engines._spark_files import as_pattern, local_path
from dps4s.queries.engines._spark_session import is_remote
from dps4s.queries.files._mending import FARTHEST_SECOND
from dps4s.queries.sql._guard_forms import when
from dps4s.queries.sql._guard_spark import GUARD

_Storage: TypeAlias = Literal["milliseconds", "nanoseconds", "short bytes", "bytes"]
_NANOSECONDS_AS_INTEGERS = "spark.sql.legacy.parquet.nanosAsLong"
_FOOTER_THREADS = 16
# Spark reads a decimal of up to 18 digits without a check.
_MAY_FAIL = re.compile(r'"(timestamp(_ntz)?"|decimal\((19|[23]\d),)')


class _Leaf(NamedTuple):
    path: str
    storage: _Storage | None
    """None if Spark can read any cell."""


_Schema: TypeAlias = tuple[_Leaf, ...]


class _Reading(NamedTuple):
    """The type to ask the reader for, and what makes SQL for the column's value from that."""

    type: Any
    value: Callable[[str], str] = str


class ParquetReader:
    def __init__(self, session: Any) -> None:
        self._session = session

    def read(self, files: Sequence[str]) -> Any:
        """Files with the columns of them all, and those of their `name=value` folders."""
        schemas = self._schemas(files)
        reader = self._reader(files, schemas or []).option("mergeSchema", len(files) > 1)
        frame = reader.parquet(*map(as_pattern, files))
        return self._mended(frame, files, schemas) if schemas else frame

    def mended(self, frame: Any, files: Sequence[str]) -> Any:
        """A DataFrame that is every row of these files, read again if a cell could fail it."""
        described = frame.schema.json()
        if not _MAY_FAIL.search(described) or "field.id" in described:
            return frame
        schemas = self._schemas(files)
        if not schemas:
            return frame
        stored = {leaf.path.partition(".")[0] for schema in set(schemas) for leaf in schema}
        for name in {name.lower() for name in frame.columns if "." not in name} - stored:
            # The catalogue may hold a partition's value that its folder does not show.
            if not all(f"/{name}=" in file.lower() for file in files):
                return frame
        return self._mended(frame, files, schemas)

    def _mended(self, frame: Any, files: Sequence[str], schemas: Sequence[_Schema]) -> Any:
        from pyspark.sql.types import StructField, StructType

        if not any(leaf.storage for schema in set(schemas) for leaf in schema):
            return frame
        alike: dict[_Schema, list[str]] = {}
        for file, schema in zip(files, schemas, strict=True):
            alike.setdefault(schema, []).append(file)
        parts = []
        for schema, members in alike.items():
            asked, values = [], []
            for field in frame.schema:
                reading, name = self._column(field, schema), GUARD.quote(field.name)
                asked.append(StructField(field.name, reading.type, metadata=field.metadata))
                values.append(f"{reading.value(name)} AS {name}")
            reader = self._reader(files, [schema]).schema(StructType(asked))
            parts.append(reader.parquet(*map(as_pattern, members)).selectExpr(*values))
        return functools.reduce(lambda one, other: one.union(other), parts)

    def _reader(self, files: Sequence[str], schemas: Sequence[_Schema]) -> Any:
        has_nanoseconds = any(leaf.storage == "nanoseconds" for s in set(schemas) for leaf in s)
        if has_nanoseconds and not self._wants_integers:
            self._session.conf.set(_NANOSECONDS_AS_INTEGERS, "true")
        folders = files[0].split("/")[:-1]
        if not all("=" in file.split("/")[-2] for file in files):
            return self._session.read
        while "=" in folders[-1]:
            folders.pop()
        return self._session.read.option("basePath", "/".join(folders))

    @functools.cached_property
    def _wants_integers(self) -> bool:
        """Whether the session itself reads nanoseconds as integers."""
        return bool(self._session.conf.get(_NANOSECONDS_AS_INTEGERS).lower() == "true")

    def _column(self, field: Any, schema: _Schema) -> _Reading:
        name = field.name.lower()
        leaves = [leaf for leaf in schema if leaf.path == name]
        leaves = leaves or [leaf for leaf in schema if leaf.path.startswith(f"{name}.")]
        if len(leaves) != _n_leaves(field.dataType) or not any(leaf.storage for leaf in leaves):
            return _Reading(field.dataType)
        return self._reading(field.dataType, iter(leaves))

    def _reading(self, type: Any, leaves: Iterator[_Leaf]) -> _Reading:
        from pyspark.sql import types

        if isinstance(type, types.ArrayType):
            item = self._reading(type.elementType, leaves)
            return _Reading(
                types.ArrayType(item.type), lambda x: f"transform({x}, x -> {item.value('x')})"
            )
        if isinstance(type, types.MapType):
            # A key may not be NULL, so it stays as it is stored.
            key, item = self._reading(type.keyType, leaves), self._reading(type.valueType, leaves)
            return _Reading(
                types.MapType(key.type, item.type),
                lambda x: f"transform_values({x}, (k, x) -> {item.value('x')})",
            )
        if isinstance(type, types.StructType):
            fields = {field.name: self._reading(field.dataType, leaves) for field in type}
            asked = [types.StructField(name, field.type) for name, field in fields.items()]
            return _Reading(types.StructType(asked), functools.partial(_struct, fields))
        storage, kind = next(leaves).storage, type.typeName()
        if storage == "short bytes" and kind == "decimal":
            wide = types.DecimalType(38, type.scale)
            return _Reading(wide, lambda x: f"TRY_CAST({x} AS {type.simpleString()})")
        if storage == "bytes" and kind == "decimal":
            return _Reading(types.BinaryType(), functools.partial(_decimal, type))
        if storage == "milliseconds" and kind.startswith("timestamp"):
            return _Reading(types.LongType(), functools.partial(_from_milliseconds, kind))
        if storage == "nanoseconds" and not (kind == "long" and self._wants_integers):
            return _Reading(types.LongType(), "timestamp_micros({} div 1000)".format)
        return _Reading(type)

    def _schemas(self, files: Sequence[str]) -> list[_Schema] | None:
        """None if the files' footers are out of reach."""
        paths = [path for path in map(local_path, files) if path and path.is_file()]
        if len(paths) == len(files):
            return [_schema(functools.partial(path.open, "rb")) for path in paths]
        if is_remote(self._session):
            return None
        with ThreadPoolExecutor(_FOOTER_THREADS) as threads:
            tails = threads.map(functools.partial(_footer, self._session), files)
            return [_schema(functools.partial(io.BytesIO, tail)) for tail in tails]


def _footer(session: Any, file: str) -> bytes:
    """The end of a file, through Spark's own connectors and credentials."""
    path = session._jvm.org.apache.hadoop.fs.Path(file)
    system = path.getFileSystem(session._jsparkSession.sessionState().newHadoopConf())
    size, stream = system.getFileStatus(path).getLen(), system.open(path)
    try:
        stream.seek(max(size - 8, 0))
        length = int.from_bytes(stream.readNBytes(4), "little") + 8
        stream.seek(max(size - length, 0))
        return bytes(stream.readNBytes(min(length, size)))
    finally:
        stream.close()


def _schema(opened: Callable[[], Any]) -> _Schema:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with opened() as stream:
            columns = pq.read_metadata(stream).schema
    except (OSError, pa.ArrowException):
        return ()  # Spark has the last word on whether it is Parquet.
    return tuple(_Leaf(column.path.lower(), _storage(column)) for column in columns)


def _storage(column: Any) -> _Storage | None:
    logical = column.logical_type
    if logical.type == "TIMESTAMP":
        units: dict[str, _Storage] = {"milliseconds": "milliseconds", "nanoseconds": "nanoseconds"}
        return units.get(json.loads(logical.to_json())["timeUnit"])
    if logical.type == "DECIMAL" and column.precision > 18:
        # Any 15 bytes fit 38 digits.
        return "short bytes" if 0 < column.length < 16 else "bytes"
    return None


def _n_leaves(type: Any) -> int:
    match type.typeName():
        case "array":
            return _n_leaves(type.elementType)
        case "map":
            return _n_leaves(type.keyType) + _n_leaves(type.valueType)
        case "struct":
            return sum(_n_leaves(field.dataType) for field in type)
    return 1


def _struct(fields: dict[str, _Reading], stored: str) -> str:
    values = (
        f"{field.value(f'{stored}.{GUARD.quote(name)}')} AS {GUARD.quote(name)}"
        for name, field in fields.items()
    )
    return when(f"{stored} IS NOT NULL", f"struct({', '.join(values)})")


def _from_milliseconds(type: str, stored: str) -> str:
    limit = FARTHEST_SECOND * 1000 - 1
    fitting = when(f"{stored} BETWEEN -{limit} AND {limit}", stored)
    return f"CAST(timestamp_millis({fitting}) AS {type})"


def _decimal(type: Any, stored: str) -> str:
    """From an integer of any length, most significant byte first, in two's complement."""
    negative = f"substring({stored}, 1, 1) >= X'80'"
    fill = f"IF({negative}, X'FF', X'00')"
    padded = f"lpad(substring({stored}, -16), 16, {fill})"
    high, low = (f"hex(substring({padded}, {start}, 8))" for start in (1, 9))
    # Both words of a negative number are taken below zero, so that neither overflows by itself.
    borrow = f"IF({negative}, 1, 0)"
    word = f"CAST({2**64} AS DECIMAL(20, 0))"
    whole = (
        f"try_add(try_multiply(CAST(conv({high}, 16, -10) AS DECIMAL(19, 0)) + {borrow}, {word}), "
        f"CAST(conv({low}, 16, 10) AS DECIMAL(20, 0)) - {borrow} * {word})"
    )
    value = f"TRY_CAST(concat(CAST({whole} AS STRING), 'E-{type.scale}') AS {type.simpleString()})"
    fits = f"length({stored}) <= 16 OR {stored} = lpad({padded}, length({stored}), {fill})"
    return when(fits, value)
