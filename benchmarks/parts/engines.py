"""One query on each engine, and a join on DuckDB that is too large for memory."""

from benchmarks import engines
from benchmarks.isolation import Figures
from benchmarks.reporting import (
    Report,
    Row,
    at_least,
    at_most,
    duration,
    gigabytes,
    number,
    percent,
    table,
)
from benchmarks.setting import Setting

_PLACES = ("DuckDB", "PostgreSQL", "Spark", "a Spark cluster")


def run(setting: Setting) -> Figures:
    return engines.run(setting.quick, setting.tpch_folder(setting.sized(quick=0.01, full=1)))


def report(rows: dict[str, Row]) -> Report:
    # An engine that is not installed has no figures.
    queries = {f"Q5 on {place}": rows.get(f"Q5 on {place}", Row()) for place in _PLACES}
    join, cluster = rows["large join"], queries["Q5 on a Spark cluster"]
    answered = sum("error" in row for row in queries.values())
    size = f"A join of {number(join['units'])} units"
    targets = [
        at_least("Engines that answer Q5, the cluster included", {"all": answered}, 4, number),
        at_least("Worker processes of the cluster", {"": cluster["executor_processes"]}, 2, number),
        at_most(f"{size}, peak memory", {"": join["peak_bytes"]}, 4e9, gigabytes),
        at_most(f"{size}, error", {"": join["error"]}, 0.01, percent),
    ]
    lines = (
        [
            name,
            duration(row["seconds"]),
            gigabytes(row["peak_bytes"]),
            percent(row["error"]),
            row.note if row else "not installed",
        ]
        for name, row in (queries | {size: join}).items()
    )
    columns = ["Query", "Time", "Peak memory of Python", "Error of one run", "Note"]
    return Report(targets, [table(columns, lines)])
