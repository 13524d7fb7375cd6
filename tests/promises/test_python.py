"""A program written against a release finds every name, argument and default that it used."""

import ast
import dataclasses
import inspect
import subprocess
import sys

import pytest

import dps4s
from dps4s import accounting, queries, solvers
from dps4s.queries import engines, files
from tests.promises import python_surface
from tests.promises.comparing import breaks, parameters, promised


def test_the_surface_is_kept(version):
    assert breaks(promised(version, "python"), python_surface.describe()) == []


def test_subpackages_need_no_import_of_their_own():
    program = (
        "import dps4s; dps4s.accounting.Ledger; dps4s.mechanisms.rdp_ss; dps4s.solvers.truncate;"
        "dps4s.verification.oracle.amplify_pure; dps4s.verification.strategies.neighbours"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


COUNT = "SELECT status, count(*) FROM orders GROUP BY 1"
# Each option, with another value than its default, and a setting in which that matters.
OPTIONS = [
    ("delta", 1e-6, {"mechanism": "pmsja", "delta": 1e-9}),
    ("mechanism", "global", {"max_units": 8}),
    ("sample_rate", 0.5, {}),
    ("max_units", 8, {"mechanism": "global", "max_units": 16}),
    ("tau", 3, {}),
    ("ladder_base", 5, {"mechanism": "s4s", "delta": 1e-6}),
    ("beta", 1e-9, {"mechanism": "r2t", "max_units": 16}),
    ("calibration", "paper", {"mechanism": "s4s", "delta": 1e-6}),
    ("confidence", 0.5, {}),
]


@pytest.mark.parametrize(("name", "value", "setting"), OPTIONS, ids=[o[0] for o in OPTIONS])
def test_queries_take_the_options_of_release(version, folder, name, value, setting):
    sql = "SELECT count(*) FROM orders" if setting.get("mechanism") == "r2t" else COUNT
    released = parameters(promised(version, "python")["dps4s.release()"])
    defaults = {option: ast.literal_eval(released[option].default) for option, *_ in OPTIONS}

    def answer(**options):
        assert session.explain(sql, epsilon=8, solver=None, **options)
        result = session.query(sql, epsilon=8, solver=None, seed=0, **options)
        return result.rows, result.intervals

    with dps4s.connect("demo.toml") as session:
        usual = answer(**setting)
        assert answer(**defaults | setting) == usual
        assert answer(**setting | {name: value}) != usual


def test_every_mechanism_keeps_its_name():
    units = dps4s.Units([[0, 1], [1, 2]])
    for name in ("auto", "s4s", "r2t", "pmsja", "sample-explore", "global"):
        found = dps4s.release(units, epsilon=1, delta=1e-6, mechanism=name, max_units=2, seed=0)
        assert found.mechanism == name


def test_every_pattern_keeps_its_name():
    from dps4s.queries.graphs import find_pattern

    names = ("edge", "path2", "path3", "triangle", "rectangle", "fanout2")
    assert [name for name in names if find_pattern(name).directed] == ["fanout2"]


def resigned(function, signature):
    """Plant another signature, as one that is generated would be set."""
    shown = inspect.signature(eval(f"lambda {signature}: None"))
    return lambda patch: patch.setattr(function, "__signature__", shown, raising=False)


def replaced(owner, name, value):
    return lambda patch: patch.setattr(owner, name, value, raising=False)


def removed(owner, name):
    return lambda patch: patch.delattr(owner, name)


def found_after(plant):
    before = python_surface.describe()
    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        return breaks(before, python_surface.describe())


@pytest.mark.parametrize(
    ("plant", "report"),
    [
        (removed(accounting, "split_budget"), "accounting.split_budget is gone"),
        (removed(files, "open_source"), "files.open_source is gone"),
        (removed(dps4s.Result, "to_pandas"), "Result.to_pandas is gone"),
        (removed(dps4s.Session, "__enter__"), "Session.__enter__ is gone"),
        (replaced(queries, "__all__", []), "queries has lost: exports Policy"),
        (replaced(dps4s.Units, "__init__", lambda self, owners: None), "Units.weights is gone"),
        (replaced(dps4s.Policy, "load", lambda self, path: None), "needs the new argument self"),
        (replaced(dps4s.Result, "to_pandas", property()), "to_pandas has lost: function"),
        (
            replaced(solvers, "Bounds", dataclasses.make_dataclass("Bounds", ["lower", "high"])),
            "Bounds.upper is gone",
        ),
        (
            replaced(dps4s, "QueryError", type("QueryError", (dps4s.Error,), {})),
            "QueryError has lost: subclass of ValueError",
        ),
        (replaced(engines.Engine, "cancel", lambda self: None), "cancel is new to a protocol"),
        (resigned(engines.Engine.validate, "self, sql, deep=False"), "the new argument deep"),
        (resigned(solvers.truncate, "units, limit, *, solver=None"), "has lost tau"),
        (resigned(solvers.truncate, "tau, units, *, solver=None"), "has moved tau"),
        (resigned(solvers.truncate, "units, *, tau, solver=None"), "has moved tau"),
        (resigned(solvers.truncate, "units, tau, /, *, solver=None"), "takes tau by name"),
        (resigned(solvers.truncate, "units, tau, *, solver='highs'"), "default of solver"),
        (resigned(solvers.truncate, "units, tau, *, solver"), "default of solver"),
        (resigned(solvers.truncate, "units, tau, *, slack, solver=None"), "new argument slack"),
        (resigned(solvers.truncate, "units, tau, **options"), "has lost solver"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_planted_break_is_found(plant, report):
    assert any(report in line for line in found_after(plant))


@pytest.mark.parametrize(
    "plant",
    [
        replaced(dps4s.Session, "count", lambda self, table: None),
        replaced(queries, "__all__", [*queries.__all__, "files"]),
        resigned(solvers.truncate, "units, tau, slack=0, *, exact=False, solver=None"),
        resigned(solvers.truncate, "units, tau=1, solver=None"),
    ],
)
def test_an_addition_is_allowed(plant):
    assert found_after(plant) == []
