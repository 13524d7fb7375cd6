"""Averages and spreads against peers that are given true bounds and keys, where we have none."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from benchmarks.elsewhere import PEERS, ask_peer
from benchmarks.isolation import Figures, Limit, Steps, each
from benchmarks.questions import Question, asked
from benchmarks.reporting import Report, Row, at_most, number, percent, table
from benchmarks.setting import ROOT, Setting

_LIMIT = 900
# Each question, its users, and the round range of each column.
_CASES: tuple[tuple[Question, str, dict[str, tuple[float, float]]], ...] = (
    (asked("planes", "avg(year)"), "tailnum", {"year": (1950, 2020)}),
    (asked("planes", "avg(seats)"), "tailnum", {"seats": (0, 500)}),
    (asked("planes", "variance(seats)"), "tailnum", {"seats": (0, 500)}),
    (asked("RandHIE", "avg(income)"), "zper", {"income": (0, 30_000)}),
    (asked("RandHIE", "avg(meddol)"), "zper", {"meddol": (0, 40_000)}),
    (asked("RandHIE", "avg(xage), stddev(xage)", "site"), "zper", {"xage": (0, 100)}),
    (
        asked("star", "avg(read), stddev(read), avg(math)"),
        "id",
        {"read": (0, 1000), "math": (0, 1000)},
    ),
    (asked("countymurders", "stddev(percmale)"), "countyid", {"percmale": (0, 100)}),
    (asked("CPSSW8", "variance(earnings)"), "rownames", {"earnings": (0, 100)}),
    (
        asked("CPSSW8", "count(age), avg(earnings), avg(age)", "region"),
        "rownames",
        {"earnings": (0, 100), "age": (0, 100)},
    ),
)


def run(setting: Setting) -> Figures:
    runs = setting.sized(quick=2, full=60)
    jobs = {case[0].name: partial(_measure, *case, setting.tables, runs) for case in _CASES}
    return each(jobs, setting.workers)


def _measure(
    question: Question, user: str, bounds: dict[str, tuple[float, float]], folder: Path, runs: int
) -> Steps:
    yield Limit(_LIMIT)
    exact = question.exact(folder)
    ours = question.answers(folder, ROOT, runs) or []
    yield {"runs": runs, "error": question.error(exact, ours)}
    request = _request(question, user, bounds, folder) | {"runs": runs}
    for peer in PEERS:
        by_noise = ask_peer(peer, "peer_average_runner.py", request, _LIMIT).values()
        start = 0 if question.n_keys else 1
        errors = [
            question.error(exact, [[row[start:] for row in rows] for rows in answers])
            for answers in by_noise
        ]
        yield {peer: min(errors)}


def _request(
    question: Question, user: str, bounds: dict[str, tuple[float, float]], folder: Path
) -> dict[str, Any]:
    """The peers get the exact bounds on each user's rows and groups."""
    group = question.sql.partition("GROUP BY ")[2] or "0"
    values = ", ".join(f'"{column}"::DOUBLE AS "{column}"' for column in bounds)
    with duckdb.connect() as connection:
        facts = connection.read_parquet(str(folder / f"{question.table}.parquet")).project(
            f"{user}::TEXT AS person, {group}::TEXT AS grp, {values}"
        )
        for column, (low, high) in bounds.items():
            if len(facts.filter(f'"{column}" NOT BETWEEN {low} AND {high}')):
                raise ValueError(f"the range of {column} is not true")
        most = (
            facts.aggregate("person, grp, count(*) AS n")
            .aggregate("person, sum(n) AS n, count(*) AS k, max(n) AS m")
            .aggregate("max(n), max(k), max(m)")
            .fetchall()[0]
        )
        rows = facts.fetchall()
    request = dict(zip(("most_rows", "most_groups", "most_rows_in_a_group"), most, strict=True))
    request |= {"epsilon": question.epsilon, "delta": question.delta, "bounds": bounds}
    return request | {"rows": rows, "cells": re.findall(r"(\w+)\((\w+)\)", question.sql)}


def report(rows: dict[str, Row]) -> Report:
    targets = [
        at_most(
            f"Averages and spreads, error over {peer}'s with true bounds",
            {name: row["error"] / row[peer] for name, row in rows.items()},
            1,
        )
        for peer in PEERS
    ]
    listed = table(
        ["Question", "Runs", "`auto`", *PEERS, "Note"],
        (
            [name, number(row["runs"]), *(percent(row[e]) for e in ("error", *PEERS)), row.note]
            for name, row in rows.items()
        ),
    )
    return Report(targets, [listed])
