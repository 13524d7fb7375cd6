"""The exact audits' own arithmetic, against closed forms and against the code that they model."""

import math

import numpy as np
import pytest

from dps4s import Units, accounting
from dps4s._data.sample import Sampling
from dps4s.mechanisms._randomness import SeededRandomness
from dps4s.solvers._choice import choose
from dps4s.verification import audit_noisy_statistic, oracle
from dps4s.verification._exact._arithmetic import FLOATS, PRECISE
from dps4s.verification._exact._choices import FirstToPass, NoisyLeast
from dps4s.verification._exact._distributions import samples
from dps4s.verification._exact._divergences import Divergences
from dps4s.verification._exact._driving import Draw, programs_of
from dps4s.verification._exact._laws import Branch, Noisy, tabulate
from dps4s.verification._exact._models import model_of
from dps4s.verification._neighbours import Shape
from tests.mechanisms.helpers import plan_for
from tests.verification import jobs
from tests.verification.jobs import audited

both_arithmetics = pytest.mark.parametrize("arithmetic", [FLOATS, PRECISE], ids=["float", "mpmath"])


def divergences(first, second, arithmetic):
    (table,) = tabulate([Branch(1, ((first,),))], [Branch(1, ((second,),))], arithmetic)
    assert table.chances.sum(axis=1) == pytest.approx(1, abs=1e-12)
    return Divergences(table.chances)


@both_arithmetics
def test_laplace_noise_has_its_known_divergences(arithmetic):
    found = divergences(Noisy("laplace", 3, 2), Noisy("laplace", 0, 2), arithmetic)
    assert found.epsilon(0) == pytest.approx(1.5, rel=1e-12)
    assert found.delta(0.5) == pytest.approx(1 - math.exp(-0.5), rel=1e-3)
    renyi = math.log(2 / 3 * math.exp(1.5) + 1 / 3 * math.exp(-3))
    assert found.renyi(2) == pytest.approx(renyi, rel=1e-3)


@both_arithmetics
def test_gaussian_noise_has_its_known_divergences_from_just_below(arithmetic):
    found = divergences(Noisy("gaussian", 1, 4), Noisy("gaussian", 0, 4), arithmetic)
    assert 0.999 < found.epsilon(1e-6) / accounting.gaussian_epsilon(sigma=4, delta=1e-6) <= 1
    assert 0.999 < found.renyi(8) / (8 / 32) <= 1
    converted = accounting.zcdp_to_epsilon(rho=1 / 32, delta=1e-6)
    assert 0.999 < found.epsilon_by_renyi(1e-6)[0] / converted <= 1


def test_each_measure_takes_the_worse_direction():
    chances = np.array([[0.5, 0.5], [0.9, 0.1]])
    for found in map(Divergences, (chances, chances[::-1])):
        assert found.epsilon(0) == pytest.approx(math.log(5))
        assert found.epsilon(0.1) == pytest.approx(math.log(4))
        assert found.delta(math.log(2)) == pytest.approx(0.3)
        assert found.renyi(2) == pytest.approx(math.log(0.25 / 0.9 + 0.25 / 0.1))


def test_samples_are_listed_with_their_chances():
    units = Units([[0, 1], [0, 1], [0, 2], [3, 0]])

    def sizes(by):
        listed = list(samples(units, Sampling(0.25, by=by)))
        return len(listed), np.bincount([len(s.owners) for _, s in listed], [p for p, _ in listed])

    assert sizes("unit")[0] == 12
    assert sizes("unit")[1] * 256 == pytest.approx([81, 108, 54, 12, 1])
    assert sizes("first_owner")[1] * 16 == pytest.approx([9, 3, 0, 3, 1])


@both_arithmetics
def test_the_chances_of_a_choice_are_those_of_simulating_it(arithmetic):
    random, runs = np.random.default_rng(0), 200_000
    scores = np.array([3.0, 3.0, 1.0, 0.0, 0.5])

    def check(choice, winners):
        chances = choice.chances(arithmetic).astype(float)
        assert chances.sum() == pytest.approx(1, abs=1e-10)
        assert chances == pytest.approx(np.bincount(winners) / runs, abs=0.005)

    noise = random.exponential(2, (runs, 5))
    check(NoisyLeast(scores, Draw("geometric", 2, 5)), (scores - noise).argmin(axis=1))
    for family, draw in (("geometric", random.exponential), ("laplace", random.laplace)):
        passes = scores + draw(scale=1, size=(runs, 1)) <= draw(scale=2, size=(runs, 5))
        passes[:, -1] = True
        check(FirstToPass(scores, Draw(family, 1, 1), Draw(family, 2, 5)), passes.argmax(axis=1))


def test_the_listed_rungs_of_auto_are_those_that_it_chooses():
    """At this ε the count of users goes either way, so both `Pick` and `Climb` are used."""
    units = Units(np.repeat(np.arange(4), [1, 2, 3, 4])[:, None])
    plan, programs = plan_for(units, epsilon=45), programs_of(units, choose())
    listed = {}
    for branch in model_of(plan, Shape(n_owners=1)).listing(programs)(FLOATS):
        listed[branch.choice] = listed.get(branch.choice, 0) + branch.chance
    assert sum(listed.values()) == pytest.approx(1, abs=1e-9)
    assert 0.2 < sum(chance for (way, _), chance in listed.items() if way == "Pick") < 0.8

    heaviness, randomness, runs = plan.heaviness(programs), SeededRandomness(0), 4000
    chosen = [plan.choose(heaviness, randomness) for _ in range(runs)]
    for (way, rung), chance in listed.items():
        if chance > 0.01:
            place = (4 * rung if way == "Climb" else rung) + plan.tuning.rungs_above
            releaser = plan.small_releaser if way == "Climb" else plan.releaser
            seen = chosen.count((plan.ladder.taus[place], releaser)) / runs
            assert seen == pytest.approx(chance, abs=0.03)


def test_the_listed_outputs_of_a_race_are_those_that_it_releases():
    units = Units([[0, 1], [0, 2], [0, 3], [1, 2]])
    plan = plan_for(units, epsilon=6, mechanism="r2t", max_units=4)
    programs, randomness = programs_of(units, choose()), SeededRandomness(0)
    law = model_of(plan, Shape()).listing(programs)(FLOATS)
    (table,) = tabulate(law, law, FLOATS)
    by_rung = table.chances[0].reshape(3, -1)
    runs = [plan.estimate(programs, randomness) for _ in range(2000)]
    winners = np.unique([run.thresholds[0] for run in runs], return_counts=True)[1] / len(runs)
    assert by_rung.sum(axis=1) == pytest.approx(winners, abs=0.03)
    mean = np.mean([run.values[0] for run in runs])
    assert by_rung.sum(axis=0) @ table.first_axis == pytest.approx(mean, abs=0.06)


@pytest.mark.parametrize("epsilon", [0.1, 1, 8])
def test_a_pair_comes_within_one_per_cent_of_algorithm_1(epsilon):
    found = audited("s4s", jobs.ALGORITHM_1, epsilon=epsilon).findings[0]
    assert found.method == "exact"
    assert 0.99 * epsilon < found.found <= epsilon


def test_the_calculators_pure_amplification_is_met_exactly():
    bounds = {"max_units": 5, "sample_rate": 0.2}
    claim = float(oracle.amplify_pure(epsilon=2, tau=3, **bounds))

    def capped(units):
        return np.minimum(np.bincount(units.owners[units.owners >= 0]), 3).sum()

    report = audit_noisy_statistic(
        capped, noise="laplace", scale=1.5, epsilon=claim, n_owners=1, examples=20, seed=0, **bounds
    )
    assert report
    assert report.worst.found == pytest.approx(claim, rel=1e-12)
