"""`auto` against PipelineDP and SmartNoise SQL, on counts and sums with one owner."""

import sys
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import tpch
from benchmarks.elsewhere import PEERS, ask_peer
from benchmarks.isolation import Figures, Steps, isolated
from benchmarks.measuring import SEED, SharedSource, errors, warm_times
from benchmarks.reporting import Report, Row, at_least, at_most, duration, percent, table, times
from benchmarks.setting import Setting
from benchmarks.workloads import Query
from dps4s._data.sample import Floats
from dps4s.units import MemorySource
from dps4s.verification._evaluation import typical

_EPSILON = 1.0
_LIMIT = 300
_GUESSES = {"low": 0.1, "best": 1, "high": 10}
# The aggregate, the value of a row, and the tables.
_QUERIES = {
    "count of orders": ("count(*)", "1", "orders"),
    "sum of prices": ("sum(o_totalprice)", "o_totalprice", "orders"),
    "sum of quantities": (
        "sum(l_quantity)",
        "l_quantity",
        "lineitem JOIN orders ON l_orderkey = o_orderkey",
    ),
}


def run(setting: Setting) -> Figures:
    folder = setting.tpch_folder(setting.sized(quick=0.01, full=1))
    draws = setting.sized(quick=20, full=300)
    figures = {}
    for name, (aggregate, value, tables) in _QUERIES.items():
        query = tpch.Workload(f"SELECT {aggregate} FROM {tables}", ("customer",), _EPSILON, 0.0)
        figures[name] = isolated(partial(_ours, Query(name, query, folder)))
        for peer in PEERS:
            print(f"  {name}: {peer}", file=sys.stderr)
            rows = f"SELECT o_custkey AS person, {value}::DOUBLE AS amount FROM {tables}"
            figures[name][peer] = _theirs(peer, folder, rows, draws)
    return figures


def _ours(workload: Query) -> Steps:
    yield {"seconds": median(warm_times(workload.private, runs=5, budget=10))}
    source = SharedSource(MemorySource(workload.units()))
    yield {"error": errors(source, runs=1000, **workload.budget)["error"]}


def _theirs(peer: str, folder: Path, rows: str, draws: int) -> Figures:
    totals = f"SELECT person, sum(amount) AS total FROM ({rows}) GROUP BY person"
    with tpch.exact_connection(folder) as connection:
        loads = connection.execute(totals).fetchnumpy()["total"]
        counts = f"SELECT max(n) FROM (SELECT count(*) AS n FROM ({rows}) GROUP BY person)"
        (most_rows,) = connection.execute(counts).fetchone()
    best = best_bound(loads, _EPSILON)
    bounds = {guess: factor * best for guess, factor in _GUESSES.items()}
    request = {"epsilon": _EPSILON, "bounds": bounds, "draws": draws}
    request |= {"rows": rows, "totals": totals, "most_rows": most_rows}
    request["tables"] = {name: str(folder / f"{name}.parquet") for name in ("orders", "lineitem")}
    found = ask_peer(peer, "peer_runner.py", request, _LIMIT)
    figures = {"package": PEERS[peer], "draws": draws, "best_bound": best}
    for guess, bound in bounds.items():
        clipped = np.minimum(loads, bound).sum()
        if abs(found["answers"][guess] - clipped) > 20 * bound / _EPSILON:
            raise RuntimeError(f"{peer}'s answer is not the clipped total plus noise")
        missed = np.abs(clipped + np.array(found["noise"][guess]) - loads.sum())
        figures[guess] = typical(missed) / loads.sum()
    return figures | {"on_rows": found["on_rows"], "on_totals": found["on_totals"]}


def best_bound(loads: Floats, epsilon: float) -> float:
    """In hindsight, the bound on a user's total that gives the least error with Laplace noise."""
    noise = np.random.default_rng(SEED).laplace(scale=1 / epsilon, size=10_000)
    bounds = loads.max() * 2 ** -np.linspace(0, 10, 321)
    missed = [typical(abs(b * noise - np.maximum(loads - b, 0).sum())) for b in bounds]
    return float(bounds[np.argmin(missed)])


def report(rows: dict[str, Row]) -> Report:
    pairs = {f"{name}, {peer}": (row, row[peer]) for name, row in rows.items() for peer in PEERS}
    faster = {case: peer["on_rows"] / ours["seconds"] for case, (ours, peer) in pairs.items()}
    guessed = {
        f"{case}, too {guess}": ours["error"] / peer[guess]
        for case, (ours, peer) in pairs.items()
        for guess in ("low", "high")
    }
    hindsight = {case: ours["error"] / peer["best"] for case, (ours, peer) in pairs.items()}
    targets = [
        at_least("Speed over the peers, on the rows", faster, 10),
        at_most("Error over a peer's with a bound that is 10 times off", guessed, 1),
        at_most("Error over a peer's with its best bound", hindsight, 3),
    ]
    speeds = table(
        ["Query and peer", "`auto`", "Peer on the rows", "Ratio", "Peer on totals", "Ratio"],
        (
            [
                *(case, duration(ours["seconds"]), duration(peer["on_rows"]), times(faster[case])),
                *(duration(peer["on_totals"]), times(peer["on_totals"] / ours["seconds"])),
            ]
            for case, (ours, peer) in pairs.items()
        ),
    )
    accuracies = table(
        ["Query and peer", "`auto`", "Bound too low", "Best bound", "Bound too high", "Draws"],
        (
            [case, percent(ours["error"]), *(percent(peer[g]) for g in _GUESSES), peer["draws"]]
            for case, (ours, peer) in pairs.items()
        ),
    )
    packages = " and ".join(dict.fromkeys(f"`{peer['package']}`" for _, peer in pairs.values()))
    return Report(targets, [speeds, accuracies, f"The peers were {packages}."])
