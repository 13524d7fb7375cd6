"""Runs one peer on one query. It runs in the peers' environment, and imports nothing of ours.

It reads a request as JSON, and prints what it measured. Both peers add Laplace noise, at δ = 0.
"""

import json
import sqlite3
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import duckdb

Rows = list[tuple[int, float]]
"""A user and a value."""


def pipeline_dp(rows: Rows, epsilon: float, bound: float, most_rows: int) -> Callable[[], float]:
    """It clips each user's total by itself, so needs no bound on their rows."""
    import pipeline_dp as peer

    parameters = peer.AggregateParams(
        metrics=[peer.Metrics.SUM],
        noise_kind=peer.NoiseKind.LAPLACE,
        max_partitions_contributed=1,
        max_contributions_per_partition=most_rows,
        min_sum_per_partition=0,
        max_sum_per_partition=bound,
        # There is one partition, so these two passes over the rows would do nothing.
        public_partitions_already_filtered=True,
        perform_cross_partition_contribution_bounding=False,
    )
    columns = peer.DataExtractors(
        privacy_id_extractor=lambda row: row[0],
        partition_extractor=lambda row: 0,
        value_extractor=lambda row: row[1],
    )

    def answer() -> float:
        accountant = peer.NaiveBudgetAccountant(total_epsilon=epsilon, total_delta=0)
        engine = peer.DPEngine(accountant, peer.LocalBackend())
        lazy = engine.aggregate(rows, parameters, columns, public_partitions=[0])
        accountant.compute_budgets()
        return float(next(iter(lazy))[1].sum)

    return answer


def smartnoise(rows: Rows, epsilon: float, bound: float, most_rows: int) -> Callable[[], float]:
    """On SQLite in memory. It keeps `most_rows` of each user's rows, and clips each of those."""
    import snsql

    # It refuses a large noise scale, so large values are counted in a larger unit.
    unit = max(bound / 10_000, 1)
    database = sqlite3.connect(":memory:")
    database.execute("PRAGMA temp_store = MEMORY")
    database.execute("CREATE TABLE facts (person INTEGER, amount REAL)")
    database.executemany(f"INSERT INTO facts VALUES (?, ? / {unit:.17e})", rows)
    database.execute("CREATE INDEX by_person ON facts (person, amount)")
    columns = {
        "person": {"type": "int", "private_id": True},
        "amount": {"type": "float", "lower": 0, "upper": bound / unit / most_rows},
    }
    table = {"max_ids": most_rows, "censor_dims": False, **columns}
    reader = snsql.from_connection(
        database,
        engine="sqlite",
        privacy=snsql.Privacy(epsilon=epsilon, delta=0),
        metadata={"": {"": {"facts": table}}},
    )
    sql = "SELECT SUM(amount) AS total FROM facts"
    if reader.get_privacy_cost(sql)[0] != epsilon:
        raise RuntimeError("SmartNoise does not spend the ε that it was given")
    return lambda: unit * float(reader.execute(sql)[1][0])


PEERS = {"PipelineDP": pipeline_dp, "SmartNoise SQL": smartnoise}


def measure(request: dict[str, Any]) -> dict[str, Any]:
    prepare = partial(PEERS[request["peer"]], epsilon=request["epsilon"])
    bounds, connection = request["bounds"], duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    for name, path in request["tables"].items():
        connection.read_parquet(path).create_view(name)

    # The noise does not depend on the data, so it is drawn on one user whose total is zero.
    noise = {}
    for guess, bound in bounds.items():
        answer = prepare([(0, 0.0)], bound=bound, most_rows=1)
        noise[guess] = [answer() for _ in range(request["draws"])]

    totals, grouping = _timed(lambda: connection.execute(request["totals"]).fetchall())
    answers, seconds = {}, {}
    for guess, bound in bounds.items():
        answers[guess], seconds[guess] = _timed(prepare(totals, bound=bound, most_rows=1))

    rows = connection.execute(request["rows"]).fetchall()
    _, on_rows = _timed(prepare(rows, bound=bounds["best"], most_rows=request["most_rows"]))
    on_totals = grouping + min(seconds.values())
    return {"noise": noise, "answers": answers, "on_rows": on_rows, "on_totals": on_totals}


def _timed(action: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


if __name__ == "__main__":
    print(json.dumps(measure(json.load(sys.stdin))))
