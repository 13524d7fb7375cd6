import mpmath
import numpy as np
import pytest

from dps4s.accounting._selection import gumbel_scale
from dps4s.mechanisms import _gumbel


@pytest.mark.parametrize("scale", [0.001, 2.0, 23_456.7, 2.0**44])
def test_a_draw_is_the_floor_of_the_real_one(monkeypatch, scale):
    more = 2**63 + 12_345
    monkeypatch.setattr(_gumbel.secrets, "randbits", lambda _: more)
    # The ends, the two sides of a draw of zero, and others.
    edge = int(np.exp(-1) * 2**52)
    bits = [0, 1, edge, edge + 1, 2**52 - 1, *np.random.default_rng(0).integers(0, 2**52, 100)]
    with mpmath.workdps(80):
        fractions = ((int(first) + mpmath.mpf(more) / (2**64 - 1)) / 2**52 for first in bits)
        exact = [int(mpmath.floor(-scale * mpmath.log(-mpmath.log(u)))) for u in fractions]
    assert _gumbel.from_first_bits(scale, np.array(bits, dtype=np.uint64)).tolist() == exact


def chances_of_winning(scores, scale):
    """Of the least score less floored noise, with ties to the first."""
    least = np.arange(-400, 400)[:, None]

    def at_most(noise):
        return np.exp(-np.exp(np.minimum(-(noise + 1) / scale, 700)))

    behind, level = at_most(scores - least - 1), at_most(scores - least)
    return np.array(
        [
            ((level - behind)[:, i] * behind[:, :i].prod(1) * level[:, i + 1 :].prod(1)).sum()
            for i in range(len(scores))
        ]
    )


@pytest.mark.parametrize("rho", [0.05, 0.5, 3])
def test_floored_noise_keeps_its_zcdp_on_the_coarsest_grid(rho):
    random, span = np.random.default_rng(0), 10
    scale, worst = gumbel_scale(rho=rho, span=span), 0
    for _ in range(100):
        scores = random.integers(0, 2 * span, random.integers(2, 6))
        moved = scores + span * random.integers(0, 2, len(scores))
        p, q = (chances_of_winning(each, scale) for each in (scores, moved))
        assert p.sum() == pytest.approx(1)
        for alpha in (1.01, 2, 8):
            worst = max(worst, np.log((p**alpha * q ** (1 - alpha)).sum()) / (alpha - 1) / alpha)
    assert 0.3 * rho < worst <= rho
