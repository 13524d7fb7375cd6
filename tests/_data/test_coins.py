import math

import pytest

from dps4s._data.coins import Coins
from dps4s._data.sample import Sampling


@pytest.mark.parametrize("rate", [0.5, 1 / 64, 0.3, 0.001, 1 / 256 + 1 / 512, 0.9999])
def test_coins_land_at_the_rate(rate):
    n = 2_000_000
    landed = Coins(Sampling(rate, b"key")).flip(n).sum()
    assert abs(landed - n * rate) < 4 * math.sqrt(n * rate * (1 - rate))


def test_each_call_gives_fresh_coins():
    coins = Coins(Sampling(0.5, b"key"))
    assert 0.48 < (coins.flip(20_000) == coins.flip(20_000)).mean() < 0.52


def test_the_extreme_rates():
    assert Coins(Sampling(1.0)).flip(1000).all()
    assert not Coins(Sampling(1e-30, b"key")).flip(1000).any()
    assert Coins(Sampling(0.5, b"key")).flip(0).shape == (0,)
