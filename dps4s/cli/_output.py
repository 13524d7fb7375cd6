"""Results go to standard output, and all else to standard error."""

import csv
import json
import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any

import typer

from dps4s._display.progress import listening
from dps4s._display.text import printable, spreadsheet_text

_PATIENCE_SECONDS = 3


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]


def note(text: str) -> None:
    """Print one line to standard error."""
    print(printable(text), file=sys.stderr)


@contextmanager
def showing_stages() -> Iterator[None]:
    """Show the stages of the work inside the block: as a spinner on a terminal, else as lines."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with (
            Console(stderr=True).status("") as status,
            listening(lambda name: status.update(Text(printable(name)))),
        ):
            yield
    else:
        with _stage_lines() as listener, listening(listener):
            yield


@contextmanager
def _stage_lines() -> Iterator[Callable[[str], None]]:
    """Hold the first lines back for a moment, so that a prompt refusal is the only line."""
    held: list[str] | None = []
    lock = threading.Lock()

    def show(name: str) -> None:
        with lock:
            if held is None:
                note(f"... {name}")
            else:
                held.append(name)

    def let_through() -> None:
        nonlocal held
        with lock:
            for name in held or ():
                note(f"... {name}")
            held = None

    timer = threading.Timer(_PATIENCE_SECONDS, let_through)
    timer.start()
    try:
        yield show
    finally:
        timer.cancel()
    let_through()


def print_json(document: Any) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(_jsonable(document), indent=2))


def print_rows(columns: Sequence[str], rows: Sequence[Sequence[Any]], form: Format) -> None:
    """Print a table. As JSON it is an object with `columns` and `rows`."""
    if form is Format.JSON:
        print_json({"columns": columns, "rows": rows})
    elif form is Format.CSV:
        csv.writer(sys.stdout, lineterminator="\n").writerows(
            [spreadsheet_text(printable(cell)) if isinstance(cell, str) else cell for cell in row]
            for row in [columns, *rows]
        )
    else:
        _print_table(columns, rows)


def _print_table(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    from rich.cells import cell_len

    lines = [[_cell_text(cell) for cell in row] for row in [columns, *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    # A column of figures is set flush right.
    right = [
        all(cell.lstrip("-")[:1].isdigit() or cell == "NULL" for cell in column[2:])
        for column in zip(*lines, strict=True)
    ]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = zip(line, gaps, right, strict=True)
        print("  ".join(gap + cell if flush else cell + gap for cell, gap, flush in cells).rstrip())


def _cell_text(cell: Any) -> str:
    if cell is None:
        return "NULL"
    return f"{cell:.12g}" if isinstance(cell, float) else printable(str(cell))


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
