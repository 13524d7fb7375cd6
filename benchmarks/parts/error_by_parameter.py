"""The paper's experiments on error against ε, and against the bound on the degree."""

from functools import partial
from operator import itemgetter

from benchmarks import plotting, workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.measuring import PAPER_LADDER, SharedSource, errors
from benchmarks.reference import PAPER
from benchmarks.reporting import Report, Row, runs_note
from benchmarks.setting import Setting
from dps4s.queries.graphs import max_units
from dps4s.units import MemorySource

_LIMIT = 100
_BUDGET = 0.75


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=5, full=100)
    jobs = {}
    for graph in workloads.graphs(setting):
        if graph.name in PAPER["by_degree"]:
            cases = _graph_cases(graph.name, graph.pattern)
            jobs[graph.name] = partial(_measure, graph, cases, runs)
    for grouped in workloads.stack_overflow(setting):
        jobs[grouped.name] = partial(_measure, grouped, _grouped_cases(grouped.name), runs)
    return each(jobs, setting.workers)


def _swept(experiment: str, name: str) -> list[float]:
    return [value for value, _ in PAPER[experiment][name]["s4s"]]


def _graph_cases(name: str, pattern: str) -> list[tuple[Figures, Figures]]:
    """Where each point lies, and its options. `auto` takes no bound, so is run once for all."""
    rates = {"r2t": 1, "s4s": 0.01, "sample-explore": 0.01, "global": 1}
    places = [(epsilon, workloads.MAX_DEGREE) for epsilon in _swept("by_epsilon", name)]
    places += [(1, int(d)) for d in _swept("by_degree", name) if (1, d) not in places]
    cases = [
        (
            {"degree": degree},
            {"epsilon": epsilon, "mechanism": mechanism, "sample_rate": rate}
            | {"max_units": max_units(pattern, degree), **PAPER_LADDER},
        )
        for epsilon, degree in places
        for mechanism, rate in rates.items()
        if mechanism != "global" or epsilon == 1
    ]
    return cases + [({}, {"epsilon": epsilon}) for epsilon in _swept("by_epsilon", name)[::-1]]


def _grouped_cases(name: str) -> list[tuple[Figures, Figures]]:
    rates = {"pmsja": 1, "s4s": 0.1, "sample-explore": 0.1, "auto": 1}
    shared = {"delta": 1e-5, "calibration": "paper"}
    return [
        ({}, {"epsilon": epsilon, "mechanism": mechanism, "sample_rate": rate, **shared})
        for epsilon in _swept("by_epsilon", name)[::-1]
        for mechanism, rate in rates.items()
    ]


def _measure(
    workload: workloads.Workload, cases: list[tuple[Figures, Figures]], runs: int
) -> Steps:
    source, points = SharedSource(MemorySource(workload.units())), []
    yield Limit(_LIMIT, cpu=True)
    for place, options in cases:
        found = errors(source, runs=runs, budget=_BUDGET, **options)
        points.append(
            place | {key: found[key] for key in ("mechanism", "epsilon", "error", "runs")}
        )
        yield {"points": points}


def report(rows: dict[str, Row]) -> Report:
    by_epsilon, by_degree = {}, {}
    for name, row in rows.items():
        points = row.get("points", [])
        usual = [p for p in points if p.get("degree") in (None, workloads.MAX_DEGREE)]
        usual = [p for p in usual if p["mechanism"] != "global"]
        by_epsilon[name] = plotting.error_curves(
            sorted(usual, key=itemgetter("epsilon")), "epsilon"
        )
        if name in PAPER["by_degree"]:
            bounded = [
                point | {"degree": degree}
                for point in points
                for degree in _swept("by_degree", name)
                if point["epsilon"] == 1 and point.get("degree", degree) == degree
            ]
            by_degree[name] = plotting.error_curves(
                sorted(bounded, key=itemgetter("degree")), "degree"
            )
    draw = partial(plotting.panels, y="relative error (%)")
    plots = {
        "error_by_epsilon": partial(draw, ours=by_epsilon, paper=PAPER["by_epsilon"], x="ε"),
        "error_by_degree": partial(
            draw, ours=by_degree, paper=PAPER["by_degree"], x="degree bound"
        ),
    }
    return Report(blocks=[runs_note(rows)], plots=plots)
