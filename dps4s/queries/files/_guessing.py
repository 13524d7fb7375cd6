"""Guessing the form of a text table, and the types of cells that may be looked at.

The form counts as schema. Even so, each guess goes by the header or by most of the first rows,
so that one odd row changes nothing.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from dps4s.queries._names import fold
from dps4s.queries._types import ColumnType
from dps4s.queries.files._arrow import Strings, compute, matches
from dps4s.queries.files._cells import split_line
from dps4s.queries.files._spellings import (
    CURRENCY,
    DATE,
    PLAIN_NUMBER,
    TIME,
    YEAR_LAST,
    grouped_number,
)
from dps4s.queries.policy._records import DateOrder

_TABLE_SEPARATORS = (",", ";", "\t", "|")
_MOST_LINES = 60
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_DECIMAL_MARK = re.compile(r"[0-9.,'’\s]*([.,])[0-9]+(?:[eE][-+]?[0-9]+)?")
_YEAR_LAST = re.compile(f"{YEAR_LAST}(?:{TIME})?")


def looks_garbled(lines: Sequence[str]) -> bool:
    """Whether most lines have runs of accents, as another script has when read as Windows-1252."""
    first = [line for line in lines[:_MOST_LINES] if line]
    return sum(bool(re.search("[\x80-\u02ff]{3}", line)) for line in first) > max(len(first) / 2, 2)


def find_header(
    lines: Sequence[str], separator: str | None, skip: int | None, names: Collection[str]
) -> tuple[str, int]:
    """The separator, and the number of lines above the header, which should have these `names`."""
    separators = _TABLE_SEPARATORS if separator is None else (separator,)
    first = skip or 0
    split = {s: [split_line(line, s) for line in lines[first:][:_MOST_LINES]] for s in separators}
    wanted = set(map(fold, names))
    # The most names, then the earliest line, then the most cells.
    scores = {
        (separator, first + index): (len(wanted & set(map(fold, cells))), -index, len(cells))
        for separator, rows in split.items()
        for index, cells in enumerate(rows if skip is None else rows[:1])
    }
    if scores and max(scores.values())[0]:
        return max(scores, key=scores.__getitem__)
    widths = {separator: _usual_width(rows) for separator, rows in split.items()}
    separator = max(widths, key=widths.__getitem__)
    width = widths[separator][1]
    headers = (index for index, cells in enumerate(split[separator]) if _is_header(cells, width))
    return separator, next(headers, 0) if skip is None else skip


def names_all(line: str, separator: str | None, names: Collection[str]) -> bool:
    """Whether a line has all these names, so that `find_header` would choose no later one."""
    return any(
        set(map(fold, names)) <= set(map(fold, split_line(line, each)))
        for each in (_TABLE_SEPARATORS if separator is None else (separator,))
    )


def _usual_width(rows: list[list[str]]) -> tuple[int, int]:
    """How many rows have the most common width above 1, and that width."""
    filled = [cells for cells in rows if any(cells) and not cells[0].startswith("#")]
    counts = Counter(len(cells) for cells in filled if len(cells) > 1)
    usual = max(((count, width) for width, count in counts.items()), default=(0, 1))
    return usual if 2 * usual[0] >= len(filled) else (0, 1)


def _is_header(cells: list[str], width: int) -> bool:
    """A spreadsheet pads a title with empty cells, so a header has to fill half of its own."""
    filled = sum(map(bool, cells))
    if not filled or cells[0].startswith(("# ", "sep=")):
        return False
    return len(cells) >= width - 1 and 2 * filled >= width and (width == 1 or any(cells[1:]))


def guess_decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that most cells show. It is "?" if they could be read either way, or None."""
    votes: Counter[str] = Counter()
    unclear: Counter[str] = Counter()
    for cell in cells:
        number = cell.strip("-+\u2212()$€£¥₹ \u00a0")
        if match := _EITHER_WAY.fullmatch(number):
            unclear[match[1]] += 1
        elif match := _DECIMAL_MARK.fullmatch(number):
            marks = number.count(match[1])
            if marks == 1:
                votes[match[1]] += 1
            elif re.fullmatch(grouped_number(other := ".,".replace(match[1], "")), number):
                votes[other] += 1
    if separator == "," and unclear:
        votes["."] += unclear["."]
    # In a column of "1.234" and the like, a single other cell does not get to decide.
    if votes.total() and (votes.total() > 1 or unclear.total() < 10):
        return max(".,", key=votes.__getitem__)
    if not unclear:
        return None
    usual = "," if separator == ";" else "."
    return usual if separator == "," or 2 * unclear[usual] > unclear.total() else "?"


def guess_date_order(cells: Sequence[str]) -> DateOrder | None:
    """The order that most cells show, or None if they could be read either way."""
    parts = [(int(m[1]), int(m[2])) for m in map(_YEAR_LAST.fullmatch, cells) if m]
    if 2 * len(parts) <= len(cells):
        return "ymd"
    day_first = sum(12 < first <= 31 and second <= 12 for first, second in parts)
    month_first = sum(12 < second <= 31 and first <= 12 for first, second in parts)
    return None if day_first == month_first else "dmy" if day_first > month_first else "mdy"


def infer_type(cells: Strings, decimal_mark: str, *, share: float = 1.0) -> ColumnType:
    """The narrowest type that reads this `share` of the cells that are not null.

    Digits that a number would not keep apart, as in `007`, are text.
    """
    cells = cells.drop_null()
    if share == 1:
        cells = cells.unique()
    if not len(cells) or matches(cells, r"(\+|-?0)[0-9]+|-?[0-9]{20,}|9[0-9]{18}").any():
        return ColumnType("text")
    cells = compute("replace_substring_regex", cells, pattern=CURRENCY, replacement="")
    grouped = grouped_number(decimal_mark)
    whole = "[-\u2212]?[0-9]+|" + grouped.removesuffix(f"([{decimal_mark}][0-9]*)?")
    fixed = f"[-+\u2212]?[0-9]{{0,18}}[.,]?[0-9]{{1,10}}|{grouped}"
    patterns = {
        ColumnType("boolean"): "(?i:true|false)",
        ColumnType("integer"): whole,
        ColumnType("decimal"): rf"{fixed}|\(({fixed})\)|{whole}",
        ColumnType("float"): f"\u2212?{PLAIN_NUMBER}|{grouped}|[-+]?(?i:inf|infinity)",
        ColumnType("date"): DATE,
        ColumnType("timestamp"): f"{DATE}(?:{TIME})?",
    }
    # A wider type wins if it reads more, so that a few fractions are not lost to "integer".
    best, most = ColumnType("text"), 0
    for column_type, pattern in patterns.items():
        count = int(matches(cells, pattern).sum())
        if count >= share * len(cells) and count > most:
            best, most = column_type, count
        if count == len(cells):
            break
    return best
