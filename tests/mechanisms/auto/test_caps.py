"""`auto` where users lie in few groups, and where ε is so large that nothing may be lost."""

import numpy as np
import pytest

import dps4s
from dps4s import InputError, Units
from dps4s.mechanisms._scores import exact_scores
from dps4s.solvers._choice import choose
from dps4s.verification._exact._driving import programs_of
from tests.mechanisms.helpers import plan_for


def trades(n_groups=25, **bound):
    """Each buyer is in one group, with many units. Sellers are in all, with few in each."""
    random = np.random.default_rng(0)
    buyers, sellers = random.integers(1500, size=30_000), random.integers(20_000, size=30_000)
    owners = np.column_stack([buyers, sellers + 1500])
    return Units(owners, groups=buyers % n_groups, n_groups=n_groups, **bound)


def error(units, **options):
    truth = np.bincount(units.groups)
    releases = (dps4s.release(units, epsilon=4, seed=seed, **options) for seed in range(5))
    return np.median([np.linalg.norm(each.values - truth) for each in releases])


@pytest.mark.parametrize("delta", [0, 1e-7])
def test_a_bound_on_one_kind_lowers_the_error(delta):
    assert 3 * error(trades(max_groups=(1, None)), delta=delta) < error(trades(), delta=delta)


def test_users_of_one_group_each_cost_no_more_noise_than_one_number():
    pairs = np.arange(20_000).reshape(-1, 2)
    grouped = Units(pairs, groups=pairs[:, 0] % 500, n_groups=500, max_groups=1)
    many, one = (dps4s.release(u, epsilon=1, tau=1).intervals for u in (grouped, Units(pairs)))
    assert np.ptp(many, axis=1) == pytest.approx(np.ptp(one), rel=1e-6)


@pytest.mark.parametrize("mechanism", ["r2t", "global", "pmsja"])
def test_the_papers_mechanisms_ignore_the_bound(mechanism):
    options = {"epsilon": 4, "delta": 1e-7, "mechanism": mechanism, "max_units": 4, "seed": 0}
    bounded, plain = (
        dps4s.release(Units([[0, 1], [0, 2], [3, 1]], None, [0, 0, 1], 4, **bound), **options)
        for bound in ({"max_groups": (1, None)}, {})
    )
    assert bounded.values.tolist() == plain.values.tolist()


def test_the_bound_is_listed():
    listed = dps4s.release(trades(max_groups=(1, None)), epsilon=1).assumptions
    assert listed[1:] == ("it is public that no user of owner column 1 is in more than 1 group",)


@pytest.mark.parametrize(
    ("owners", "bound", "message"),
    [
        ([[0, 1], [0, 2]], (1, None), "more groups than max_groups"),
        ([[0, 1], [2, 0]], 1, "more groups than max_groups"),
        ([[2**62, -1], [2**62, -1]], 1, "more groups than max_groups"),
        ([[0, 1], [2, 0]], (2, None), "different max_groups"),
        ([[0, 1], [2, 3]], (1,), "one entry for each"),
        ([[0, 1], [2, 3]], (0, 1), "positive integers"),
        ([[0, 1], [2, 3]], 1.5, "positive integers"),
        ([[0, 1], [2, 3]], True, "positive integers"),
    ],
)
def test_a_false_or_malformed_bound_is_refused(owners, bound, message):
    with pytest.raises(InputError, match=message):
        Units(owners, groups=[0, 1], n_groups=3, max_groups=bound)


def test_padding_is_no_user():
    assert Units([[0, -1], [-1, 1]], None, [0, 1], 3, max_groups=(1, 2)).max_groups == (1, 2)


@pytest.mark.parametrize("bound", [None, (1, None), 1])
def test_at_a_huge_epsilon_empty_groups_hide_no_heavy_user(bound):
    """The last user is far above the rest, and just above a rung."""
    places, weights = np.arange(20), np.append(np.arange(1.0, 20), 256.1)
    owners = np.column_stack([places, places + 20])
    units = Units(owners, weights, places, 5000, (0, 1024), max_groups=bound)
    release = dps4s.release(units, epsilon=1e9, seed=0)
    assert release.values[:20] == pytest.approx(weights, abs=0.05)


@pytest.mark.parametrize("bounds", [(1, None), (1, 1), (1, 2)])
@pytest.mark.parametrize("erring", [False, True])
def test_the_bounds_by_which_rungs_are_skipped_hold_the_scores(bounds, erring):
    random = np.random.default_rng(1)
    buyers, sellers = (random.random((2, 400)) ** 2 * [[60], [5]]).astype(int)
    groups = buyers % 6
    sellers = 60 + 6 * sellers + groups // (bounds[1] or 6)
    units = Units(np.column_stack([buyers, sellers]), None, groups, 6, max_groups=bounds)
    programs = programs_of(units, choose(), erring=erring)
    heaviness = plan_for(units, epsilon=1).heaviness(programs)
    seen = []
    for rung in reversed(range(40)):
        for _ in range(2):
            seen.append((heaviness.bounds(), heaviness.user_count.bounds()))
            heaviness.narrow(rung)
    exact = exact_scores(heaviness, 32), exact_scores(heaviness.user_count)
    assert exact[0].max() > 2**12
    for pair in seen:
        for (lower, upper), scores in zip(pair, exact, strict=True):
            assert ((lower[:32] <= scores) & (scores <= upper[:32])).all()
