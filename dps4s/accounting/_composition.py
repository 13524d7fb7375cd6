"""Adding up records.

The queries may be chosen adaptively, but the list of records must be fixed in advance. Where an
analyst picks each cost after seeing the last answer, use the `Ledger`.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Self

from dps4s._errors import InputError
from dps4s.accounting import _checks
from dps4s.accounting._amplification import Rung, gaussian_cost, laplace_cost
from dps4s.accounting._conversions import alpha_above, conversion_price, randomised_response_rho
from dps4s.accounting._noise import epsilon_of_shift
from dps4s.accounting._records import (
    KINDS,
    ApproximateDP,
    ConcentratedDP,
    Gaussian,
    Laplace,
    PureDP,
    Record,
    RenyiDP,
    SampledGaussian,
    SampledLaplace,
    parse_json,
    record_from_dict,
    record_to_dict,
)
from dps4s.accounting._rounding import Precise, precise, round_down, round_up
from dps4s.accounting._search import minimise

_FORMAT_VERSION = 1
_MOST_OUTCOMES = 4096


@dataclass(frozen=True, kw_only=True)
class Bound:
    """An (ε, δ) guarantee, and the `method` that gave it: basic, optimal, gaussian or renyi."""

    epsilon: float
    delta: float
    method: str
    alpha: float | None = None


class Accountant:
    """The total cost of any mix of records.

    >>> accountant = Accountant().add(Gaussian(sigma=20), count=100).add(PureDP(epsilon=0.5))
    >>> round(accountant.epsilon(delta=1e-6), 3)
    2.754
    """

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._counts: Counter[Record] = Counter()
        for record in _checks.listed("records", records):
            self.add(record)

    def add(self, record: Record, *, count: int = 1) -> Self:
        """Record `count` such releases, each with its own noise and its own sample."""
        if type(record) not in KINDS.values():
            raise InputError(f"record must be of a kind that the accountant knows, not {record!r}")
        self._counts[record] += _checks.whole("count", count)
        return self

    def epsilon(self, *, delta: float = 0) -> float:
        """The ε of `bound`."""
        return self.bound(delta=delta).epsilon

    def bound(self, *, delta: float = 0) -> Bound:
        """The best guarantee at this δ, which includes the records' own."""
        delta = _checks.probability_or_zero("delta", delta)
        # Read as decimals, so that ten of 1e-7 make 1e-6.
        own = self._own_delta()
        spare = round_down(Fraction(repr(delta)) - own)
        found = list(self._bounds(spare)) if spare >= 0 else []
        if not found:
            needed = "at least" if all(map(_plain_epsilon, self._counts)) else "above"
            raise InputError(
                f"delta must be {needed} {float(own):g} for these records, not {delta:g}"
            )
        epsilon, method, alpha = min(found, key=lambda bound: bound[0])
        return Bound(epsilon=epsilon, delta=delta, method=method, alpha=alpha)

    def renyi(self, *, alpha: float) -> float:
        """The total ρ at this order. It is infinite if a record promises nothing there."""
        alpha = _checks.above_one("alpha", alpha)
        return math.inf if self._own_delta() else round_up(self._rho(alpha))

    def to_json(self) -> str:
        """The records and their counts, in a form that every later release reads."""
        records = [{**record_to_dict(record), "count": n} for record, n in self._counts.items()]
        return json.dumps({"version": _FORMAT_VERSION, "records": records}, indent=2)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote, or a bare list of records."""
        document = parse_json(text)
        if isinstance(document, dict) and document.keys() == {"version", "records"}:
            if document["version"] != _FORMAT_VERSION:
                raise InputError(f"version must be {_FORMAT_VERSION}, not {document['version']!r}")
            document = document["records"]
        if not isinstance(document, list):
            raise InputError('the records must be a list, or an object of "version" and "records"')
        accountant = cls()
        for entry in document:
            count = entry.pop("count", 1) if isinstance(entry, dict) else 1
            accountant.add(record_from_dict(entry), count=count)
        return accountant

    def _own_delta(self) -> Fraction:
        return Fraction(
            sum(
                Fraction(repr(record.delta)) * count
                for record, count in self._counts.items()
                if isinstance(record, ApproximateDP)
            )
        )

    def _bounds(self, spare: float) -> Iterator[tuple[float, str, float | None]]:
        """Each valid bound, given the δ that is spare.

        An (ε, δ) release is ε-DP but for an event of probability δ (Kairouz, Oh and Viswanath,
        2015), so it is priced as ε-DP once its δ is set aside.
        """
        plain: Counter[float] = Counter()
        others = {}
        for record, count in self._counts.items():
            if epsilon := _plain_epsilon(record):
                plain[epsilon] += count
            else:
                others[record] = count
        total = sum((Fraction(epsilon) * count for epsilon, count in plain.items()), Fraction(0))
        if not others:
            yield round_up(total), "basic", None
        if not spare or not self._counts:
            return
        if not others and math.prod(count + 1 for count in plain.values()) <= _MOST_OUTCOMES:
            yield _optimal_epsilon(plain, spare), "optimal", None
        if others and all(isinstance(record, Gaussian | SampledGaussian) for record in others):
            # Gaussians compose to one Gaussian.
            square = sum(_shift(record) ** 2 * count for record, count in others.items())
            exact = epsilon_of_shift(precise().sqrt(square), spare)
            yield round_up(total + Fraction(exact)), "gaussian", None
        epsilon, alpha = self._best_renyi(spare)
        yield epsilon, "renyi", alpha

    def _rho(self, alpha: float) -> Precise:
        return precise().fsum(_rho(record, alpha) * n for record, n in self._counts.items())

    def _best_renyi(self, delta: float) -> tuple[float, float]:
        orders = [record.alpha for record in self._counts if isinstance(record, RenyiDP)]
        highest = min(orders, default=_checks.LARGEST)

        def epsilon(alpha: float) -> float:
            if alpha > highest:
                return math.inf
            return round_up(self._rho(alpha) + conversion_price(alpha, delta))

        order = minimise(
            lambda order: epsilon(alpha_above(order)), guess=min(16, (highest - 1) / 2)
        )
        alpha = min([alpha_above(order), highest], key=epsilon)
        return max(0.0, epsilon(alpha)), alpha


def _shift(record: Record) -> Precise:
    """The sensitivity over the noise scale, with no gain from sampling."""
    match record:
        case Laplace(scale=scale, sensitivity=size) | Gaussian(sigma=scale, sensitivity=size):
            return precise().mpf(size) / scale
        case SampledLaplace(scale=scale) | SampledGaussian(sigma=scale):
            return precise().mpf(min(record.tau, record.max_units)) / scale
    raise TypeError(f"{record} has no noise scale")


@lru_cache(maxsize=4096)
def _plain_epsilon(record: Record) -> float | None:
    """The ε that a record has without any spare δ, if it has one."""
    match record:
        case PureDP() | ApproximateDP():
            return record.epsilon
        case Laplace():
            return round_up(_shift(record))
        case SampledLaplace():
            rung = Rung(record.tau, 0, record.scale)
            amplified = laplace_cost(rung, record.max_units, record.sample_rate)
            return min(amplified, round_up(_shift(record)))
    return None


def _rho(record: Record, alpha: float) -> Precise:
    mp = precise()
    bounds = []
    if epsilon := _plain_epsilon(record):
        bounds.append(min(mp.mpf(epsilon), randomised_response_rho(epsilon, alpha)))
    if isinstance(record, Laplace | SampledLaplace):
        # Mironov (2017), with the leading 1 taken out of the logarithm.
        shift, order = _shift(record), mp.mpf(alpha) - 1
        excess = alpha * mp.expm1(order * shift) + order * mp.expm1(-alpha * shift)
        bounds.append(mp.log1p(excess / (alpha + order)) / order)
    if isinstance(record, Gaussian | SampledGaussian):
        bounds.append(alpha * _shift(record) ** 2 / 2)
    if isinstance(record, SampledGaussian):
        rung = Rung(record.tau, 0, record.sigma)
        bounds.append(mp.mpf(gaussian_cost([rung], alpha, record.max_units, record.sample_rate)))
    if isinstance(record, ConcentratedDP):
        bounds.append(mp.mpf(record.rho) * alpha)
    if isinstance(record, RenyiDP) and alpha <= record.alpha:
        bounds.append(mp.mpf(record.rho))
    return min(bounds, default=mp.inf)


def _optimal_epsilon(counts: Mapping[float, int], delta: float) -> float:
    """The exact ε of randomised responses, which bound all ε-DP releases (Murtagh, Vadhan 2016).

    The worst event is a set of the outcomes of highest loss, so each such set is tried.
    """
    mp = precise()
    outcomes = [(mp.mpf(0), mp.mpf(1), mp.mpf(1))]  # The loss, and the chance under each input.
    for epsilon, count in counts.items():
        odds = mp.exp(epsilon)
        chances = [(1 + odds) ** -count]
        for k in range(count):
            chances.append(chances[-1] * odds * (count - k) / (k + 1))
        outcomes = [
            (loss + mp.mpf(epsilon) * (2 * k - count), p * chances[k], q * chances[count - k])
            for loss, p, q in outcomes
            for k in range(count + 1)
        ]
    ratio, first, second = mp.mpf(1), -mp.mpf(delta), mp.mpf(0)
    for _, p, q in sorted((o for o in outcomes if o[0] > 0), key=lambda o: -o[0]):
        first, second = first + p, second + q
        ratio = max(ratio, first / second)
    return round_up(mp.log(ratio))
