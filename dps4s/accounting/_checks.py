"""The accountant's domain. Each check returns a plain number, or refuses the argument by name."""

import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import TypeVar

from dps4s._errors import InputError

# Wide enough for any use, and narrow enough that no product of arguments leaves the floats.
SMALLEST, LARGEST = 1e-40, 1e40
MOST_UNITS = 2**64

_Item = TypeVar("_Item")


def _refusal(name: str, wanted: str, value: object) -> InputError:
    huge = isinstance(value, int) and value.bit_length() > 1000
    return InputError(f"{name} must be {wanted}, not {'a huge number' if huge else repr(value)}")


def _within(name: str, value: object, low: float, high: float, wanted: str) -> float:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            number = float(value)
        except (OverflowError, ValueError):
            number = math.nan
        if low <= number <= high:
            return number + 0.0  # No negative zero.
    raise _refusal(name, wanted, value)


def positive(name: str, value: object) -> float:
    """An ε, a ρ, a threshold, a noise scale or a sensitivity."""
    return _within(name, value, SMALLEST, LARGEST, "a positive number, from 1e-40 to 1e40")


def non_negative(name: str, value: object) -> float:
    return _within(name, value, 0, LARGEST, "a number from 0 to 1e40")


def above_one(name: str, value: object) -> float:
    """A Rényi order, or the base of a ladder."""
    return _within(name, value, math.nextafter(1, 2), LARGEST, "above 1 and at most 1e40")


def rate(name: str, value: object) -> float:
    return _within(name, value, SMALLEST, 1, "in (0, 1], and at least 1e-40")


def probability(name: str, value: object) -> float:
    """A δ that must be positive, or a confidence."""
    return _within(name, value, math.ulp(0), math.nextafter(1, 0), "above 0 and below 1")


def probability_or_zero(name: str, value: object) -> float:
    return _within(name, value, 0, math.nextafter(1, 0), "at least 0 and below 1")


def share(name: str, value: object) -> float:
    return _within(name, value, 0, 1, "from 0 to 1")


def whole(name: str, value: object) -> int:
    """A count of units, dimensions or releases."""
    wanted = "a whole number from 1 to 2^64"
    number = _within(name, value, 1, MOST_UNITS, wanted)
    count = int(value) if isinstance(value, Integral) else int(number)
    if count != value or count > MOST_UNITS:
        raise _refusal(name, wanted, value)
    return count


def listed(name: str, values: Iterable[_Item]) -> tuple[_Item, ...]:
    """Thresholds, shares or records, which are yet to be checked one by one."""
    try:
        items = iter(values)
    except TypeError:
        raise _refusal(name, "a list", values) from None
    return tuple(items)


def is_tight(method: object) -> bool:
    """Whether `method` asks for the sharper analysis, or for the paper's."""
    if not isinstance(method, str) or method not in ("paper", "tight"):
        raise _refusal("method", '"paper" or "tight"', method)
    return method == "tight"
