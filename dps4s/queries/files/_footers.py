"""What the footer of a Parquet file tells of its cells."""

from typing import Any


def is_within(footer: Any, leaf: int, least: int, most: int) -> bool | None:
    """Whether a column's stored integers all lie in a range, or None if the footer does not say."""
    answer: bool | None = True
    for number in range(footer.num_row_groups):
        chunk = footer.row_group(number).column(leaf)
        known = chunk.statistics
        if known is not None and known.has_min_max:
            if not least <= _integer(known.min_raw) <= _integer(known.max_raw) <= most:
                return False
        elif known is None or known.null_count != chunk.num_values:
            answer = None
    return answer


def _integer(raw: int | bytes) -> int:
    return int.from_bytes(raw, "big", signed=True) if isinstance(raw, bytes) else raw
