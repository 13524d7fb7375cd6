"""What a user may ask of a release. Python's functions and the commands' flags come from here."""

import inspect
import math
import numbers
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from dps4s._errors import InputError

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Check: TypeAlias = Callable[[str, Any], Any]
"""Takes an option's name and its value. Gives the value in its own type, or raises."""


class Description(NamedTuple):
    """`paper_only` marks an option that the default mechanism does not need."""

    help: str
    checks: tuple[_Check, ...]
    paper_only: bool


def _option(default: Any, help: str, *checks: _Check, paper_only: bool = False) -> Any:
    return field(default=default, metadata={Description: Description(help, checks, paper_only)})


def _number(rule: str, low: float, high: float, ends: str = "[]", *, unless: Any = ()) -> _Check:
    def check(name: str, given: Any) -> Any:
        if type(given) is type(unless) and given == unless:
            return given
        value = as_float(given)
        above = value >= low if ends[0] == "[" else value > low
        below = value <= high if ends[1] == "]" else value < high
        if not (above and below):
            raise InputError(f"{name} must be a number that is {rule}, not {given!r}")
        return value

    return check


def as_float(value: Any) -> float:
    """The number, or NaN for anything else."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        return math.nan
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan


def _whole(name: str, value: float | None) -> int | None:
    if value is not None and not value.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    return None if value is None else int(value)


def _tight_or_paper(name: str, value: Any) -> Any:
    if value not in ("tight", "paper"):
        raise InputError(f'{name} must be "tight" or "paper", not {value!r}')
    return value


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of one release, checked. A field here is an argument and a flag everywhere."""

    epsilon: float = _option(
        MISSING,
        "The privacy loss ε to spend. Smaller is more private.",
        _number("positive and finite", 0, math.inf, "()"),
        _number("between 1e-9 and 1e9", 1e-9, 1e9),
    )
    delta: float = _option(
        0.0,
        "The δ to spend. Groups gain from one such as 1e-7.",
        _number("at least 0 and below 1", 0, 1, "[)"),
        _number("0, or at least 1e-200", 1e-200, 1, unless=0.0),
    )
    mechanism: str = _option("auto", "auto, s4s, r2t, pmsja, sample-explore or global.")
    sample_rate: float | Literal["auto"] = _option(
        1.0,
        "The share of units to use, such as 0.25 or 1/64; or auto, for auto to choose it.",
        _number('in (0, 1], or "auto"', 0, 1, "(]", unless="auto"),
        _number("at least 1e-9", 1e-9, 1, unless="auto"),
    )
    max_units: int | None = _option(
        None,
        "A public bound Δ on the units of one user, which is never tested against the data. auto "
        "needs none, global needs it, s4s gains by it, and the ladders of s4s and r2t end there.",
        _number("between 1 and 2**50", 1, 2**50, unless=None),
        _whole,
    )
    confidence: float = _option(
        0.95, "The confidence of the error bars.", _number("between 0 and 1", 0, 1, "()")
    )
    tau: float | None = _option(
        None,
        "A public threshold on a user's sampled load, in place of a chosen one.",
        _number("positive, between 1e-30 and 1e30", 1e-30, 1e30, unless=None),
        paper_only=True,
    )
    ladder_base: float = _option(
        2.0,
        "The ratio between thresholds.",
        _number("between 1.25 and 1024", 1.25, 1024),
        paper_only=True,
    )
    beta: float = _option(
        0.1, "The failure chance β.", _number("between 0 and 1", 0, 1, "()"), paper_only=True
    )
    calibration: str = _option(
        "tight",
        "tight or paper: how s4s calibrates Gaussian noise.",
        _tight_or_paper,
        paper_only=True,
    )

    def __post_init__(self) -> None:
        for name, description in DESCRIPTIONS.items():
            for check in description.checks:
                object.__setattr__(self, name, check(name, getattr(self, name)))

    @property
    def rate(self) -> float:
        """The sample rate, for a mechanism that cannot choose it."""
        if self.sample_rate == "auto":
            raise InputError(f'{self.mechanism} needs a number for sample_rate, not "auto"')
        return self.sample_rate


DESCRIPTIONS: dict[str, Description] = {f.name: f.metadata[Description] for f in fields(Options)}
PARAMETERS = inspect.signature(Options).parameters


def checked_goal(within: Any) -> float | None:
    """A query's `within`, which is about two releases and so is no option of one."""
    check = _number("between 0 and 1, such as 0.02 for 2%", 0, 1, "()", unless=None)
    checked: float | None = check("within", within)
    return checked


def takes_options(function: _Function) -> _Function:
    """List the options in the signature of a function of `**options`, and at its `{options}`."""
    signature = inspect.signature(function)
    listed = sorted([*PARAMETERS.values(), *signature.parameters.values()], key=lambda p: p.kind)
    vars(function)["__signature__"] = signature.replace(parameters=listed)
    lines = (
        textwrap.fill(f"{name}: {each.help}", 92, initial_indent="    ", subsequent_indent=" " * 8)
        for name, each in DESCRIPTIONS.items()
    )
    function.__doc__ = (inspect.getdoc(function) or "").replace("    {options}", "\n".join(lines))
    return function
