"""What sampling still buys `auto` once the programs are reduced."""

from functools import partial
from statistics import median

from benchmarks import workloads
from benchmarks.isolation import Figures, Limit, Steps, each, peak_bytes
from benchmarks.measuring import errors, load_libraries, warm_times
from benchmarks.reporting import Report, Row, duration, gigabytes, number, percent, table, times
from benchmarks.setting import Setting
from dps4s.units import MemorySource

_LIMIT = 60
_BUDGET = 3
_RATES = {"1": 1, "1/16": 1 / 16}


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=5, full=20)
    patterns = setting.sized(quick=["edge"], full=["edge", "path2", "rectangle"])
    graphs = [workloads.graph(setting, "deezer", pattern) for pattern in patterns]
    chosen = [*graphs, workloads.tpch_scalars(setting)[-1]]
    return each(
        {
            f"{workload.name}: {label}": partial(_measure, workload, rate, runs)
            for workload in chosen
            for label, rate in _RATES.items()
        }
    )


def _measure(workload: workloads.Stored, rate: float, runs: int) -> Steps:
    load_libraries()
    yield Limit(_LIMIT)
    taken = warm_times(partial(workload.private, sample_rate=rate), runs=3, budget=_BUDGET)
    yield {"seconds": median(taken), "peak": peak_bytes()}
    source = MemorySource(workload.units())
    found = errors(source, runs=runs, budget=_BUDGET, sample_rate=rate, **workload.budget)
    yield {"error": found["error"], "runs": found["runs"]}


def report(rows: dict[str, Row]) -> Report:
    lines = []
    for case, row in rows.items():
        name, rate = case.split(": ")
        whole = rows[f"{name}: 1"]
        gains = [times(whole["seconds"] / row["seconds"]), times(row["error"] / whole["error"])]
        lines.append(
            [
                *(name, rate, duration(row["seconds"]), gigabytes(row["peak"])),
                *(percent(row["error"]), number(row["runs"])),
                *(["", ""] if row is whole else gains),
                row.note,
            ]
        )
    columns = ["Workload", "Rate", "Whole query", "Peak memory", "Error", "Runs"]
    return Report(blocks=[table([*columns, "Faster by", "More error by", "Note"], lines)])
