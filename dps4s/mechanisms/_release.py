"""What a mechanism makes public."""

from dataclasses import dataclass

from dps4s._data.sample import Floats


@dataclass(frozen=True, eq=False)
class Release:
    """A noisy answer and its guarantee.

    Attributes:
        values: one number for each group.
        intervals: a low and a high end for each group. They cover noise and sampling. Truncation
            can only pull a sum of weights of one sign towards zero, and is not inside them.
        confidence: the chance with which each interval holds the truncated answer.
        epsilon, delta: the guarantee, as asked for. It holds under `assumptions`.
        unconditional_epsilon: holds, at the same `delta`, even if `max_units` is false.
        mechanism: the name of the mechanism.
        sample_rate: the rate at which the answer's sample was drawn.
        assumptions: what was taken to be public or bounded.
        private: False if the noise came from a seed.
    """

    values: Floats
    intervals: Floats
    confidence: float
    epsilon: float
    delta: float
    unconditional_epsilon: float
    mechanism: str
    sample_rate: float
    assumptions: tuple[str, ...]
    private: bool
