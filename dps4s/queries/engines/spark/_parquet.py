"""Reading Parquet on Spark so that no cell can fail the scan.

Spark's reader raises on milliseconds that overflow as microseconds, and on a wide decimal with more
digits than its type. It takes no nanoseconds. So those columns are read as the integers or the
bytes that are stored, and converted here. That is slower, and is left out where a footer shows that
every cell fits. The types and the values are the same either way.
"""

import functools
import io
import json
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple, TypeAlias

from dps4s.queries.dialects._forms import when
from dps4s.queries.dialects._spark import GUARD
from dps4s.queries.engines.spark._files import as_pattern, local_path
from dps4s.queries.engines.spark._session import is_remote
from dps4s.queries.files._footers import is_within
from dps4s.queries.files._mending import FARTHEST_SECOND

_Storage: TypeAlias = Literal["milliseconds", "nanoseconds", "wide decimal"]
_NANOSECONDS_AS_INTEGERS = "spark.sql.legacy.parquet.nanosAsLong"
_FOOTER_THREADS = 16
_MOST_MILLISECONDS = FARTHEST_SECOND * 1000 - 1
# Spark reads a decimal of up to 18 digits without a check.
_MAY_FAIL = re.compile(r'"(timestamp(_ntz)?"|decimal\((19|[23]\d),)')


class _Leaf(NamedTuple):
    path: str
    storage: _Storage | None
    """None if Spark can read any cell."""
    fits: bool = True
    precision: int = 0
    scale: int = 0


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
        (_, storage, fits, precision, scale), kind = next(leaves), type.typeName()
        if storage == "wide decimal" and kind == "decimal":
            stored = types.DecimalType(precision, scale)
            value = str if fits else functools.partial(_decimal, stored)
            return _Reading(
                stored if fits else types.BinaryType(),
                lambda x: f"TRY_CAST({value(x)} AS {type.simpleString()})",
            )
        if storage == "milliseconds" and kind.startswith("timestamp") and not fits:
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
            footer = pq.read_metadata(stream)
    except (OSError, pa.ArrowException):
        return ()  # Spark has the last word on whether it is Parquet.
    return tuple(_leaf(footer, place) for place in range(footer.num_columns))


def _leaf(footer: Any, place: int) -> _Leaf:
    column = footer.schema.column(place)
    path, logical = column.path.lower(), column.logical_type
    if logical.type == "DECIMAL" and 18 < column.precision <= 38:
        fits = _is_within(footer, place, 10**column.precision - 1)
        return _Leaf(path, "wide decimal", fits, column.precision, column.scale)
    unit = json.loads(logical.to_json())["timeUnit"] if logical.type == "TIMESTAMP" else None
    if unit == "milliseconds":
        return _Leaf(path, "milliseconds", _is_within(footer, place, _MOST_MILLISECONDS))
    return _Leaf(path, "nanoseconds" if unit == "nanoseconds" else None)


def _is_within(footer: Any, place: int, most: int) -> bool:
    return bool(is_within(footer, place, -most, most))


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
    fitting = when(f"{stored} BETWEEN -{_MOST_MILLISECONDS} AND {_MOST_MILLISECONDS}", stored)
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
    # Most values have only a low word, which is far quicker to convert.
    is_small = f"{stored} < X'000000000000000080' OR {stored} >= X'FFFFFFFFFFFFFFFF80'"
    small = f"CAST(CAST(conv(hex(substring({stored}, 9)), 16, -10) AS BIGINT) AS DECIMAL(19, 0))"
    small = f"TRY_CAST(try_multiply({small}, 1E-{type.scale}BD) AS {type.simpleString()})"
    return (
        f"(CASE WHEN length({stored}) = 16 AND ({is_small}) THEN {small} "
        f"WHEN {fits} THEN {value} END)"
    )
