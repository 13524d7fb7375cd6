"""A whole private query against DuckDB's exact answer, both from the same files."""

from dataclasses import replace
from functools import partial
from statistics import median

from benchmarks import plotting, workloads
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.measuring import load_libraries, warm_times
from benchmarks.reporting import (
    Report,
    Row,
    at_most,
    duration,
    geometric_mean,
    number,
    percent,
    table,
    times,
)
from benchmarks.setting import Setting

_LIMIT = 100
_BUDGET = 8
# These name one table, but no private answer can do without the join that finds the customers.
_OWNER_JOINS = dict.fromkeys(["quantity", "items"], " join orders on l_orderkey = o_orderkey")


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=1, full=5)
    return each({w.name: partial(_measure, w, runs) for w in workloads.standard(setting)})


def _measure(workload: workloads.Stored, runs: int) -> Steps:
    load_libraries()
    exact, private = [], []
    taken = warm_times(lambda: exact.append(workload.exact()), runs=runs, budget=_BUDGET / 2)
    yield {"exact": median(taken)}
    if isinstance(workload, workloads.Query) and (join := _OWNER_JOINS.get(workload.name)):
        joined = replace(workload, query=replace(workload.query, sql=workload.query.sql + join))
        yield {"joined": median(warm_times(joined.exact, runs=runs, budget=_BUDGET / 4))}
    yield Limit(_LIMIT)
    taken = warm_times(lambda: private.append(workload.private()), runs=runs, budget=_BUDGET)
    # This shows that the two answer the same question.
    apart = abs(median(private) / exact[0] - 1)
    yield {"private": median(taken), "slowest": max(taken), "runs": len(taken), "apart": apart}


def report(rows: dict[str, Row]) -> Report:
    ratios = {name: row["private"] / row["exact"] for name, row in rows.items()}
    targets = [
        at_most("Time over DuckDB's exact answer, geometric mean", geometric_mean(ratios), 3),
        at_most("The same, on any one workload", ratios, 10),
    ]
    columns = ["Workload", "DuckDB", "`auto`", "Ratio", "Runs", "Slowest", "Totals differ by"]
    lines = (
        [
            name,
            duration(row["exact"]),
            duration(row["private"]),
            times(ratios[name]),
            number(row["runs"]),
            duration(row["slowest"]),
            percent(row["apart"]),
            row.note,
        ]
        for name, row in rows.items()
    )
    points = {name: (row["exact"], row["private"]) for name, row in rows.items()}
    series = {"DuckDB, exact": "global", "auto, private": "auto"}
    draw = partial(plotting.dots, rows=points, series=series, x="seconds for the whole query")
    with_joins = table(
        ["Workload", "DuckDB, with the join to the customers", "`auto`", "Ratio"],
        (
            [name, duration(r["joined"]), duration(r["private"]), times(r["private"] / r["joined"])]
            for name, r in rows.items()
            if name in _OWNER_JOINS
        ),
    )
    joined = {name: r["private"] / r["joined"] for name, r in rows.items() if name in _OWNER_JOINS}
    fairer = ratios | joined
    (mean,) = geometric_mean(fairer).values()
    summary = (
        f"With those joins, the geometric mean is {times(mean)}, "
        f"and the largest ratio {times(max(fairer.values()))}."
    )
    return Report(targets, [table([*columns, "Note"], lines), with_joins, summary], {"time": draw})
