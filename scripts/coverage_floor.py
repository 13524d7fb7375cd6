"""Summarise a SlipCover report, and fail below a floor: `coverage_floor REPORT PERCENT`."""

import json
import sys
from pathlib import Path

SHOWN_FILES = 5


def check(report, floor):
    """Print the files with the most lines that no test ran, and exit if too few lines ran."""
    missed = {name: len(file["missing_lines"]) for name, file in report["files"].items()}
    for name in sorted(filter(missed.get, missed), key=missed.get, reverse=True)[:SHOWN_FILES]:
        print(f"{missed[name]:5} lines not run in {name}")
    # A report of nothing calls itself complete.
    percent = report["summary"]["percent_covered"] if missed else 0
    verdict = f"the tests ran {percent:.1f}% of the lines, and must run {floor:g}%"
    if percent < floor:
        sys.exit(f"error: {verdict}")
    print(verdict)


if __name__ == "__main__":
    check(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")), float(sys.argv[2]))
