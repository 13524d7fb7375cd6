"""Time and peak memory at ten times the data, and peak memory on the largest graph workload."""

from functools import partial
from statistics import median

from benchmarks import workloads
from benchmarks.isolation import Figures, Limit, Steps, each, peak_bytes
from benchmarks.measuring import warm_times
from benchmarks.reporting import Report, Row, at_most, duration, gigabytes, table, times
from benchmarks.setting import Setting

_LIMIT = 100
_BUDGET = 5


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=1, full=3)
    small, large = setting.sized(quick=(0.01, 0.1), full=(0.4, 4))
    jobs = {}
    for size, scale in (("small", small), ("large", large)):
        for workload in workloads.tpch(setting, scale):
            jobs[f"{workload.name}, scale {scale:g}"] = partial(_measure, workload, size, runs)
    graph = workloads.graph(setting, "deezer", setting.sized(quick="edge", full="path2"))
    return each(jobs | {graph.name: partial(_measure, graph, "graph", runs)})


def _measure(workload: workloads.Stored, size: str, runs: int) -> Steps:
    yield {"workload": workload.name, "size": size}
    yield Limit(_LIMIT)
    taken = warm_times(workload.private, runs=runs, budget=_BUDGET)
    yield {"seconds": median(taken), "peak": peak_bytes()}


def report(rows: dict[str, Row]) -> Report:
    small, large, graph = (
        {row["workload"]: row for row in rows.values() if row["size"] == size}
        for size in ("small", "large", "graph")
    )
    slower = {name: large[name]["seconds"] / small[name]["seconds"] for name in large}
    bigger = {name: large[name]["peak"] / small[name]["peak"] for name in large}
    peaks = {name: row["peak"] for name, row in (large | graph).items()}
    targets = [
        at_most("Time at ten times the data", slower, 12),
        at_most("Memory at ten times the data", bigger, 12),
        at_most("Peak memory, TPC-H scale 4 and Deezer's 2-paths", peaks, 2e9, gigabytes),
    ]
    lines = []
    for name, row in rows.items():
        ratios = ["", ""]
        if row["size"] == "large":
            ratios = [times(slower[row["workload"]]), times(bigger[row["workload"]])]
        lines.append([name, duration(row["seconds"]), gigabytes(row["peak"]), *ratios, row.note])
    columns = ["Workload", "Time", "Peak memory", "Time grew", "Memory grew", "Note"]
    return Report(targets, [table(columns, sorted(lines))])
