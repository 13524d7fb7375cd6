"""The plugin that the docs show, installed by pip and found by its entry point."""

import json
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from dps4s import InputError, Units
from dps4s.solvers import truncate

PAGE = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text(encoding="utf-8")


def write_wheel(folder, name, entry_points, source):
    info = f"{name}-1.0.dist-info"
    files = {
        f"{name}.py": source,
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": "[dps4s]\n"
        + "".join(f"{key} = {value}\n" for key, value in entry_points.items()),
        f"{info}/RECORD": "",
    }
    path = folder / f"{name}-1.0-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as wheel:
        for file, text in files.items():
            wheel.writestr(file, text)
    return path


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    project, source = re.findall(r"```\w+\n(.*?)```", PAGE.split("## Writing")[1], re.DOTALL)[:2]
    entry_points = tomllib.loads(project)["project"]["entry-points"]["dps4s"]
    wheels = [
        write_wheel(folder, "dps4s_linprog", entry_points, source),
        write_wheel(folder, "dps4s_broken", {"broken": "dps4s_broken"}, "1 / 0"),
        write_wheel(
            folder, "dps4s_twin", {"twin": "dps4s_twin"}, source.replace('"linprog"', '"highs"')
        ),
    ]
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--disable-pip-version-check"]
    subprocess.run([*pip, "--target", folder / "site", *wheels], check=True, capture_output=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder / "site")
        yield


def test_the_plugin_is_used(installed, monkeypatch):
    import scipy.optimize

    calls, linprog = [], scipy.optimize.linprog
    monkeypatch.setattr(
        scipy.optimize, "linprog", lambda *a, **k: calls.append(1) or linprog(*a, **k)
    )
    monkeypatch.setenv("DPS4S_SOLVER", "linprog")
    assert truncate(Units([[0, 1], [1, 2], [0, 2]]), tau=1).lower == pytest.approx(1.5)
    assert calls == [1]


def test_the_plugin_conforms(installed, run_cli):
    assert run_cli("solvers", "--check", "linprog").code == 0


def test_broken_plugins_are_listed_and_hide_no_other(installed, run_cli):
    rows = json.loads(run_cli("solvers", "--format", "json").out)["rows"]
    status = {row[0]: row[3] for row in rows}
    assert status["linprog"] == status["highs"] == "works"
    assert "ZeroDivisionError" in status["broken"] and "taken" in status["twin"]
    with pytest.raises(InputError, match="failed to load"):
        truncate(Units([[0]]), tau=1, solver="broken")
