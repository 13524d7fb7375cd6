"""A table in a CSV or TSV file. Its cells are text, and have no type until one is asked for."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dps4s._errors import PolicyError
from dps4s.queries._decoding import head_lines, legacy_lines, text_blocks
from dps4s.queries._names import fold
from dps4s.queries._types import ColumnType
from dps4s.queries.files._arrow import Strings, is_one_of, with_nulls
from dps4s.queries.files._cells import TextRows, split_line, split_rows
from dps4s.queries.files._guessing import (
    find_header,
    guess_date_order,
    guess_decimal_mark,
    infer_type,
    looks_garbled,
    names_all,
)
from dps4s.queries.files._stored import file_version, joined
from dps4s.queries.policy._policy import Policy
from dps4s.queries.policy._records import MISSING, DateOrder, FileForm, TablePolicy

_HEAD_SIZE, _HEAD_ROWS = 1 << 20, 5000
_TITLE_LINES = 60


class TextTable:
    def __init__(self, path: Path, table: TablePolicy, policy: Policy) -> None:
        self.path, self._table, self._policy = path, table, policy
        self._version = file_version(path)
        form = table.form
        named = policy.named_columns(table.name)
        if form.encoding is None and looks_garbled(legacy_lines(path)):
            raise PolicyError(
                f"{path} is neither UTF-8 nor Western European text: name its code page, such as "
                f'"cp1251" or "gbk", in tables.{table.name}.form.encoding'
            )
        headless = form.header is False
        skip = (form.skip_lines or 0) if headless else form.skip_lines
        lines = self._first_lines(skip, [] if headless else named)
        self.separator, self.skip_lines = find_header(lines, form.separator, skip, named)
        if headless:
            if not table.columns:
                raise PolicyError(
                    f"{path} has no header, so list its columns in order in "
                    f"tables.{table.name}.columns"
                )
            names = list(table.columns)
        elif any(line.strip() for line in lines[self.skip_lines :]):
            names = self._header(lines[self.skip_lines])
            if named and not set(map(fold, named)) & set(map(fold, names)):
                # The line may be a private row, so it is not quoted.
                raise PolicyError(
                    f"{path} has no header with the column {named[0]}: correct the name, or set "
                    f"separator, skip_lines or header in tables.{table.name}.form"
                )
        else:
            names = list(named)
        self._first_row = self.skip_lines + (not headless)
        self._names = [name or f"column{index + 1}" for index, name in enumerate(names)]
        self.types: dict[str, ColumnType | None] = dict.fromkeys(self._names)
        self.stored_types = dict.fromkeys(self._names, "cell")

    def _first_lines(self, skip: int | None, named: Sequence[str]) -> list[str]:
        """The lines that settle the layout. They end at a header with all the `named` columns."""
        form = self._table.form
        if form.header is False and form.separator is not None:
            return []
        lines: list[str] = []
        with closing(text_blocks(self.path, form.encoding, size=1)) as blocks:
            for block in islice(blocks, (skip or 0) + _TITLE_LINES if named else 0):
                start = max(len(lines), skip or 0)
                lines += block.split("\n")[:-1]
                if any(names_all(line, form.separator, named) for line in lines[start:]):
                    return lines
        return head_lines(self.path, form.encoding, size=_HEAD_SIZE)

    def _header(self, line: str) -> list[str]:
        names = split_line(line, self.separator)
        while len(names) > 1 and not names[-1]:
            names.pop()
        return names

    def version(self) -> object:
        if (version := file_version(self.path)) != self._version:
            if TextTable(self.path, self._table, self._policy)._layout() != self._layout():
                raise PolicyError(f"the header of {self.path} has changed: connect again")
            self._version = version
        return version

    def _layout(self) -> object:
        return self.separator, self.skip_lines, self._names

    def form(self, column: str, wanted: ColumnType) -> FileForm:
        form = self._table.form
        if Counter(map(fold, self._names))[fold(column)] > 1:
            raise PolicyError(f"{self.path} has two columns named {column}: rename one")
        if wanted.kind in ("integer", "decimal", "float") and form.decimal_mark is None:
            if (mark := self.decimal_mark([column])) is None:
                raise self._ambiguous(column, "numbers like 1.234", 'decimal_mark = "." or ","')
            return replace(form, decimal_mark=mark)
        if wanted.kind in ("date", "timestamp") and form.date_order is None:
            if (order := self.date_order([column])) is None:
                raise self._ambiguous(column, "dates like 01/02/03", 'date_order = "dmy" or "mdy"')
            return replace(form, date_order=order)
        return form

    def _ambiguous(self, column: str, cells: str, setting: str) -> PolicyError:
        return PolicyError(
            f"the column {column} of {self.path} is ambiguous, as {cells} can be read in two "
            f"ways: set {setting} in tables.{self._table.name}.form"
        )

    def decimal_mark(self, columns: Sequence[str]) -> str | None:
        """What these columns show, or failing that the others. None if it is ambiguous."""
        mark = guess_decimal_mark(self._first_cells(columns), self.separator)
        if mark == "?":
            mark = guess_decimal_mark(self._first_cells(self._names), self.separator)
        return None if mark == "?" else mark or ("," if self.separator == ";" else ".")

    def date_order(self, columns: Sequence[str]) -> DateOrder | None:
        """What these columns show, or failing that another. None if it is ambiguous."""
        orders = {guess_date_order(self._first_cells([column])) for column in columns}
        if None in orders:
            orders = {guess_date_order(self._first_cells([name])) for name in self._names}
        elif orders <= {"ymd"}:
            return "ymd"
        orders -= {None, "ymd"}
        return orders.pop() if len(orders) == 1 else None

    def _first_cells(self, columns: Sequence[str]) -> list[str]:
        return [
            cell
            for rows in self._head
            for column in columns
            for cell in self._cells(rows, column).drop_null().to_pylist()
        ]

    @cached_property
    def _head(self) -> list[TextRows]:
        return [rows.where(slice(_HEAD_ROWS)) for rows in islice(self._rows(_HEAD_SIZE), 1)]

    def infer(self, columns: Sequence[str], *, share: float = 1.0) -> list[ColumnType]:
        batches = islice(self.batches(columns), None if share == 1 else 1)
        whole = joined(batches, len(columns))
        marks = [self._table.form.decimal_mark or self.decimal_mark([name]) for name in columns]
        return [
            infer_type(cells, mark or ".", share=share)
            for cells, mark in zip(whole, marks, strict=True)
        ]

    def batches(self, columns: Sequence[str]) -> Iterator[list[Strings]]:
        for rows in self._rows():
            yield [self._cells(rows, column) for column in columns]

    def count_ragged(self) -> int:
        """The rows with more or fewer cells than the header. This is not private."""
        width = len(self._names)
        return sum(
            int(((rows.widths < width) | (rows.filled_widths() > width)).sum())
            for rows in self._rows()
        )

    def _rows(self, size: int = 1 << 23) -> Iterator[TextRows]:
        width = None if self._table.form.multiline is False else len(self._names)
        for rows in split_rows(self._blocks(size), self.separator, width):
            yield rows.where(~self._is_filler(rows))

    def _is_filler(self, rows: TextRows) -> NDArray[np.bool_]:
        """Empty rows, and the header again where files were joined end to end."""
        first = rows.column(0)
        filler = is_one_of(first, [""])
        if filler.any():
            filler &= rows.filled_widths() == 0
        repeated = np.flatnonzero(is_one_of(first, self._names[:1]))
        for index, name in enumerate(self._names):
            if len(repeated):
                repeated = repeated[is_one_of(rows.where(repeated).column(index), [name])]
        filler[repeated] = True
        return filler

    def _blocks(self, size: int) -> Iterator[str]:
        skip = self._first_row
        for block in text_blocks(self.path, self._table.form.encoding, size=size):
            *skipped, rest = block.split("\n", skip)
            skip -= len(skipped)
            yield rest

    def _cells(self, rows: TextRows, column: str) -> Strings:
        cells = rows.column(self._names.index(column))
        return with_nulls(cells, is_one_of(cells, self._missing(column)))

    def _missing(self, column: str) -> set[str]:
        """`NA` is also Namibia, so it stays text where it is listed, or names a public row."""
        table = self._table
        if table.form.missing is not None:
            return {"", *table.form.missing}
        codes = [*table.key] if table.public else []
        for key in table.foreign_keys:
            if self._policy.tables[key.references].public:
                codes += key.columns
        listed = table.columns[column].values or () if column in table.columns else ()
        kept = {*listed, "NA"} if fold(column) in map(fold, codes) else set(listed)
        return set(MISSING) - kept
