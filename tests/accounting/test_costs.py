import math

import pytest

from dps4s.accounting._costs import AllOf, OneOf, OverspendError, Step, admit, outline, total

CHOICE = Step("choice", 0.25)
PATHS = OneOf((Step("usual", 0.5, 0.125), AllOf((Step("a", 0.5), Step("b", 0.25, 0.0625, 3)))))


def test_each_amount_is_that_of_its_dearest_path():
    assert total(AllOf((CHOICE, PATHS))) == (1, 0.125, 3.75)
    assert total(AllOf(())) == (0, 0, 0)
    assert total(AllOf((CHOICE, Step("", 1, 0, math.inf)))) == (1.25, 0, math.inf)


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
    assert list(outline(cost)) == [("both", 0.5), ("usual", 0.5)]
