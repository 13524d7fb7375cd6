"""A noisy answer on a sample, and its error bars on the whole data."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dps4s._data.sample import Floats


@dataclass(frozen=True, repr=False)
class Estimate:
    """One number for each group, on the scale of the sample.

    All but `truncated` follow from released values alone.

    Attributes:
        values: the noisy answer.
        low, high: hold `truncated` at the confidence asked for.
        magnitudes: likely upper bounds on the kept weight, without signs.
        thresholds: the threshold released at.
        truncated: the answer before noise. It is secret, and is here to measure error by.
    """

    values: Floats
    low: Floats
    high: Floats
    magnitudes: Floats
    thresholds: Floats
    truncated: Floats

    @classmethod
    def around(cls, values: Floats, reach: float, tau: float, truncated: Floats) -> "Estimate":
        """An answer whose noise is symmetric, and unlikely to pass `reach`."""
        magnitudes, thresholds = np.abs(values) + reach, np.full(len(values), tau)
        return cls(values, values - reach, values + reach, magnitudes, thresholds, truncated)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.values - other.values,
            self.low - other.high,
            self.high - other.low,
            self.magnitudes + other.magnitudes,
            np.maximum(self.thresholds, other.thresholds),
            self.truncated - other.truncated,
        )

    def intervals(self, *, rate: float, lump: float, confidence: float) -> Floats:
        """Error bars for `values / rate`, if one coin decides a weight of at most `lump`.

        The sampled weight `S` has a variance of at most `(1 - rate) * lump * E[S]`. The reach is
        that of the score interval for `E[S]`, and adds to the noise's in quadrature.
        """
        z = -NormalDist().inv_cdf((1 - confidence) / 2)
        spread = z * z * (1 - rate) * np.minimum(lump, self.thresholds)
        bounded = np.isfinite(self.magnitudes)
        magnitudes, low, high = np.where(bounded, [self.magnitudes, self.low, self.high], 0)
        sampling = spread / 2 + np.sqrt(spread * magnitudes + spread * spread / 4)
        centre = (low + high) / 2
        reach = np.where(bounded, np.hypot((high - low) / 2, sampling), np.inf)
        ends = np.minimum(centre - reach, self.values), np.maximum(centre + reach, self.values)
        return np.asarray(np.stack(ends, axis=1) / rate)
