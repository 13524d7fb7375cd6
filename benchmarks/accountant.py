"""How long the accountant takes: against the bound Δ, and at its slowest over a sweep.

Run `python benchmarks/accountant.py [--quick]`. Times are CPU seconds, after imports.
"""

import json
import math
import random
import statistics
import sys
import time
from collections.abc import Iterator
from typing import Any

from dps4s import accounting

Call = tuple[str, dict[str, Any]]

# Each shape gives a threshold from Δ and q.
SHAPES = {
    "tau=16": lambda units, rate: 16,
    "tau=mean": lambda units, rate: units * rate,
    "tau=max_units": lambda units, rate: units,
}


def seconds(name: str, arguments: dict[str, Any], repeats: int = 1) -> float:
    function, start = getattr(accounting, name), time.process_time()
    for _ in range(repeats):
        function(**arguments)
    return (time.process_time() - start) / repeats


def growth(rounds: int) -> Iterator[dict[str, Any]]:
    """Pure amplification at Δ = 2^10 and 2^40, timed in turn so that drift hits both alike."""
    for shape, tau in SHAPES.items():
        for rate in (0.001, 0.01, 0.1):
            sizes = [
                {"epsilon": 1, "tau": tau(units, rate), "max_units": units, "sample_rate": rate}
                for units in (2**10, 2**40)
            ]
            times = [[seconds("amplify_pure", size, 20) for size in sizes] for _ in range(rounds)]
            small, large = map(statistics.median, zip(*times, strict=True))
            yield {
                "shape": shape,
                "sample_rate": rate,
                "seconds_at_2^10": small,
                "seconds_at_2^40": large,
                "ratio": large / small,
            }


def calls(source: random.Random) -> Iterator[Call]:
    """One call of each function that sums or searches, at a random point or corner."""

    def spread(low: float, high: float) -> float:
        between = math.exp(source.uniform(math.log(low), math.log(high)))
        return source.choice([low, high, between, between, between, between])

    epsilon, rate, units = spread(1e-9, 1e3), spread(1e-9, 1), round(spread(1, 2**50))
    alpha, delta, dim = 1 + spread(1e-3, 9999), spread(1e-300, 0.5), round(spread(1, 1e6))
    tau = source.choice([spread(0.1, 4 * units), units * rate, units])
    sample = {"max_units": units, "sample_rate": rate}
    budget = {"epsilon": epsilon, "delta": delta}
    yield "amplify_pure", {"epsilon": epsilon, "tau": tau, **sample}
    yield "amplify_renyi", {"alpha": alpha, "rho": epsilon, "tau": tau, **sample}
    yield "largest_epsilon", {"target": epsilon, "tau": tau, **sample}
    yield "largest_rho", {"target": epsilon, "alpha": alpha, "tau": tau, **sample}
    cost = accounting.amplify_pure(epsilon=epsilon, tau=tau, **sample)
    yield (
        "largest_sample_rate",
        {"target": cost, "epsilon": epsilon, "tau": tau, "max_units": units},
    )
    yield "pure_ladder", {"epsilon": epsilon, **sample}
    yield "renyi_ladder", {**budget, **sample}
    yield "gaussian_sigma", budget
    yield "gaussian_epsilon", {"sigma": 1 / epsilon, "delta": delta}
    yield "zcdp_to_epsilon", {"rho": epsilon, "delta": delta}
    yield "smooth_calibration", {**budget, "dim": dim, "method": "paper"}
    yield "smooth_calibration", {**budget, "dim": dim, "method": "tight"}


def run(quick: bool) -> dict[str, Any]:
    source = random.Random(0)
    for call in calls(source):
        seconds(*call)  # Pays for the imports.
    sweep = [call for _ in range(10 if quick else 100) for call in calls(source)]
    timed = sorted(((seconds(*call), call) for call in sweep), key=lambda pair: pair[0])
    slowest, (name, arguments) = timed[-1]
    ratios = list(growth(3 if quick else 15))
    return {
        "amplify_pure": ratios,
        "worst_ratio": max(row["ratio"] for row in ratios),
        "sweep_calls": len(sweep),
        "slowest_call": {"function": name, "arguments": arguments, "seconds": slowest},
        "slowest_seconds_by_function": {call[0]: taken for taken, call in timed},
    }


if __name__ == "__main__":
    print(json.dumps(run("--quick" in sys.argv), indent=2))
