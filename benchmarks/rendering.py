"""Rewriting the marked blocks of the benchmarks page, and its plots, from saved results."""

import re
from collections.abc import Iterable
from pathlib import Path

from benchmarks import saving
from benchmarks.parts import PARTS
from benchmarks.reporting import Report, Row, Target, duration, table


def render(saved: Path, page: str, destination: Path) -> None:
    """Write `page` with fresh blocks to `destination`, and the plots to `figures/` beside it."""
    targets: list[Target] = []
    for name, part in PARTS.items():
        record = saving.load(saved, name)
        text = f"Not measured yet: run `make bench SIZE=full ONLY={name}`."
        if record is not None:
            report: Report = part.report(record["figures"])
            targets += report.targets
            pictures = _draw(report, destination.parent / "figures")
            text = "\n\n".join([*pictures, *report.blocks, _provenance(name, record)])
        page = replace_block(page, name, text)
    summary = target_table(targets) if targets else "Nothing has been measured yet."
    destination.write_text(replace_block(page, "targets", summary))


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
    return (
        f"<sub>`ONLY={name}` took {duration(record['seconds'])} on {record['date']}, "
        f"with {record['hardware']}.</sub>"
    )
