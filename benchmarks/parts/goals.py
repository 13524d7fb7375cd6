"""`within=0.05` on flights: how often it meets its goal, and what it spends."""

import math
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import dps4s
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.questions import Question, asked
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
from dps4s.session._goal import reach

_WITHIN, _CEILING, _OFTEN = 0.05, 20.0, 0.9
_LEAST_EPSILON, _HALVINGS = 0.01, 7
_LIMIT = 900
_QUESTIONS = (
    asked("flights", "count(*)"),
    asked("flights", "count(DISTINCT tailnum)"),
    asked("flights", "count(*)", then="WHERE dep_delay > 60"),
    asked("flights", "sum(distance)"),
    asked("flights", "avg(air_time)"),
    asked("flights", "avg(dep_delay)"),
    asked("flights", "count(*)", "month"),
    asked("flights", "count(DISTINCT tailnum)", "month"),
    asked("flights", "avg(distance)", "month"),
    asked("planes", "avg(seats)"),
)


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=2, full=40)
    jobs = {q.name: partial(_measure, q, setting.tables, runs) for q in _QUESTIONS}
    return each(jobs, setting.workers)


def _measure(question: Question, folder: Path, runs: int) -> Steps:
    warnings.simplefilter("ignore")
    yield Limit(_LIMIT)
    exact = question.exact(folder)
    with dps4s.connect(question.policy(folder)) as session:
        ask = partial(session.query, question.sql, delta=question.delta)
        results = [ask(epsilon=_CEILING, within=_WITHIN, seed=seed) for seed in range(runs)]
        yield {
            "runs": runs,
            "met": np.mean([bool(result.goal and result.goal.met) for result in results]),
            "near": np.mean([question.error(exact, [r.rows]) <= _WITHIN for r in results]),
            "spent": np.median([result.epsilon for result in results]),
        }

        def suffices(epsilon: float) -> bool:
            misses = 0
            for seed in range(runs // 2):
                result = ask(epsilon=epsilon, seed=seed)
                misses += reach(result.rows, result.intervals) > _WITHIN
                if misses > round((1 - _OFTEN) * (runs // 2)):
                    return False
            return True

        low, high = _LEAST_EPSILON, _CEILING
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if suffices(middle) else (middle, high)
        if high < _CEILING or suffices(high):
            yield {"least": high}


def report(rows: dict[str, Row]) -> Report:
    allowed = {name: row for name, row in rows.items() if "least" in row or row.note}
    met = {name: row["met"] for name, row in allowed.items()}
    spent = {name: row["spent"] / row["least"] for name, row in rows.items()}
    targets = [
        at_least("`--within 5%`, runs that meet the goal", met, _OFTEN, percent),
        at_most("`--within 5%`, ε over the least", {name: spent[name] for name in allowed}, 2),
    ]
    listed = table(
        ["Question", "Runs", "Goal met", "Truth within 5%", "ε spent", "Least ε", "Ratio", "Note"],
        (
            [
                *(name, number(row["runs"]), percent(row["met"]), percent(row["near"])),
                *(number(row["spent"]), number(row["least"]), times(spent[name]), row.note),
            ]
            for name, row in rows.items()
        ),
    )
    (typical,) = geometric_mean({name: spent[name] for name in allowed}).values()
    overall = (
        f"In all, {percent(sum(met.values()) / max(len(met), 1))} of runs meet the goal, and the "
        f"ratio's geometric mean is {times(typical)}."
    )
    return Report(targets, [listed, overall])
