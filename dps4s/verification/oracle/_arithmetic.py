"""Working precision, and the plainest root finder."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeAlias

from mpmath import mp

# An mpmath number, which has no static type.
Real: TypeAlias = Any

_Arguments = ParamSpec("_Arguments")


def digits(count: int) -> Callable[[Callable[_Arguments, Real]], Callable[_Arguments, Real]]:
    """Run a function with this many digits."""

    def decorate(function: Callable[_Arguments, Real]) -> Callable[_Arguments, Real]:
        @wraps(function)
        def run(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Real:
            with mp.workdps(count):
                return function(*args, **kwargs)

        return run

    return decorate


def bisect(is_past: Callable[[Real], bool], low: Real, high: Real, steps: int = 120) -> Real:
    """Where a test turns true between two positive numbers."""
    low, high = mp.mpf(low), mp.mpf(high)
    for _ in range(steps):
        middle = mp.sqrt(low * high)
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return low
