"""The oracle's shortcuts, against sums that are written out and against closed forms."""

import ast
from pathlib import Path

import pytest
from mpmath import mp

from dps4s.verification import oracle
from dps4s.verification.oracle._mixtures import sampled_pair


@pytest.fixture(autouse=True)
def _sixty_digits():
    with mp.workdps(60):
        yield


def literal_mean(function, n, q):
    chance, total = (1 - mp.mpf(q)) ** n, mp.mpf(0)
    for k in range(n + 1):
        total += chance * function(mp.mpf(k))
        chance *= mp.mpf(q) / (1 - mp.mpf(q)) * (n - k) / (k + 1)
    return total


@pytest.mark.parametrize(
    ("rho", "tau", "q"),
    [(1e-9, 0.5, 1e-9), (1, 2510.5, 0.5), (300, 3000, 0.3), (1590, 5000, 0.1), (1e3, 1e4, 0.999)],
)
def test_the_renyi_cost_is_the_literal_sum(rho, tau, q):
    exact = mp.log(literal_mean(lambda k: mp.exp(7 * mp.mpf(rho) * min(k / tau, 1) ** 2), 5000, q))
    found = oracle.amplify_renyi(alpha=8, rho=rho, tau=tau, max_units=5000, sample_rate=q)
    assert abs(7 * found / exact - 1) < 1e-16


@pytest.mark.parametrize(("epsilon", "q"), [(1e-9, 1e-9), (1, 0.5), (1e3, 1e-3)])
def test_a_sum_too_long_to_write_out_matches_the_generating_function(epsilon, q):
    n = 2**50
    setting = {"max_units": n, "sample_rate": q}
    found = oracle.amplify_pure(epsilon=epsilon, tau=n, **setting)
    assert abs(found / (n * mp.log1p(q * mp.expm1(mp.mpf(epsilon) / n))) - 1) < 1e-16


def test_the_downward_cost_of_a_ladder_matches_the_generating_function():
    n, scale = 2**50, 2.0**42
    rungs = {"taus": [n, 2 * n], "slacks": [0, 0], "scales": [scale, scale]}
    found = oracle.pure_ladder_epsilon(**rungs, max_units=n, sample_rate=0.25)
    assert abs(found / (-n * mp.log1p(mp.expm1(-2 / scale) / 4)) - 1) < 1e-16


def test_a_long_tail_leaves_each_likely_count_a_part_of_its_own():
    parts = sampled_pair(True, [(4096, 0, 1)], 4096, 0.002, mp.mpf("1e-300")).parts
    assert abs(mp.fsum(weight * mean for weight, mean in parts) / (4096 * 0.002) - 1) < 1e-14


def test_the_oracle_imports_nothing_else_of_the_package():
    imported = {
        node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
        for file in Path(oracle.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    ours = {name for name in imported if name.startswith("dps4s")}
    assert ours
    assert all(name.startswith(oracle.__name__) for name in ours)
