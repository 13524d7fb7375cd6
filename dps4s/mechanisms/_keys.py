"""Private choice of group keys."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps4s._errors import InputError
from dps4s.accounting._costs import Step
from dps4s.accounting._selection import gaussian_key_threshold, key_threshold
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._randomness import Family, Hidden, Randomness

_NAME = "choosing the groups"


class KeySelection:
    """Keep the keys whose noisy number of users reaches a threshold.

    Assumes that each user is counted under at most `max_keys` keys, chosen from their own rows.
    Noise for that many hides them under the keys that others have too, and the threshold is so
    high that any key of theirs alone appears with a chance of at most δ.
    """

    def __init__(self, allowance: Allowance, *, max_keys: int) -> None:
        amount, delta = allowance.amount, allowance.delta
        if not delta > 0:
            raise InputError("choosing group keys privately needs delta > 0")
        self.family: Family = "gaussian" if allowance.concentrated else "laplace"
        if allowance.concentrated:
            found = gaussian_key_threshold(rho=amount, delta=delta, max_keys=max_keys)
            self.cost = Step(_NAME, rho=amount, bad_chance=delta)
        else:
            found = key_threshold(epsilon=amount, delta=delta, max_keys=max_keys)
            self.cost = Step(_NAME, amount, delta)
        self.scale, self.threshold = found

    def choose(self, user_counts: ArrayLike, randomness: Randomness) -> NDArray[np.bool_]:
        """Which keys to publish, given the number of users under each key that occurs."""
        counts = np.asarray(user_counts, dtype=np.int64)
        randomness.begin(self.cost, Hidden("keys", lambda: counts))
        # One spare draw, so that no keys at all is no special case.
        noise = randomness.noise(self.family, self.scale, len(counts) + 1)[1:]
        return np.asarray(counts + noise >= self.threshold, dtype=np.bool_)
