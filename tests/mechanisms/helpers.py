from contextlib import contextmanager

import numpy as np
from hypothesis import strategies as st

from dps4s import Units
from dps4s._data.sample import Sampling
from dps4s._options import Options
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import SeededRandomness
from dps4s.mechanisms._registry import plan
from dps4s.solvers._choice import choose
from dps4s.units import MemorySource
from dps4s.verification._evaluation import evaluate


def market(n_users=2000, n_owners=2, n_groups=1, per_user=8, weights=None, seed=0, **keywords):
    """Units whose owners are unevenly active. `weights` maps a generator and a size to them."""
    random = np.random.default_rng(seed)
    n = n_users * per_user
    activity = random.lognormal(0, 0.7, n_users)
    owners = random.choice(n_users, (n, n_owners), p=activity / activity.sum())
    return Units(
        owners,
        weights=weights(random, n) if weights else None,
        groups=random.integers(0, n_groups, n),
        n_groups=n_groups,
        **keywords,
    )


@st.composite
def small_markets(draw, least_owners=1):
    n_owners, n_groups = st.integers(least_owners, 3), st.integers(1, 3)
    shape = draw(st.integers(1, 40)), draw(n_owners), draw(n_groups), draw(st.integers(1, 6))
    weights, weight_range = draw(
        st.sampled_from(
            [
                (None, None),
                (lambda random, n: random.uniform(0, 3, n), (0, 3)),
                (lambda random, n: random.normal(0, 1, n), (-2, 2)),
            ]
        )
    )
    return market(*shape, weights=weights, seed=draw(st.integers(0, 99)), weight_range=weight_range)


def plan_for(units, **options):
    return plan(units._layout, Options(**options))


@contextmanager
def programs_of(units):
    with MemorySource(units).sample(Sampling()) as sample:
        yield Programs(sample, choose())


def measure(units, runs=200, **options):
    settings = [Options(**options)]
    return evaluate(MemorySource(units), settings, runs=runs, solvers=choose(), seed=1)[0]


class Recording(SeededRandomness):
    """Notes the family, the scale in steps and the size of every draw."""

    def __init__(self, seed=0):
        super().__init__(seed)
        self.draws = []

    def noise(self, family, scale, size):
        self.draws.append((family, scale, size))
        return super().noise(family, scale, size)
