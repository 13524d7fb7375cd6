"""The exact price of one release on a sample.

Without the user, the output is noise around some value. With them, it is a mixture of that noise,
shifted by what their sampled units add. docs/calculator.md shows why shifts in one direction, each
as long as it can be, are the worst case. Their likelihood ratio rises with the output, so the best
tests are thresholds, and each threshold gives one point of the curve of ε against δ.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dps4s.accounting._amplification import Rung
from dps4s.accounting._binomial import Floats
from dps4s.accounting._losses import Losses
from dps4s.accounting._rounding import ROUNDOFF
from dps4s.accounting._sampled_units import sampled_units

Family: TypeAlias = Literal["laplace", "gaussian"]

ADDING, REMOVING = DIRECTIONS = 1, -1
"""Whether the output is drawn with the user, and held against the law without; or the reverse."""

RAREST = 1e-290

_KNOTS_PER_SIGMA = 64
_MOST_KNOTS = 2048
_LAPLACE_KNOTS = 1024
# Low losses hardly matter, so they are merged from this many scales below the noise's centre.
_LOW_REACH = {"gaussian": 7.0, "laplace": 28.0}
_ZOOMS, _ZOOM_POINTS = 7, 49


class _Tests(NamedTuple):
    """At each threshold: the loss, and the logarithms of each law's chance of a higher one.

    `error` bounds the float errors of the three together.
    """

    loss: Floats
    log_own: Floats
    log_rival: Floats
    error: Floats

    def guarantees(self) -> tuple[Floats, Floats]:
        """An ε and a δ for each threshold."""
        log_ratio = np.minimum(self.loss + self.log_rival - self.log_own, 0) - self.error
        deltas = np.exp(np.minimum(self.log_own + self.error, 0)) * -np.expm1(log_ratio)
        return self.loss + self.error, np.minimum(deltas + RAREST, 1)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Noise of scale 1 around 0, against that noise around rising `means` with these `weights`.

    Events with a chance below `rarest` may be counted as giving the user away.
    """

    family: Family
    means: Floats
    weights: Floats
    rarest: float

    @classmethod
    def shifted(cls, family: Family, shift: float, rarest: float) -> Self:
        return cls(family, np.array([shift]), np.ones(1), rarest)

    @classmethod
    def sampled(
        cls,
        family: Family,
        rungs: Sequence[Rung],
        max_units: int,
        sample_rate: float,
        rarest: float,
    ) -> Self:
        """Rungs on one sample. Laplace noise is covered for one rung only, with no slack."""
        if family == "laplace" and (len(rungs) > 1 or rungs[0].slack):
            raise TypeError("no mixture bounds Laplace noise on a ladder, or with a slack")
        taus, slacks, scales = np.array(rungs, dtype=np.float64).T
        most = math.ceil(taus.max())
        counts, weights = sampled_units(max_units, sample_rate, most=most, rarest=rarest)
        shifts = (np.minimum(counts[:, None], taus) + slacks * (counts[:, None] > 0)) / scales
        means = np.hypot.reduce(shifts, axis=1) * (1 + 4 * ROUNDOFF * (len(rungs) + 4))
        return cls(family, means, weights, rarest)

    @np.errstate(under="ignore", over="ignore")
    def epsilon(self, delta: float) -> float:
        """The least ε at this δ, in the worse direction. It may be infinite."""

        def least(direction: int) -> Iterator[float]:
            for epsilons, deltas in self._zoom(direction, lambda _, deltas: deltas <= delta):
                # δ is convex in exp(ε), and 1 at 0, so a lower ε lies under that chord.
                fits = deltas <= delta
                gains = (np.log1p(-deltas[fits]) - math.log1p(-delta)) * (1 - 1e-9)
                yield float((epsilons[fits] - gains).min(initial=math.inf))

        return max(0.0, *(min(least(direction)) for direction in self._directions))

    @np.errstate(under="ignore", over="ignore")
    def delta(self, epsilon: float) -> float:
        """The least δ at this ε, in the worse direction."""

        def least(direction: int) -> Iterator[float]:
            for epsilons, deltas in self._zoom(direction, lambda epsilons, _: epsilons > epsilon):
                chord = -np.expm1(np.minimum(epsilon - epsilons, 0))
                yield float((deltas + (1 - deltas) * chord).min())

        return min(1.0, max(min(least(direction)) for direction in self._directions) * (1 + 1e-12))

    @np.errstate(under="ignore", over="ignore")
    def losses(self, direction: int) -> Losses:
        """The loss between two thresholds is split between the losses at those two."""
        thresholds = self._knots(direction)
        loss, log_own, log_rival, error = tests = self._tests(direction, thresholds)
        own = np.exp(log_own)
        highest = np.exp(np.minimum(log_own + error, 0)) + RAREST
        margin = error[:-1] + error[1:]
        # Neither exponent is positive, but for its error.
        rivals = (
            np.exp((loss[:-1] + tail).clip(max=0)) for tail in (log_rival[:-1], log_rival[1:])
        )
        excess = -np.diff(own) - next(rivals) + next(rivals) + 4 * np.expm1(margin) * highest[:-1]
        gaps = np.maximum(-np.expm1(np.minimum(margin - np.diff(loss), 0)), RAREST)
        above = np.minimum(highest[:-1], highest[1:] + np.maximum(excess, 0) / gaps)
        beyond = float(tests.guarantees()[1][-1])
        if self.family == "laplace":
            # The ratio stops changing at 0, and at each part's own mean.
            unreached = self.weights[self.means > thresholds[-1]].sum() if direction > 0 else 0
            beyond = min(beyond, float(unreached) * (1 + 1e-9))
        return Losses.from_tails(loss + error, np.append(above, beyond))

    def log_ratio(self, outputs: Floats) -> tuple[Floats, Floats]:
        """ln of the density with the user over that without, and a bound on its error."""
        x, means = outputs[:, None], self.means
        if self.family == "gaussian":
            return self._log_mean(means * (x - means / 2))
        return self._log_mean(np.clip(2 * x - means, -means, means))

    @property
    def _directions(self) -> tuple[int, ...]:
        return DIRECTIONS if len(self.means) > 1 else (ADDING,)

    def _log_mean(self, exponents: Floats) -> tuple[Floats, Floats]:
        """ln Σ weight·exp(exponent) along each row, and a bound on its error."""
        log_weights = np.log(self.weights)
        terms = exponents + log_weights
        largest = terms.max(axis=1)
        shares = np.exp(terms - largest[:, None])
        total = shares.sum(axis=1)
        size = (shares * (np.abs(exponents) - log_weights)).sum(axis=1) / total
        return largest + np.log(total), ROUNDOFF * (32 * (size + 2) + len(self.means))

    def _log_tail(self, z: Floats) -> Floats:
        """ln P[noise > z]."""
        if self.family == "laplace":
            return np.where(z >= 0, -z - math.log(2), np.log1p(-np.exp(-np.abs(z)) / 2))
        from scipy.special import log_ndtr

        return np.asarray(log_ndtr(-z))

    def _tests(self, direction: int, thresholds: Floats) -> _Tests:
        ratio, ratio_error = self.log_ratio(thresholds)
        mixed, error = self._log_mean(
            self._log_tail(direction * (thresholds[:, None] - self.means))
        )
        plain = self._log_tail(direction * thresholds)
        error += ratio_error + 32 * ROUNDOFF * (1 - plain)
        own, rival = (mixed, plain) if direction == ADDING else (plain, mixed)
        return _Tests(direction * ratio, own, rival, error)

    def _span(self) -> tuple[float, float]:
        """The outputs outside which the ratio is constant, or both laws have next to no chance."""
        likely = self.weights > 2 * self.rarest
        if self.family == "laplace":
            return 0.0, float(self.means[likely][-1])
        reaches = np.sqrt(2 * np.log(self.weights[likely] / self.rarest))
        return -math.sqrt(-2 * math.log(self.rarest)), float((self.means[likely] + reaches).max())

    def _knots(self, direction: int) -> Floats:
        """Thresholds in the order of rising loss."""
        (low, high), reach = self._span(), _LOW_REACH[self.family]
        if self.family == "laplace":
            high = high if direction == ADDING else min(high, reach)
            return (high * np.linspace(0, 1, _LAPLACE_KNOTS) ** 2)[::direction]
        least = float(self.means[0])
        ends = [least - reach, least + reach, high] if direction == ADDING else [low, reach]
        stretches = [
            np.linspace(start, stop, min(_MOST_KNOTS, 2 + int((stop - start) * _KNOTS_PER_SIGMA)))
            for start, stop in pairwise(ends)
            if start <= stop
        ]
        return np.unique(np.concatenate(stretches))[::direction]

    def _zoom(
        self, direction: int, is_past: Callable[[Floats, Floats], NDArray[np.bool_]]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Guarantees ever nearer to where a test of (ε, δ) turns true, as ε rises."""
        start, stop = self._span()[::direction]
        for _ in range(_ZOOMS):
            thresholds = np.linspace(start, stop, _ZOOM_POINTS)
            yield (found := self._tests(direction, thresholds).guarantees())
            past = is_past(*found)
            if past[0] or not past.any():
                return
            start, stop = thresholds[past.argmax() - 1 : past.argmax() + 1]
