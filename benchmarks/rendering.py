"""Rewriting the marked blocks of the benchmarks' pages, and their plots, from saved results."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from benchmarks import saving
from benchmarks.parts import PARTS
from benchmarks.reporting import Report, Row, Target, duration, table


def render(saved: Path, pages: Mapping[str, str], folder: Path) -> None:
    """Write `pages`, by their file names, to `folder` with fresh blocks, and the plots beside them.

    A part goes on the page that has its marks, and its targets in that page's table.
    """
    homes = {name: _home(name, pages) for name in PARTS}
    for file, page in pages.items():
        parts = [name for name, home in homes.items() if home == file]
        (folder / file).write_text(_filled(page, parts, saved, folder / "figures"))


def _home(part: str, pages: Mapping[str, str]) -> str:
    files = [file for file, page in pages.items() if f"<!-- begin {part} -->" in page]
    if len(files) != 1:
        raise ValueError(f"exactly one of {', '.join(pages)} needs the marks of {part}")
    return files[0]


def _filled(page: str, parts: Iterable[str], saved: Path, figures: Path) -> str:
    targets: list[Target] = []
    for name in parts:
        record = saving.load(saved, name)
        text = f"Not measured yet: run `make bench SIZE=full ONLY={name}`."
        if record is not None:
            report: Report = PARTS[name].report(record["figures"])
            targets += report.targets
            pictures = _draw(report, figures)
            text = "\n\n".join([*pictures, *report.blocks, _provenance(name, record)])
        page = replace_block(page, name, text)
    summary = target_table(targets) if targets else "Nothing has been measured yet."
    return replace_block(page, "targets", summary)


def replace_block(page: str, name: str, text: str) -> str:
    """Put `text` between the two marks of a block."""
    start, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    page, count = re.subn(f"(?s){start}.*?{end}", lambda _: f"{start}\n{text}\n{end}", page)
    if count != 1:
        raise ValueError(f"the page needs exactly one block from {start} to {end}")
    return page


def target_table(targets: Iterable[Target]) -> str:
    rows = [
        (t.claim, t.measured, t.verdict if t.verdict == "met" else f"**{t.verdict}**")
        for t in targets
    ]
    return table(["Target", "Measured", "Verdict"], rows)


def _draw(report: Report, folder: Path) -> list[str]:
    from matplotlib.figure import Figure

    for name, draw in report.plots.items():
        figure = Figure(layout="constrained")
        draw(figure)
        folder.mkdir(exist_ok=True)
        figure.savefig(folder / f"{name}.png", dpi=110, metadata={"Software": None})
    return [f"![{name.replace('_', ' ')}](figures/{name}.png)" for name in report.plots]


def _provenance(name: str, record: Row) -> str:
    without = f" without {rows}" if (rows := record.get("not_in_seconds")) else ""
    return (
        f"<sub>`ONLY={name}` took {duration(record['seconds'])}{without} on {record['date']}, "
        f"with {record['hardware']}.</sub>"
    )
