"""The ways to bound a list of records, and the least of them.

An (ε, δ) release is ε-DP but for an event of probability δ (Kairouz, Oh and Viswanath, 2015). So
the records' own δ are set aside first, and every δ here is what is spare.
"""

import heapq
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cache, lru_cache
from itertools import takewhile
from operator import itemgetter
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from dps4s.accounting import _checks, _convolution
from dps4s.accounting._binomial import Floats
from dps4s.accounting._conversions import alpha_above, conversion_price
from dps4s.accounting._losses import LEAST_DELTA, Losses
from dps4s.accounting._mixtures import ADDING, DIRECTIONS, RAREST, Mixture
from dps4s.accounting._noise import delta_of_shift, epsilon_of_shift
from dps4s.accounting._record_costs import mixture_of, plain_epsilon, rho_of, shift_of
from dps4s.accounting._records import (
    NOISE_FIELDS,
    ApproximateDP,
    ConcentratedDP,
    Gaussian,
    PureDP,
    Record,
    RenyiDP,
    SampledGaussian,
    SampledLaplace,
)
from dps4s.accounting._rounding import Precise, precise, round_down, round_up
from dps4s.accounting._search import minimise

Counts: TypeAlias = Mapping[Record, int]
_Outcome: TypeAlias = tuple[Precise, Precise, Precise]
"""A loss, and its chance under each input."""

_MOST_OUTCOMES = 4096
_MOST_GUESSES = 8


class Found(NamedTuple):
    """An ε or a δ, and what gave it. `alpha` is as in `Bound`."""

    value: float
    method: str
    alpha: float | None = None


@np.errstate(under="ignore")
def least_epsilon(counts: Counts, delta: float) -> Found | None:
    """The best ε at this δ, if there is one."""
    theorems = (theorem for theorem in _theorems(counts) if delta or isinstance(theorem, _Basic))
    return _least(theorems, lambda theorem: theorem.epsilon(delta))


@np.errstate(under="ignore")
def least_delta(counts: Counts, epsilon: float) -> Found:
    return _least(_theorems(counts), lambda theorem: theorem.delta(epsilon)) or Found(1, "basic")


@lru_cache(maxsize=8)
@np.errstate(under="ignore")
def guarantees(records: frozenset[tuple[Record, int]]) -> Floats:
    """Three rows that trace the whole curve: ε, its δ for adding a user, and for removing one."""
    counts, deltas = dict(records), (0, 1e-15, 1e-6, 0.1)
    found = [(e.value, delta, delta) for delta in deltas if (e := least_epsilon(counts, delta))]
    if 0 < sum(counts.values()) <= _convolution.MOST_RELEASES:
        sums = [_convolution.composed(parts) for parts in _Distributions(counts).parts(1e-15)]
        epsilons = (np.linspace(0, 1, 257) ** 2 * max(found)[0]).tolist()
        found += [(e, sums[0].delta(e), sums[-1].delta(e)) for e in epsilons]
    return np.array(found).T


def rho(counts: Counts, alpha: float) -> Precise:
    return precise().fsum(rho_of(record, alpha) * count for record, count in counts.items())


class _Theorem(ABC):
    method: ClassVar[str]
    to_beat = math.inf
    """The least bound so far. A search that cannot come near it may stop early."""

    def __init__(self, counts: Counts) -> None:
        self.counts = counts
        self.plain: Counter[float] = Counter()
        self.others: dict[Record, int] = {}
        for record, count in counts.items():
            if epsilon := plain_epsilon(record):
                self.plain[epsilon] += count
            else:
                self.others[record] = count
        self.plain_sum = sum((Fraction(e) * n for e, n in self.plain.items()), Fraction(0))

    @property
    def applies(self) -> bool:
        return True

    @property
    def is_exact(self) -> bool:
        """Whether no later theorem can do better, wherever this one gives a bound."""
        return False

    @abstractmethod
    def epsilon(self, delta: float) -> Found: ...

    @abstractmethod
    def delta(self, epsilon: float) -> Found: ...

    def _all_are(self, *kinds: type[Record]) -> bool:
        return all(isinstance(record, kinds) for record in self.counts)


def _theorems(counts: Counts) -> Iterator[_Theorem]:
    kinds = _Basic, _Optimal, _Gaussians, _OneMixture, _Distributions, _Renyi
    return (theorem for kind in kinds if (theorem := kind(counts)).applies)


def _least(theorems: Iterator[_Theorem], ask: Callable[[_Theorem], Found]) -> Found | None:
    best = None
    for theorem in theorems:
        theorem.to_beat = best.value if best else math.inf
        with suppress(_OutOfRange):
            found = ask(theorem)
            if best is None or found.value < best.value:
                best = found
            elif best.method in (_OneMixture.method, _Distributions.method):
                # Programs that were given a Rényi bound for these records still get its order.
                best = best._replace(alpha=found.alpha)
            if theorem.is_exact:
                break
    return best


class _OutOfRange(Exception):
    """Floats cannot hold the chances that this question turns on."""


class _Basic(_Theorem):
    method = "basic"

    @property
    def applies(self) -> bool:
        return not self.others

    def epsilon(self, delta: float) -> Found:
        return Found(round_up(self.plain_sum), self.method)

    def delta(self, epsilon: float) -> Found:
        return Found(float(epsilon < self.plain_sum), self.method)


class _Optimal(_Theorem):
    """Randomised responses, which bound all ε-DP releases (Murtagh and Vadhan, 2016)."""

    method = "optimal"

    @property
    def applies(self) -> bool:
        outcomes = math.prod(count + 1 for count in self.plain.values())
        return not self.others and outcomes <= _MOST_OUTCOMES

    @property
    def is_exact(self) -> bool:
        return self._all_are(PureDP, ApproximateDP)

    def epsilon(self, delta: float) -> Found:
        mp = precise()
        ratio, first, second = mp.mpf(1), -mp.mpf(delta), mp.mpf(0)
        # The worst event is the set of all outcomes whose own ratio is above the answer.
        for _, p, q in self._outcomes():
            if p <= ratio * q:
                break
            first, second = first + p, second + q
            if first > second:
                ratio = first / second
        return Found(round_up(mp.log(ratio)), self.method)

    def delta(self, epsilon: float) -> Found:
        mp = precise()
        ratio = mp.exp(epsilon)
        worst = takewhile(lambda outcome: outcome[0] > epsilon, self._outcomes())
        return Found(round_up(mp.fsum(p - ratio * q for _, p, q in worst)), self.method)

    def _outcomes(self) -> Iterator[_Outcome]:
        """In the order of falling loss, and only as far as they are asked for."""
        mp = precise()
        outcomes: Iterator[_Outcome] = iter([(mp.mpf(0), mp.mpf(1), mp.mpf(1))])
        for epsilon, count in sorted(self.plain.items(), key=itemgetter(1)):
            runs = [_responses(earlier, epsilon, count) for earlier in outcomes]
            outcomes = heapq.merge(*runs, key=itemgetter(0), reverse=True)
        return outcomes


def _responses(earlier: _Outcome, epsilon: float, count: int) -> Iterator[_Outcome]:
    """An outcome, followed by `count` randomised responses of which ever more are lies."""
    mp = precise()
    (loss, p, q), odds, fall = earlier, mp.exp(epsilon), 2 * mp.mpf(epsilon)
    loss, p, q = loss + fall * count / 2, p / (1 + 1 / odds) ** count, q / (1 + odds) ** count
    for lies in range(count + 1):
        yield loss, p, q
        ways = mp.mpf(count - lies) / (lies + 1)
        loss, p, q = loss - fall, p * ways / odds, q * ways * odds


class _Gaussians(_Theorem):
    """Gaussians compose to one Gaussian. It takes no gain from sampling."""

    method = "gaussian"

    @property
    def applies(self) -> bool:
        kinds = [isinstance(record, Gaussian | SampledGaussian) for record in self.others]
        return any(kinds) and all(kinds)

    @property
    def is_exact(self) -> bool:
        return self._all_are(Gaussian)

    def epsilon(self, delta: float) -> Found:
        exact = epsilon_of_shift(_joint_shift(self.others), delta)
        return Found(round_up(self.plain_sum + Fraction(exact)), self.method)

    def delta(self, epsilon: float) -> Found:
        left = round_down(Fraction(epsilon) - self.plain_sum)
        return Found(delta_of_shift(_joint_shift(self.others), left), self.method)


def _joint_shift(counts: Counts) -> Precise:
    return precise().sqrt(sum(shift_of(record) ** 2 * count for record, count in counts.items()))


class _Renyi(_Theorem):
    method = "renyi"

    def epsilon(self, delta: float) -> Found:
        def convert(alpha: float, rho: Precise) -> Precise:
            return rho + conversion_price(alpha, delta)

        epsilon, alpha = self._best(convert, self.to_beat)
        return Found(max(0.0, epsilon), self.method, alpha)

    def delta(self, epsilon: float) -> Found:
        mp = precise()
        log_delta, alpha = self._best(
            lambda alpha, rho: (mp.mpf(alpha) - 1) * (rho - epsilon + conversion_price(alpha, 1))
        )
        return Found(round_up(mp.exp(min(max(log_delta, -800), 0))), self.method, alpha)

    def _best(
        self, convert: Callable[[float, Precise], Precise], to_beat: float = math.inf
    ) -> tuple[float, float]:
        highest = _highest_order(self.counts)

        @cache
        def value(alpha: float) -> float:
            if alpha > highest:
                return math.inf
            return round_up(convert(alpha, rho(self.counts, alpha)))

        def search(tolerance: float) -> tuple[float, float]:
            guess = min(16, (highest - 1) / 2)
            order = minimise(lambda x: value(alpha_above(x)), guess=guess, tolerance=tolerance)
            return min((value(alpha), alpha) for alpha in (alpha_above(order), highest))

        # α - 1 within 3% of its best costs about 3% at the most. The fine search reuses the values.
        rough = search(0.03)
        return rough if rough[0] > 1.04 * to_beat > 0 else search(1e-5)


def _highest_order(counts: Counts) -> float:
    return min((r.alpha for r in counts if isinstance(r, RenyiDP)), default=_checks.LARGEST)


class _InFloats(_Theorem):
    """A theorem that leaves out rare events, and must be told how rare."""

    negligible: ClassVar[float]
    """The share of δ that is given up to them."""

    @abstractmethod
    def _epsilon(self, delta: float, rarest: float) -> float: ...

    @abstractmethod
    def _delta(self, epsilon: float, rarest: float) -> float: ...

    def epsilon(self, delta: float) -> Found:
        if delta < LEAST_DELTA or math.isinf(
            found := self._epsilon(delta, delta * self.negligible)
        ):
            raise _OutOfRange
        return Found(found, self.method)

    def delta(self, epsilon: float) -> Found:
        found, expected = 1.0, 1e-9
        for _ in range(_MOST_GUESSES):
            found = min(found, self._delta(epsilon, expected * self.negligible))
            if found >= expected or expected == LEAST_DELTA:
                break
            # A δ that is hardly above what was left out says nothing of the true one.
            hidden = found < 100 * expected * self.negligible
            expected = max(found**2 if hidden else found / 10, LEAST_DELTA)
        if 1e-9 > found > 1e3 * expected:
            found = min(found, self._delta(epsilon, found * self.negligible))
        return Found(found, self.method)


class _OneMixture(_InFloats):
    """One release, in closed form."""

    method = "mixture"
    negligible = 1e-10

    @property
    def applies(self) -> bool:
        alone = sum(self.counts.values()) == 1
        return alone and self._all_are(*NOISE_FIELDS) and not self._all_are(Gaussian)

    def _mixture(self, rarest: float) -> Mixture:
        return mixture_of(next(iter(self.counts)), rarest)

    def _epsilon(self, delta: float, rarest: float) -> float:
        return self._mixture(rarest).epsilon(delta)

    def _delta(self, epsilon: float, rarest: float) -> float:
        return self._mixture(rarest).delta(epsilon)


class _Distributions(_InFloats):
    """The sum of the releases' privacy losses. Adding a user and removing one are summed apart."""

    method = "pld"
    negligible = 1e-5

    @property
    def applies(self) -> bool:
        return 1 < sum(self.counts.values()) <= _convolution.MOST_RELEASES

    def _epsilon(self, delta: float, rarest: float) -> float:
        return max(_convolution.composed_epsilon(parts, delta) for parts in self.parts(rarest))

    def _delta(self, epsilon: float, rarest: float) -> float:
        return max(_convolution.composed_delta(parts, epsilon) for parts in self.parts(rarest))

    def parts(self, rarest: float) -> Iterator[_convolution.Parts]:
        """The losses for adding a user, and then for removing one if they differ."""
        rarest = max(rarest / sum(self.counts.values()), RAREST)
        both: list[tuple[Losses, int]] = []
        sampled: list[tuple[Mixture, int]] = []
        gaussians: dict[Record, int] = {}
        renyis: dict[Record, int] = {}
        for record, count in self.counts.items():
            match record:
                case PureDP() | ApproximateDP():
                    both.append((Losses.of_pure(record.epsilon), count))
                case SampledGaussian() | SampledLaplace():
                    sampled.append((mixture_of(record, rarest), count))
                case Gaussian():
                    gaussians[record] = count
                case RenyiDP() | ConcentratedDP():
                    renyis[record] = count
                case _:
                    both.append((mixture_of(record, rarest).losses(ADDING), count))
        if gaussians:
            joint = Mixture.shifted("gaussian", round_up(_joint_shift(gaussians)), rarest)
            both.append((joint.losses(ADDING), 1))
        if renyis:
            slope, level = (
                round_up(rho({r: n for r, n in renyis.items() if isinstance(r, kind)}, 1))
                for kind in (ConcentratedDP, RenyiDP)
            )
            both.append((Losses.of_renyi(slope, level, _highest_order(renyis), rarest), 1))
        for direction in DIRECTIONS if sampled else (ADDING,):
            yield [*both, *((mixture.losses(direction), count) for mixture, count in sampled)]
