"""Adding up records.

The queries may be chosen adaptively, but the list of records must be fixed in advance. Where an
analyst picks each cost after seeing the last answer, use the `Ledger`.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

from dps4s._errors import InputError
from dps4s.accounting import _checks, _theorems
from dps4s.accounting._record_costs import plain_epsilon
from dps4s.accounting._records import (
    KINDS,
    NOISE_FIELDS,
    ApproximateDP,
    Record,
    parse_json,
    record_from_dict,
    record_to_dict,
)
from dps4s.accounting._rounding import round_down, round_up
from dps4s.accounting._search import largest_within
from dps4s.accounting._tradeoff import detections_under

_FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Bound:
    """An (ε, δ) guarantee, and the `method` that gave it.

    That is basic, optimal, gaussian, mixture, pld or renyi. With the last three, `alpha` is the
    order of the best Rényi bound.
    """

    epsilon: float
    delta: float
    method: str
    alpha: float | None = None


class Accountant:
    """The total cost of any mix of records.

    >>> from dps4s.accounting import Gaussian, PureDP
    >>> accountant = Accountant().add(Gaussian(sigma=20), count=100).add(PureDP(epsilon=0.5))
    >>> round(accountant.epsilon(delta=1e-6), 3)
    2.703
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
        found = _theorems.least_epsilon(self._counts, spare) if spare >= 0 else None
        if found is None:
            needed = "at least" if all(map(plain_epsilon, self._counts)) else "above"
            raise InputError(
                f"delta must be {needed} {float(own):g} for these records, not {delta:g}"
            )
        return Bound(epsilon=found.value, delta=delta, method=found.method, alpha=found.alpha)

    def delta(self, *, epsilon: float) -> float:
        """The δ of `bound_at`."""
        return self.bound_at(epsilon=epsilon).delta

    def bound_at(self, *, epsilon: float) -> Bound:
        """The best guarantee at this ε. Its δ includes the records' own, and is 1 at the most."""
        epsilon = _checks.non_negative("epsilon", epsilon)
        found = _theorems.least_delta(self._counts, epsilon)
        delta = self._with_own_delta(found.value)
        return Bound(epsilon=epsilon, delta=delta, method=found.method, alpha=found.alpha)

    def most_detections(self, *, false_alarms: float = 0.05) -> float:
        """The most often that any test finds a user, if it has this rate of false alarms."""
        false_alarms = _checks.share("false_alarms", false_alarms)
        spare, own = _theorems.guarantees(frozenset(self._counts.items())), self._with_own_delta(0)
        return detections_under(spare + np.array([[0], [own], [own]]), false_alarms)

    def scaled(self, *, factor: float) -> Self:
        """The same releases, with each `scale` and `sigma` multiplied by `factor`."""
        factor, scaled = _checks.positive("factor", factor), type(self)()
        for record, count in self._counts.items():
            if name := NOISE_FIELDS.get(type(record)):
                noise = round_up(Fraction(getattr(record, name)) * Fraction(factor))
                record = replace(record, **{name: noise})
            scaled._counts[record] += count
        return scaled

    def noise_factor(self, *, epsilon: float, delta: float = 0) -> float:
        """The least factor for `scaled` at which all the releases together are (ε, δ)-DP.

        >>> from dps4s.accounting import Gaussian
        >>> releases = Accountant().add(Gaussian(sigma=1), count=100)
        >>> round(releases.noise_factor(epsilon=1, delta=1e-5), 3)
        37.306
        """
        epsilon = _checks.positive("epsilon", epsilon)
        noises = [
            getattr(r, NOISE_FIELDS[type(r)]) for r in self._counts if type(r) in NOISE_FIELDS
        ]
        if not noises:
            raise InputError("no record has a scale or a sigma, so there is no noise to choose")
        # The factor, and every noise that it gives, stay in the domain.
        floor = max(1, *noises) / _checks.LARGEST * (1 + 1e-12)
        ceiling = min(1, *noises) / _checks.SMALLEST * (1 - 1e-12)
        divisor = largest_within(
            lambda divisor: self.scaled(factor=1 / divisor).epsilon(delta=delta),
            epsilon,
            guess=1,
            floor=floor,
            ceiling=ceiling,
            tolerance=1e-7,
        )
        if not divisor:
            raise InputError(f"epsilon {epsilon:g} is out of reach with any amount of noise")
        if divisor == ceiling:
            raise InputError(
                f"delta {delta:g} covers these releases with no noise at all: choose a smaller one"
            )
        return 1 / divisor

    def renyi(self, *, alpha: float) -> float:
        """The total ρ at this order. It is infinite if a record promises nothing there."""
        alpha = _checks.above_one("alpha", alpha)
        return math.inf if self._own_delta() else round_up(_theorems.rho(self._counts, alpha))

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

    def _with_own_delta(self, spare: float) -> float:
        """A float that is enough when it is read as a decimal, as `bound` reads it."""
        exact = min(self._own_delta() + Fraction(spare), Fraction(1))
        delta = float(exact)
        return delta if Fraction(repr(delta)) >= exact else math.nextafter(delta, 1)
