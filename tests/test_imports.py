import subprocess
import sys

import pytest

HEAVY = {"clarabel", "cvxpy", "duckdb", "highspy", "matplotlib", "ortools", "psycopg", "pyspark"}
HEAVY |= {"hypothesis", "opendp", "pandas", "pyarrow", "sqlglot"}


@pytest.mark.parametrize(
    "program",
    [
        "import dps4s",
        "import dps4s; dps4s.accounting.laplace_scale(epsilon=1); dps4s.Units; dps4s.release",
        "from dps4s import cli; assert cli.run(['--help']) == 0",
    ],
)
def test_no_solver_database_or_plotting_library_is_loaded(program):
    command = [sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "dps4s" in loaded
    assert HEAVY.isdisjoint(loaded)


def test_every_exported_name_exists():
    import dps4s

    for module in (dps4s, dps4s.accounting, dps4s.mechanisms, dps4s.solvers, dps4s.verification):
        assert all(hasattr(module, name) for name in module.__all__)
