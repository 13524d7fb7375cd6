"""Averages, keys and top tens on real tables, beside the package's first release."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from benchmarks import questions
from benchmarks.elsewhere import FIRST_RELEASE, first_release
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.questions import Question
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
from benchmarks.setting import CACHE, ROOT, Setting

_LIMIT = 900
# What a simulation of these methods gave before they were built.
_SIMULATED_ERRORS = dict(
    zip(questions.FLIGHT_AVERAGES, (1e-5, 7e-4, 0.0035, 0.034, 0.021), strict=True)
)
_SIMULATED_KEYS = dict(zip(questions.FLIGHT_KEYS, (55, 350, 80), strict=True))
_HELD_OUT = {question.name: question for question in questions.HELD_OUT}
_TUNED = {question.name: question for question in questions.TUNED}


def run(setting: Setting) -> Figures:
    packages = {"now": ROOT, "first": first_release()}
    jobs = {}
    for chosen, runs in (
        (questions.FLIGHT_AVERAGES, 200),
        (questions.FLIGHT_KEYS | questions.TOP_TENS, 20),
        (_HELD_OUT | _TUNED, 60),
    ):
        for name, question in chosen.items():
            folder = _ratings() if question.table == "ratings" else setting.tables
            enough = runs // 4 if question.n_keys and runs > 20 else runs
            jobs[name] = partial(
                _measure, question, folder, packages, setting.sized(quick=2, full=enough)
            )
    return each(jobs, setting.workers)


def _ratings() -> Path:
    folder = CACHE / "ratings"
    folder.mkdir(parents=True, exist_ok=True)
    questions.write_ratings(folder)
    return folder


def _measure(question: Question, folder: Path, packages: Mapping[str, Path], runs: int) -> Steps:
    exact = question.exact(folder)
    yield {"runs": runs, "rows": len(exact)}
    yield Limit(_LIMIT)
    for name, package in packages.items():
        if (answers := question.answers(folder, package, runs)) is not None:
            error, found = question.error(exact, answers), question.found(exact, answers)
            yield {f"error_{name}": error, f"found_{name}": found}


def report(rows: dict[str, Row]) -> Report:
    gains = {name: row["error_first"] / row["error_now"] for name, row in rows.items()}
    errors = {name: rows[name]["error_now"] / error for name, error in _SIMULATED_ERRORS.items()}
    keys = {name: rows[name]["found_now"] / count for name, count in _SIMULATED_KEYS.items()}
    held_out, tuned = (
        geometric_mean({name: gains[name] for name in names}) for names in (_HELD_OUT, _TUNED)
    )
    zipf = next(iter(questions.TOP_TENS))
    targets = [
        at_most("Flights' averages, error over the simulated", errors, 1.25),
        at_least("Held-out tables, the first release's error over ours", held_out, 3),
        at_least("Keys found, over the simulated number", keys, 0.9),
        at_least(f"True top ten found, of {zipf}", {zipf: rows[zipf]["found_now"]}, 7, number),
    ]
    first = f"`{FIRST_RELEASE}`"
    averages = table(
        ["Question", "Runs", "Error", first, "Less by", "Note"],
        (
            [
                *(name, number(rows[name]["runs"])),
                *(percent(rows[name][f"error_{package}"]) for package in ("now", "first")),
                *(times(gains[name]), rows[name].note),
            ]
            for name in (*questions.FLIGHT_AVERAGES, *_HELD_OUT)
        ),
    )
    means = (
        f"In the geometric mean the error is {times(*held_out.values())} less on the "
        f"{len(_HELD_OUT)} held-out questions, and {times(*tuned.values())} less on the "
        f"{len(_TUNED)} that the methods were tuned on."
    )
    labels = {name: f"flights by {name}" for name in questions.FLIGHT_KEYS}
    labels |= {name: f"top ten {name}" for name in questions.TOP_TENS}
    groups = table(
        ["Groups", "Runs", "In the exact answer", "Found", first, "Note"],
        (
            [
                label,
                *(number(rows[name][f]) for f in ("runs", "rows", "found_now", "found_first")),
                rows[name].note,
            ]
            for name, label in labels.items()
        ),
    )
    return Report(targets, [averages, means, groups])
