from fractions import Fraction

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dps4s import accounting
from tests.accounting.sweep import spread


@given(spread(1e-300, 1e9), st.lists(spread(1e-3, 1e3), min_size=1, max_size=12))
@example(0.1, [1])
@example(0.3, [1, 1, 1])
@example(1, [1] * 10)
def test_the_parts_never_pass_the_total_under_either_reading(total, shares):
    parts = accounting.split_budget(total, shares)
    limit = min(Fraction(total), Fraction(repr(total)))
    assert sum(map(Fraction, parts)) <= limit
    assert sum(Fraction(repr(part)) for part in parts) <= limit
    wanted = [total * share / sum(shares) for share in shares]
    assert parts == pytest.approx(wanted, rel=1e-14, abs=0)


def test_nothing_splits_into_nothing():
    assert accounting.split_budget(0, [1, 2]) == (0, 0)
    assert accounting.split_budget(2, [0, 5]) == (0, 2)
