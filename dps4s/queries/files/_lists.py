"""What edge lists and unit files share: comment lines, and a separator that may be spaces."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dps4s._errors import InputError
from dps4s.queries._decoding import head_lines, text_blocks
from dps4s.queries.files._arrow import Strings, compute, is_one_of, to_numpy
from dps4s.queries.files._cells import TextRows, split_line, split_rows
from dps4s.queries.policy._records import MISSING, SEPARATORS

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_HEAD_LINES = 200
_COMMENT = re.compile(r"^[ \t]*[#%].*\n", re.MULTILINE)
_NUMBERS_AND_SPACES = re.compile(r"[-+]?[\d.]+(,\d+)?[ \t]+\d+([ \t]|$)")


class ListFile:
    """A text file whose separator is given, or is the one that most of its first lines use."""

    def __init__(self, path: Path, separator: str | None, encoding: str | None) -> None:
        self._path, self._encoding = path, encoding
        filled = (
            line
            for line in head_lines(path, encoding)
            if line.strip(" \t,;|") and not _COMMENT.match(line + "\n")
        )
        lines = list(islice(filled, _HEAD_LINES))
        if separator is None:
            votes = Counter(filter(None, map(_separator_of, lines)))
            separator = max(reversed(votes), key=votes.__getitem__, default=" ")
        self.separator = _SEPARATOR_NAMES.get(separator, separator)
        if self.separator not in SEPARATORS:
            raise InputError(f"the separator must be tab, space or one of , ; | : not {separator}")
        self.head = [split_line(line, self.separator) for line in lines]
        """The cells of the first lines that are not blank or comments."""

    def rows(self, *, skip: int = 0, width: int | None = None) -> Iterator[TextRows]:
        """The rows after the first `skip` of `head`. Only one of `width` cells may span lines."""
        return split_rows(self._blocks(skip), self.separator, width)

    def _blocks(self, skip: int) -> Iterator[str]:
        for block in text_blocks(self._path, self._encoding):
            last_mark = max(block.rfind("#"), block.rfind("%"))
            if last_mark >= 0:
                end = block.index("\n", last_mark) + 1
                block = _COMMENT.sub("", block[:end]) + block[end:]
            while skip and block:
                line, _, block = block.partition("\n")
                skip -= bool(line.strip(" \t,;|"))
            yield block


def is_name(cells: Strings) -> NDArray[np.bool_]:
    """Where a cell holds something other than a missing value."""
    present: NDArray[np.bool_] = to_numpy(compute("is_valid", cells))
    return present & ~is_one_of(cells, MISSING)


def _separator_of(line: str) -> str | None:
    line = re.sub(r'"[^"]*"|\{.*\}', "x", line).strip()
    if _NUMBERS_AND_SPACES.match(line):
        return " "
    return next((separator for separator in "\t;|, " if separator in line), None)
