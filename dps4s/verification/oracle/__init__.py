"""The accountant's formulas again, from their definitions, in mpmath.

It is slow, returns `mpmath.mpf`, trusts its arguments, and shares no code with `dps4s.accounting`.
A mean over a binomial is good to about 16 digits, and everything else to 30 or more. The
exception is the test against a composition, which is in floats and gives a close lower bound.
"""

from dps4s.verification.oracle._composition import (
    composed_delta,
    composed_detections,
    composed_epsilon,
)
from dps4s.verification.oracle._conversions import (
    most_detections,
    pure_to_renyi,
    pure_to_zcdp,
    renyi_to_epsilon,
    zcdp_to_epsilon,
    zcdp_to_renyi,
)
from dps4s.verification.oracle._mixtures import gaussian_ladder_epsilon, gaussian_ladder_rho
from dps4s.verification.oracle._noise import (
    epsilon_for_error,
    gaussian_epsilon,
    gaussian_sigma,
    laplace_scale,
)
from dps4s.verification.oracle._sampling import (
    amplify_pure,
    amplify_renyi,
    amplify_vector,
    pure_ladder_epsilon,
    renyi_ladder_rho,
)
from dps4s.verification.oracle._smooth import (
    smooth_baseline,
    smooth_bound,
    smooth_paper,
    smooth_rho,
)

__all__ = [
    "amplify_pure",
    "amplify_renyi",
    "amplify_vector",
    "composed_delta",
    "composed_detections",
    "composed_epsilon",
    "epsilon_for_error",
    "gaussian_epsilon",
    "gaussian_ladder_epsilon",
    "gaussian_ladder_rho",
    "gaussian_sigma",
    "laplace_scale",
    "most_detections",
    "pure_ladder_epsilon",
    "pure_to_renyi",
    "pure_to_zcdp",
    "renyi_ladder_rho",
    "renyi_to_epsilon",
    "smooth_baseline",
    "smooth_bound",
    "smooth_paper",
    "smooth_rho",
    "zcdp_to_epsilon",
    "zcdp_to_renyi",
]
