"""Arrow does not check that a cell fits its type. These make each cell one that does."""

from decimal import Decimal

from dps4s.queries.files._arrow import Array, compute
from dps4s.queries.files._stored import as_text

TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
FARTHEST_SECOND = 10**12  # From 1970. It is far outside any calendar, and fits in microseconds.


def on_calendar(moments: Array, unit: str) -> Array:
    """With NULL for the moments that would wrap round in another unit."""
    if unit not in ("s", "ms"):
        return moments
    limit = FARTHEST_SECOND * TICKS_PER_SECOND[unit] - 1
    return null_unless(ticks_between(moments, -limit, limit), moments)


def within_day(times: Array) -> Array:
    return null_unless(ticks_between(times, 0, 86_400 * TICKS_PER_SECOND[times.type.unit]), times)


def within_precision(decimals: Array) -> Array:
    """With NULL for the numbers that have more digits than their type."""
    import pyarrow as pa

    nines = "9" * decimals.type.precision
    least, most = (
        pa.scalar(Decimal(f"{sign}{nines}e{-decimals.type.scale}"), decimals.type) for sign in "-+"
    )
    return null_unless(_between(decimals, least, most), decimals)


def decodable(texts: Array) -> Array:
    """Text in which a byte that is not valid UTF-8 is read as Windows-1252."""
    import pyarrow as pa

    try:
        texts.validate(full=True)
    except pa.ArrowInvalid:
        cells = texts.cast(pa.large_binary())
        distinct = cells.unique()
        return as_text(distinct.to_pylist()).take(compute("index_in", cells, value_set=distinct))
    return texts


def ticks_between(moments: Array, least: int, most: int) -> Array:
    import pyarrow as pa

    ticks = moments.cast(pa.int32() if moments.type.bit_width == 32 else pa.int64())
    return _between(ticks, least, most)


def null_unless(fits: Array, cells: Array) -> Array:
    import pyarrow as pa

    if compute("all", fits, min_count=0).as_py():
        return cells
    return compute("if_else", fits, cells, pa.scalar(None, cells.type))


def _between(cells: Array, least: object, most: object) -> Array:
    return compute(
        "and", compute("greater_equal", cells, least), compute("less_equal", cells, most)
    )
