"""The accountant's ε and its time, beside dp-accounting's and the oracle's lower bound.

Times are CPU seconds, after imports.
"""

import json
import math
import random
import time
from collections.abc import Callable, Iterator
from typing import Any

from dps4s import accounting
from dps4s.accounting import _record_costs, _sampled_units
from dps4s.verification import oracle

Entry = dict[str, Any]

SEED = 1
"""Tune the accountant on any other."""

TABLE_DELTA = 1e-7
# Δ, q, τ, σ and the number of releases.
TABLE = (
    (1024, 0.001, 16, 8, 1),
    (1024, 0.01, 64, 80, 1),
    (64, 0.001, 8, 3, 1),
    (64, 0.001, 8, 4, 100),
    (1, 0.01, 1, 1, 1000),
)


def sampled_gaussian(units: int, rate: float, tau: float, sigma: float, count: int) -> Entry:
    sampling = {"tau": tau, "max_units": units, "sample_rate": rate}
    return {"kind": "sampled_gaussian", "sigma": sigma, **sampling, "count": count}


def drawn(source: random.Random) -> tuple[list[Entry], float]:
    """One to three kinds of release that dp-accounting can price too, and a δ."""

    def spread(low: float, high: float) -> float:
        return math.exp(source.uniform(math.log(low), math.log(high)))

    def entry() -> Entry:
        count = source.choice([1, round(spread(2, 30)), round(spread(30, 3000))])
        # Noise that keeps the total in the range where anybody would release it.
        noise, rate = spread(1, 20) * math.sqrt(count), spread(1e-3, 0.5)
        match source.randrange(6):
            case 0:
                return {"kind": "laplace", "scale": noise, "count": count}
            case 1:
                return {"kind": "gaussian", "sigma": noise, "count": count}
            case 2:
                return {"kind": "pure", "epsilon": 1 / noise, "count": count}
            case 3:
                # dp-accounting has no mixture of Laplace noise, so a user has one unit.
                sampling = {"tau": 1, "max_units": 1, "sample_rate": rate, "count": count}
                return {"kind": "sampled_laplace", "scale": max(0.5, noise * rate), **sampling}
        units = round(spread(1, 4096))
        tau = min(units, round(spread(1, 32)))
        sigma = max(noise * min(tau, units * rate), math.sqrt(tau))
        return sampled_gaussian(units, rate, tau, sigma, count)

    return [entry() for _ in range(source.choice([1, 1, 2, 3]))], spread(1e-10, 1e-4)


def our_epsilon(records: list[Entry], delta: float) -> float:
    # A repeated call must not be timed with what the first one kept.
    _record_costs.plain_epsilon.cache_clear()
    _sampled_units.sampled_units.cache_clear()
    return accounting.Accountant.from_json(json.dumps(records)).epsilon(delta=delta)


def their_epsilon(records: list[Entry], delta: float, interval: float = 1e-4) -> float:
    """By dp-accounting's privacy-loss distributions. The interval is its default."""
    total = None
    for record in records:
        losses = _their_losses(record, interval)
        losses = losses.self_compose(record["count"]) if record["count"] > 1 else losses
        total = losses if total is None else total.compose(losses)
    assert total is not None
    return float(total.get_epsilon_for_delta(delta))


def _their_losses(record: Entry, interval: float) -> Any:
    from dp_accounting.pld import common
    from dp_accounting.pld import privacy_loss_distribution as pld
    from scipy.stats import binom

    grid = {"value_discretization_interval": interval}
    rate = record.get("sample_rate", 1)
    if record["kind"] == "pure":
        pure = common.DifferentialPrivacyParameters(record["epsilon"])
        return pld.from_privacy_parameters(pure, **grid)
    if "scale" in record:
        return pld.from_laplace_mechanism(record["scale"], sampling_prob=rate, **grid)
    if record.get("max_units", 1) == 1:
        return pld.from_gaussian_mechanism(record["sigma"], sampling_prob=rate, **grid)
    sampled, shifts = binom(record["max_units"], rate), list(range(record["tau"] + 1))
    chances = [*sampled.pmf(shifts[:-1]), sampled.sf(record["tau"] - 1)]
    return pld.from_mixture_gaussian_mechanism(record["sigma"], shifts, chances, **grid)


def least_epsilon(records: list[Entry], delta: float) -> float:
    """The oracle's: exact where it has a closed form, and otherwise what a real test shows."""
    if all(r["kind"] == "pure" for r in records) and math.prod(r["count"] for r in records) < 4096:
        method = "optimal"
    else:
        method = "mixture" if sum(record["count"] for record in records) == 1 else "pld"
    return float(oracle.composed_epsilon(records=records, delta=delta, method=method))


def _timed(price: Callable[[list[Entry], float], float], *case: Any) -> tuple[float, float]:
    """The least of three times, unless one is already long."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 0.5:
        start = time.process_time()
        epsilon = price(*case)
        times.append(time.process_time() - start)
    return epsilon, min(times)


def compared(records: list[Entry], delta: float) -> Entry:
    ours, our_seconds = _timed(our_epsilon, records, delta)
    theirs, their_seconds = _timed(their_epsilon, records, delta)
    return {
        "records": records,
        "delta": delta,
        "ours": ours,
        "theirs": theirs,
        "oracle": least_epsilon(records, delta),
        "our_seconds": our_seconds,
        "their_seconds": their_seconds,
    }


def table() -> Iterator[Entry]:
    for row in TABLE:
        units, rate, tau, sigma, count = row
        sampling = {"tau": tau, "max_units": units, "sample_rate": rate}
        paper = min(
            accounting.renyi_to_epsilon(
                alpha=alpha,
                rho=count
                * accounting.amplify_renyi(
                    alpha=alpha, rho=alpha * (tau / sigma) ** 2 / 2, **sampling
                ),
                delta=TABLE_DELTA,
            )
            for alpha in (1 + 1.01**power for power in range(-200, 600))
        )
        yield compared([sampled_gaussian(*row)], TABLE_DELTA) | {"paper": paper}


def huge() -> Iterator[Entry]:
    """Δ = 2^40, with few units sampled, with thousands, and with a billion."""
    for mean in (1, 2**11, 2**30):
        for count in (1, 1000):
            tau = 2 * mean + 14
            record = sampled_gaussian(2**40, mean / 2**40, tau, 4 * mean * count**0.5, count)
            yield {"mean": mean, "count": count, "seconds": _timed(our_epsilon, [record], 1e-7)[1]}


def run(quick: bool) -> dict[str, Any]:
    source = random.Random(SEED)
    sweep = [compared(*drawn(source)) for _ in range(3 if quick else 60)]
    return {"table": list(table()), "sweep": sweep, "huge": list(huge())}
