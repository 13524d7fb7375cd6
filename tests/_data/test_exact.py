import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dps4s._data.exact import ExactSums

WHOLE = st.builds(lambda m, e: float(m * 2**e), st.integers(-(2**53), 2**53), st.integers(0, 70))


@given(st.lists(st.tuples(st.integers(-1, 2), WHOLE), max_size=12))
def test_sums_are_exact_and_floats_depend_on_their_own_sum_alone(pairs):
    bins = np.array([pair[0] for pair in pairs], dtype=np.int64)
    terms = np.array([pair[1] for pair in pairs])
    expected = [sum(int(term) for place, term in pairs if place == i) for i in range(3)]
    sums = ExactSums(bins, terms, 3)
    assert sums.integers().tolist() == expected
    assert sums.floats().tolist() == pytest.approx(expected, rel=2**-51, abs=0)
    wider = ExactSums(np.append(bins, -1), np.append(terms, 2.0**150), 3)
    assert wider.floats().tolist() == sums.floats().tolist()
