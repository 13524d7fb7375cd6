import pytest
from hypothesis import given, settings

from dps4s import accounting
from dps4s.verification import oracle
from tests.accounting.sweep import alphas, assert_just_above, deltas, epsilons


@settings(max_examples=40)
@given(epsilons, alphas, deltas)
def test_each_conversion_is_just_above_the_oracle_and_tight_is_no_worse(cost, alpha, delta):
    for name, arguments in [
        ("pure_to_renyi", {"epsilon": cost, "alpha": alpha}),
        ("renyi_to_epsilon", {"rho": cost, "alpha": alpha, "delta": delta}),
        ("zcdp_to_epsilon", {"rho": cost, "delta": delta}),
    ]:
        found = {m: getattr(accounting, name)(**arguments, method=m) for m in ("paper", "tight")}
        for method, value in found.items():
            assert_just_above(value, getattr(oracle, name)(**arguments, method=method))
        assert found["tight"] <= found["paper"]
    assert_just_above(accounting.pure_to_zcdp(epsilon=cost), oracle.pure_to_zcdp(epsilon=cost))
    assert_just_above(
        accounting.zcdp_to_renyi(rho=cost, alpha=alpha), oracle.zcdp_to_renyi(rho=cost, alpha=alpha)
    )


@pytest.mark.parametrize("sigma", [0.05, 1, 1e3, 1e9])
@pytest.mark.parametrize("delta", [0.3, 1e-7, 1e-300])
def test_no_conversion_beats_the_exact_gaussian(sigma, delta):
    converted = accounting.zcdp_to_epsilon(rho=0.5 / sigma**2, delta=delta)
    assert converted >= accounting.gaussian_epsilon(sigma=sigma, delta=delta)
