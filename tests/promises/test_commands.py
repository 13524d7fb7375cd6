"""A script written against a release finds every command, flag, exit code and output key."""

import copy

import pytest

from tests.promises import command_surface
from tests.promises.comparing import breaks, promised


def test_commands_and_flags_are_kept(version):
    assert breaks(promised(version, "commands"), command_surface.describe()) == []


def test_exit_codes_and_output_keys_are_kept(version, folder):
    runs = promised(version, "runs")
    assert breaks(runs, {line: command_surface.outcome(line) for line in runs}) == []


@pytest.fixture(scope="module")
def tree():
    return command_surface.command_tree()


def found_after(tree, monkeypatch, flag, changes, *, keeping):
    """Change a parameter of `dps4s query`, or with `keeping` add a changed copy of it."""
    before = dict(command_surface.entries("dps4s", tree))
    query = tree.commands["query"]
    original = next(parameter for parameter in query.params if flag in parameter.opts)
    changed = copy.copy(original)
    vars(changed).update(changes)
    kept = [parameter for parameter in query.params if keeping or parameter is not original]
    monkeypatch.setattr(query, "params", [*kept, changed])
    return breaks(before, dict(command_surface.entries("dps4s", tree)))


@pytest.mark.parametrize(
    ("flag", "changes", "keeping", "report"),
    [
        ("--tau", {"opts": ["--threshold"]}, False, "--tau is gone"),
        ("--beta", {"default": 0.05}, False, "--beta has lost: default 0.1"),
        ("--delta", {"required": True}, False, "--delta has lost: optional"),
        ("--explain", {"is_flag": False}, False, "--explain has lost: switch"),
        ("--epsilon", {"opts": ["--rho"]}, True, "--rho is new and required"),
        ("sql", {}, True, "<2> is new and required"),
    ],
)
def test_a_planted_break_is_found(tree, monkeypatch, flag, changes, keeping, report):
    assert f"dps4s query {report}" in found_after(tree, monkeypatch, flag, changes, keeping=keeping)


@pytest.mark.parametrize(
    ("flag", "changes", "keeping"),
    [
        ("--tau", {"opts": ["--threshold"]}, True),
        ("--epsilon", {"opts": ["--epsilon", "-e"], "required": False}, False),
        ("--sample-rate", {"default": 1.0}, False),
    ],
)
def test_an_addition_is_allowed(tree, monkeypatch, flag, changes, keeping):
    assert found_after(tree, monkeypatch, flag, changes, keeping=keeping) == []


@pytest.mark.parametrize(
    ("code", "out", "lost"),
    [
        (0, '{"columns": ["a", "b", "c"], "spent": {"epsilon": 0.5, "rho": 1}}', None),
        (1, '{"columns": ["a", "b"], "spent": {"epsilon": 1}}', "exit 0"),
        (0, '{"columns": ["a", "c", "b"], "spent": {"epsilon": 1}}', "column 1 is b"),
        (0, '{"columns": ["a", "b"], "spent": {"eps": 1}}', ".spent.epsilon: number"),
        (0, '{"columns": ["a", "b"], "spent": {"epsilon": "1"}}', ".spent.epsilon: number"),
    ],
)
def test_output_may_only_grow(monkeypatch, code, out, lost):
    def outcome(*result):
        monkeypatch.setattr(command_surface, "run", lambda _: result)
        return {"run": command_surface.outcome("dps4s budget --format json")}

    before = outcome(0, '{"columns": ["a", "b"], "spent": {"epsilon": 1}}')
    assert breaks(before, outcome(code, out)) == ([f"run has lost: {lost}"] if lost else [])
