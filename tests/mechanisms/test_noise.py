import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dps4s
from dps4s import accounting
from dps4s.mechanisms import rdp_ss
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._keys import KeySelection
from dps4s.mechanisms._noise import Noise
from dps4s.mechanisms._randomness import SecureRandomness, SeededRandomness

SOURCES = pytest.mark.parametrize("randomness", [SecureRandomness(), SeededRandomness(0)])
# The secure source has no seed, so a true distribution must all but never be rejected.
LEVEL = 1e-9


@SOURCES
@pytest.mark.parametrize(("family", "law"), [("laplace", stats.laplace), ("gaussian", stats.norm)])
def test_noise_has_its_law_and_not_one_30_per_cent_off(randomness, family, law):
    draws = Noise.within(0.01, family, 7.0).add(randomness, np.zeros(20_000, dtype=object))
    fits = [stats.kstest(draws, law(scale=7 * k).cdf).pvalue > LEVEL for k in (0.7, 1, 1.3)]
    assert fits == [False, True, False]


@SOURCES
def test_geometric_noise_is_exact_at_zero(randomness):
    counts = np.bincount(randomness.geometric(1.0, 20_000).astype(int).clip(max=4))
    chances = np.append((1 - math.exp(-1)) * np.exp(-np.arange(4)), math.exp(-4))
    assert stats.chisquare(counts, 20_000 * chances).pvalue > LEVEL


def test_keys_are_fresh():
    keys = {SecureRandomness().key() for _ in range(5)}
    assert [len(key) for key in keys] == [32] * 5


@pytest.mark.parametrize("method", ["paper", "tight"])
def test_rdp_ss_adds_the_accountants_noise(method):
    calibration = accounting.smooth_calibration(epsilon=1, delta=1e-7, dim=4096, method=method)
    sigma = calibration.eta * accounting.smooth_bound(bound=3000, gamma=calibration.gamma)
    noisy = rdp_ss(np.full(4096, 1e6), bound=3000, epsilon=1, delta=1e-7, method=method, seed=0)
    assert noisy.std() == pytest.approx(sigma, rel=0.04)
    assert noisy.mean() == pytest.approx(1e6, abs=sigma / 16)


@pytest.mark.parametrize(
    ("values", "bound", "cause"),
    [([], 1, "values"), ([math.nan], 1, "values"), ([1], -1, "bound")],
)
def test_rdp_ss_refuses_bad_input(values, bound, cause):
    with pytest.raises(dps4s.InputError, match=cause):
        rdp_ss(values, bound=bound, epsilon=1, delta=1e-7)


@pytest.mark.parametrize("bound", [1e3, 1e15, 1e30])
def test_rdp_ss_has_no_limit_that_a_secret_bound_could_cross(bound):
    calibration = accounting.smooth_calibration(epsilon=1, delta=1e-7, dim=2000)
    sigma = calibration.eta * accounting.smooth_bound(bound=bound, gamma=calibration.gamma)
    noisy = rdp_ss(np.zeros(2000), bound=bound, epsilon=1, delta=1e-7)
    assert noisy.std() == pytest.approx(sigma, rel=0.1)
    assert np.isfinite(rdp_ss([1e308], bound=1e308, epsilon=1, delta=1e-7)).all()


@pytest.mark.parametrize("allowance", [Allowance(1, 0.02), Allowance(0.01, 0.02, True)])
def test_one_users_keys_appear_with_a_chance_just_below_delta(allowance):
    selection = KeySelection(allowance, weighted=allowance.concentrated)
    votes = selection.votes(np.full(3000 * 256, selection.max_keys))
    chosen = selection.choose(votes, SeededRandomness(0)).reshape(-1, selection.max_keys)
    assert 0.01 < chosen.any(axis=1).mean() <= 0.02 + 3 * (0.02 / len(chosen)) ** 0.5
    assert selection.choose([1000 * selection.whole_vote] * 2, SecureRandomness()).all()
    assert selection.choose([], SecureRandomness()).shape == (0,)
    with pytest.raises(dps4s.InputError, match="delta"):
        KeySelection(replace(allowance, delta=0), weighted=False)
