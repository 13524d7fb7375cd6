"""What a mechanism may ask of its units, whether they are in memory or in an engine.

Every answer here is secret. It is a function of the multiset of sampled units alone: not of row
order, of threads, of the units that were not sampled, or of the questions asked before.

Weights are summed exactly, as whole steps of the grid. `Totals` stay so; every other sum is then
converted to a float in the weights' own unit, with a relative error of at most 2**-50. A user who
appears twice in a unit counts once, and a unit with no owner is never truncated.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dps4s._data.layout import Layout

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Totals: TypeAlias = NDArray[np.object_]
"""One Python integer for each group."""

Side: TypeAlias = Literal["positive", "negative", "absolute"]
"""The weights `max(w, 0)`, `max(-w, 0)` or `|w|`."""

Norm: TypeAlias = Literal[1, 2]

Factors: TypeAlias = tuple[float, ...]
"""For each owner column, its users' cap over `τ`, which is at least 1. None at all stands for ones.

All the columns in which a user can be have the same factor.
"""

HISTOGRAM_BITS = 11
NORM_BITS = 20


@dataclass(frozen=True)
class Sampling:
    """Independent coins, each a cryptographic function of `key`, that land with chance `rate`.

    A coin may land slightly less often than `rate` (by under 2**-50), never more often. There is
    one for each unit, or with `by="first_owner"` one for each user, which keeps the units whose
    first owner they are.
    """

    rate: float = 1.0
    key: bytes = field(default=b"", repr=False)
    by: Literal["unit", "first_owner"] = "unit"


@dataclass(frozen=True, repr=False)
class Histogram:
    """`counts[i]` users have the positive value `values[i]`, which `round_up` has rounded."""

    values: Floats
    counts: Ints


@dataclass(frozen=True, repr=False)
class Reduction:
    """What is left of a program at one threshold once the light users are taken out.

    `kept` is the weight, in steps, of the units that no heavy user owns. The other units are
    merged into rows with equal `groups` and `owners`. Users are numbered from 0 with no gaps, in
    an order that the sample alone decides. A row lists its owners in rising order and then -1,
    the rows are sorted by group and then by owners, and every weight is positive.

    Heavy users who are counted in `capped`, by group, share no unit and have no rows.
    `factors` has each numbered user's, or is empty if none were given.
    """

    kept: Totals
    capped: Ints
    owners: Ints
    groups: Ints
    weights: Floats
    factors: Floats = field(default_factory=lambda: np.zeros(0))


class Sample(Protocol):
    """The sampled units of one release."""

    @property
    def layout(self) -> Layout: ...

    def side(self, side: Side) -> "Sample":
        """The same units with non-negative weights."""

    def totals(self) -> Totals:
        """Each group's weight, in steps."""

    def load_histogram(self, columns: tuple[int, ...] = ()) -> Histogram:
        """The loads of all (group, user) pairs. Needs non-negative weights.

        `columns` narrows it to the users of some owner columns, who must be in no others.
        """

    def reduce_lp(self, tau: float, factors: Factors = ()) -> Reduction:
        """The truncation LP of every group at once. Needs non-negative weights.

        A user in two groups is two users here, and is heavy where their load exceeds the float
        `tau * factor`. Light owners are left out of the rows. With one owner column there are no
        `factors`, and all heavy users are `capped`.
        """

    def norm_histogram(self, norm: Norm) -> Histogram:
        """The norms of the users' vectors of loads, in which weights of either sign net out.

        So that no order of summation matters, the L2 norm of `v` is taken to be
        `m * sqrt(sum(ceil(|v_g| / m * 2**NORM_BITS)**2)) / 2**NORM_BITS`, with `m = max |v_g|`
        and the sum in integers. That is slightly above the true norm.
        """

    def reduce_cone(self, tau: float) -> Reduction:
        """The cone program. Needs non-negative weights.

        A user is heavy if the L2 norm of `norm_histogram` exceeds `tau`. The rows keep their
        light owners, and nobody is `capped`.
        """

    def clipped_totals(self, tau: float, norm: Norm, step: float) -> Totals:
        """The sum over users of `trunc(v * min(1, tau / ‖v‖) / step)`. Needs one owner column.

        `‖v‖` is that of `norm_histogram`, before rounding. `step` is a power of two, at least
        `tau * 2**-40`. The units with no owner count as one more vector, which is not clipped.
        """


class UnitSource(Protocol):
    """Units that have not been read yet."""

    @property
    def layout(self) -> Layout: ...

    def sample(self, sampling: Sampling) -> AbstractContextManager[Sample]:
        """Read and sample the units. Whatever that holds is freed when the block ends."""


def round_up(values: Floats) -> Floats:
    """Round up to `HISTOGRAM_BITS` significant bits, which bounds the size of a histogram."""
    mantissa, exponent = np.frexp(values)
    leading = np.ceil(np.ldexp(mantissa, HISTOGRAM_BITS))
    return np.asarray(np.ldexp(leading, exponent - HISTOGRAM_BITS))
