"""The error of `auto`: against the paper, against the best fixed threshold, and in its tail."""

import itertools
import math
from functools import partial

from benchmarks import plotting, workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.measuring import SharedSource, errors
from benchmarks.reference import PAPER, paper_error
from benchmarks.reporting import (
    Report,
    Row,
    at_least,
    at_most,
    geometric_mean,
    number,
    percent,
    table,
    times,
)
from benchmarks.setting import Setting
from dps4s.units import MemorySource

_LIMIT = 150
_THRESHOLDS_PER_OCTAVE = 4


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=100, full=1000)
    chosen = [*workloads.standard(setting), *workloads.further(setting)]
    return each({w.name: partial(_measure, w, runs) for w in chosen}, setting.workers)


def _measure(workload: workloads.Workload, runs: int) -> Steps:
    yield {"kind": workload.kind}
    source = SharedSource(MemorySource(workload.units()))
    yield {"groups": source.layout.n_groups}
    yield Limit(_LIMIT, cpu=True)
    found = errors(source, runs=runs, **workload.budget)
    # This part may share the cores, so its times mean nothing.
    del found["seconds"]
    yield found
    if source.layout.n_groups == 1:
        yield best_fixed_threshold(source, runs, workload.budget)


def best_fixed_threshold(source: SharedSource, runs: int, budget: Figures) -> Figures:
    """Spend the whole budget at each threshold, from the largest load down.

    Truncation takes more at each step, and symmetric noise cannot make up for it, so the search
    ends once that alone is more than the least error.
    """
    largest = float(source.whole.load_histogram().values.max())
    best = {"floor": math.inf}
    for step in itertools.count():
        tau = largest * 2 ** (-step / _THRESHOLDS_PER_OCTAVE)
        found = errors(source, runs=runs, tau=tau, **budget)
        if found["error"] < best["floor"]:
            best = {"floor": found["error"], "floor_threshold": tau}
        if found["truncation"] >= min(best["floor"], 0.99):
            break
    return best


def report(rows: dict[str, Row]) -> Report:
    standard = {name: row for name, row in rows.items() if row["kind"] != "further"}
    further = {name: row for name, row in rows.items() if name not in standard}
    paper = {name: paper_error(name) for name in standard if name in PAPER["by_rate"]}
    gains = {name: error / rows[name]["error"] for name, error in paper.items()}
    on_graphs = {name: gain for name, gain in gains.items() if rows[name]["kind"] == "graph"}
    on_groups = {name: gain for name, gain in gains.items() if name not in on_graphs}
    tails = {name: row["worst"] / row["error"] for name, row in rows.items()}
    floors = {name: row["error"] / row["floor"] for name, row in rows.items()}
    targets = [
        at_least("Graphs, the paper's best error over `auto`'s", on_graphs, 2),
        at_least("The same, in the geometric mean", geometric_mean(on_graphs), 7),
        at_least("Groups, the paper's PMSJA error over `auto`'s", on_groups, 8),
        at_most("99th percentile over the typical error", {n: tails[n] for n in standard}, 10),
        at_most(
            "Scalars, error over that of the best fixed threshold",
            {name: floors[name] for name, row in standard.items() if not row["groups"] > 1},
            4,
        ),
        at_least(
            "95% intervals that hold the truncated answer",
            {name: row["holds_truncated"] for name, row in rows.items()},
            0.93,
            percent,
        ),
    ]

    def listed(chosen: dict[str, Row]) -> str:
        columns = ["Workload", "Runs", "Error", "Paper", "Less by", "99th percentile over error"]
        columns += ["Best fixed τ", "Error over that", "Holds truncated", "Holds true", "Note"]
        return table(
            columns,
            (
                [
                    name,
                    number(row["runs"]),
                    percent(row["error"]),
                    *([percent(paper[name]), times(gains[name])] if name in paper else ["", ""]),
                    times(tails[name]),
                    *([percent(row["floor"]), times(floors[name])] if "floor" in row else ["", ""]),
                    percent(row["holds_truncated"]),
                    percent(row["holds_truth"]),
                    row.note,
                ]
                for name, row in chosen.items()
            ),
        )

    points = {name: (100 * error, 100 * rows[name]["error"]) for name, error in paper.items()}
    series = {"the paper's best": "r2t", "auto": "auto"}
    draw = partial(plotting.dots, rows=points, series=series, x="relative error (%)")
    return Report(targets, [listed(standard), "On further data:", listed(further)], {"error": draw})
