"""Tables that are passed in from pandas, Polars or Arrow."""

from collections.abc import Iterator, Sequence
from typing import Any

from dps4s._errors import InputError
from dps4s.queries._types import ColumnType
from dps4s.queries.files._arrow import Array
from dps4s.queries.files._guessing import infer_type
from dps4s.queries.files._mending import decodable, on_calendar, within_precision
from dps4s.queries.files._stored import as_text, joined
from dps4s.queries.policy._records import FileForm, TablePolicy

_POLARS_AS_TEXT = {"Int128": "hugeint", "UInt128": "hugeint", "Object": "object"}


class FrameTable:
    """A frame as it was when it was passed in.

    A pandas column of Python objects has no type but that of its cells, so it counts as untyped.
    """

    def __init__(self, frame: Any, table: TablePolicy) -> None:
        import pyarrow as pa

        self._table = table
        self.stored_types: dict[str, str] = {}
        if hasattr(frame, "iloc") and hasattr(frame, "columns"):
            named_index = [name for name in frame.index.names if name not in (None, *frame.columns)]
            frame = frame.reset_index(named_index) if named_index else frame.copy(deep=False)
            columns = [(str(name), *_from_pandas(series)) for name, series in frame.items()]
        else:
            if hasattr(frame, "collect_schema") and hasattr(frame, "lazy"):
                frame = frame.lazy().collect()
                dtypes = ((name, str(dtype)) for name, dtype in frame.schema.items())
                self.stored_types = {
                    n: _POLARS_AS_TEXT[t] for n, t in dtypes if t in _POLARS_AS_TEXT
                }
                frame = _from_polars(frame)
            if not hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "dtype"):
                raise InputError(
                    f"the table {table.name} must be a pandas, Polars or Arrow table, "
                    f"not a {type(frame).__name__}"
                )
            arrow = pa.table(frame)
            columns = [(name, arrow.column(i), True) for i, name in enumerate(arrow.column_names)]
        self._arrays = {name: _plain(array) for name, array, _ in columns}
        if len(self._arrays) < len(columns):
            raise InputError(f"the table {table.name} has two columns of one name: rename one")
        for name, array, typed in columns:
            values = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
            self.stored_types.setdefault(name, str(values).lower() if typed else "object")
        self.types = {
            name: _column_type(self._arrays[name].type) if typed else None
            for name, _, typed in columns
        }

    def version(self) -> object:
        return None

    def form(self, column: str, wanted: ColumnType) -> FileForm:
        if self.types[column] == ColumnType("other"):
            raise InputError(
                f"the type of {self._table.name}.{column} cannot be read: convert it in the frame"
            )
        return self._table.form

    def infer(self, columns: Sequence[str], *, share: float = 1.0) -> list[ColumnType]:
        whole = joined(self.batches(columns), len(columns))
        return [infer_type(cells, ".", share=share) for cells in whole]

    def batches(self, columns: Sequence[str]) -> Iterator[list[Array]]:
        yield [self._arrays[column] for column in columns]


def _from_polars(frame: Any) -> Any:
    """An Arrow table. Arrow has no 128-bit integers, and sees a Python object as its address."""
    import pyarrow as pa

    columns = {}
    for series in frame.get_columns():
        if str(series.dtype) in _POLARS_AS_TEXT:
            columns[series.name] = as_text(series.to_list())
        else:
            nested = series.dtype.is_nested()
            columns[series.name] = _unreadable(len(series)) if nested else series.to_arrow()
    return pa.table(columns)


def _unreadable(length: int) -> Array:
    import pyarrow as pa

    return pa.nulls(length, pa.time32("s"))


def _from_pandas(series: Any) -> tuple[Array, bool]:
    """A column, and whether its type is known without looking at its cells."""
    import pyarrow as pa

    dtype = getattr(series.dtype, "categories", series).dtype
    if str(dtype) != "object" and getattr(dtype, "storage", None) != "python":
        try:
            pa.array(series.iloc[:0], from_pandas=True)
        except (pa.ArrowException, TypeError):
            return _unreadable(len(series)), True
        return pa.array(series, from_pandas=True), True
    cells = series.astype(object).to_numpy(copy=True)
    cells[series.isna().to_numpy()] = None
    return as_text(cells), str(dtype) != "object"


def _plain(array: Array) -> Array:
    """The column in a type that DuckDB takes whatever its values are."""
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        if isinstance(array.type.value_type, pa.BaseExtensionType):
            return _unreadable(len(array))
        array = array.cast(array.type.value_type)
    if getattr(array.type, "extension_name", None) == "arrow.uuid":
        return as_text(array.to_pylist())
    if pa.types.is_timestamp(array.type):
        array = on_calendar(array, array.type.unit)
        return array.cast(pa.timestamp("us", array.type.tz), safe=False).cast(pa.timestamp("us"))
    if pa.types.is_date64(array.type):
        return on_calendar(array, "ms").cast(pa.date32(), safe=False)
    if pa.types.is_float16(array.type):
        return array.cast(pa.float32())
    if pa.types.is_null(array.type) or pa.types.is_string_view(array.type):
        array = array.cast(pa.large_string())
    kind = _column_type(array.type).kind
    if kind == "other":
        return _unreadable(len(array))
    if pa.types.is_decimal(array.type):
        return within_precision(array)
    return decodable(array) if kind == "text" else array


def _column_type(arrow_type: Any) -> ColumnType:
    from pyarrow import types

    if types.is_uint64(arrow_type):
        return ColumnType("decimal", 20, 0)
    if types.is_decimal128(arrow_type) and 0 <= arrow_type.scale <= arrow_type.precision:
        return ColumnType("decimal", arrow_type.precision, arrow_type.scale)
    tests = {
        types.is_integer: ColumnType("integer"),
        types.is_floating: ColumnType("float"),
        types.is_string: ColumnType("text"),
        types.is_large_string: ColumnType("text"),
        types.is_boolean: ColumnType("boolean"),
        types.is_date: ColumnType("date"),
        types.is_timestamp: ColumnType("timestamp"),
    }
    return next((kind for test, kind in tests.items() if test(arrow_type)), ColumnType("other"))
