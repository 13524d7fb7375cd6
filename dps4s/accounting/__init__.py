"""Privacy costs, noise calibration and the ledger. Nothing here sees data.

Every cost and every noise scale is rounded up. An argument outside the domain raises
`dps4s.InputError`, which is a `ValueError`, and is named in the message.
"""

from dps4s.accounting._amplification import (
    amplify_pure,
    amplify_renyi,
    amplify_vector,
    largest_epsilon,
    largest_rho,
    largest_sample_rate,
)
from dps4s.accounting._composition import Accountant, Bound
from dps4s.accounting._conversions import (
    pure_to_renyi,
    pure_to_zcdp,
    renyi_to_epsilon,
    zcdp_to_epsilon,
    zcdp_to_renyi,
)
from dps4s.accounting._filter import Period
from dps4s.accounting._ladders import (
    GaussianLadder,
    PureLadder,
    RenyiLadder,
    gaussian_ladder,
    pure_ladder,
    renyi_ladder,
)
from dps4s.accounting._ledger import Ledger, Quote, Statement
from dps4s.accounting._ledger_file import Charge
from dps4s.accounting._noise import (
    epsilon_for_error,
    gaussian_epsilon,
    gaussian_sigma,
    laplace_scale,
)
from dps4s.accounting._records import (
    ApproximateDP,
    ConcentratedDP,
    Gaussian,
    Laplace,
    PureDP,
    Record,
    RenyiDP,
    SampledGaussian,
    SampledLaplace,
)
from dps4s.accounting._rounding import split_budget
from dps4s.accounting._smooth import (
    SmoothBaseline,
    SmoothCalibration,
    smooth_baseline,
    smooth_bound,
    smooth_calibration,
)
from dps4s.accounting._tradeoff import most_detections

__all__ = [
    "Accountant",
    "ApproximateDP",
    "Bound",
    "Charge",
    "ConcentratedDP",
    "Gaussian",
    "GaussianLadder",
    "Laplace",
    "Ledger",
    "Period",
    "PureDP",
    "PureLadder",
    "Quote",
    "Record",
    "RenyiDP",
    "RenyiLadder",
    "SampledGaussian",
    "SampledLaplace",
    "SmoothBaseline",
    "SmoothCalibration",
    "Statement",
    "amplify_pure",
    "amplify_renyi",
    "amplify_vector",
    "epsilon_for_error",
    "gaussian_epsilon",
    "gaussian_ladder",
    "gaussian_sigma",
    "laplace_scale",
    "largest_epsilon",
    "largest_rho",
    "largest_sample_rate",
    "most_detections",
    "pure_ladder",
    "pure_to_renyi",
    "pure_to_zcdp",
    "renyi_ladder",
    "renyi_to_epsilon",
    "smooth_baseline",
    "smooth_bound",
    "smooth_calibration",
    "split_budget",
    "zcdp_to_epsilon",
    "zcdp_to_renyi",
]
