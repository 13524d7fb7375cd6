"""Figures printed in Qiu, Xiao and Yang, "DP-S4S", SIGMOD 2026 (CC BY)."""

import math

import pytest

from dps4s import accounting

TAUS = (1, 4, 16, 64, 256, 1024)
DIMS = (1, 8, 64, 512, 4096)
BUDGET = {"epsilon": 1, "delta": 1e-7}


@pytest.mark.parametrize(
    ("sample_rate", "printed"),
    [
        (0.001, [7426, 2878, 660, 161, 40, 10]),
        (0.01, [9999, 9976, 6538, 1612, 400, 100]),
        (0.1, [10000, 10000, 10000, 9999, 4007, 1000]),
    ],
)
def test_amplification_table_which_is_cut_off_after_four_decimals(sample_rate, printed):
    costs = [
        accounting.amplify_pure(epsilon=1, tau=tau, max_units=1024, sample_rate=sample_rate)
        for tau in TAUS
    ]
    assert [math.floor(cost * 10000) for cost in costs] == printed


def test_ladder_noise():
    ladder = accounting.pure_ladder(epsilon=1, max_units=1024, sample_rate=0.001, ladder_base=4)
    printed = [1.6796356815613196, 11.620721012601106, 68.22136516414885, 362.3890510966337]
    printed += [1810.495133559503, 8688.928127220297]
    assert ladder.taus == TAUS
    assert [math.sqrt(2) * scale for scale in ladder.scales] == pytest.approx(printed, rel=1e-10)


@pytest.mark.parametrize(
    ("dim", "gamma", "eta", "sigma_at_1", "sigma_at_100"),
    [
        (1, 0.01682655077703489, 76.31063109723108, 1696.6479006291231, 7631.063109723109),
        (8, 0.014079456351998252, 29.59474671755659, 784.2397696444912, 2959.4746717556586),
        (64, 0.008172202396820403, 14.83684515268077, 673.3721705287678, 1512.238400126843),
        (512, 0.0034905052865101837, 10.35459369348862, 1095.1296756935892, 1547.1782762194896),
        (4096, 0.0013134104845140434, 8.909230878384308, 2498.708572078539, 2845.6788912317165),
    ],
)
def test_rdp_ss(dim, gamma, eta, sigma_at_1, sigma_at_100):
    found = accounting.smooth_calibration(**BUDGET, dim=dim, method="paper")
    sigmas = [found.eta * accounting.smooth_bound(bound=b, gamma=found.gamma) for b in (1, 100)]
    # The paper takes the best order on a grid, so its η is a hair higher.
    assert eta * (1 - 1e-8) < found.eta <= eta
    assert [found.gamma, *sigmas] == pytest.approx([gamma, sigma_at_1, sigma_at_100], rel=1e-4)


def test_baseline():
    printed = [0.014036078355947581, 0.010076077272615282, 0.003093628946175472]
    printed += [0.0004727584811952479, 6.078567316594969e-05]
    found = [accounting.smooth_baseline(**BUDGET, dim=dim) for dim in DIMS]
    assert [each.gamma for each in found] == pytest.approx(printed, rel=1e-14)
    assert [each.eta for each in found] == pytest.approx([28.992449733955098] * 5, rel=1e-14)


@pytest.mark.parametrize(
    ("gamma", "at_1", "at_100"),
    [
        (0.05, 7.734820469090024, 100),
        (0.01, 37.15766910220457, 100),
        (0.002, 184.30796815170942, 224.6644820586108),
        (0.0004, 920.0665559554766, 957.23221493778),
        (8e-05, 4598.86090879977, 4635.428503727446),
    ],
)
def test_smooth_bound(gamma, at_1, at_100):
    found = [accounting.smooth_bound(bound=bound, gamma=gamma) for bound in (1, 100)]
    assert found == pytest.approx([at_1, at_100], rel=1e-14)
