"""Everyday questions on real tables, and the error of their answers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from benchmarks.elsewhere import ask_package

Rows = Sequence[Sequence[Any]]

_FLIGHT_KEYS = {
    "tailnum": "planes",
    "carrier": "airlines",
    "origin": "airports",
    "dest": "airports",
}
# The flights are as `dps4s init` drafts them. No table has a range or a list of values.
_TABLES: dict[str, dict[str, Any]] = {
    "planes": {"private": True, "key": ["tailnum"]},
    "airlines": {"public": True, "key": ["carrier"]},
    "airports": {"public": True, "key": ["faa"]},
    "flights": {
        "foreign_keys": [{"columns": [c], "references": t} for c, t in _FLIGHT_KEYS.items()]
    },
    "baseball": {"users": ["id"]},
    "nlswork": {"users": ["idcode"]},
    "Snmesp": {"users": ["firm"]},
    "InstEval": {"users": ["s", "d"]},
    "diamonds": {"private": True, "key": ["rownames"]},
    "lending_club": {"private": True, "key": ["rownames"]},
    "RandHIE": {"users": ["zper"]},
    "scorecard": {"users": ["unitid"]},
    "star": {"users": ["id"]},
    "countymurders": {"users": ["countyid"]},
    "covid_testing": {"users": ["subject_id"]},
    "movielens": {"users": ["userId"]},
    "CPSSW8": {"private": True, "key": ["rownames"]},
    "census2000": {"private": True, "key": ["rownames"]},
    "ratings": {"users": ["person"]},
}
_LIMIT = 900
_WITH_FLIGHTS = ("planes", "airlines", "airports")


@dataclass(frozen=True)
class Question:
    """The first `n_keys` columns are the keys."""

    sql: str
    n_keys: int = 0
    epsilon: float = 1.0
    delta: float = 1e-7
    with_airports: bool = True

    @property
    def table(self) -> str:
        return re.findall(r"FROM (\w+)", self.sql)[-1]

    @property
    def name(self) -> str:
        return f"`{self.sql.removeprefix('SELECT ').split(', ', self.n_keys)[-1]}`"

    def answers(self, folder: Path, package: Path, runs: int) -> list[Rows] | None:
        """Seeded answers by the `dps4s` in `package`, or None if it refuses the query."""
        request = {"sql": self.sql, "policy": self.policy(folder), "runs": runs}
        request["budget"] = {"epsilon": self.epsilon, "delta": self.delta}
        found: list[Rows] | None = ask_package(package, "question_runner.py", request, _LIMIT)
        return found

    def policy(self, folder: Path) -> dict[str, Any]:
        names = ("flights", *_WITH_FLIGHTS) if self.table == "flights" else (self.table,)
        tables = {name: _TABLES[name] for name in names}
        if not self.with_airports:
            tables["flights"] = {"foreign_keys": tables["flights"]["foreign_keys"][:2]}
        return {"source": {"path": str(folder)}, "tables": tables}

    def exact(self, folder: Path) -> Rows:
        """Without the flights that have no plane, which belong to no user."""
        with duckdb.connect() as connection:
            for name in self.policy(folder)["tables"]:
                rows = connection.read_parquet(str(folder / f"{name}.parquet"))
                (rows.filter("tailnum IS NOT NULL") if name == "flights" else rows).create_view(
                    name
                )
            return connection.execute(self.sql).fetchall()

    def error(self, exact: Rows, answers: Sequence[Rows]) -> float:
        """The median error of the cells that were answered, as a share of the true value."""
        truths, errors = self._by_key(exact), []
        for answer in map(self._by_key, answers):
            for key in truths.keys() & answer.keys():
                pairs = zip(answer[key], truths[key], strict=True)
                errors += [abs(float(a or 0) / float(true) - 1) for a, true in pairs if true]
        return float(np.median(errors)) if errors else 1.0

    def found(self, exact: Rows, answers: Sequence[Rows]) -> float:
        """The mean number of the exact answer's keys that an answer has."""
        keys = self._by_key(exact).keys()
        return float(np.mean([len(keys & self._by_key(answer).keys()) for answer in answers]))

    def _by_key(self, rows: Rows) -> dict[tuple[str, ...], Sequence[Any]]:
        return {tuple(map(str, row[: self.n_keys])): row[self.n_keys :] for row in rows}


def asked(table: str, cells: str, by: str = "", then: str = "") -> Question:
    keys, grouping = (f"{by}, ", f" GROUP BY {by}") if by else ("", "")
    sql = f"SELECT {keys}{cells} FROM {table}{grouping} {then}".strip()
    return Question(sql, len(by.split(",")) if by else 0)


def top_ten(table: str, by: str) -> Question:
    return asked(table, "count(*) AS n", by, "ORDER BY n DESC LIMIT 10")


_FIVE = "count(*), sum(distance), avg(dep_delay), avg(arr_delay), avg(air_time)"
FLIGHT_AVERAGES = {
    "`avg(year)` of planes": asked("planes", "avg(year)"),
    "`avg(seats)` of planes": asked("planes", "avg(seats)"),
    "`avg(distance)`": asked("flights", "avg(distance)"),
    "`avg(dep_delay)` by month": asked("flights", "avg(dep_delay)", "month"),
    "a count, a sum and three averages by origin": asked("flights", _FIVE, "origin"),
}
FLIGHT_KEYS = {
    "destination": replace(asked("flights", "count(*)", "dest"), with_airports=False),
    "day": asked("flights", "count(*)", "month, day"),
    "route": asked("flights", "count(*)", "origin, dest"),
}
TOP_TENS = {
    "items of Zipf popularity": top_ten("ratings", "item"),
    "destinations of flights": top_ten("flights", "dest"),
    "routes of flights": top_ten("flights", "origin, dest"),
    "films": top_ten("movielens", "movieId"),
}
TUNED = (
    asked("baseball", "avg(ab)"),
    asked("baseball", "stddev(g)"),
    asked("baseball", "avg(hr), avg(h)", "lg"),
    asked("nlswork", "avg(ln_wage)"),
    asked("nlswork", "avg(collgrad)"),
    asked("nlswork", "stddev(age)"),
    asked("nlswork", "count(*), avg(hours)", "year"),
    asked("nlswork", "count(*)", "race"),
    asked("Snmesp", "avg(y)"),
    asked("InstEval", "avg(y)"),
    asked("diamonds", "avg(price)"),
    asked("diamonds", "avg(carat), stddev(carat)", "cut"),
    asked("diamonds", "sum(carat)"),
    asked("lending_club", "avg(annual_inc)"),
    asked("lending_club", "variance(int_rate)"),
    asked("lending_club", "count(*), sum(funded_amnt), avg(funded_amnt)", "term"),
)
HELD_OUT = (
    asked("RandHIE", "avg(income)"),
    asked("RandHIE", "avg(meddol)"),
    asked("RandHIE", "avg(xage), stddev(xage)", "site"),
    asked("scorecard", "avg(earnings_med)"),
    asked("scorecard", "avg(earnings_med)", "year"),
    asked("star", "avg(read), stddev(read), avg(math)"),
    asked("star", "avg(math)", "gr"),
    asked("countymurders", "avg(rpcpersinc)"),
    asked("countymurders", "stddev(percmale)"),
    asked("covid_testing", "avg(age)"),
    asked("covid_testing", "avg(drive_thru_ind)", "gender"),
    asked("movielens", "avg(rating)"),
    asked("CPSSW8", "variance(earnings)"),
    asked("CPSSW8", "count(*), avg(earnings), avg(age)", "region"),
    asked("census2000", "avg(lweekinc), stddev(lweekinc)"),
    asked("census2000", "avg(exper)", "state"),
)


def write_ratings(folder: Path, seed: int = 1) -> None:
    """700 people, who each rate about 150 different items of 10,000 with Zipf popularity."""
    import pyarrow as pa
    from pyarrow import parquet

    generator, popularity = np.random.default_rng(seed), 1 / np.arange(1, 10_001)
    liked = np.argsort(generator.exponential(size=(700, 10_000)) / popularity, axis=1)
    person, place = np.nonzero(np.arange(10_000) < generator.poisson(150, (700, 1)))
    items = generator.permutation(10_000)[liked[person, place]]
    parquet.write_table(pa.table({"person": person, "item": items}), folder / "ratings.parquet")
