"""`s4s` on one number with δ > 0."""

import numpy as np
import pytest
from scipy.special import ndtri

from dps4s import Units, accounting
from dps4s.accounting._costs import price
from dps4s.mechanisms._noise import _GAUSSIAN_PAD, _LEAST_STEPS_IN_SCALE, Noise
from tests.mechanisms.helpers import plan_for

UNITS = Units([[0, 1]])
OPTIONS = {"mechanism": "s4s", "epsilon": 1, "delta": 1e-7, "max_units": 1024, "sample_rate": 0.01}


def test_the_papers_calibration_stays_and_needs_more_noise():
    (exact,), (paper,) = (
        plan_for(UNITS, **OPTIONS, tau=64, calibration=name).rungs for name in ("tight", "paper")
    )
    setting = {name: value for name, value in OPTIONS.items() if name != "mechanism"}
    ladder = accounting.renyi_ladder(**setting, taus=[64], slacks=[paper.slack])
    assert paper.noise.scale == pytest.approx(ladder.scales[0], rel=1e-8)
    assert exact.noise.scale < 0.6 * paper.noise.scale


def test_a_renyi_ledger_gains_from_sampling_only_if_it_credits_the_bound():
    plan = plan_for(UNITS, **OPTIONS, tau=64)
    (rung,) = plan.rungs
    credited, plain = (price(plan.cost, 8, sampled=sampled) for sampled in (True, False))
    assert float(plain.divergence) == pytest.approx(4 * ((64 + rung.slack) / rung.noise.scale) ** 2)
    assert credited.divergence < plain.divergence / 20
    assert credited.bad_chance == plain.bad_chance == 0


def test_the_padding_leaves_room_to_round_continuous_noise():
    """The rounding of docs/privacy.md fails with a chance of about 2·exp(-2π²r²)."""
    steps = min(
        Noise.within(slack, "gaussian", scale).scale_in_steps
        for slack in (1e-3, 1e9)
        for scale in (1, 1.99, 1e3)
    )
    assert steps >= _LEAST_STEPS_IN_SCALE * _GAUSSIAN_PAD
    spare = steps**2 * (1 - _GAUSSIAN_PAD**-2)
    assert 2 * np.exp(-2 * np.pi**2 * spare) < 1e-286


def test_no_threshold_tells_padded_discrete_noise_apart_better_than_continuous_noise():
    noise = Noise.within(1e9, "gaussian", 1.0)
    sigma = round(noise.scale / noise.step)

    def gain(scale):
        """The most that a shift of σ moves a threshold's chance, in normal deviations."""
        with np.errstate(under="ignore"):
            chances = np.exp(-((np.arange(-36 * sigma, 36 * sigma + 1) / scale) ** 2) / 2)
        deviations = ndtri(np.cumsum(chances) / chances.sum())[6 * sigma : 37 * sigma]
        return (deviations[sigma:] - deviations[:-sigma]).max()

    assert gain(noise.scale_in_steps) < 1 < gain(sigma)
