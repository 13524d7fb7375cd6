import random
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

import dps4s
from dps4s.mechanisms import _wide_noise, rdp_ss


@pytest.mark.parametrize(
    ("draw", "weight"),
    [
        (_wide_noise.laplace, lambda k, scale: np.exp(-np.abs(k) / scale)),
        (_wide_noise.gaussian, lambda k, scale: np.exp(-(k**2) / (2 * scale**2))),
    ],
    ids=["laplace", "gaussian"],
)
@pytest.mark.parametrize("scale", [0.75, 2.0])
def test_each_small_value_has_its_exact_chance(monkeypatch, draw, weight, scale):
    monkeypatch.setattr(_wide_noise.secrets, "randbelow", random.Random(0).randrange)
    values = np.arange(-200, 201)
    chances = np.bincount(values.clip(-2, 2) + 2, weight(values, scale))
    seen = Counter(max(-2, min(draw(scale), 2)) for _ in range(5000))
    counts = [seen[value] for value in range(-2, 3)]
    assert chisquare(counts, chances / chances.sum() * 5000).pvalue > 0.001


@pytest.mark.parametrize(
    "options",
    [{"mechanism": "s4s", "calibration": "paper"}, {"mechanism": "pmsja"}],
    ids=["s4s", "pmsja"],
)
def test_no_release_saturates_however_large_its_noise(monkeypatch, options):
    # The margin stands in for a table in which very many users are removed.
    monkeypatch.setattr("dps4s.mechanisms.paper._sparse_vector.Truncated.headroom", lambda *_: 1e12)
    units = dps4s.Units([[user] for user in range(7)], groups=[0] * 7, n_groups=100)
    values = dps4s.release(units, epsilon=1e-3, delta=1e-199, tau=1.99, **options).values
    assert len(set(values)) == 100
    assert np.median(np.abs(values)) > 2.0**45


def test_rdp_ss_hides_a_bound_of_any_size():
    values = rdp_ss(np.zeros(200), bound=1e25, epsilon=1, delta=1e-7)
    assert len(set(values)) == 200
    assert 1e25 < values.std() < 1e27
