import inspect

import pytest

import dps4s
from dps4s._options import DESCRIPTIONS


@pytest.mark.parametrize("function", [dps4s.release, dps4s.Session.query, dps4s.Session.explain])
def test_every_option_is_an_argument(function):
    assert DESCRIPTIONS.keys() <= inspect.signature(function).parameters.keys()


def test_every_option_is_described_for_python():
    described = " ".join(dps4s.release.__doc__.split())
    assert all(f"{name}: {each.help}" in described for name, each in DESCRIPTIONS.items())


@pytest.mark.parametrize("command", ["query", "graph", "units", "evaluate"])
def test_every_option_is_a_flag(run_cli, command):
    shown = run_cli(command, "--help").out.split()
    assert all(f"--{name.replace('_', '-')}" in shown for name in DESCRIPTIONS)


@pytest.mark.parametrize("command", ["", "query", "graph", "audit", "init", "calc", "calc noise"])
def test_a_flag_that_takes_no_value_shows_no_type(run_cli, command):
    shown = run_cli(*command.split(), "--help").out
    assert "--help" in shown
    assert "bool" not in shown
