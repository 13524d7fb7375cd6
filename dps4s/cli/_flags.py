"""The options of a release, as flags."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal

import typer

from dps4s._errors import InputError
from dps4s._options import DESCRIPTIONS, PARAMETERS
from dps4s.cli._numbers import whole_number

Solver = Annotated[str | None, typer.Option(help="The solver backend: see `dps4s solvers`.")]


def parse_rate(text: str) -> float | Literal["auto"]:
    """The value of `--sample-rate`."""
    if text == "auto":
        return "auto"
    numerator, slash, denominator = text.partition("/")
    try:
        return float(numerator) / (float(denominator) if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"--sample-rate must be a number in (0, 1] or auto, not {text}") from None


def with_release_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put a flag for each option in place of a command's parameter `options`, which gets a dict.

    An option for which the command has a parameter of its own is left to it.
    """
    own = inspect.signature(command).parameters
    flags = [_flag(parameter) for name, parameter in PARAMETERS.items() if name not in own]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        options = {flag.name: given.pop(flag.name) for flag in flags}
        if "sample_rate" in options:
            options["sample_rate"] = parse_rate(options["sample_rate"])
        command(options=options, **given)

    listed = [
        each.replace(kind=each.KEYWORD_ONLY)
        for name, parameter in own.items()
        for each in (flags if name == "options" else [parameter])
    ]
    vars(run)["__signature__"] = inspect.Signature(listed)
    run.__annotations__ = {each.name: each.annotation for each in listed}
    return run


def _flag(option: inspect.Parameter) -> inspect.Parameter:
    description = DESCRIPTIONS[option.name]
    panel = "The paper's mechanisms" if description.paper_only else None
    flag = functools.partial(typer.Option, help=description.help, rich_help_panel=panel)
    if option.name == "sample_rate":
        return option.replace(annotation=Annotated[str, flag(metavar="RATE")], default="1")
    whole = option.annotation in (int, int | None)
    spelling = flag(parser=whole_number, metavar="NUMBER") if whole else flag()
    return option.replace(annotation=Annotated[option.annotation, spelling])
