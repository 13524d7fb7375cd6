"""The ledger's amounts, which are exact decimals."""

import decimal
import math
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from typing import TypeAlias

from dps4s._errors import InputError

Amount: TypeAlias = float | str | Decimal

# An amount has no digit beyond 400 places from the point, so no sum is ever rounded.
_PLACES = 400
EXACT = decimal.Context(
    prec=3 * _PLACES, Emin=-9999, Emax=9999, traps=[decimal.Inexact, decimal.InvalidOperation]
)
ZERO = Decimal(0)


def amount(name: str, value: object) -> Decimal:
    """A float is read as the decimal that it prints as."""
    if isinstance(value, float | str | Decimal | Integral) and not isinstance(value, bool):
        try:
            number = EXACT.create_decimal(str(value))
        except (ArithmeticError, ValueError):
            pass
        else:
            places = number.as_tuple().exponent
            in_range = isinstance(places, int) and -_PLACES <= places <= number.adjusted() < _PLACES
            if in_range and number >= 0:
                return number.copy_abs()
    raise InputError(f"{name} must be a finite decimal number, at least 0, not {value!r}")


def rounded(value: Fraction | float | Decimal, digits: int, *, up: bool) -> Decimal:
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    number = context.divide(*value.as_integer_ratio())
    if number.adjusted() < digits - _PLACES:
        return Decimal(1).scaleb(digits - _PLACES) if up and number else ZERO
    return number


def spendable(left: Decimal) -> Decimal:
    """The most of `left` that a float can ask for."""
    nearest = min(float(left), math.nextafter(math.inf, 0))
    return Decimal(repr(nearest if Decimal(repr(nearest)) <= left else math.nextafter(nearest, 0)))


def figure(number: Decimal) -> str:
    """Every digit, without the zeros that exact sums trail."""
    digits, mark, exponent = f"{number:g}".partition("e")
    if "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    return f"{digits}{mark}{exponent}" if number else "0"
