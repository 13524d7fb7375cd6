"""The canonical form of a program's rows: users numbered in order, equal rows merged, sorted."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dps4s._data.exact import ExactSums, Ids, chunks
from dps4s._data.sample import Floats, Ints

_KEY_BITS = 63


def compact_ids(ids: Ids) -> tuple[Ids, Ids]:
    """Number the ids from 0 in their own order, leaving -1. Also gives each number's old id.

    >>> compact_ids(np.array([[2**62, -1], [7, 2**62]]))[0].tolist()
    [[1, -1], [0, 1]]
    """
    size = int(ids.max(initial=-1)) + 1
    if size > 8 * ids.size + 1024:
        used, numbers = np.unique(ids, return_inverse=True)
        padded = int(used[0] < 0)
        return numbers.reshape(ids.shape) - padded, used[padded:]
    present = np.zeros(size + 1, dtype=np.bool_)
    for chunk in chunks(len(ids)):
        present[ids[chunk]] = True
    used = np.flatnonzero(present[:size])
    if len(used) == size:
        return ids, used
    table = np.full(size + 1, -1, dtype=ids.dtype)
    table[used] = np.arange(len(used))
    return look_up(table, ids), used


def id_type(size: int) -> np.dtype[np.signedinteger]:
    """The narrowest type that holds ids up to `size`."""
    return np.dtype(np.int32 if size < 2**31 else np.int64)


def look_up(table: Ids, ids: Ids) -> Ids:
    """`table[ids]`, with no full-size copy of `ids`. The id -1 finds the last entry."""
    found = np.empty(ids.shape, dtype=table.dtype)
    for chunk in chunks(len(ids)):
        found[chunk] = table.take(ids[chunk])
    return found


def without_repeats(owners: Ids) -> Ids:
    """The owners, with -1 wherever a user appears again in a row. The argument is not changed."""
    result = owners
    for chunk in chunks(len(owners)):
        for later in range(1, owners.shape[1]):
            column = owners[chunk, later]
            repeated = column == owners[chunk, 0]
            for earlier in range(1, later):
                repeated |= column == owners[chunk, earlier]
            if repeated.any() and (repeated := repeated & (column >= 0)).any():
                result = owners.copy() if result is owners else result
                result[chunk, later][repeated] = -1
    return result


def merge_rows(owners: Ids, groups: Ids | None, steps: Floats | None) -> tuple[Ints, Ints, Floats]:
    """The `owners`, `groups` and `weights` (in steps) of a `Reduction` of these units.

    `owners` are any ids, in any order within a row but not repeated there. `steps` are positive
    whole numbers, or None for counts. Users keep the order of their ids, and a row that ends
    early sorts before one that goes on.

    >>> owners, _, weights = merge_rows(np.array([[9, 4], [-1, 4], [4, 9]]), None, None)
    >>> owners.tolist(), weights.tolist()
    ([[0, -1], [0, 1]], [1.0, 2.0])
    """
    owners, users = compact_ids(owners)
    n, width = owners.shape
    bits = len(users).bit_length()
    group_bits = 0 if groups is None else int(groups.max(initial=0)).bit_length()
    if group_bits + width * bits > _KEY_BITS:
        return _merge_wide_rows(owners, groups, steps)

    keys = np.zeros(n, dtype=np.int64) if groups is None else groups.astype(np.int64)
    for chunk in chunks(n):
        part = keys[chunk]
        for column in rising_columns(owners[chunk]):
            part <<= bits
            part += column + 1
    del owners
    if steps is None:
        keys.sort()
    else:
        order = np.argsort(keys)
        keys, steps = keys[order], steps[order]
    firsts, weights = _runs(keys, steps)
    keys = keys[firsts]
    merged = np.empty((len(keys), width), dtype=np.int64)
    for chunk in chunks(len(keys)):
        part = keys[chunk]
        for place in reversed(range(width)):
            merged[chunk, place] = (part & ((1 << bits) - 1)) - 1
            part >>= bits
    return merged, keys if group_bits else np.zeros(len(keys), dtype=np.int64), weights


def rising_columns(owners: Ids) -> list[Ids]:
    """The columns of `owners` once each row is in rising order, with its -1s last."""
    # Read without its sign, -1 is the largest id.
    unsigned = owners.view(owners.dtype.str.replace("i", "u"))
    if owners.shape[1] > 6:
        return list(np.sort(unsigned, axis=1).view(owners.dtype).T)
    return [column.view(owners.dtype) for column in sorted_across(unsigned.T)]


def sorted_across(few_columns: Iterable[Ids]) -> tuple[Ids, ...]:
    """The columns once each row is sorted. On short rows this is faster than `np.sort`."""
    columns = list(few_columns)
    for last in range(1, len(columns)):
        for place in range(last, 0, -1):
            left, right = columns[place - 1 : place + 1]
            columns[place - 1 : place + 1] = np.minimum(left, right), np.maximum(left, right)
    return tuple(columns)


def row_keys(columns: list[Ids], groups: Ids) -> Ints:
    """Integers that compare as the rows do. A key that is full is replaced by its rank."""
    keys = groups.astype(np.int64)
    for column in columns:
        bits = (int(column.max(initial=0)) + 1).bit_length()
        if int(keys.max(initial=0)).bit_length() + bits > _KEY_BITS:
            keys = np.unique(keys, return_inverse=True)[1]
        keys <<= bits
        keys += column + 1
    return keys


def _merge_wide_rows(
    owners: Ids, groups: Ids | None, steps: Floats | None
) -> tuple[Ints, Ints, Floats]:
    columns = rising_columns(owners)
    groups = np.zeros(len(owners), dtype=np.int8) if groups is None else groups
    keys = row_keys(columns, groups)
    order = np.argsort(keys)
    firsts, weights = _runs(keys[order], None if steps is None else steps[order])
    order = order[firsts]
    merged = np.empty((len(order), len(columns)), dtype=np.int64)
    for place, column in enumerate(columns):
        merged[:, place] = column[order]
    return merged, groups[order].astype(np.int64), weights


def _runs(keys: Ints, steps: Floats | None) -> tuple[NDArray[np.bool_], Floats]:
    """Which of the sorted keys start a run of equal ones, and the steps of each run."""
    firsts = np.ones(len(keys), dtype=np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=firsts[1:])
    runs = firsts.cumsum(dtype=id_type(len(keys)))
    runs -= 1
    return firsts, ExactSums(runs, steps, int(np.count_nonzero(firsts))).floats()
