"""The paper's first experiment: error against time as the sample rate varies."""

from functools import partial

from benchmarks import plotting, workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.measuring import PAPER_LADDER, errors, load_libraries
from benchmarks.reference import PAPER
from benchmarks.reporting import Report, Row, runs_note
from benchmarks.setting import Setting
from dps4s.units import MemorySource

_LIMIT = 60
_BUDGET = 1.0
_UNSAMPLED_RUNS = 30


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=5, full=100)
    chosen = [w for w in workloads.graphs(setting) if w.name.startswith("amazon")]
    chosen += [*workloads.stack_overflow(setting), workloads.tpch(setting)[0]]
    return each({w.name: partial(_measure, w, runs) for w in chosen})


def _measure(workload: workloads.Workload, runs: int) -> Steps:
    load_libraries()
    source = MemorySource(workload.units())
    if source.layout.n_groups == 1:
        baseline, rates = "r2t", (1 / 64, 1 / 16, 1 / 4)
        settings = {"max_units": workload.max_units, **PAPER_LADDER}
    else:
        baseline, rates, settings = "pmsja", (1 / 32, 1 / 8, 1 / 4), {"calibration": "paper"}
    cases = [
        (baseline, 1),
        *((m, q) for m in ("s4s", "sample-explore") for q in rates),
        ("auto", 1),
    ]
    points = []
    yield Limit(_LIMIT)
    for mechanism, rate in cases:
        options = {"mechanism": mechanism, "sample_rate": rate, **workload.budget}
        options |= {} if mechanism == "auto" else settings
        count = min(runs, _UNSAMPLED_RUNS) if rate == 1 else runs
        points.append(errors(source, runs=count, budget=_BUDGET, **options))
        yield {"points": points}


def report(rows: dict[str, Row]) -> Report:
    ours = {
        name: plotting.error_curves(row.get("points", []), "seconds") for name, row in rows.items()
    }
    paper = {
        name: {mechanism: [point[1:] for point in points] for mechanism, points in curves.items()}
        for name, curves in PAPER["by_rate"].items()
    }
    x, y = "seconds for one release, without the join", "relative error (%)"
    draw = partial(plotting.panels, ours=ours, paper=paper, x=x, y=y)
    return Report(blocks=[runs_note(rows)], plots={"error_by_time": draw})
