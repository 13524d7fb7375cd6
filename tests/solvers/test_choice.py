import subprocess
import sys
import warnings

import numpy as np
import pytest

from dps4s import InputError, SolverError
from dps4s.solvers import Backend, _choice, _registry
from dps4s.solvers._choice import choose
from dps4s.solvers._removal import Removal
from dps4s.solvers._truncation import Truncation
from tests.solvers.strategies import random_units, sample_of, tampered


@pytest.fixture(autouse=True)
def no_solver_in_the_environment(monkeypatch):
    monkeypatch.delenv("DPS4S_SOLVER", raising=False)


def answers(choice, kind):
    sample = sample_of(random_units(0, 400, 30, 3, 2))
    if kind == "lp":
        return Truncation(sample, choice).value(8, 2**-7, 2**-30).tolist()
    removed, totals = Removal(sample, choice).value(8, 2**-10, 2**-30)
    return [removed, *totals]


def test_the_order_of_choice(monkeypatch):
    def names(*solver, **policy):
        return [backend.name for backend in choose(*solver, **policy).backends.values()]

    assert names() == ["highs", "clarabel"]
    assert names(lp="ortools") == ["ortools", "clarabel"]
    monkeypatch.setenv("DPS4S_SOLVER", "cvxpy")
    assert names(lp="ortools") == ["cvxpy", "cvxpy"]
    assert names("highs", lp="ortools") == ["highs", "highs"]


def test_an_unknown_uninstalled_or_unable_backend_is_refused_with_the_fix(monkeypatch):
    with pytest.raises(InputError, match=r"unknown solver 'hihgs'.*highs, clarabel"):
        choose("hihgs")
    with pytest.raises(InputError, match="unknown solver 'hihgs'"):
        choose(options={"hihgs": {}})
    with pytest.raises(InputError, match=r"highs cannot solve the cone program.*choose clarabel"):
        choose("highs").require(["lp", "cone"])
    with pytest.raises(InputError, match="pip install no-such-solver"):
        choose(Backend("absent", packages=("no-such-solver",)))
    monkeypatch.setattr(_registry, "version", lambda package: None)
    with pytest.raises(InputError, match=r"ortools is not installed.*\[ortools\]"):
        choose("ortools")


@pytest.mark.parametrize("kind", ["lp", "cone"])
def test_mosek_without_a_licence_says_so(monkeypatch, tmp_path, capfd, kind):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    with pytest.raises(InputError, match=r"no valid licence.*MOSEKLM_LICENSE_FILE"):
        choose("mosek").require([kind])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("highs", {"time_limit": 1}),
        ("highs", {"threads": 2}),
        ("highs", {"log_file": "x"}),
        ("highs", {"output_flag": True}),
        ("clarabel", {"verbose": True}),
        ("ortools", {"max_time_in_seconds": 1}),
        ("cvxpy", {"warm_start": True}),
        ("cvxpy", {"TimeLimit": 1}),
        ("cvxpy", {"parameters": "max_time_in_seconds: 1"}),
        ("mosek", {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": 1}}),
    ],
)
def test_options_that_break_determinism_or_secrecy_are_refused(name, options):
    with pytest.raises(InputError, match="remove the option"):
        choose(options={name: options})


@pytest.mark.parametrize(
    ("name", "kind", "good", "bad"),
    [
        ("highs", "lp", {"solver": "ipm"}, {"solvr": "ipm"}),
        ("clarabel", "cone", {"max_iter": 99}, {"max_itr": 99}),
        ("ortools", "lp", {"use_dual_simplex": False}, {"use_dul_simplex": False}),
        ("cvxpy", "cone", {"solver": "SCS"}, {"solver": "HIGHS"}),
        ("cvxpy", "lp", {"solver": "HIGHS"}, {"solver": "NOPE"}),
    ],
)
def test_options_reach_the_solver_and_bad_ones_are_refused_early(
    monkeypatch, capfd, name, kind, good, bad
):
    expected = answers(choose(), kind)[0]
    with pytest.raises(InputError, match="does not work"):
        choose(name, options={name: bad}).require([kind])
    choice = choose(name, options={name: good})
    choice.require([kind])
    monkeypatch.setitem(_choice._STAND_INS, kind, ())
    assert answers(choice, kind)[0] == pytest.approx(expected, rel=1e-3)
    assert capfd.readouterr() == ("", "")


def raising(program, primal, dual):
    warnings.warn(f"{len(primal)} columns", stacklevel=1)
    raise SystemExit(f"{len(primal)} columns")


def vandal(program, primal, dual):
    program.matrix.data[:] = 0
    program.matrix.indices[:] = 0
    for array in vars(program).values():
        if isinstance(array, np.ndarray):
            array[:] = 0
    return 0 * primal, 0 * dual


LIES = {
    "infeasible": lambda program, primal, dual: (primal * 0 + 1e300, dual),
    "negative": lambda program, primal, dual: (primal * 0 - 1e300, dual * 0 + 1e300),
    "suboptimal": lambda program, primal, dual: (primal * 0 + 0.5, dual * 0.99),
    "no dual": lambda program, primal, dual: (primal, 0 * dual),
    "nan": lambda program, primal, dual: (primal * np.nan, dual),
    "short": lambda program, primal, dual: (primal[1:], dual),
    "nothing": lambda program, primal, dual: (None, None),
    "raising": raising,
    "vandal": vandal,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize(("kind", "honest"), [("lp", "highs"), ("cone", "clarabel")])
def test_a_backend_that_lies_is_caught_and_replaced(monkeypatch, kind, honest, lie):
    choice = choose(tampered(honest, LIES[lie]))
    choice.require([kind])
    assert answers(choice, kind) == answers(choose(), kind)
    monkeypatch.setitem(_choice._STAND_INS, kind, ())
    with pytest.raises(SolverError, match="nothing was released") as caught:
        answers(choice, kind)
    assert not any(map(str.isdigit, str(caught.value).replace("dps4s", "")))
    assert caught.value.__context__ is None


def test_a_backend_that_misses_is_tightened_before_it_is_replaced():
    tolerances = []

    def solve_lp(program, tolerance, options):
        tolerances.append(tolerance)
        if tolerance > 1e-9:
            raise ArithmeticError
        return _registry.find("highs").solve_lp(program, tolerance, options)

    assert answers(choose(Backend("slow", solve_lp=solve_lp)), "lp") == answers(choose(), "lp")
    assert tolerances == [1e-8, 1e-10]


@pytest.mark.parametrize("order", ["highs ortools highs", "ortools highs ortools"])
def test_highs_and_ortools_share_a_process_in_either_order(order):
    script = (
        "import sys\n"
        "from dps4s.verification import check_solver\n"
        "print(all(check.passed for name in sys.argv[1:] for check in check_solver(name)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *order.split()], capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr) == ("True\n", "")


_TALKATIVE = """
import ctypes, logging, os, sys, warnings
from dps4s.solvers._choice import choose
from dps4s.verification import check_solver
from tests.solvers.strategies import tampered
from tests.solvers.test_choice import answers

logging.basicConfig(filename=sys.argv[1], format="%(message)s")
calls, stream = [], sys.stdout

def buffered(program, primal, dual):
    if os.name == "posix":
        ctypes.CDLL(None).puts(b"secret")
    else:
        print("secret", file=stream)
    return primal, dual

def talk(program, primal, dual):
    calls.append(len(primal))
    print("secret")
    print("secret", file=stream)
    os.write(2, b"secret")
    warnings.warn("secret")
    logging.critical("secret")
    return buffered(program, primal, dual)

print("before")
assert answers(choose(tampered("highs", talk)), "lp") == answers(choose(), "lp") and calls
assert all("printed" in check.fault for check in check_solver(tampered("highs", buffered)))
print("after")
logging.error("after")
"""


def test_what_a_backend_prints_or_logs_is_dropped(tmp_path, pytestconfig):
    log = tmp_path / "log"
    done = subprocess.run(
        [sys.executable, "-c", _TALKATIVE, log],
        capture_output=True,
        text=True,
        cwd=pytestconfig.rootpath,
    )
    assert (done.stdout, done.stderr, log.read_text()) == ("before\nafter\n", "", "after\n")
