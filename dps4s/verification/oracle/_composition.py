"""One composition theorem, applied to records in their JSON form."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from mpmath import mp

from dps4s.verification.oracle import _attack
from dps4s.verification.oracle._arithmetic import Real, bisect, digits
from dps4s.verification.oracle._conversions import pure_to_renyi, renyi_to_epsilon
from dps4s.verification.oracle._mixtures import Pair, sampled_pair
from dps4s.verification.oracle._noise import gaussian_delta, gaussian_epsilon
from dps4s.verification.oracle._sampling import amplify_pure, amplify_renyi

Entry = Mapping[str, Any]


@digits(200)
def composed_epsilon(
    *, records: Sequence[Entry], delta: float, method: str, alpha: float | None = None
) -> Real:
    """The ε that an `accounting.Bound` claims, by its own method and order.

    For the method "pld", it is the ε that a real test shows, which is just below the exact one.
    """
    counted = _counted(records)
    spare = _real(Fraction(str(delta)) - _own_delta(records))
    if method == "pld":
        return mp.mpf(_attacked(records, lambda cells: cells.epsilon(float(spare))))
    if method == "mixture":
        with mp.workdps(60):
            return _pair(records[0], spare / 1e20).epsilon(spare)
    if alpha is not None:
        rho = mp.fsum(_rho(record, alpha) * count for record, count in counted)
        return renyi_to_epsilon(alpha=alpha, rho=rho, delta=spare)
    plain = _plain(records)
    if method == "optimal":
        delta_at = _optimal(plain)
        if delta_at(0) <= spare:
            return mp.mpf(0)
        return bisect(lambda epsilon: delta_at(epsilon) <= spare, 1e-100, 1e100)
    total = mp.fsum(epsilon * count for epsilon, count in plain.items())
    if method == "gaussian":
        total += gaussian_epsilon(sigma=_joint_sigma(records), delta=spare)
    return total


@digits(200)
def composed_delta(
    *, records: Sequence[Entry], epsilon: float, method: str, alpha: float | None = None
) -> Real:
    """The δ that an `accounting.Bound` claims. It is the inverse of `composed_epsilon`."""
    if method == "pld":
        spare = mp.mpf(_attacked(records, lambda cells: cells.delta(epsilon)))
    elif method == "mixture":
        with mp.workdps(60):
            spare = _pair(records[0], mp.mpf("1e-300")).delta(epsilon)
    elif alpha is not None:
        rho, a = mp.fsum(_rho(r, alpha) * count for r, count in _counted(records)), mp.mpf(alpha)
        spare = mp.exp((a - 1) * (rho - epsilon)) * (1 - 1 / a) ** (a - 1) / a
    elif method == "optimal":
        spare = _optimal(_plain(records))(epsilon)
    else:
        left = epsilon - mp.fsum(each * count for each, count in _plain(records).items())
        spare = mp.mpf(left < 0)
        if method == "gaussian":
            spare = gaussian_delta(sigma=_joint_sigma(records), epsilon=left)
    return min(mp.mpf(1), spare + _real(_own_delta(records)))


@digits(60)
def composed_detections(*, records: Sequence[Entry], false_alarms: float) -> Real:
    """How often a real test with this rate of false alarms finds the user."""
    found = _attacked(records, lambda cells: cells.detections(false_alarms), signs=(1,))
    # An (ε, δ) release is played by randomised response alone, so its δ is left unused.
    return mp.mpf(found)


def _counted(records: Sequence[Entry]) -> list[tuple[Entry, int]]:
    return [(record, record.get("count", 1)) for record in records]


def _own_delta(records: Sequence[Entry]) -> Fraction:
    return Fraction(sum(Fraction(str(r.get("delta", 0))) * n for r, n in _counted(records)))


def _real(fraction: Fraction) -> Real:
    return mp.mpf(fraction.numerator) / fraction.denominator


def _plain(records: Sequence[Entry]) -> Counter[Real]:
    plain: Counter[Real] = Counter()
    for record, count in _counted(records):
        if "sigma" not in record:
            plain[_epsilon(record)] += count
    return plain


def _joint_sigma(records: Sequence[Entry]) -> Real:
    return mp.fsum(_shift(r) ** 2 * count for r, count in _counted(records) if "sigma" in r) ** -0.5


def _pair(record: Entry, rarest: Real) -> Pair:
    """A record that gives only a Rényi cost is played by the Gaussian noise that has that cost."""
    if "rho" in record:
        return Pair(True, [(1, mp.sqrt(2 * mp.mpf(record["rho"]) / record.get("alpha", 1)))])
    if "tau" not in record:
        return Pair("sigma" in record, [(1, _shift(record))])
    rungs = [(record["tau"], 0, _noise(record))]
    return sampled_pair(
        "sigma" in record, rungs, record["max_units"], record["sample_rate"], rarest
    )


@np.errstate(under="ignore", divide="ignore")
def _attacked(
    records: Sequence[Entry],
    measure: Callable[[_attack.Cells], float],
    signs: Sequence[int] = (1, -1),
) -> float:
    """The worse of adding a user, which is the sign 1, and removing one."""
    pairs = [None if "epsilon" in r else _pair(r, mp.mpf("1e-300")) for r in records]

    def cells(sign: int) -> Iterator[tuple[_attack.Cells, int]]:
        for (record, count), pair in zip(_counted(records), pairs, strict=True):
            one = _attack.of_pair(pair, sign) if pair else _attack.of_response(record["epsilon"])
            yield one, count

    signs = signs if any("tau" in record for record in records) else (1,)
    return max(measure(_attack.together(list(cells(sign)))) for sign in signs)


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


def _optimal(counts: Mapping[Real, int]) -> Callable[[Real], Real]:
    """Σ max(0, P - e^ε·Q) as a function of ε, over all outcomes of randomised responses."""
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

    def delta(epsilon: Real) -> Real:
        ratio = mp.exp(epsilon)
        return mp.fsum(max(0, p - ratio * q) for p, q in outcomes)

    return delta
