"""One composition theorem, applied to records in their JSON form."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

from mpmath import mp

from dps4s.verification.oracle._arithmetic import Real, bisect, digits
from dps4s.verification.oracle._conversions import pure_to_renyi, renyi_to_epsilon
from dps4s.verification.oracle._noise import gaussian_epsilon
from dps4s.verification.oracle._sampling import amplify_pure, amplify_renyi

Entry = Mapping[str, Any]


@digits(200)
def composed_epsilon(
    *, records: Sequence[Entry], delta: float, method: str, alpha: float | None = None
) -> Real:
    """The ε that an `accounting.Bound` claims, by its own method and order."""
    counted = [(record, record.get("count", 1)) for record in records]
    left = Fraction(str(delta)) - sum(Fraction(str(r.get("delta", 0))) * n for r, n in counted)
    spare = mp.mpf(left.numerator) / left.denominator
    if alpha is not None:
        rho = mp.fsum(_rho(record, alpha) * count for record, count in counted)
        return renyi_to_epsilon(alpha=alpha, rho=rho, delta=spare)
    plain: Counter[Real] = Counter()
    for record, count in counted:
        if "sigma" not in record:
            plain[_epsilon(record)] += count
    if method == "optimal":
        return _optimal(plain, spare)
    total = mp.fsum(epsilon * count for epsilon, count in plain.items())
    if method == "gaussian":
        precision = mp.fsum(_shift(r) ** 2 * count for r, count in counted if "sigma" in r)
        total += gaussian_epsilon(sigma=1 / mp.sqrt(precision), delta=spare)
    return total


def _noise(record: Entry) -> Real:
    return mp.mpf(record["scale"] if "scale" in record else record["sigma"])


def _shift(record: Entry) -> Real:
    if "tau" in record:
        return min(record["tau"], record["max_units"]) / _noise(record)
    return record.get("sensitivity", 1) / _noise(record)


def _sampling(record: Entry) -> dict[str, Any]:
    return {name: record[name] for name in ("tau", "max_units", "sample_rate")}


def _epsilon(record: Entry) -> Real:
    if record["kind"] == "sampled_laplace":
        return amplify_pure(epsilon=record["tau"] / _noise(record), **_sampling(record))
    return _shift(record) if record["kind"] == "laplace" else mp.mpf(record["epsilon"])


def _rho(record: Entry, alpha: float) -> Real:
    a = mp.mpf(alpha)
    match record["kind"]:
        case "zcdp":
            return a * record["rho"]
        case "renyi":
            return mp.mpf(record["rho"]) if alpha <= record["alpha"] else mp.inf
        case "gaussian":
            return a * _shift(record) ** 2 / 2
        case "sampled_gaussian":
            rho = a * (record["tau"] / _noise(record)) ** 2 / 2
            return amplify_renyi(alpha=alpha, rho=rho, **_sampling(record))
    rho = pure_to_renyi(epsilon=_epsilon(record), alpha=alpha)
    if "scale" in record:
        shift = _shift(record)
        moment = (a * mp.exp((a - 1) * shift) + (a - 1) * mp.exp(-a * shift)) / (2 * a - 1)
        rho = min(rho, mp.log(moment) / (a - 1))
    return rho


def _optimal(counts: Mapping[Real, int], delta: Real) -> Real:
    """The least ε at which Σ max(0, P - e^ε·Q) ≤ δ, over all outcomes of randomised responses."""
    responses = [
        [
            (
                math.comb(n, k) * mp.exp(epsilon * k) / (1 + mp.exp(epsilon)) ** n,
                epsilon * (2 * k - n),
            )
            for k in range(n + 1)
        ]
        for epsilon, n in counts.items()
    ]
    outcomes = []
    for outcome in product(*responses):
        chance, loss = mp.fprod(p for p, _ in outcome), mp.fsum(loss for _, loss in outcome)
        if loss > 0:
            outcomes.append((chance, chance * mp.exp(-loss)))

    def holds(epsilon: Real) -> bool:
        ratio = mp.exp(epsilon)
        return bool(mp.fsum(max(0, p - ratio * q) for p, q in outcomes) <= delta)

    return mp.mpf(0) if holds(0) else bisect(holds, 1e-100, 1e100)
