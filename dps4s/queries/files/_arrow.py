"""Arrow's string kernels on NumPy's buffers.

Arrow's own conversions import pandas, which takes longer than reading a million edges.
"""

from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
Strings: TypeAlias = Any

_LEAST_OF_LENGTH = np.array([0, 0, 10, 100, 1000, 10**4, 10**5, 10**6], dtype=np.int32)


def compute(function: str, *arrays: Array, **options: Any) -> Array:
    """Call a function of `pyarrow.compute`."""
    import pyarrow.compute

    return getattr(pyarrow.compute, function)(*arrays, **options)


def strings_at(data: NDArray[np.uint8], bounds: NDArray[np.intp]) -> Strings:
    """The pieces of UTF-8 `data` between consecutive `bounds`."""
    import pyarrow as pa

    buffers = [None, pa.py_buffer(bounds.astype(np.int64, copy=False)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(bounds) - 1, buffers)


def from_numpy(values: NDArray[Any], valid: NDArray[np.bool_] | None = None) -> Array:
    """Numbers or booleans, which are null where they are not `valid`."""
    import pyarrow as pa

    mask = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    data = np.packbits(values, bitorder="little") if values.dtype == np.bool_ else values
    buffers = [mask, pa.py_buffer(np.ascontiguousarray(data))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def to_numpy(array: Array, null: float = 0) -> NDArray[Any]:
    """Numbers or booleans, with `null` in place of a null."""
    dtype = np.dtype({"double": "float64"}.get(str(array.type), str(array.type)))
    if not len(array):
        return np.empty(0, dtype)
    mask, data = array.buffers()
    window = slice(array.offset, array.offset + len(array))
    values = _bits(data) if dtype == np.bool_ else np.frombuffer(data, dtype, window.stop)
    if not array.null_count:
        return values[window]
    return np.where(_bits(mask)[window], values[window], dtype.type(null))


def matches(cells: Strings, pattern: str) -> NDArray[np.bool_]:
    """Where a regular expression matches the whole cell."""
    return to_numpy(compute("match_substring_regex", cells, pattern=f"^(?:{pattern})$"))


def is_one_of(cells: Strings, texts: Collection[str]) -> NDArray[np.bool_]:
    """Where a cell is one of these texts."""
    encoded = [text.encode() for text in texts]
    listed = strings_at(
        np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)])
    )
    return to_numpy(compute("is_in", cells, value_set=listed))


def with_nulls(cells: Strings, where: NDArray[np.bool_]) -> Strings:
    """The cells, with nulls in place of some."""
    return cells.take(from_numpy(np.arange(len(cells)), valid=~where)) if where.any() else cells


def ranked_names(parts: Sequence[Strings]) -> tuple[NDArray[np.int32], int]:
    """The rank of each name, with -1 for a null, and the number of distinct names.

    Names are ordered by length and then by their bytes, which puts whole numbers in their usual
    order. No other name can change the order of two names.
    """
    import pyarrow as pa

    if (numbers := _small_numbers(parts)) is not None:
        present = np.zeros(numbers.max(initial=0) + 1, dtype=np.bool_)
        present[numbers] = True
        return (np.cumsum(present, dtype=np.int32) - 1)[numbers], int(present.sum())
    names = pa.chunked_array(parts, pa.large_string()).dictionary_encode()
    if not names.num_chunks:
        return np.empty(0, dtype=np.int32), 0
    distinct = names.chunks[-1].dictionary
    order = to_numpy(compute("sort_indices", distinct))
    lengths = to_numpy(compute("binary_length", distinct))
    ranks = np.full(len(distinct) + 1, -1, dtype=np.int32)
    ranks[order[np.argsort(lengths[order], kind="stable")]] = np.arange(len(distinct))
    return np.concatenate([ranks[to_numpy(c.indices, -1)] for c in names.chunks]), len(distinct)


def _small_numbers(parts: Sequence[Strings]) -> NDArray[np.int32] | None:
    """The names as numbers, if all are the usual spellings of small ones. Hashing is slower."""
    numbers = [np.empty(0, dtype=np.int32)]
    for part in parts:
        lengths = to_numpy(compute("binary_length", part))
        if lengths.max(initial=0) > 7 or not to_numpy(compute("ascii_is_decimal", part)).all():
            return None
        numbers.append(to_numpy(part.cast("int32")))
        if (numbers[-1] < _LEAST_OF_LENGTH[lengths]).any():
            return None
    return np.concatenate(numbers)


def _bits(buffer: Any) -> NDArray[np.bool_]:
    return np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little").view(np.bool_)
