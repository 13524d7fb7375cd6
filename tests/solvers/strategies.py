"""Small random units and odd backends, for the tests of samples and programs."""

import numpy as np
from hypothesis import strategies as st

from dps4s import Units
from dps4s._data.sample import Sampling
from dps4s.solvers import Backend, Solution
from dps4s.solvers._registry import find
from dps4s.units import MemorySource


@st.composite
def small_units(draw, *, weights=None, ids=None, widths=(1, 4), max_groups=3, max_units=14):
    """Units that are counted, or whose weights come from the strategy `weights`."""
    width = draw(st.integers(*widths))
    n_groups = draw(st.integers(1, max_groups))
    ids = st.integers(-1, 5) if ids is None else ids
    weights = st.floats(0, 8) if weights is None else weights
    rows = draw(
        st.lists(
            st.tuples(st.tuples(*[ids] * width), weights, st.integers(0, n_groups - 1)),
            max_size=max_units,
        )
    )
    return Units(
        np.array([row[0] for row in rows], dtype=np.int64).reshape(-1, width),
        weights=[row[1] for row in rows] if draw(st.booleans()) else None,
        groups=[row[2] for row in rows],
        n_groups=n_groups,
    )


def sample_of(units, sampling=None):
    with MemorySource(units).sample(sampling or Sampling()) as sample:
        return sample


def random_units(seed, n, n_users, width, n_groups=1):
    """Weighted units whose users range from hubs to light ones."""
    random = np.random.default_rng(seed)
    owners = (random.random((n, width)) ** 2 * n_users).astype(int)
    owners[random.random((n, width)) < 0.05] = -1
    weights = random.integers(1, 64, n) / 16
    return Units(owners, weights, random.integers(0, n_groups, n), n_groups)


def tampered(name, tamper):
    """A built-in backend whose answer passes through `tamper(program, primal, dual)`."""
    honest = find(name)

    def wrap(solve):
        def wrapped(program, tolerance, options):
            solution = solve(program, tolerance, options)
            return Solution(*tamper(program, np.array(solution.primal), np.array(solution.dual)))

        return solve and wrapped

    return Backend("tampered", solve_lp=wrap(honest.solve_lp), solve_cone=wrap(honest.solve_cone))


def counting(name):
    """An honest backend, and the list to which it adds each program's number of variables."""
    calls = []

    def count(program, primal, dual):
        calls.append(len(primal))
        return primal, dual

    return tampered(name, count), calls
