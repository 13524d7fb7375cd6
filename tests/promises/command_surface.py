"""The commands and flags of `dps4s`, and the exit codes and output keys of real runs."""

import contextlib
import enum
import io
import json
import os
import shlex
import sys
from unittest import mock

from typer.core import TyperGroup

from dps4s import cli, verification


def describe():
    return dict(entries("dps4s", command_tree()))


def command_tree():
    """The root that the entry point hands its arguments to."""
    with mock.patch.object(TyperGroup, "main", autospec=True, return_value=0) as main:
        run("dps4s --help")
    return main.call_args.args[0]


def entries(path, command):
    yield path, ["command"]
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for position, argument in enumerate(arguments, 1):
        yield f"{path} <{position}>", _facts(argument)
    for option in command.params:
        if option not in arguments:
            yield from ((f"{path} {flag}", _facts(option)) for flag in option.opts)
            for flag in option.secondary_opts:
                yield f"{path} {flag}", ["switch", "optional", f"opposite of {option.opts[0]}"]
    for name, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from entries(f"{path} {name}", subcommand)


def _facts(parameter):
    facts = ["switch" if getattr(parameter, "is_flag", False) else f"takes {parameter.nargs}"]
    if parameter.multiple:
        facts.append("repeatable")
    if not parameter.required:
        facts += ["optional", f"default {_as_typed(parameter.default)}"]
    return facts


def _as_typed(default):
    """On a command line, the defaults 1, 1.0 and "1" are the same."""
    text = str(default.value if isinstance(default, enum.Enum) else default)
    try:
        return repr(float(text)).removesuffix(".0")
    except ValueError:
        return text


def run(line):
    """The exit code and output of `[NAME=VALUE ...] dps4s ARGUMENTS`, run in this process."""
    words = shlex.split(line)
    start = words.index("dps4s")
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.dict(os.environ, (word.split("=", 1) for word in words[:start])),
        mock.patch.object(sys, "argv", words[start:]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as exit:
            return exit.code or 0, out.getvalue()
    return 0, out.getvalue()


def outcome(line):
    """What a script can rely on of one run: its exit code, and the shape of its JSON or CSV."""
    with _short_audit():
        code, out = run(line)
    facts = [f"exit {code}"]
    if "--format json" in line and out:
        facts += dict.fromkeys(_shape("", json.loads(out)))
    if "--format csv" in line and out:
        header = out.splitlines()[0].split(",")
        facts += [f"column {index} is {name}" for index, name in enumerate(header)]
    return facts


def _shape(path, value):
    if path == ".columns":
        yield from (f"column {index} is {name}" for index, name in enumerate(value))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _shape(f"{path}.{key}", item)
    elif isinstance(value, list):
        yield f"{path}: list"
        if path != ".rows":
            for item in value:
                yield from _shape(f"{path}[]", item)
    elif value is None:
        yield f"{path}: null"
    else:
        yield f"{path}: {({bool: 'boolean', str: 'text'}).get(type(value), 'number')}"


@contextlib.contextmanager
def _short_audit():
    """A real audit takes too long to run for its keys. This one passes if ε is at least 1."""

    def audit(mechanism=None, *, epsilon, **options):
        from dps4s.verification import Finding, Report

        return Report((Finding(check="ε", claimed=epsilon, found=1.0, subject=mechanism),))

    # Swapping the code reaches the command from whichever module it takes the function.
    function = verification.audit
    real, function.__code__ = function.__code__, audit.__code__
    try:
        yield
    finally:
        function.__code__ = real
