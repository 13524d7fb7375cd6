import os
from itertools import count

import pytest

from dps4s.verification import check_solver
from tests.solvers.strategies import tampered


@pytest.mark.parametrize(
    ("name", "programs"),
    [("highs", {"lp"}), ("ortools", {"lp"}), ("clarabel", {"cone"}), ("cvxpy", {"lp", "cone"})],
)
def test_the_built_in_backends_conform(name, programs):
    checks = check_solver(name)
    assert [check for check in checks if not check.passed] == []
    assert {check.program for check in checks} == programs


def chatty(program, primal, dual):
    os.write(1, b"solved")
    return primal, dual


CALLS = count()


def drifting(program, primal, dual):
    return primal + 1e-12 * next(CALLS), dual


@pytest.mark.parametrize("honest", ["highs", "clarabel"])
@pytest.mark.parametrize(
    ("tamper", "fault"),
    [
        (lambda program, primal, dual: (primal, -dual), "only show"),
        (lambda program, primal, dual: (primal * float("nan"), dual), "NaN"),
        (lambda program, primal, dual: 1 / 0, "ZeroDivisionError"),
        (chatty, "printed"),
        (drifting, "two different answers"),
    ],
)
def test_each_kind_of_fault_is_named(capfd, honest, tamper, fault):
    assert fault in check_solver(tampered(honest, tamper))[0].fault
    assert capfd.readouterr() == ("", "")
