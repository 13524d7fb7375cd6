"""The time and peak memory of a whole `pmsja` query on every grouped workload."""

import math
from functools import partial

from benchmarks import workloads
from benchmarks.isolation import Figures, Limit, Steps, each, peak_bytes
from benchmarks.measuring import load_libraries, seconds
from benchmarks.reference import PAPER, paper_point
from benchmarks.reporting import Report, Row, at_most, duration, gigabytes, number, table
from benchmarks.setting import Setting

_LIMIT = 120


def run(setting: Setting) -> Figures:
    return each({w.name: partial(_measure, w) for w in workloads.grouped(setting)})


def _measure(workload: workloads.Stored) -> Steps:
    load_libraries()
    yield Limit(_LIMIT)
    yield {"seconds": seconds(partial(workload.private, mechanism="pmsja")), "peak": peak_bytes()}


def report(rows: dict[str, Row]) -> Report:
    unfinished = sum(math.isnan(row["seconds"]) for row in rows.values())
    claim = f"Grouped workloads, of {len(rows)}, that `pmsja` does not finish"
    lines = (
        [
            name,
            duration(row["seconds"]),
            gigabytes(row["peak"]),
            duration(paper_point(name, "pmsja")[0])
            if name in PAPER["by_rate"]
            else "out of memory",
            row.note,
        ]
        for name, row in rows.items()
    )
    columns = ["Workload", "Time, with the join", "Peak memory", "Paper, without the join", "Note"]
    return Report([at_most(claim, {"all": unfinished}, 0, number)], [table(columns, lines)])
