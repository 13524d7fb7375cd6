"""`python -m benchmarks`: run parts, save each one's figures, and rewrite the pages from them."""

import argparse
import os
import sys
import time
import traceback
from collections.abc import Sequence
from pathlib import Path

from benchmarks import saving
from benchmarks.parts import PARTS, WITHOUT_REAL_DATA
from benchmarks.rendering import render, target_table
from benchmarks.setting import CACHE, ROOT, Setting

DOCS = ROOT / "docs"
PAGES = ("benchmarks.md", "paper.md")


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 1 if anything failed to run. A missed target is a result, and not a failure."""
    options = _parse(arguments)
    setting = Setting(options.size == "quick", options.data, options.tpch, options.workers)
    saved, folder = ROOT / "benchmarks" / "results", DOCS
    if output := options.output or setting.sized(quick=CACHE / "quick", full=None):
        output.mkdir(parents=True, exist_ok=True)
        saved, folder = output / "results", output
    failed = [name for name in options.only if not _run(name, setting, saved)]
    render(saved, {name: (DOCS / name).read_text() for name in PAGES}, folder)
    print(f"Wrote {' and '.join(PAGES)} in {folder}", file=sys.stderr)
    if setting.quick:
        print("The targets are meant for the full size, not for this one.", file=sys.stderr)
    if failed:
        print(f"Something failed in: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def _run(name: str, setting: Setting, saved: Path) -> bool:
    """Whether the part ran with no failure."""
    print(name, file=sys.stderr)
    start = time.perf_counter()
    try:
        figures = PARTS[name].run(setting)
    except Exception:
        traceback.print_exc()
        return False
    saving.save(saved, name, figures, seconds=time.perf_counter() - start)
    if targets := PARTS[name].report(saving.load(saved, name)["figures"]).targets:
        print(target_table(targets), end="\n\n", flush=True)
    return not any(isinstance(row, dict) and "failed" in row for row in figures.values())


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--size", choices=["quick", "full"], default="quick")
    add("--data", type=Path, default=os.environ.get("DPS4S_DATA"), help="the real data sets")
    add("--tpch", type=Path, default=Setting.tpch, help="where sf0.4, sf1 and sf4 are or will be")
    add("--only", help=f"some of {','.join(PARTS)}; or none, to redraw from saved results")
    add("--workers", type=int, default=2, help="processes for the parts that time nothing")
    add("--output", type=Path, help="a folder to write to, in place of the repository")
    options = parser.parse_args(arguments)
    asked = options.only.split(",") if options.only else list(PARTS)
    options.only = [name for name in asked if name != "none"]
    if unknown := [name for name in options.only if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}: choose from {', '.join(PARTS)}")
    if options.workers < 1:
        parser.error("--workers must be at least 1")
    if options.data is not None and not (options.data / "graphs").is_dir():
        parser.error(f"{options.data} has no folder graphs: see docs/benchmarks.md")
    if options.data is None and set(options.only) - set(WITHOUT_REAL_DATA):
        if asked != list(PARTS):
            parser.error(f"give DATA (--data): only {', '.join(WITHOUT_REAL_DATA)} run without it")
        options.only = [name for name in PARTS if name in WITHOUT_REAL_DATA]
        print(f"With no DATA (--data), only these run: {', '.join(options.only)}", file=sys.stderr)
    return options


if __name__ == "__main__":
    sys.exit(main())
