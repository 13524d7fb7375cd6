import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dps4s import InputError, Units
from dps4s.queries.files import read_units
from dps4s.queries.graphs import pattern_units, read_graph
from dps4s.solvers import removed_users, truncate
from tests.solvers.literal import literal_e, literal_f
from tests.solvers.strategies import random_units, small_units

# Computed with CPLEX by the authors of R2T (Dong, Fang, Yi, Tao and Machanavajjhala), and
# published in hkustDB/Race-to-the-Top.
PUBLISHED = {
    ("amazon", "edge"): {8: 670206.5, 16: 816366.0, 32: 889101.0, 128: 923806.0, 512: 925835.0},
    ("amazon", "triangle"): {16: 463938.05, 32: 574799.8333, 64: 635671.8333, 256: 665109.0},
    ("amazon", "rectangle"): {512: 2603234.5833, 1024: 2832040.9167, 16384: 3119076.0},
    ("deezer", "edge"): {32: 754533.5, 64: 822402.5, 256: 846502.0},
    ("deezer", "triangle"): {128: 611940.9529, 256: 715046.0833, 1024: 792609.0},
    ("deezer", "path2"): {8192: 20182285.0, 65536: 21753557.0},
}
LP_BACKENDS, CONE_BACKENDS = ("highs", "ortools", "cvxpy"), ("clarabel", "cvxpy")
WEIGHTS = st.floats(0.01, 8) | st.just(0.0)


@pytest.fixture(scope="module")
def graph(real_data):
    return cache(lambda name: read_graph(real_data / "graphs" / f"{name}.txt.gz"))


def assert_agree(bounds, slack):
    assert max(each.lower for each in bounds) <= min(each.upper for each in bounds)
    assert max(each.upper for each in bounds) - min(each.lower for each in bounds) <= slack


@pytest.mark.parametrize(("name", "pattern"), PUBLISHED)
def test_the_published_optima(graph, name, pattern):
    units = pattern_units(graph(name), pattern)
    for tau, optimum in PUBLISHED[name, pattern].items():
        bounds = truncate(units, tau=tau)
        assert bounds.lower - 5e-5 <= optimum <= bounds.upper + 5e-5
        assert bounds.upper - bounds.lower <= 1e-8 * optimum


def test_backends_agree_on_amazon(graph):
    units = pattern_units(graph("amazon"), "triangle")
    assert_agree([truncate(units, tau=32, solver=name) for name in LP_BACKENDS], 32 / 1024)
    assert_agree([removed_users(units, tau=128, solver=name) for name in CONE_BACKENDS], 1 / 1024)


def test_backends_agree_on_stack_overflow(real_data):
    units, _ = read_units(real_data / "stackoverflow" / "c2a-path3", owners=4)
    assert_agree([truncate(units, tau=64, solver=name) for name in LP_BACKENDS], 64 / 1024)
    assert_agree([removed_users(units, tau=64, solver=name) for name in CONE_BACKENDS], 1 / 1024)


@pytest.mark.parametrize("seed", range(5))
def test_backends_agree_on_random_programs(seed):
    units = random_units(seed, 500, 50, 2 + seed % 3, 1 + seed)
    assert_agree([truncate(units, tau=9, solver=name) for name in LP_BACKENDS], 9 / 1024)
    assert_agree([removed_users(units, tau=9, solver=name) for name in CONE_BACKENDS], 1 / 1024)


@given(small_units(weights=WEIGHTS), st.floats(0.1, 9))
def test_both_bracket_the_literal_optimum_of_weights_off_the_grid(units, tau):
    f, e = truncate(units, tau), removed_users(units, tau)
    assert f.lower - 1e-8 <= literal_f(units, tau) <= f.upper + 1e-8
    assert e.lower - 1e-6 <= literal_e(units, tau) <= e.upper + 1e-6
    assert f.upper - f.lower <= 1e-6 and e.upper - e.lower <= 2**-14


@pytest.mark.parametrize("scale", [1e-150, 1e-12, 1e25, 1e150])
def test_the_scale_of_the_weights_does_not_matter(scale):
    units = Units([[0, 1], [1, 2], [0, 2], [-1, -1]], np.full(4, scale))
    f, e = truncate(units, tau=scale), removed_users(units, tau=scale)
    assert [f.lower / scale, f.upper / scale] == pytest.approx([2.5, 2.5])
    assert [e.lower, e.upper] == pytest.approx([0.75, 0.75], abs=1e-6)


def test_weights_are_clamped_to_their_range():
    assert truncate(Units([[0], [1]], [-5, 50], weight_range=(0, 2)), tau=9).upper == 2


@pytest.mark.parametrize("function", [truncate, removed_users])
def test_bad_input_is_refused(function):
    for tau in (0, -1, math.nan, math.inf, "1", None):
        with pytest.raises(InputError, match="tau"):
            function(Units([[0]]), tau=tau)
    with pytest.raises(InputError, match="non-negative"):
        function(Units([[0]], [-1.0]), tau=1)
    with pytest.raises(InputError, match="Units"):
        function([[0]], tau=1)
