"""`auto` against `r2t` at a small and a large ε, and on tables of 1,000 users."""

from functools import partial

from benchmarks import workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.measuring import PAPER_LADDER, SharedSource, errors
from benchmarks.reporting import Report, Row, at_most, percent, table, times
from benchmarks.setting import Setting
from dps4s.units import MemorySource

_LIMIT = 600
_EPSILONS = (10, 0.1)
_SMALL_TABLE_EPSILONS = (10, 1, 0.1)


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=30, full=100)
    scalars = [*workloads.graphs(setting), *workloads.tpch_scalars(setting)]
    jobs = {w.name: partial(_measure, w, _EPSILONS, runs) for w in scalars}
    for small in workloads.small_tables():
        jobs[small.name] = partial(_measure, small, _SMALL_TABLE_EPSILONS, 3 * runs)
    return each(jobs, setting.workers)


def _measure(workload: workloads.Workload, epsilons: tuple[float, ...], runs: int) -> Steps:
    yield {"epsilons": epsilons, "runs": runs}
    error = partial(errors, SharedSource(MemorySource(workload.units())), runs=runs)
    r2t = {"mechanism": "r2t", "max_units": workload.max_units}
    yield Limit(_LIMIT, cpu=True)
    for epsilon in epsilons:
        yield {f"auto {epsilon:g}": error(epsilon=epsilon)["error"]}
        ladders = (error(epsilon=epsilon, **r2t, **ladder) for ladder in ({}, PAPER_LADDER))
        yield {f"r2t {epsilon:g}": min(found["error"] for found in ladders)}


def report(rows: dict[str, Row]) -> Report:
    cases = {
        f"{name}, ε = {epsilon:g}": (row[f"auto {epsilon:g}"], row[f"r2t {epsilon:g}"], row)
        for name, row in rows.items()
        for epsilon in row["epsilons"]
    }
    ratios = {name: auto / r2t for name, (auto, r2t, _) in cases.items()}
    small = {name: ratio for name, ratio in ratios.items() if 1 in cases[name][2]["epsilons"]}
    large = {name: ratio for name, ratio in ratios.items() if name not in small}
    targets = [
        at_most("At ε = 0.1 and 10, `auto`'s error over `r2t`'s", large, 1),
        at_most("With 1,000 users, `auto`'s error over `r2t`'s", small, 1),
    ]
    lines = (
        [name, row["runs"], percent(auto), percent(r2t), times(ratios[name]), row.note]
        for name, (auto, r2t, row) in cases.items()
    )
    return Report(targets, [table(["Workload", "Runs", "`auto`", "`r2t`", "Ratio", "Note"], lines)])
