"""Inputs that the reduction cannot help, or that one user dominates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dps4s
from benchmarks import synthetic
from benchmarks.isolation import Figures, Limit, Steps, each, peak_bytes
from benchmarks.measuring import SEED, errors, load_libraries, seconds
from benchmarks.reporting import Report, Row, duration, gigabytes, number, percent, table
from benchmarks.setting import Setting
from dps4s.units import MemorySource

_LIMIT = 120
_RUNS = 20
_GROUPS = 10


def run(setting: Setting) -> Figures:
    shapes = {"dense": synthetic.dense_graph, "hub": synthetic.hub_graph}
    scalars = setting.sized(
        quick=[("dense", 40, "triangle"), ("hub", 100, "path2")],
        full=[
            ("dense", 2000, "edge"),
            ("dense", 400, "triangle"),
            ("hub", 200_000, "edge"),
            ("hub", 2000, "path2"),
        ],
    )
    grouped = setting.sized(
        quick=[("hub", 300, "edge")], full=[("dense", 1000, "edge"), ("hub", 200_000, "edge")]
    )
    jobs = {}
    for cases, n_groups, baseline in ((scalars, 1, "r2t"), (grouped, _GROUPS, "pmsja")):
        for shape, n_nodes, pattern in cases:
            name = f"{shape}, {n_nodes:,} nodes, {pattern}" + f", {n_groups} groups" * (
                n_groups > 1
            )
            make = partial(shapes[shape], n_nodes, pattern)
            for mechanism in ("auto", baseline):
                jobs[f"{name}, `{mechanism}`"] = partial(
                    _measure, make, n_groups, mechanism=mechanism
                )
    # A chosen threshold tends to land above all of a dense graph's loads. This one cuts them all.
    n_nodes = setting.sized(quick=40, full=2000)
    make, tau = partial(synthetic.dense_graph, n_nodes, "edge"), 0.4 * n_nodes
    name = f"dense, {n_nodes:,} nodes, edge, `auto` with `tau={tau:g}`"
    return each(jobs | {name: partial(_measure, make, 1, mechanism="auto", tau=tau)})


def _measure(make: Callable[[], dps4s.Units], n_groups: int, **options: Any) -> Steps:
    load_libraries()
    units, options = make(), options | {"epsilon": 1}
    if n_groups > 1:
        units = synthetic.in_groups(units, n_groups)
        options |= {"epsilon": 4, "delta": 1e-7}
    yield {"units": len(units.owners)}
    yield Limit(_LIMIT)
    taken = seconds(partial(dps4s.release, units, seed=SEED, **options))
    yield {"seconds": taken, "peak": peak_bytes()}
    yield {"error": errors(MemorySource(units), runs=_RUNS, **options)["error"]}


def report(rows: dict[str, Row]) -> Report:
    lines = (
        [
            name,
            number(row["units"]),
            duration(row["seconds"]),
            gigabytes(row["peak"]),
            percent(row["error"]),
            row.note,
        ]
        for name, row in rows.items()
    )
    columns = ["Case", "Units", "One release", "Peak memory", f"Error over {_RUNS} runs", "Note"]
    return Report(blocks=[table(columns, lines)])
