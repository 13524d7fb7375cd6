"""Joined rows on disk: each line is a weight and then its owners."""

import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dps4s._errors import InputError
from dps4s.queries.files._arrow import (
    Strings,
    compute,
    from_numpy,
    is_one_of,
    matches,
    ranked_names,
    to_numpy,
    with_nulls,
)
from dps4s.queries.files._lists import ListFile, is_name
from dps4s.queries.files._spellings import PLAIN_NUMBER, grouped_number
from dps4s.units import Units, checked_max_groups, checked_range

MAX_OWNERS = 64
_MOST_THREADS = 8
_SUFFIX = re.compile(r"(\.(txt|csv|tsv|tab|dat))?(\.gz)?$", re.IGNORECASE)
_NOT_DATA = re.compile(r"[._~]|readme|licen[cs]e|thumbs\.db|desktop\.ini|.*\.md$", re.IGNORECASE)


def read_units(
    path: str | os.PathLike[str],
    *,
    owners: int,
    weight_range: tuple[float, float] | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    max_groups: int | None = None,
) -> tuple[Units, list[str] | None]:
    """Read a file of units, or a folder with one file for each group, and name the groups.

    `owners` is the public number of owner columns. Owners are text, and mean the same users in
    every file. A line is left out if its weight is not a finite number, if it has no owner, or if
    it has more than `owners`: keeping some of them would leave the others unprotected.
    `max_groups` is as in `Units`, for every column.
    """
    if isinstance(owners, bool) or not isinstance(owners, int) or not 1 <= owners <= MAX_OWNERS:
        raise InputError(f"owners must be a whole number from 1 to {MAX_OWNERS}, not {owners}")
    if weight_range is not None:
        checked_range(weight_range)
    checked_max_groups(max_groups, owners)
    path = Path(path)
    files = _group_files(path) if path.is_dir() else {"": path}
    weights, groups = [np.empty(0)], [np.empty(0, dtype=np.int32)]
    columns: list[list[Strings]] = [[] for _ in range(owners)]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        read = list(
            threads.map(lambda file: list(_read(file, owners, separator, encoding)), files.values())
        )
    for group, blocks in enumerate(read):
        for numbers, names in blocks:
            weights.append(numbers)
            groups.append(np.full(len(numbers), group, dtype=np.int32))
            for column, part in zip(columns, names, strict=True):
                column.append(part)
    ids, _ = ranked_names([part for column in columns for part in column])
    units = Units(
        np.ascontiguousarray(ids.reshape(owners, -1).T),
        np.concatenate(weights),
        np.concatenate(groups) if len(files) > 1 else None,
        len(files),
        weight_range,
        max_groups=max_groups,
    )
    return units, list(files) if path.is_dir() else None


def _group_files(folder: Path) -> dict[str, Path]:
    """The files of a folder by the names of their groups, in natural order."""
    try:
        paths = [p for p in folder.iterdir() if p.is_file() and not _NOT_DATA.match(p.name)]
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    files: dict[str, Path] = {}
    for path in sorted(paths):
        name = _SUFFIX.sub("", path.name, count=1)
        if files.setdefault(name, path) != path:
            raise InputError(f"{files[name]} and {path} both hold the group {name}: keep one")
    if not files:
        raise InputError(f"{folder} has no files: it needs one for each group")
    return {name: files[name] for name in sorted(files, key=_natural_key)}


def _natural_key(name: str) -> list[str | int]:
    return [int(p) if i % 2 else p.casefold() for i, p in enumerate(re.split("([0-9]+)", name))]


def _read(
    path: Path, owners: int, separator: str | None, encoding: str | None
) -> Iterator[tuple[NDArray[np.float64], list[Strings]]]:
    file = ListFile(path, separator, encoding)
    _check_form(path, file.head, owners)
    for rows in file.rows():
        if (rows.widths > owners + 1).any():
            rows = rows.where(rows.filled_widths() <= owners + 1)
        weights = _numbers(rows.column(0), file.separator)
        names = [rows.column(index + 1) for index in range(owners)]
        present = [is_name(cells) & ~is_one_of(cells, ["-1"]) for cells in names]
        kept = np.flatnonzero(np.isfinite(weights) & np.any(present, axis=0))
        yield (
            weights[kept],
            [
                cells.take(from_numpy(kept, valid=valid[kept]))
                for cells, valid in zip(names, present, strict=True)
            ],
        )


def _check_form(path: Path, head: list[list[str]], owners: int) -> None:
    """Refuse a file of another form, which counts as schema. A stray line is not enough."""
    most = max(len(head) // 2, 2)
    units = [cells for cells in head if cells and re.match(r"[-+\u2212]?[.,]?[0-9]", cells[0])]
    if sum(any(cells[owners + 1 :]) for cells in units) > most:
        raise InputError(f"the lines of {path} have more than {owners} owners: raise --owners")
    if len(head) > 3 and not any(any(cells[1:]) for cells in units):
        raise InputError(f"{path} is not a file of units: a line is a weight and then its owners")


def _numbers(cells: Strings, separator: str) -> NDArray[np.float64]:
    """The cells as numbers, or NaN. A header or a title is left out in this way too.

    A lone point is a decimal mark. So is a lone comma, unless commas separate the cells.
    """
    if to_numpy(compute("ascii_is_decimal", cells)).all():
        return to_numpy(cells.cast("float64"))
    cells = compute("replace_substring", cells, pattern="\u2212", replacement="-")
    plain = matches(cells, PLAIN_NUMBER)
    numbers = _parsed(cells, plain)
    for mark in ",.":
        grouped = matches(cells, grouped_number(mark))
        if not (mark == "." and separator == ","):
            grouped = grouped & ~plain
        if grouped.any():
            digits = compute(
                "replace_substring_regex", cells, pattern=f"[^-0-9{mark}]", replacement=""
            )
            numbers = np.where(grouped, _parsed(digits, grouped), numbers)
    return numbers


def _parsed(cells: Strings, numeric: NDArray[np.bool_]) -> NDArray[np.float64]:
    cells = compute("replace_substring", with_nulls(cells, ~numeric), pattern=",", replacement=".")
    return to_numpy(cells.cast("float64"), np.nan)
