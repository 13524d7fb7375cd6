"""Keeping an engine's own errors from the analyst."""

from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")


def replacing_errors(
    action: Callable[[], _Result],
    caught: type[Exception] | tuple[type[Exception], ...],
    replace: Callable[[Exception], BaseException],
) -> _Result:
    """Run `action`, and raise an error of our own in place of an engine's.

    An engine's error can quote a cell, a key or a password. The new one is raised outside the
    handler, so that not even its `__context__` leads there.
    """
    try:
        return action()
    except caught as error:
        replacement = replace(error)
    raise replacement


def first_line(error: Exception) -> str:
    """The part of an engine's message that names the cause."""
    return str(error).strip().partition("\n")[0]
