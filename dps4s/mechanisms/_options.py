"""What a user may ask of a mechanism."""

import math
import numbers
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

from dps4s._errors import InputError

_EPSILON_RANGE = (1e-9, 1e9)
_MAX_UNITS = 2**50


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `dps4s.release`, checked."""

    epsilon: float
    delta: float = 0.0
    mechanism: str = "auto"
    sample_rate: float | Literal["auto"] = 1.0
    max_units: int | None = None
    tau: float | None = None
    ladder_base: float = 2.0
    beta: float = 0.1
    calibration: str = "tight"
    confidence: float = 0.95

    def __post_init__(self) -> None:
        self._check("epsilon", "positive and finite", 0, math.inf, ends="()")
        self._check("epsilon", "between 1e-9 and 1e9", *_EPSILON_RANGE)
        self._check("delta", "at least 0 and below 1", 0, 1, ends="[)")
        if self.delta:
            self._check("delta", "0, or at least 1e-200", 1e-200, 1)
        if self.sample_rate != "auto":
            self._check("sample_rate", 'in (0, 1], or "auto"', 0, 1, ends="(]")
            self._check("sample_rate", "at least 1e-9", 1e-9, 1)
        if self.tau is not None:
            self._check("tau", "positive, between 1e-30 and 1e30", 1e-30, 1e30)
        self._check("ladder_base", "between 1.25 and 1024", 1.25, 1024)
        self._check("beta", "between 0 and 1", 0, 1, ends="()")
        self._check("confidence", "between 0 and 1", 0, 1, ends="()")
        if self.calibration not in ("tight", "paper"):
            raise InputError(f'calibration must be "tight" or "paper", not {self.calibration!r}')
        if self.max_units is not None:
            units = self._check("max_units", "between 1 and 2**50", 1, _MAX_UNITS)
            if not units.is_integer():
                raise InputError(f"max_units must be a whole number, not {units}")
            object.__setattr__(self, "max_units", int(units))

    def _check(self, name: str, rule: str, low: float, high: float, ends: str = "[]") -> float:
        given = getattr(self, name)
        value = _as_float(given)
        above = value >= low if ends[0] == "[" else value > low
        below = value <= high if ends[1] == "]" else value < high
        if not (above and below):
            raise InputError(f"{name} must be a number that is {rule}, not {given!r}")
        object.__setattr__(self, name, value)
        return value

    @property
    def rate(self) -> float:
        """The sample rate, for a mechanism that cannot choose it."""
        if self.sample_rate == "auto":
            raise InputError(f'{self.mechanism} needs a number for sample_rate, not "auto"')
        return self.sample_rate


def _as_float(value: Any) -> float:
    """The number, or NaN for anything else."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        return math.nan
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan
