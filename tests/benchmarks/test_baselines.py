"""What we are compared with must answer the same question."""

import gzip
from unittest import mock

import numpy as np
import pytest

import dps4s
from benchmarks import synthetic
from benchmarks.literal import LiteralRemoval, LiteralTruncation, literal_release
from benchmarks.measuring import SharedSource, errors
from benchmarks.parts.accuracy import best_fixed_threshold
from benchmarks.parts.peers import best_bound
from benchmarks.parts.startup import heavy_libraries
from benchmarks.workloads import Pattern, UnitFolder
from dps4s._options import Options
from dps4s.units import MemorySource

UNITS = synthetic.table(30, heavy=True, owners=3)
GROUPED = synthetic.in_groups(UNITS, 4)


def spy_on(program):
    return mock.patch.object(program, "value", autospec=True, side_effect=program.value)


@pytest.mark.parametrize("tau", [2, 12])
def test_the_literal_programs_have_the_products_optima(tau):
    (kept,) = LiteralTruncation(UNITS).value(tau, 0, 2**-20)
    assert kept / 2**20 == pytest.approx(dps4s.solvers.truncate(UNITS, tau).lower, abs=1e-3)
    removed, _ = LiteralRemoval(GROUPED).value(tau, 0, 1)
    assert removed == pytest.approx(dps4s.solvers.removed_users(GROUPED, tau).lower, abs=1e-3)


def test_literal_r2t_solves_every_rung_and_gives_the_products_release():
    options = {"epsilon": 20, "mechanism": "r2t", "max_units": 256}
    with spy_on(LiteralTruncation) as solved:
        literal = literal_release(UNITS, Options(**options), seed=3)
    assert sorted(call.args[1] for call in solved.call_args_list) == [2**i for i in range(9)]
    assert literal.values == pytest.approx(dps4s.release(UNITS, seed=3, **options).values, abs=0.2)


def test_literal_pmsja_climbs_to_the_products_threshold_and_no_further():
    options = {"epsilon": 20, "delta": 1e-7, "mechanism": "pmsja"}
    with spy_on(LiteralRemoval) as solved:
        literal = literal_release(GROUPED, Options(**options), seed=3)
    taus = list(dict.fromkeys(call.args[1] for call in solved.call_args_list))
    assert taus == [2**i for i in range(len(taus))]
    assert taus[-1] == solved.call_args.args[1] > 1
    ours = dps4s.release(GROUPED, seed=3, **options)
    assert np.diff(literal.intervals) == pytest.approx(np.diff(ours.intervals), rel=0.01)


@pytest.mark.parametrize("pattern", ["edge", "path2", "triangle", "rectangle"])
def test_each_self_join_counts_the_products_units(pattern, tmp_path):
    path = tmp_path / "edges.txt"
    np.savetxt(path, np.random.default_rng(0).integers(20, size=(120, 2)), "%d", header="a b c")
    workload = Pattern("deezer", pattern, path)
    assert workload.exact() == len(workload.units().owners) > 50


def test_the_grouped_sum_reads_every_file(tmp_path):
    for group in range(3):
        (tmp_path / f"{group}.txt.gz").write_bytes(gzip.compress(b"1 5 6 \n" * (group + 1)))
    workload = UnitFolder("folder", tmp_path, 2)
    assert workload.exact() == len(workload.units().owners) == 6


def test_the_best_bounds_in_hindsight_leave_out_an_outlier():
    loads = np.append(np.full(200, 4), 64)
    assert 4 <= best_bound(loads.astype(float), 0.1) < 8
    source = SharedSource(MemorySource(dps4s.Units(np.repeat(np.arange(201), loads)[:, None])))
    best = best_fixed_threshold(source, 20, {"epsilon": 0.1})
    assert best["floor_threshold"] < 16
    assert best["floor"] < errors(source, runs=20, epsilon=0.1, tau=64)["error"]


def test_a_heavy_import_is_noticed():
    assert heavy_libraries("-c", "import json, sqlite3.dbapi2") == ["sqlite3"]
