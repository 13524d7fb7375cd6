"""TPC-H at a small scale, against DuckDB's exact answers."""

import subprocess
import sys
from pathlib import Path

import pytest

import dps4s
from benchmarks import tpch

REFUSED = {
    **dict.fromkeys([2, 15, 20], "only aggregates can be released"),
    **dict.fromkeys([3, 10, 18], "each group would hold one user's rows"),
    **dict.fromkeys([17, 22], "over the rows of several users"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tpch")
    generator = Path(sys.executable).with_name("tpchgen-cli")
    subprocess.run([generator, "parquet", "-s", "0.01", "--output-dir", folder], check=True)
    return folder


def assert_approaches_exact(folder, policy, sql):
    with dps4s.connect(policy) as session, tpch.exact_connection(folder) as connection:
        result = session.query(sql, epsilon=1e7, delta=1e-7, seed=1)
        exact = connection.execute(sql).fetchall()
    assert exact
    width = result.intervals[0].count(None)
    found = {row[:width]: row[width:] for row in result.rows}
    for row in exact:
        assert found.pop(row[:width]) == pytest.approx(
            list(map(float, row[width:])), rel=1e-3, abs=0.01
        )
    # What is left are public groups with no rows.
    assert all(abs(values[0]) < 50 for values in found.values())


@pytest.mark.parametrize("number", sorted(set(tpch.QUERIES) - {*REFUSED, 13}))
def test_answers_approach_the_exact_ones(folder, number):
    assert_approaches_exact(folder, tpch.policy(folder), tpch.QUERIES[number])


def test_q13_chooses_its_groups_privately(folder):
    with dps4s.connect(tpch.policy(folder)) as session, tpch.exact_connection(folder) as connection:
        found = session.query(tpch.QUERIES[13], epsilon=1e7, delta=1e-7, seed=1).rows
        exact = connection.execute(tpch.QUERIES[13]).fetchall()
    assert found == [row for row in exact if row[1] > 1]


@pytest.mark.parametrize("number", REFUSED)
def test_the_others_are_refused_with_a_reason(folder, number):
    refusal = pytest.raises(dps4s.QueryError, match=REFUSED[number])
    with dps4s.connect(tpch.policy(folder)) as session, refusal:
        session.explain(tpch.QUERIES[number], epsilon=1, delta=1e-7)


@pytest.mark.parametrize(
    ("name", "n_owners", "n_groups"),
    [
        ("Q5", 2, 25),
        ("Q7a", 2, 25),
        ("Q7b", 2, 50),
        ("Q7c", 2, 100),
        ("Q7-large", 2, 25),
        ("quantity", 1, 1),
        ("items", 2, 1),
    ],
)
def test_the_workloads(folder, name, n_owners, n_groups):
    workload = tpch.WORKLOADS[name]
    with dps4s.connect(workload.policy(folder)) as session:
        [units] = session._compile(workload.sql).aggregations[0].groups().units
    assert (units.layout.n_owners, units.layout.n_groups) == (n_owners, n_groups)
    assert_approaches_exact(folder, workload.policy(folder), workload.sql)


def test_an_interval_with_the_standards_precision(folder):
    sql = "select count(*) from lineitem where l_shipdate <= date '1998-12-01' - interval '90' day"
    with dps4s.connect(tpch.policy(folder)) as session:
        plain, precise = (
            session._compile(text).aggregations[0].groups() for text in (sql, f"{sql} (3)")
        )
        assert plain.units == precise.units
        assert "1998-09-02" in plain.units[0].sql
