"""The `dps4s` command."""

import errno
import importlib
import io
import os
import pkgutil
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated, Any

import typer

from dps4s._errors import BudgetError, Error, InputError
from dps4s.cli import _commands
from dps4s.cli._output import note

__all__ = ["main"]

_FAILED, _REFUSED, _EXHAUSTED, _INTERRUPTED = 1, 2, 3, 130
# Even asking whether a path exists can fail in these ways.
_BAD_PATHS = (errno.EACCES, errno.ENAMETOOLONG)
_HELP = ["--help", "-h"]
_LEADING_SQL_COMMENT = re.compile(r"--(?![a-z-]+=).*\n")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dps4s {version('dps4s')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """SQL over joined tables with user-level differential privacy."""


def _build_app(arguments: Sequence[str]) -> Any:
    # A traceback with local variables could show private rows.
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": _HELP},
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(_commands.__path__)]
    for name in [arguments[0]] if arguments[0] in names else names:
        command = importlib.import_module(f"{_commands.__name__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return _with_bare_switches(typer.main.get_command(app))


def _with_bare_switches(command: Any) -> Any:
    """Typer would show a type after a flag that takes no value."""
    for parameter in command.get_params(typer.Context(command, help_option_names=_HELP)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _with_bare_switches(subcommand)
    return command


def _as_meant(arguments: Sequence[str]) -> list[str]:
    """Show help where no command is named, and keep SQL that starts with `--` from being a flag."""
    if list(arguments) in ([], ["calc"]):
        return [*arguments, "--help"]
    return [f" {word}" if _LEADING_SQL_COMMENT.match(word) else word for word in arguments]


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    arguments = _as_meant(arguments)
    try:
        # A command that runs others finds this function in its context.
        code = _build_app(arguments)(arguments, prog_name="dps4s", standalone_mode=False, obj=run)
    except Error as error:
        note(f"error: {' '.join(str(error).split())}")
        if isinstance(error, BudgetError):
            return _EXHAUSTED
        return _REFUSED if isinstance(error, InputError) else _FAILED
    except typer.TyperException as error:
        message = error.format_message().replace(": Value error, ", ": ")
        note(f"error: {' '.join(message.split())}")
        return _REFUSED
    except OSError as error:
        if error.errno not in _BAD_PATHS or not error.filename:
            raise
        note(f"error: cannot use {error.filename}: {error.strerror}")
        return _REFUSED
    except (typer.Abort, KeyboardInterrupt):
        return _INTERRUPTED
    return code if isinstance(code, int) else 0


def main() -> None:
    """The entry point of the `dps4s` command."""
    # An answer that has been paid for must not be lost to a character that the output lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = run(sys.argv[1:])
        if sys.stdout:
            sys.stdout.flush()
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            place = f": {error.filename}" if error.filename else ""
            note(f"error: {error.strerror or type(error).__name__}{place}")
        # Python flushes the output once more as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        code = _FAILED
    sys.exit(code)
