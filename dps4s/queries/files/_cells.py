"""Splitting text into cells, so that no row can raise an error or swallow its neighbours.

A line is a row. A quoted cell may go on over line ends only if its whole row is then strict CSV
with the expected number of cells. Any other quote that does not enclose a cell is plain text.
So a valid file is read as its writer meant, and the harm of a stray quote ends with its line.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dps4s.queries.files._arrow import Strings, compute, from_numpy, strings_at, to_numpy

_Positions: TypeAlias = NDArray[np.intp]
_NEWLINE, _SPACE, _TAB, _QUOTE = b'\n \t"'
_RETURN = ord("\r")  # Decoding leaves none, so it can mark a byte to delete.


@dataclass(frozen=True, repr=False)
class TextRows:
    """Row `i` has the `widths[i]` cells from `starts[i]` on. Cells are trimmed."""

    cells: Strings
    starts: _Positions
    widths: _Positions

    def __len__(self) -> int:
        return len(self.starts)

    def column(self, index: int) -> Strings:
        """One cell of each row, which is null where the row is too short."""
        return self.cells.take(from_numpy(self.starts + index, valid=index < self.widths))

    def where(self, kept: NDArray[np.bool_] | _Positions | slice) -> "TextRows":
        return TextRows(self.cells, self.starts[kept], self.widths[kept])

    def filled_widths(self) -> _Positions:
        """The widths without the empty cells at the ends of the rows."""
        filled = to_numpy(compute("binary_length", self.cells)) > 0
        last = np.maximum.accumulate(np.where(filled, np.arange(len(filled)), -1))
        return np.maximum(last[self.starts + self.widths - 1] - self.starts + 1, 0)


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line. A space as the separator stands for any run of spaces and tabs.

    >>> split_line('1, "a, ""b"" c","stray,2', ",")
    ['1', 'a, "b" c', '"stray', '2']
    """
    cells = _grammar(separator).cell.finditer(line.encode() + b"\n")
    return [(cell[1].replace(b'""', b'"') if cell[1] else cell[2] or b"").decode().strip()
            for cell in cells]  # fmt: skip


def split_rows(
    blocks: Iterable[str], separator: str, width: int | None = None
) -> Iterator[TextRows]:
    """The rows of blocks of whole lines. Only a row of `width` cells may span lines."""
    grammar = _grammar(separator)
    pending = bytearray()
    tried = 0
    for block in blocks:
        pending += _composed(block).encode()
        # Wait for twice the text before trying an open quote again, to keep the work linear.
        if len(pending) >= 2 * tried:
            quotes, end = grammar.quotes(bytes(pending), width, final=False)
            yield _rows(pending[:end], separator, quotes)
            del pending[:end]
            tried = len(pending)
    if pending:
        yield _rows(pending, separator, grammar.quotes(bytes(pending), width, final=True)[0])


def _composed(text: str) -> str:
    """Accents joined to their letters. A Greek question mark must not become a semicolon."""
    return "\u037e".join(unicodedata.normalize("NFC", part) for part in text.split("\u037e"))


class _Grammar:
    """Finds the quotes that enclose cells. No pattern here backtracks."""

    def __init__(self, separator: str) -> None:
        if separator == " ":
            ends, gap, pad = r" \t", r"[ \t]+", ""
            lead, after = r"[ \t]*+(?!\n)", r"(?=[ \t\n])"
        else:
            ends = gap = rf"\x{ord(separator):02x}"
            pad, lead, after = " *", "", rf"[{ends}\n]"
        quoted = rf'{pad}"(?:[^"]|"")*"{pad}'
        plain = rf'[^"{ends}\n]*'
        self._regular_line = rf"^(?:{quoted}|{plain})(?:{gap}(?:{quoted}|{plain}))*\n$"
        inside = r'(?:[^"]++|"")*+'
        self.cell = re.compile(
            rf'{lead}(?:{pad}"((?:[^"\n]++|"")*+)"{pad}|([^{ends}\n]*+)){after}'.encode()
        )
        self._strict_cell = re.compile(
            rf'(?:{pad}"{inside}(?:"{pad}|\Z)|{plain}+)({gap}|\n|\Z)'.encode()
        )

    def quotes(self, text: bytes, width: int | None, *, final: bool) -> tuple[_Positions, int]:
        """The positions of the enclosing quotes, and how much of `text` is settled."""
        if b'"' not in text:
            return np.empty(0, dtype=np.intp), len(text)
        data = np.frombuffer(text, dtype=np.uint8)
        bounds = np.append(0, np.flatnonzero(data == _NEWLINE) + 1)
        lines = strings_at(data, bounds)
        regular = to_numpy(compute("match_substring_regex", lines, pattern=self._regular_line))
        enclosing = data == _QUOTE
        settled = 0
        for line in np.flatnonzero(~regular):
            start, stop = bounds[line : line + 2].tolist()
            if start < settled:
                continue
            end = None if width is None else self._strict_row_end(text, start, width)
            if end is not None and end <= len(text):
                settled = end
            elif end is not None and not final:
                return np.flatnonzero(enclosing[:start]), start
            else:
                for cell in self.cell.finditer(text, start, stop):
                    if cell[2]:
                        enclosing[cell.start() : cell.end()] = False
        return np.flatnonzero(enclosing), len(text)

    def _strict_row_end(self, text: bytes, position: int, width: int) -> int | None:
        """Where a strict row ends: past the end of `text` if a quote is still open there."""
        count = 0
        while cell := self._strict_cell.match(text, position):
            count, position = count + 1, cell.end()
            if count > width and cell.start(1) > cell.start():
                break
            if not cell[1]:
                return len(text) + 1
            if cell[1] == b"\n":
                return position if count >= width else None
        return None


_grammar = cache(_Grammar)


def _rows(text: bytearray, separator: str, quotes: _Positions) -> TextRows:
    data = np.frombuffer(text, dtype=np.uint8)
    is_end = (data == ord(separator)) | (data == _NEWLINE)
    if separator == " ":
        is_end |= data == _TAB
    ends = np.flatnonzero(is_end)
    if len(quotes):
        ends = ends[np.searchsorted(quotes, ends) % 2 == 0]
    line_ends = np.flatnonzero(data[ends] == _NEWLINE) + 1
    bounds = np.append(0, ends + 1)
    # Separators and enclosing quotes become spaces, which trimming then removes.
    data[ends] = _SPACE
    doubled = np.flatnonzero(quotes[1:-1:2] + 1 == quotes[2::2]) * 2 + 1
    data[np.delete(quotes, np.append(doubled, doubled + 1))] = _SPACE
    data[quotes[doubled]] = _RETURN
    if separator == " ":
        filled = np.flatnonzero(np.diff(bounds) > 1)
        line_ends = np.searchsorted(filled, line_ends)
        bounds = np.append(0, bounds[filled + 1])
    cells = strings_at(data, bounds)
    if len(doubled):
        cells = compute("replace_substring", cells, pattern="\r", replacement="")
    widths = np.diff(line_ends, prepend=0)
    rows = TextRows(compute("utf8_trim_whitespace", cells), line_ends - widths, widths)
    return rows.where(widths > 0)
