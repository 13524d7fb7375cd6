"""What `import dps4s` and `dps4s --help` load, and how long they take."""

import subprocess
import sys
from functools import partial
from statistics import median

from benchmarks.isolation import Figures
from benchmarks.measuring import warm_times
from benchmarks.reporting import Report, Row, at_most, duration, number, table
from benchmarks.setting import Setting

_COMMANDS = {
    "Python alone": ["-c", "pass"],
    "`import dps4s`": ["-c", "import dps4s"],
    "`dps4s --help`": ["-m", "dps4s", "--help"],
}
_HEAVY = {
    *("clarabel", "cvxpy", "highspy", "mosek", "ortools", "scipy"),
    *("duckdb", "psycopg", "pyarrow", "pyspark", "sqlglot", "sqlite3"),
    "matplotlib",
}


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=0, full=5)
    return {
        name: {
            "seconds": median(warm_times(partial(_python, *arguments), runs=runs, budget=5)),
            "loaded": heavy_libraries(*arguments),
        }
        for name, arguments in _COMMANDS.items()
    }


def heavy_libraries(*arguments: str) -> list[str]:
    """The solver, database and plotting libraries that Python imports with these arguments."""
    lines = _python("-X", "importtime", *arguments).splitlines()
    return sorted(_HEAVY & {line.rpartition("|")[2].strip().split(".")[0] for line in lines})


def _python(*arguments: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stderr


def report(rows: dict[str, Row]) -> Report:
    loaded = {library for row in rows.values() for library in row["loaded"]}
    claim = "Solver, database and plotting libraries loaded at start"
    lines = (
        [name, duration(row["seconds"]), ", ".join(row["loaded"]) or "none"]
        for name, row in rows.items()
    )
    return Report(
        [at_most(claim, {"all": len(loaded)}, 0, number)],
        [table(["Command", "Time", "Heavy libraries loaded"], lines)],
    )
