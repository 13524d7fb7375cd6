"""Saving a part's figures, with when and on what they were measured."""

import datetime
import json
import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from benchmarks.isolation import Figures
from benchmarks.reporting import Row

_LIBRARIES = ("dps4s", "duckdb", "highspy", "clarabel", "numpy")


def save(folder: Path, part: str, figures: Figures, *, seconds: float) -> None:
    record = {
        "date": datetime.date.today().isoformat(),
        "hardware": _hardware(),
        "versions": {"python": platform.python_version()} | {n: version(n) for n in _LIBRARIES},
        "seconds": round(seconds),
        "figures": figures,
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{part}.json").write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n")


def load(folder: Path, part: str) -> Row | None:
    """What `save` wrote, or None if the part has not been run."""
    path = folder / f"{part}.json"
    return json.loads(path.read_text(), object_hook=Row) if path.exists() else None


def _hardware() -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{os.cpu_count()} cores of {processor}, {memory:.0f} GiB, {platform.system()}"
