"""What users call from their own tests."""

import math

import numpy as np
import pytest
from hypothesis import find, given, settings

import dps4s
from dps4s import InputError, Units
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._noise import Noise
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._registry import MECHANISMS
from dps4s.verification import Neighbours, audit, audit_black_box, audit_noisy_statistic
from dps4s.verification._statistical._distinguishing import distinguish
from dps4s.verification.strategies import neighbours
from tests.verification import jobs
from tests.verification.jobs import audited

PAIR = Neighbours(Units([[0], [1]]), user=0)


def laplace(scale):
    random = np.random.default_rng(0)
    return lambda units: len(units.owners) + random.laplace(scale=scale)


def test_the_bound_for_plain_laplace_reaches_0_9_and_too_little_noise_is_rejected():
    assert 0.9 <= audit_black_box(laplace(1), PAIR, epsilon=1, runs=60_000).worst.found <= 1
    report = audit_black_box(laplace(0.7), PAIR, epsilon=1)
    assert not report
    assert repr(report).startswith("VIOLATION")
    assert repr(PAIR) in repr(report)


def test_false_alarms_are_no_more_common_than_the_confidence_says():
    random = np.random.default_rng(0)
    claim = {"epsilon": 1, "delta": 0, "confidence": 0.5}
    found = [
        distinguish(*random.laplace([[[1]], [[0]]], 1, (2, 400, 1)), ["x"], **claim).found
        for _ in range(100)
    ]
    assert 0 < np.mean(np.array(found) > 1) < 0.25


def test_delta_excuses_a_rare_leak():
    random = np.random.default_rng(0)

    def leaky(units):
        return len(units.owners) if random.random() < 0.1 else -1

    assert not audit_black_box(leaky, PAIR, epsilon=0.1, delta=0.01, runs=4000)
    assert audit_black_box(leaky, PAIR, epsilon=0.1, delta=0.1, runs=4000)


@pytest.mark.parametrize(
    "mechanism",
    [
        lambda units: 1 / (len(units.owners) - 1) * 0,
        lambda units: f"{len(units.owners)} rows",
        lambda units: np.zeros(len(units.owners)),
        lambda units: {"rows": len(units.owners)},
        lambda units: math.nan if len(units.owners) > 1 else 0,
        lambda units: math.inf if len(units.owners) > 1 else -math.inf,
    ],
    ids=["error", "text", "length", "mapping", "nan", "infinity"],
)
def test_whatever_a_mechanism_shows_is_an_output(mechanism):
    assert not audit_black_box(mechanism, PAIR, epsilon=1, runs=200)


def test_a_mechanism_that_only_ever_raises_does_not_pass():
    with pytest.raises(AttributeError):
        audit_black_box(lambda units: units.misspelt, PAIR, epsilon=1, runs=200)


def test_a_release_is_audited_against_the_claim_that_is_given():
    def release(units):
        return dps4s.release(units, epsilon=5, tau=1)

    assert not audit_black_box(release, PAIR, epsilon=1, runs=300)


def test_a_counterexample_is_searched_for_and_shrunk():
    def shared(units):
        return ((units.owners[:, 0] == 3) & (units.owners[:, 1] >= 0)).sum()

    claim = {"noise": "laplace", "scale": 1, "epsilon": 1}
    assert audit_noisy_statistic(shared, **claim, examples=0)
    found = audit_noisy_statistic(shared, **claim, seed=0).worst
    assert found.found >= 2 - 1e-9
    assert eval(repr(found.counterexample)).units.owners[:, 0].tolist() == [3, 3]


class Wasteful(Plan):
    """A noisy count at a threshold of 1. It throws a draw away, so no exact model fits it."""

    scale = 1.001

    def __init__(self, layout, options):
        super().__init__(layout, options)
        if layout.n_owners == 1 or options.sample_rate != 1 or options.delta or options.tau:
            raise InputError("this takes no options")

    def estimate(self, programs, randomness):
        noise = Noise("laplace", self.scale / self.options.epsilon, 2.0**-20)
        kept = programs.truncation("positive").value(1, 2.0**-10, noise.step)
        noise.draw(randomness, 1)
        values = noise.add(randomness, kept)
        return Estimate.around(values, 1.0, 1.0, values)


def test_a_mechanism_in_the_registry_is_audited_on_the_settings_that_it_accepts(monkeypatch):
    monkeypatch.setitem(MECHANISMS, "wasteful", Wasteful)
    (finding,) = audited("wasteful").findings
    assert (finding.setting, finding.method, finding.passed) == (jobs.PLAIN, "statistical", True)
    monkeypatch.setattr(Wasteful, "scale", 0.7)
    assert not audited("wasteful")


@given(neighbours(n_owners=3, n_groups=2, weight_range=(-1, 2), max_units=3))
def test_generated_pairs_are_neighbours_within_their_bounds(pair):
    more, fewer = pair.units, pair.without_user
    assert fewer.owners.tolist() == [row for row in more.owners.tolist() if pair.user not in row]
    assert more._layout == fewer._layout
    assert all((more.owners == user).any(axis=1).sum() <= 3 for user in range(5))
    assert ((more.weights >= -1) & (more.weights <= 2)).all()


@pytest.mark.parametrize(
    "has",
    [
        lambda units: not len(units.owners),
        lambda units: (units.owners.max(axis=1, initial=-1) < 0).any(),
        lambda units: (units.weights == 0).any(),
        lambda units: (units.weights % 1 != 0).any(),
        lambda units: len(units.owners) > 1 and not units.groups.any(),
        lambda units: (units.owners == 0).any(axis=1).sum() == 4,
    ],
    ids=["no units", "no owner", "zero", "fraction", "empty group", "hub"],
)
def test_generated_pairs_include_the_awkward_cases(has):
    pairs = neighbours(n_groups=2, weight_range=(0, 2))
    found = find(pairs, lambda pair: has(pair.units), settings=settings(phases=["generate"]))
    assert has(found.units)


def count(units):
    return len(units.owners)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: audit("nothing"), "unknown mechanism"),
        (lambda: audit(epsilon=1000), "epsilon"),
        (lambda: audit(seed=-1), "seed"),
        (lambda: audit("pmsja", solver="highs"), "cannot solve"),
        (lambda: Neighbours([[0]]), "Units"),
        (lambda: Neighbours(PAIR.units, user=-1), "user"),
        (lambda: neighbours(n_owners=0), "n_owners"),
        (lambda: neighbours(weight_range=(2, 1)), "weight_range"),
        (lambda: audit_black_box(count, PAIR, epsilon=1, runs=5), "runs"),
        (lambda: audit_black_box(count, PAIR.units, epsilon=1), "Neighbours"),
        (lambda: audit_black_box(lambda _: object(), PAIR, epsilon=1, runs=100), "must return"),
        (lambda: audit_noisy_statistic(count, noise="gaussian", scale=1, epsilon=1), "delta"),
        (lambda: audit_noisy_statistic(count, noise="laplace", scale=0, epsilon=1), "scale"),
        (
            lambda: audit_noisy_statistic(lambda _: [0] * 9, noise="laplace", scale=1, epsilon=1),
            "1 to 4",
        ),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
