"""`r2t` and `pmsja` against themselves on the literal programs, with the same noise."""

import math
import time
from functools import partial
from statistics import median

import numpy as np

import dps4s
from benchmarks import workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.literal import literal_release
from benchmarks.measuring import PAPER_LADDER, SEED, load_libraries, seconds
from benchmarks.reporting import (
    Report,
    Row,
    Target,
    Verdict,
    at_least,
    duration,
    geometric_mean,
    percent,
    table,
    times,
)
from benchmarks.setting import Setting
from dps4s._options import Options

_TARGET = 30
# The literal programs get enough time to show the target, within these bounds.
_PATIENCE = 1.25 * _TARGET
_REPEATS = 3


def run(setting: Setting) -> Figures:
    limits = setting.sized(quick=(2, 5), full=(6, 40))
    chosen = [*workloads.graphs(setting), *workloads.stack_overflow(setting)]
    return each({w.name: partial(_measure, w, *limits) for w in chosen})


def _measure(workload: workloads.Workload, shortest: float, longest: float) -> Steps:
    load_libraries()
    units = workload.units()
    options: Figures = {**workload.budget, "mechanism": "pmsja"}
    if units.n_groups == 1:
        options |= {"mechanism": "r2t", "max_units": workload.max_units, **PAPER_LADDER}
    release = partial(dps4s.release, units, seed=SEED, **options)
    values = release().values
    ours = median(seconds(release) for _ in range(_REPEATS))
    limit = min(max(_PATIENCE * ours, shortest), longest)
    yield {"mechanism": options["mechanism"], "reduced": ours, "limit": limit}
    yield Limit(limit)
    start = time.perf_counter()
    literal = literal_release(units, Options(**options), seed=SEED).values
    taken = time.perf_counter() - start
    yield {"literal": taken, "apart": float(np.linalg.norm(literal - values) / math.hypot(*values))}


def report(rows: dict[str, Row]) -> Report:
    stopped = {name for name, row in rows.items() if "stopped_after" in row and "limit" in row}
    literal = {name: row["limit" if name in stopped else "literal"] for name, row in rows.items()}
    ratios = {name: literal[name] / row["reduced"] for name, row in rows.items()}
    claim = "Speed over the literal programs, geometric mean"
    target = at_least(claim, geometric_mean(ratios), _TARGET)
    if stopped:
        # A lower bound can show that the target is met, but never that it is missed.
        verdict: Verdict = "met" if target.verdict == "met" else "not shown"
        target = Target(target.claim, f"more than {target.measured}", verdict)
    lines = (
        [
            name,
            f"`{row['mechanism']}`",
            duration(row["reduced"]),
            "> " * (name in stopped) + duration(literal[name]),
            "> " * (name in stopped) + times(ratios[name]),
            percent(row["apart"]) if "apart" in row else "",
            row.note,
        ]
        for name, row in rows.items()
    )
    columns = ["Workload", "Mechanism", "dps4s", "Literal", "Ratio", "Releases differ by", "Note"]
    return Report([target], [table(columns, lines)])
