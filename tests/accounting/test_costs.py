import math

import pytest

from dps4s.accounting._costs import AllOf, OneOf, OverspendError, Step, admit, outline, price, total
from dps4s.accounting._zcdp import zcdp_within
from dps4s.verification import oracle

CHOICE = Step("choice", 0.25)
PATHS = OneOf((Step("usual", 0.5, 0.125), AllOf((Step("a", 0.5), Step("b", 0.25, 0.0625, 3)))))


def test_each_amount_is_that_of_its_dearest_path():
    assert total(AllOf((CHOICE, PATHS))) == (1, 0.125, 3.75, (0.25**2 + 0.5**2 + 3**2) / 2, 0.125)
    assert total(AllOf(())) == (0, 0, 0, 0, 0)
    assert total(AllOf((CHOICE, Step("", 1, 0, math.inf)))) == (1.25, 0, math.inf, math.inf, 0)


def test_the_guarantee_is_what_was_asked_and_no_less_without_assumptions():
    guarantee = admit(AllOf((CHOICE, PATHS)), epsilon=1, delta=0.5)
    assert (guarantee.epsilon, guarantee.delta, guarantee.unconditional_epsilon) == (1, 0.5, 3.75)
    assert admit(CHOICE, epsilon=1, delta=0).unconditional_epsilon == 1


@pytest.mark.parametrize(
    ("epsilon", "delta", "cause"),
    [(math.nextafter(1, 0), 0.125, "epsilon"), (1, math.nextafter(0.125, 0), "delta")],
)
def test_a_plan_that_is_over_by_one_bit_on_any_path_is_refused(epsilon, delta, cause):
    with pytest.raises(OverspendError, match=f"would spend {cause}"):
        admit(AllOf((CHOICE, PATHS)), epsilon=epsilon, delta=delta)


def test_an_outline_shows_the_first_path_and_a_named_group_as_one():
    cost = AllOf((AllOf((CHOICE, CHOICE), "both"), PATHS))
    assert [(name, sums.epsilon) for name, sums in outline(cost)] == [("both", 0.5), ("usual", 0.5)]


@pytest.mark.parametrize("epsilon", [1e-9, 1e-3, 0.5, 20, 1e4])
@pytest.mark.parametrize("delta", [1e-200, 1e-7, 0.4])
def test_the_zcdp_of_a_query_converts_to_just_under_its_epsilon(epsilon, delta):
    rho = zcdp_within(epsilon, delta)
    assert oracle.zcdp_to_epsilon(rho=rho, delta=delta) <= epsilon * (1 + 1e-12)
    assert oracle.zcdp_to_epsilon(rho=rho * 1.002, delta=delta) > epsilon


def test_a_plan_in_zcdp_converts_at_the_delta_that_its_bad_events_leave():
    def plan(rho, bad_chance=5e-7):
        return AllOf((Step("a choice", 0.125), Step("keys", rho=rho, bad_chance=bad_chance)))

    left = zcdp_within(1, 5e-7) - 0.125**2 / 2
    assert admit(plan(left * 0.9999), epsilon=1, delta=1e-6)[:3] == (1, 1e-6, 1)
    for cost in (plan(left * 1.0001), plan(1e-9, 1e-6)):
        with pytest.raises(OverspendError, match="would spend rho"):
            admit(cost, epsilon=1, delta=1e-6)


def test_a_step_is_priced_by_its_cheapest_argument_that_applies():
    def response(epsilon):
        return pytest.approx(float(oracle.pure_to_renyi(epsilon=epsilon, alpha=8)), rel=1e-12)

    assert price(CHOICE, 8) == (response(0.25), 0)
    assert price(PATHS, 8, sampled=True)[1] == 0.125
    assert price(Step("Gaussian", 0.5, 0.125, rho=2**-7), 8) == (2**-4, 0)
    assert price(Step("keys", rho=2**-7, bad_chance=0.25), 8) == (2**-4, 0.25)
    sampled = Step("sampled", 0.5, 0.125, 3, sampled_renyi=lambda alpha: alpha / 64)
    assert price(sampled, 8) == (response(3), 0.125)
    assert price(sampled, 8, sampled=True) == (0.125, 0)
