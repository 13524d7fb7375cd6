"""A solver plugin and an engine, written against 0.1.0. Never bring them up to date."""

import contextlib
import dataclasses
import sys

import numpy as np
import pytest

import dps4s
from dps4s import solvers
from dps4s.queries.engines import open_engine
from dps4s.verification import check_solver

PLUGIN = """
import numpy as np

from dps4s.solvers import Backend, Solution, hookimpl

calls = []


def solve_lp(program, tolerance, options):
    from scipy.optimize import linprog

    calls.append(("lp", dict(options)))
    found = linprog(
        -np.ones(len(program.limits)),
        A_ub=program.matrix.tocsr(),
        b_ub=program.capacities,
        bounds=[(0, limit) for limit in program.limits],
        options={"primal_feasibility_tolerance": max(tolerance, 1e-10)},
    )
    return Solution(found.x, -found.ineqlin.marginals)


def solve_cone(program, tolerance, options):
    import clarabel
    from scipy.sparse import csc_array

    calls.append(("cone", dict(options)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    cones = [clarabel.NonnegativeConeT(program.n_linear)]
    cones += [clarabel.SecondOrderConeT(size) for size in program.cone_sizes.tolist()]
    square = csc_array((len(program.costs),) * 2)
    arguments = (square, program.costs, program.matrix, program.offsets, cones, settings)
    found = clarabel.DefaultSolver(*arguments).solve()
    return Solution(primal=found.x, dual=found.z)


def check(kind, options):
    calls.append((f"check {kind}", dict(options)))


@hookimpl
def dps4s_backend():
    return Backend(
        "early", solve_lp=solve_lp, solve_cone=solve_cone, packages=("scipy",), check=check
    )
"""


@pytest.fixture
def plugin_calls(tmp_path, monkeypatch):
    """Install the plugin, and give the list of calls that it receives."""
    info = tmp_path / "site" / "early_plugin-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: early-plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[dps4s]\nearly = early_plugin\n")
    (info.parent / "early_plugin.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(info.parent)
    yield __import__("early_plugin").calls
    del sys.modules["early_plugin"]


def test_the_plugin_solves_both_programs(plugin_calls):
    assert [check.fault for check in check_solver("early") if not check.passed] == []
    assert {"lp", "cone"} <= {kind for kind, _ in plugin_calls}
    plugin_calls.clear()
    triangle = dps4s.Units([[0, 1], [1, 2], [0, 2]])
    assert solvers.truncate(triangle, 1, solver="early").lower == pytest.approx(1.5)
    assert ("lp", {}) in plugin_calls


def test_a_policy_names_the_plugin_and_gives_it_options(plugin_calls):
    import pyarrow

    policy = {
        "tables": {"edges": {"users": ["a", "b"]}},
        "solver": {"lp": "early", "options": {"early": {"effort": 3}}},
    }
    edges = pyarrow.table({"a": [0, 1, 0], "b": [1, 2, 2]})
    with dps4s.connect(policy, {"edges": edges}) as session:
        session.query("SELECT count(*) FROM edges", epsilon=1, tau=1, seed=0)
    assert {kind for kind, options in plugin_calls if options == {"effort": 3}} == {
        "check lp",
        "lp",
    }


class EarlyEngine:
    """Has the protocol's members and no more, and hands the work to a built-in engine."""

    dialect = "duckdb"

    def __init__(self, inner):
        self._inner = inner

    def columns(self, table):
        return dict(self._inner.columns(table))

    def relation(self, table, types):
        assert all(type.kind and type.precision >= type.scale for type in types.values())
        return self._inner.relation(table, types)

    def unique_keys(self, table):
        return list(self._inner.unique_keys(table))

    def snapshot(self):
        return self._inner.snapshot()

    def fetch_public(self, sql):
        return self._inner.fetch_public(sql)

    def validate(self, sql):
        self._inner.validate(sql)

    def fetch_private(self, sql):
        return self._inner.fetch_private(sql)

    def units(self, query):
        layout, grid = query.layout, query.layout.grid
        columns = [f"o{i}_{k}" for i, (_, n) in enumerate(query.owner_kinds) for k in range(n)]
        columns += ["grp"] * (layout.n_groups > 1) + ["w"] * (grid.low != grid.high)
        self._inner.validate(f"SELECT {', '.join(columns)} FROM ({query.sql}) AS units")
        assert len(query.owner_kinds) == layout.n_owners
        assert grid.snap(np.array([grid.high])) * grid.step <= grid.bound
        return EarlyUnits(self._inner.units(query))

    def close(self):
        self._inner.close()


class EarlyUnits:
    def __init__(self, inner):
        self._inner, self.layout = inner, inner.layout

    def in_memory(self):
        return self._inner.in_memory()

    @contextlib.contextmanager
    def sample(self, sampling):
        assert 0 < sampling.rate <= 1 and isinstance(sampling.key, bytes)
        assert sampling.by in ("unit", "first_owner")
        with self._inner.sample(sampling) as sample:
            yield EarlySample(sample)


class EarlySample:
    def __init__(self, inner):
        self._inner, self.layout = inner, inner.layout

    def side(self, side):
        assert side in ("positive", "negative", "absolute")
        return EarlySample(self._inner.side(side))

    def totals(self):
        return self._inner.totals()

    def load_histogram(self):
        return self._inner.load_histogram()

    def reduce_lp(self, tau):
        return self._inner.reduce_lp(tau)

    def norm_histogram(self, norm):
        return self._inner.norm_histogram(norm)

    def reduce_cone(self, tau):
        return self._inner.reduce_cone(tau)

    def clipped_totals(self, tau, norm, step):
        return self._inner.clipped_totals(tau, norm, step)


@pytest.mark.parametrize(
    ("sql", "options"),
    [
        ("SELECT count(*) FROM orders", {"mechanism": "sample-explore", "sample_rate": 0.5}),
        ("SELECT sum(amount - 5) FROM orders", {}),
        ("SELECT status, count(*) FROM orders GROUP BY 1", {"mechanism": "pmsja", "delta": 1e-6}),
        ("SELECT category, count(*) FROM orders JOIN products USING (product_id) GROUP BY 1", {}),
        ("SELECT stay, sum(paid) FROM visits GROUP BY 1", {"delta": 1e-6}),
    ],
)
def test_the_engine_answers_as_a_built_in_one_does(folder, sql, options):
    policy = dataclasses.replace(dps4s.Policy.load("every-key.toml"), budget=None)
    with dps4s.connect(policy) as session:
        expected = session.query(sql, epsilon=50, seed=0, **options).rows
    with dps4s.Session(policy, EarlyEngine(open_engine(policy))) as session:
        assert session.explain(sql, epsilon=50, **options)
        assert session.query(sql, epsilon=50, seed=0, **options).rows == expected != []
