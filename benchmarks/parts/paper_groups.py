"""`pmsja` and `s4s` on the grouped workloads, beside the paper's errors."""

import math
from functools import partial

from benchmarks import workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.measuring import SharedSource, errors
from benchmarks.reference import PAPER, paper_point
from benchmarks.reporting import Report, Row, at_most, number, percent, table, times
from benchmarks.setting import Setting
from dps4s import Units
from dps4s._data.sample import Sampling
from dps4s._options import Options
from dps4s.mechanisms._noise import power_of_two
from dps4s.mechanisms.paper._s4s import VectorS4S
from dps4s.mechanisms.paper._sparse_vector import Truncated
from dps4s.solvers._choice import choose
from dps4s.solvers._removal import Removal
from dps4s.units import MemorySource

_LIMIT = 150
_BUDGET = 8
_RATE = 1 / 4
_S4S = {"mechanism": "s4s", "sample_rate": _RATE}
_VARIANTS = {
    "pmsja": {"mechanism": "pmsja"},
    "s4s": _S4S | {"calibration": "paper"},
    "tight": _S4S | {"calibration": "tight"},
}


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=10, full=100)
    chosen = [w for w in workloads.grouped(setting) if w.name in PAPER["by_rate"]]
    return each({w.name: partial(_measure, w, runs) for w in chosen}, setting.workers)


def _measure(workload: workloads.Workload, runs: int) -> Steps:
    units = workload.units()
    source = SharedSource(MemorySource(units))
    sources = {"": source}
    # Our ladder starts at the largest weight. Rounding that up puts the rungs on powers of two.
    largest = source.layout.grid.bound
    if (rounded := 2.0 ** math.ceil(math.log2(largest))) != largest:
        widened = Units(units.owners, units.weights, units.groups, units.n_groups, (0, rounded))
        sources[" on powers of two"] = SharedSource(MemorySource(widened))
    yield Limit(_LIMIT, cpu=True)
    for suffix, source in sources.items():
        for variant, options in _VARIANTS.items():
            if suffix and variant == "tight":
                continue
            found = errors(source, runs=runs, budget=_BUDGET, **workload.budget, **options)
            kept = ("error", "runs", "threshold", "sampling", "truncation", "noise")
            yield {variant + suffix: {figure: found[figure] for figure in kept}}
    yield _uncut_rung(source, workload.budget)


def _uncut_rung(source: SharedSource, budget: Figures) -> Figures:
    """The power of two just below a sample's largest norm, and the noise there if `Ê` were 0."""
    s4s = VectorS4S(source.layout, Options(**budget, **_VARIANTS["s4s"]))
    with source.sample(Sampling(_RATE, bytes(32))) as sample:
        tau = power_of_two(sample.norm_histogram(2).values.max())
        truncated = Truncated.solve(Removal(sample, choose()), tau)
    size = math.hypot(*truncated.weights) / math.sqrt(source.layout.n_groups)
    return {
        "uncut_threshold": tau,
        "uncut_removed": truncated.removed,
        "uncut_noise": s4s.noise(truncated, 0).scale / size,
    }


def report(rows: dict[str, Row]) -> Report:
    ratios: dict[str, dict[str, float]] = {"pmsja": {}, "s4s": {}}
    tighter, lines = {}, []
    for name, row in rows.items():
        found = {variant: Row() for variant in _VARIANTS}
        found |= {variant: value for variant, value in row.items() if isinstance(value, Row)}
        tighter[name] = found["tight"]["error"] / found["s4s"]["error"]
        for variant, figures in found.items():
            mechanism = "pmsja" if variant.startswith("pmsja") else "s4s"
            _, paper = paper_point(name, mechanism, 1 if mechanism == "pmsja" else _RATE)
            if variant in ratios:
                ratios[variant][name] = figures["error"] / paper
            lines.append(
                [
                    *(name, "s4s, tight" if variant == "tight" else variant),
                    *(number(figures["runs"]), percent(figures["error"]), percent(paper)),
                    times(figures["error"] / paper),
                    number(figures["threshold"]),
                    *(percent(figures[cause]) for cause in ("sampling", "truncation", "noise")),
                    "" if figures else row.note,
                ]
            )
    targets = [
        at_most("Error of `pmsja` over the paper's", ratios["pmsja"], 1.5),
        at_most("Error of `s4s` on groups at q = 1/4 over the paper's", ratios["s4s"], 1.5),
        at_most("Error with the tight calibration over that with the paper's", tighter, 1),
    ]
    columns = ["Workload", "Mechanism", "Runs", "Error", "Paper", "Ratio", "Median τ"]
    listed = table([*columns, "Sampling", "Truncation", "Noise", "Note"], lines)
    uncut = table(
        ["Workload", "τ just below the largest norm", "Ê there", "Noise if Ê were 0", "Paper"],
        (
            [
                *(name, number(row["uncut_threshold"]), number(row["uncut_removed"])),
                *(percent(row["uncut_noise"]), percent(paper_point(name, "s4s", _RATE)[1])),
            ]
            for name, row in rows.items()
        ),
    )
    return Report(targets, [listed, "`s4s` on one sample, at the rung in question:", uncut])
