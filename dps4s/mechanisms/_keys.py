"""Private choice of group keys, where each row has one owner."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps4s._data.sample import Ints
from dps4s._errors import InputError
from dps4s.accounting import split_budget
from dps4s.accounting._costs import Step
from dps4s.accounting._selection import gaussian_key_threshold, key_threshold
from dps4s.accounting._zcdp import sigma_within, zcdp_within
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._randomness import Family, Hidden, Randomness

_NAME = "choosing the groups"
_POINTS_IN_VOTE = 4096
_MAX_KEYS, _MOST_KEYS = 256, 2**20
# At a large ε a user may give several whole votes, while σ stays below this part of one.
_SIGMA_IN_VOTES = 0.06


class KeySelection:
    """Keep the keys whose noisy votes reach a threshold.

    Assumes that each user votes for at most `max_keys` keys, chosen from their own rows, and gives
    each what `votes` says. The noise hides those votes under the keys that others have too, and
    the threshold is so high that any key of theirs alone appears with a chance of at most δ.

    With Laplace noise a user votes for one key. If `weighted`, the noise is Gaussian, and one with
    `j` keys gives each `1/√j` of a vote, whose L2 norm is the same.
    """

    def __init__(self, allowance: Allowance, *, weighted: bool) -> None:
        amount, delta = allowance.amount, allowance.delta
        if not delta > 0:
            raise InputError("choosing group keys privately needs delta > 0")
        self.family: Family = "gaussian" if weighted else "laplace"
        if not weighted:
            self.max_keys, self.whole_vote, self._norm = 1, 1, 1
            self.scale, self.threshold = key_threshold(epsilon=amount, delta=delta, max_keys=1)
            self.cost = Step(_NAME, amount, delta)
            return
        if allowance.concentrated:
            rho, chance = amount, delta
            self.cost = Step(_NAME, rho=rho, bad_chance=chance)
        else:
            chance = split_budget(delta, [1, 1])[0]
            rho = zcdp_within(amount, chance)
            self.cost = Step(_NAME, amount, delta, rho=rho, bad_chance=chance)
        votes = int(min(max(_SIGMA_IN_VOTES / sigma_within(rho, sensitivity=1), 1), 1024))
        self.max_keys = min(_MAX_KEYS * votes**2, _MOST_KEYS)
        self.whole_vote, self._norm = _POINTS_IN_VOTE, votes * _POINTS_IN_VOTE
        self.scale, self.threshold = gaussian_key_threshold(
            rho=rho, delta=chance, norm=self._norm, vote=self._vote, max_keys=self.max_keys
        )

    @property
    def users_needed(self) -> float:
        """The threshold, in users who have no other key."""
        return self.threshold / self.whole_vote

    def votes(self, n_keys: Ints) -> Ints:
        """In points, what a user who votes for so many keys gives to each."""
        sizes, places = np.unique(n_keys, return_inverse=True)
        return np.array([self._vote(int(size)) for size in sizes], dtype=np.int64)[places]

    def choose(self, votes: ArrayLike, randomness: Randomness) -> NDArray[np.bool_]:
        """Which keys to publish, given the points of each key that occurs."""
        counts = np.asarray(votes, dtype=np.int64)
        randomness.begin(self.cost, Hidden("keys", lambda: counts))
        # One spare draw, so that no keys at all is no special case.
        noise = randomness.noise(self.family, self.scale, len(counts) + 1)[1:]
        return np.asarray(counts + noise >= self.threshold, dtype=np.bool_)

    def _vote(self, n_keys: int) -> int:
        return min(self.whole_vote, math.isqrt(self._norm**2 // n_keys))
