"""How users lie across the groups, which decides the best noise and threshold for them."""

from collections.abc import Mapping, Sequence

import numpy as np

from dps4s import accounting
from dps4s.accounting._costs import Step
from dps4s.mechanisms._randomness import Hidden, Randomness

# A threshold follows the heaviest users, so one wide user outweighs several narrow ones.
_POINTS_OF_WIDE, _POINTS_OF_NARROW = 4096, -1024
_DOUBT_IN_SCALES = 2
_MOST_COUNTED = 64


class SpreadTest:
    """For each of the rising `limits`, whether over a fifth of the users are in more groups.

    With one owner, a user adds points of their own to each sum and changes nobody else's.
    """

    def __init__(self, limits: Sequence[float], epsilon: float) -> None:
        self.limits = limits
        sensitivity = len(limits) * _POINTS_OF_WIDE
        self.scale = accounting.laplace_scale(epsilon=epsilon, sensitivity=sensitivity)
        self.cost = Step("whether users are in few groups or in many", epsilon)

    def passed(self, users_by_groups: Mapping[int, int], randomness: Randomness) -> int:
        """How many of the limits the users pass. In doubt, they do not."""
        groups, users = np.array(list(users_by_groups.items()), dtype=np.int64).reshape(-1, 2).T
        points = np.where(groups > np.c_[self.limits], _POINTS_OF_WIDE, _POINTS_OF_NARROW)
        sums = (points @ users).astype(object)
        randomness.begin(self.cost, Hidden("added", lambda: sums))
        noisy = sums + randomness.noise("laplace", self.scale, len(sums))
        return int(np.cumprod(noisy > _DOUBT_IN_SCALES * self.scale).sum())


class BusyGroups:
    """About how many groups hold most units: the pairs of a user and a group, over the most in one.

    With one owner, a user adds at most `counted` to the first, and 1 to the second.
    """

    def __init__(self, most_groups: int, epsilon: float) -> None:
        self.counted = min(most_groups, _MOST_COUNTED)
        self.scale = accounting.laplace_scale(epsilon=epsilon, sensitivity=2 * self.counted)
        self.cost = Step("a rough count of the groups in use", epsilon)

    def estimate(
        self, users_by_groups: Mapping[int, int], most_users: int, randomness: Randomness
    ) -> int | None:
        """None if no group stands out from the noise."""
        pairs = sum(min(groups, self.counted) * n for groups, n in users_by_groups.items())
        exact = np.array([pairs, most_users * self.counted], dtype=object)
        randomness.begin(self.cost, Hidden("added", lambda: exact))
        pairs, most = exact + randomness.noise("laplace", self.scale, 2)
        if most <= _DOUBT_IN_SCALES * self.scale:
            return None
        # Groups are of unequal sizes, so there are more of them than this ratio.
        return max(2, round(2 * pairs * self.counted / most))
