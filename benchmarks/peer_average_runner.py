"""Has one peer answer one question many times. It runs in the peer's environment.

It reads a request as JSON. A row is a user, a group, and a value for each column, which may be
null. It prints, for each kind of noise, each answer's rows: the group, then a number for each cell.
"""

import json
import math
import sqlite3
import sys
from collections.abc import Callable
from typing import Any

Request = dict[str, Any]
Answer = Callable[[], list[list[Any]]]


def pipeline_dp(request: Request) -> dict[str, Answer]:
    """One aggregation for each column, under one accountant. It has no standard deviation."""
    import pipeline_dp as peer

    metrics = {"count": "count", "sum": "sum", "avg": "mean"}
    metrics |= {"variance": "variance", "stddev": "variance"}
    groups = sorted({row[1] for row in request["rows"]})

    def aggregate(engine: Any, noise: Any, place: int, column: str) -> Any:
        wanted = {metrics[name] for name, of in request["cells"] if of == column}
        parameters = peer.AggregateParams(
            metrics=[getattr(peer.Metrics, name.upper()) for name in wanted],
            noise_kind=noise,
            max_partitions_contributed=request["most_groups"],
            max_contributions_per_partition=request["most_rows_in_a_group"],
            min_value=request["bounds"][column][0],
            max_value=request["bounds"][column][1],
        )
        columns = peer.DataExtractors(
            privacy_id_extractor=lambda row: row[0],
            partition_extractor=lambda row: row[1],
            value_extractor=lambda row: row[place],
        )
        rows = [row for row in request["rows"] if row[place] is not None]
        return engine.aggregate(rows, parameters, columns, public_partitions=groups)

    def cell(found: Any, name: str) -> float:
        value = float(getattr(found, metrics[name]))
        return math.sqrt(max(value, 0)) if name == "stddev" else value

    def answer(noise: Any) -> list[list[Any]]:
        delta = request["delta"] if noise == peer.NoiseKind.GAUSSIAN else 0
        accountant = peer.NaiveBudgetAccountant(request["epsilon"], delta)
        engine = peer.DPEngine(accountant, peer.LocalBackend())
        lazy = {c: aggregate(engine, noise, i, c) for i, c in enumerate(request["bounds"], 2)}
        accountant.compute_budgets()
        found = {column: dict(each) for column, each in lazy.items()}
        return [[g, *(cell(found[of][g], name) for name, of in request["cells"])] for g in groups]

    return {
        "Laplace": lambda: answer(peer.NoiseKind.LAPLACE),
        "Gaussian": lambda: answer(peer.NoiseKind.GAUSSIAN),
    }


def smartnoise(request: Request) -> dict[str, Answer]:
    """Its ε is for each noisy number, so it is scaled until the query costs what was asked."""
    import snsql

    names = {column: f"c{place}" for place, column in enumerate(request["bounds"])}
    # It refuses a large noise scale, so large values are counted in a larger unit.
    units = {column: max(high / 100, 1) for column, (_, high) in request["bounds"].items()}
    database = sqlite3.connect(":memory:")
    database.execute(f"CREATE TABLE facts (person TEXT, grp TEXT, {', '.join(names.values())})")
    marks = ", ".join(f"? / {unit:.17e}" for unit in units.values())
    database.executemany(f"INSERT INTO facts VALUES (?, ?, {marks})", request["rows"])
    table = {
        "max_ids": request["most_rows"],
        # The bound on rows is true, so none need be dropped.
        "sample_max_ids": False,
        "censor_dims": False,
        "person": {"type": "string", "private_id": True},
        "grp": {"type": "string"},
    }
    for column, (low, high) in request["bounds"].items():
        unit = units[column]
        table[names[column]] = {"type": "float", "lower": low / unit, "upper": high / unit}
    cells = [
        f"{name.upper().replace('VARIANCE', 'VAR').replace('STDDEV', 'STD')}({names[of]}) AS a{i}"
        for i, (name, of) in enumerate(request["cells"])
    ]
    sql = f"SELECT grp, {', '.join(cells)} FROM facts GROUP BY grp"
    powers = {"count": 0, "variance": 2}
    scales = [units[of] ** powers.get(name, 1) for name, of in request["cells"]]

    def reader(epsilon: float) -> Any:
        privacy = snsql.Privacy(epsilon=epsilon, delta=0)
        metadata = {"": {"": {"facts": table}}}
        return snsql.from_connection(database, engine="sqlite", privacy=privacy, metadata=metadata)

    fitted = reader(request["epsilon"] / reader(1.0).get_privacy_cost(sql)[0])
    if not math.isclose(fitted.get_privacy_cost(sql)[0], request["epsilon"]):
        raise RuntimeError("SmartNoise does not spend the ε that it was given")

    def answer() -> list[list[Any]]:
        return [
            [group, *(_number(n) * scale for n, scale in zip(numbers, scales, strict=True))]
            for group, *numbers in fitted.execute(sql)[1:]
        ]

    return {"Laplace": answer}


def _number(cell: float | None) -> float:
    """The root of a variance that came out below zero counts as 0."""
    return 0.0 if cell is None or math.isnan(cell) else cell


PEERS = {"PipelineDP": pipeline_dp, "SmartNoise SQL": smartnoise}

if __name__ == "__main__":
    asked = json.load(sys.stdin)
    ways = PEERS[asked["peer"]](asked)
    print(json.dumps({kind: [way() for _ in range(asked["runs"])] for kind, way in ways.items()}))
