"""A release that skips rungs equals the one that solves them all, on the same noise."""

from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dps4s.mechanisms._randomness import SeededRandomness
from dps4s.mechanisms._scores import SCORE_PER_USER, count_below, first_at_most, lowest
from dps4s.mechanisms.paper._sparse_vector import Truncated
from tests.mechanisms.helpers import market, plan_for, programs_of, small_markets

seeds = st.integers(0, 2**32)
epsilons = st.sampled_from([0.5, 5, 50, 500])


@given(small_markets(), epsilons, st.sampled_from([2, 5.5]), st.sampled_from([0, 1e-6]), seeds)
@settings(max_examples=60)
def test_the_race_has_the_maximum_of_all_rungs(units, epsilon, base, delta, seed):
    mechanism = "s4s" if units.n_groups == 1 else "r2t"
    race = plan_for(
        units, mechanism=mechanism, epsilon=epsilon, delta=delta, ladder_base=base, max_units=64
    )
    with programs_of(units) as programs:
        skipped = race.estimate_side(programs, "positive", SeededRandomness(seed))
    randomness, noisy = SeededRandomness(seed), []
    with programs_of(units) as programs:
        for rung in race.rungs:
            steps = programs.truncation("positive").value(rung.tau, rung.slack, rung.noise.step)
            steps = steps + rung.noise.draw(randomness, units.n_groups) - rung.margin
            noisy.append([(step * Fraction(rung.noise.step), rung.tau) for step in steps])
    winners = [max(group) for group in zip(*noisy, strict=True)]
    assert skipped.values.tolist() == [float(value) for value, _ in winners]
    assert skipped.thresholds.tolist() == [tau for _, tau in winners]


@given(small_markets(), st.sampled_from([5, 50, 500]), seeds)
@settings(max_examples=25)
def test_the_sparse_vector_stops_where_it_would_on_all_rungs(units, epsilon, seed):
    pmsja = plan_for(units, mechanism="pmsja", epsilon=epsilon, delta=1e-6)
    with programs_of(units) as programs:
        skipped = pmsja.search(programs.removal("positive"), SeededRandomness(seed))
    randomness = SeededRandomness(seed)
    limit = round(pmsja.limit * SCORE_PER_USER) + randomness.noise(
        "laplace", pmsja.limit_scale * SCORE_PER_USER, 1
    )
    queries = randomness.noise("laplace", pmsja.query_scale * SCORE_PER_USER, len(pmsja.taus))
    with programs_of(units) as programs:
        passing = (
            tau
            for tau, noise in zip(pmsja.taus, queries, strict=True)
            if Truncated.solve(programs.removal("positive"), tau).removed * SCORE_PER_USER + noise
            <= limit
        )
        assert skipped == next(passing, pmsja.taus[-1])


@given(small_markets(least_owners=2), epsilons, seeds)
@settings(max_examples=25)
def test_auto_chooses_as_it_would_with_every_score_known(units, epsilon, seed):
    auto = plan_for(units, epsilon=epsilon)
    with programs_of(units) as programs:
        known = auto.heaviness(programs)
        rough = known.bounds(), known.user_count.bounds()
        for index in reversed(range(len(auto.ladder.taus) + 8)):
            known.narrow(index)
            known.narrow(index)
    for (lower, upper), scores in zip(rough, (known, known.user_count), strict=True):
        exact, same = scores.bounds()
        assert (exact == same).all()
        assert ((lower <= exact) & (exact <= upper)).all()
    for run in range(seed, seed + 4):
        with programs_of(units) as programs:
            skipped = auto.choose(auto.heaviness(programs), SeededRandomness(run))
        assert skipped == auto.choose(known, SeededRandomness(run))


def test_most_rungs_go_unsolved():
    units = market()
    for mechanism in ("auto", "r2t"):
        with programs_of(units) as programs:
            plan_for(units, mechanism=mechanism, epsilon=1).estimate(programs, SeededRandomness(0))
            assert 0 < len(programs.truncation("positive")._values) <= 4


class Veiled:
    def __init__(self, entries):
        self.exact, below, above = np.array(entries, dtype=float).T
        self.lower, self.upper = self.exact - below, self.exact + above

    def bounds(self):
        return self.lower, self.upper

    def refine(self, index):
        assert self.lower[index] < self.upper[index]
        self.lower[index] = self.upper[index] = self.exact[index]


small = st.integers(0, 4)


@given(st.lists(st.tuples(st.tuples(small, small, small), small), min_size=1, max_size=6), small)
def test_decisions_from_bounds_equal_those_from_scores_even_in_ties(rungs, floor):
    entries, numbers = zip(*rungs, strict=True)
    exact, numbers = Veiled(entries).exact, np.array(numbers, dtype=float)
    assert lowest(Veiled(entries), numbers, floor) == np.argmin(exact.clip(floor) + numbers)
    first = next(iter(np.flatnonzero(exact <= numbers)), len(exact) - 1)
    assert first_at_most(Veiled(entries), numbers) == first
    assert count_below(Veiled(entries), 0, numbers) == (numbers < exact[0]).sum()
