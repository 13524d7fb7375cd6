"""`r2t` and `s4s` on the graph workloads, in the paper's settings and beside its figures."""

from functools import partial

from benchmarks import workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.measuring import PAPER_LADDER, errors, load_libraries
from benchmarks.reference import paper_point
from benchmarks.reporting import Report, Row, at_most, duration, number, percent, table, times
from benchmarks.setting import Setting
from dps4s.units import MemorySource

_LIMIT = 90
_RATES = {"r2t": 1, "s4s": 1 / 64}


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=10, full=100)
    return each(
        {
            f"{workload.name}: {mechanism}": partial(_measure, workload, mechanism, runs)
            for workload in workloads.graphs(setting)
            for mechanism in _RATES
        }
    )


def _measure(workload: workloads.Workload, mechanism: str, runs: int) -> Steps:
    load_libraries()
    source = MemorySource(workload.units())
    yield Limit(_LIMIT)
    options = {"sample_rate": _RATES[mechanism], "max_units": workload.max_units, **PAPER_LADDER}
    yield errors(source, runs=runs, mechanism=mechanism, **workload.budget, **options)


def report(rows: dict[str, Row]) -> Report:
    ratios, lines = {}, []
    for case, row in rows.items():
        name, mechanism = case.split(": ")
        seconds, error = paper_point(name, mechanism, _RATES[mechanism])
        ratios[case] = row["error"] / error
        lines.append(
            [
                *(name, f"`{mechanism}`", number(row["runs"])),
                *(percent(row["error"]), percent(error), times(ratios[case])),
                *(duration(row["seconds"]), duration(seconds), row.note),
            ]
        )
    columns = ["Workload", "Mechanism", "Runs", "Error", "Paper", "Ratio", "Time", "Paper", "Note"]
    target = at_most("Error of `r2t`, and of `s4s` at q = 1/64, over the paper's", ratios, 1.5)
    return Report([target], [table(columns, lines)])
