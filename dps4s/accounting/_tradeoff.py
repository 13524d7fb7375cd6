"""What a guarantee means for a test of whether one user is in the data."""

import numpy as np

from dps4s.accounting import _checks
from dps4s.accounting._binomial import Floats


def most_detections(*, epsilon: float, delta: float = 0, false_alarms: float = 0.05) -> float:
    """The most often that a test with this rate of false alarms finds a user, under (ε, δ)-DP.

    >>> round(most_detections(epsilon=1, false_alarms=0.05), 4)
    0.1359
    """
    epsilon, delta = _checks.non_negative("epsilon", epsilon), _checks.share("delta", delta)
    false_alarms = _checks.share("false_alarms", false_alarms)
    return detections_under(np.array([[epsilon], [delta], [delta]]), false_alarms)


@np.errstate(under="ignore", over="ignore", divide="ignore")
def detections_under(guarantees: Floats, false_alarms: float) -> float:
    """Each guarantee bounds the alarms with the user, and the silences without them."""
    epsilons, adding, removing = guarantees
    alarms = adding + np.exp(epsilons + np.log(false_alarms))
    silences = -np.expm1(-epsilons) + np.exp(-epsilons) * (removing + false_alarms)
    return min(1.0, float(np.minimum(alarms, silences).min(initial=1)) * (1 + 1e-12))
