"""Private choice of group keys."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps4s._errors import InputError
from dps4s.accounting._costs import Step
from dps4s.accounting._selection import key_threshold
from dps4s.mechanisms._randomness import Hidden, Randomness


class KeySelection:
    """Keep the keys whose noisy number of users reaches a threshold.

    Assumes that each user is counted under at most `max_keys` keys, chosen from their own rows.
    Laplace noise of scale `max_keys / ε` hides them under the keys that others have too, and the
    threshold is so high that any key of theirs alone appears with a chance of at most δ.
    """

    def __init__(self, *, epsilon: float, delta: float, max_keys: int) -> None:
        if not delta > 0:
            raise InputError("choosing group keys privately needs delta > 0")
        self.scale, self.threshold = key_threshold(epsilon=epsilon, delta=delta, max_keys=max_keys)
        self.cost = Step("choosing the groups", epsilon, delta)

    def choose(self, user_counts: ArrayLike, randomness: Randomness) -> NDArray[np.bool_]:
        """Which keys to publish, given the number of users under each key that occurs."""
        counts = np.asarray(user_counts, dtype=np.int64)
        randomness.begin(self.cost, Hidden("keys", lambda: counts))
        # One spare draw, so that no keys at all is no special case.
        noise = randomness.noise("laplace", self.scale, len(counts) + 1)[1:]
        return np.asarray(counts + noise >= self.threshold, dtype=np.bool_)
