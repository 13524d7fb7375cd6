"""Record what a release promises: `python -m tests.promises.record CHECKOUT`.

It runs the dps4s of that checkout, and writes the folder `releases/VERSION`.
"""

import contextlib
import json
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).parent


def record(checkout):
    sys.path.insert(0, str(checkout))
    import dps4s
    from tests.promises import command_surface, python_surface, stored

    if Path(dps4s.__file__).parents[1] != checkout:
        sys.exit(f"{checkout} is not a checkout of dps4s")
    project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    release = HERE / "releases" / project["version"]
    if release.exists():
        sys.exit(f"{release} exists, and what a release promised never changes")
    listed = (HERE / "runs.txt").read_text(encoding="utf-8").splitlines()
    lines = [line for line in listed if line and not line.startswith("#")]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        stored.write_data(Path())
        data = {path.name for path in Path().iterdir()}
        _store_policies(command_surface.run)
        _store_ledger(command_surface.run)
        _store_accountant()
        shutil.copytree(".", release / "stored", ignore=lambda *_: data)
        _write(release / "stored.json", stored.read(Path.cwd()))
        _write(release / "runs.json", {line: command_surface.outcome(line) for line in lines})
    _write(release / "python.json", python_surface.describe())
    _write(release / "commands.json", command_surface.describe())


def _store_policies(run):
    shutil.copytree(HERE / "policies", ".", dirs_exist_ok=True)
    assert run("dps4s init data --private customers --private sellers -o init.toml")[0] == 0
    assert run("dps4s demo --folder shop")[0] == 0
    shutil.move("shop/policy.toml", "demo.toml")
    shutil.rmtree("shop")


def _store_ledger(run):
    from dps4s.accounting import Ledger

    earlier = Ledger("ledger.sqlite", epsilon=1, delta=1e-6)
    earlier.charge(epsilon=0.1, mechanism="r2t", label="Umsätze – 売上 🛒\n'second' \"line\"")
    earlier.charge(epsilon="0.2000000000000000000001", delta=1e-7, mechanism="own", label="")
    # The policy's budget is larger.
    query = "dps4s query --policy every-key.toml"
    for rest in (
        "--epsilon 1.5 --delta 2e-6 'SELECT room, sum(paid) AS \"payé\" FROM visits GROUP BY 1'",
        "--epsilon 0.25 --mechanism s4s --sample-rate 0.5 'SELECT count(*) FROM orders'",
    ):
        assert run(f"{query} {rest}")[0] == 0


def _store_accountant():
    from dps4s import accounting

    sampled = {"tau": 4, "max_units": 16, "sample_rate": 0.1}
    accountant = accounting.Accountant(
        [
            accounting.Laplace(scale=20, sensitivity=2),
            accounting.SampledLaplace(scale=40, **sampled),
            accounting.SampledGaussian(sigma=80, **sampled),
            accounting.PureDP(epsilon=0.125),
            accounting.ApproximateDP(epsilon=0.25, delta=1e-7),
            accounting.RenyiDP(alpha=32, rho=0.05),
            accounting.ConcentratedDP(rho=0.001),
        ]
    ).add(accounting.Gaussian(sigma=50), count=10)
    Path("accountant.json").write_text(accountant.to_json() + "\n", encoding="utf-8")


def _write(path, surface):
    """JSON with one entry on each line."""
    lines = (json.dumps({name: entry}, ensure_ascii=False)[1:-1] for name, entry in surface.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    record(Path(sys.argv[1]).resolve())
