"""`solvers.truncate` against the optima that the authors of R2T computed with CPLEX."""

import math
import time
from functools import partial

from benchmarks import workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.reference import LP_OPTIMA
from benchmarks.reporting import Report, Row, at_most, duration, number, table
from benchmarks.setting import Setting
from dps4s import solvers

_LIMIT = 420
_HALF_A_DIGIT = 5e-5


def run(setting: Setting) -> Figures:
    jobs = {}
    for name in setting.sized(quick=["amazon triangle"], full=list(LP_OPTIMA)):
        workload = workloads.graph(setting, *name.split())
        for tau in list(LP_OPTIMA[name]["optima"])[setting.sized(quick=-3, full=0) :]:
            jobs[f"{name} at {tau}"] = partial(_measure, workload, tau)
    return each(jobs, setting.workers)


def _measure(workload: workloads.Workload, tau: str) -> Steps:
    units = workload.units()
    yield {"units": len(units.owners)}
    yield Limit(_LIMIT, cpu=True)
    start = time.process_time()
    bounds = solvers.truncate(units, float(tau))
    yield {"lower": bounds.lower, "upper": bounds.upper, "cpu": time.process_time() - start}


def report(rows: dict[str, Row]) -> Report:
    outside, miscounted, lines = {}, {}, []
    for case, row in rows.items():
        name, tau = case.split(" at ")
        optimum = LP_OPTIMA[name]["optima"][tau]
        distance = max(row["lower"] - optimum, optimum - row["upper"], 0)
        outside[case] = distance if "lower" in row else math.nan
        miscounted[name] = abs(row["units"] - LP_OPTIMA[name]["count"])
        ends = [f"{row[end]:.4f}" if end in row else "" for end in ("lower", "upper")]
        lines.append([name, tau, f"{optimum:.4f}", *ends, duration(row["cpu"]), row.note])
    claim = f"Distance of {len(rows)} published optima from our bounds"
    targets = [
        at_most(claim, outside, _HALF_A_DIGIT, number),
        at_most("Difference from the published pattern counts", miscounted, 0, number),
    ]
    listed = table(["Workload", "τ", "Published", "Lower", "Upper", "CPU time", "Note"], lines)
    return Report(targets, [f"<details><summary>Every optimum</summary>\n\n{listed}\n\n</details>"])
