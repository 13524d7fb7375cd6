import inspect
import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import dps4s
from dps4s import accounting

GOOD = {
    **dict.fromkeys(["epsilon", "rho", "target", "sensitivity", "sigma", "scale", "error"], 1),
    **dict.fromkeys(["tau", "max_units", "dim", "bound", "step", "ladder_base"], 4),
    **dict.fromkeys(["sample_rate", "confidence", "gamma"], 0.5),
    "alpha": 40,
    "delta": 1e-7,
    "method": "paper",
    "taus": [1, 2],
    "slacks": [0, 0],
}
BAD_ANYWHERE = [math.nan, math.inf, -1, "1", True, 10**5000, 1j, Decimal("sNaN")]
BAD = {
    **{name: [0, 1e41] for name in ("epsilon", "rho", "target", "tau", "sigma", "gamma", "step")},
    **{name: [0, 2.5, 2**64 + 1] for name in ("max_units", "dim")},
    **{name: [1, 0.5] for name in ("alpha", "ladder_base")},
    **{name: [1, 2] for name in ("delta", "confidence")},
    "sample_rate": [0, 1.0001],
    "method": ["best", None],
    "taus": [[], [2, 1], [1, 1], [0, 1], [1, math.nan]],
    "slacks": [[0], [0, -1]],
}
NAMES = """amplify_pure amplify_renyi amplify_vector largest_epsilon largest_rho largest_sample_rate
    gaussian_ladder
    pure_ladder renyi_ladder laplace_scale gaussian_sigma gaussian_epsilon epsilon_for_error
    smooth_calibration smooth_baseline smooth_bound pure_to_renyi pure_to_zcdp zcdp_to_renyi
    renyi_to_epsilon zcdp_to_epsilon Laplace Gaussian SampledLaplace SampledGaussian PureDP
    ApproximateDP RenyiDP ConcentratedDP"""


@pytest.mark.parametrize("name", NAMES.split())
def test_a_bad_argument_is_refused_by_name(name):
    function = getattr(accounting, name)
    parameters = inspect.signature(function).parameters
    assert all(each.kind is each.KEYWORD_ONLY for each in parameters.values())
    good = {parameter: GOOD[parameter] for parameter in parameters}
    function(**good)
    for parameter in parameters:
        for value in BAD_ANYWHERE + BAD.get(parameter, []):
            with pytest.raises(ValueError, match=f"^{parameter} ") as refusal:
                function(**good | {parameter: value})
            assert isinstance(refusal.value, dps4s.Error)


@pytest.mark.parametrize(
    ("name", "arguments", "cause"),
    [
        ("gaussian_sigma", {"epsilon": 1, "delta": 0}, "delta"),
        ("pure_ladder", {"epsilon": 1, "max_units": None}, "max_units"),
        ("pure_ladder", {"epsilon": 1, "max_units": 2**50, "ladder_base": 1.001}, "ladder_base"),
        ("split_budget", {"total": 1, "shares": []}, "shares"),
        ("split_budget", {"total": -1, "shares": [1]}, "total"),
        ("epsilon_for_error", {"error": 1e-40, "sensitivity": 1e40}, "error"),
        (
            "largest_sample_rate",
            {"target": 1e-9, "epsilon": 1e3, "tau": 1, "max_units": 1},
            "target",
        ),
        (
            "amplify_vector",
            {"epsilon": 1, "delta": 1e-7, "alpha": 20, "max_units": 1, "sample_rate": 1},
            "alpha",
        ),
    ],
)
def test_arguments_that_do_not_go_together(name, arguments, cause):
    with pytest.raises(ValueError, match=f"^{cause} "):
        getattr(accounting, name)(**arguments)


@pytest.mark.parametrize("kind", [float, np.float32, Decimal, Fraction])
def test_any_real_number_is_accepted(kind):
    plain = {"epsilon": 1, "tau": 2.5, "max_units": 1024, "sample_rate": 0.125}
    cost = accounting.amplify_pure(**{name: kind(value) for name, value in plain.items()})
    assert type(cost) is float
    assert cost == accounting.amplify_pure(**plain | {"max_units": np.int64(1024)})


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("records", lambda: accounting.Accountant(accounting.PureDP(epsilon=1))),
        ("shares", lambda: accounting.split_budget(1, 2)),
        ("path", lambda: accounting.Ledger(None, epsilon=1)),
    ],
)
def test_a_list_or_a_path_of_the_wrong_type_is_refused_by_name(name, call):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        call()
