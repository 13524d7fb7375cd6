"""Refusing the views and generated columns in which a row could change others, or raise an error.

The planner guards the analyst's SQL but not the schema's, and a filter can aim an error at one
user. So what the schema computes from private rows may only select, rename and compare.

Each engine has a module that walks a definition as the engine itself parsed and typed it, with its
names resolved and its implicit casts written out, and that knows a short list of operations. The
rules for casts and patterns, and the refusals, are here.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from dps4s._errors import PolicyError
from dps4s.queries.engines._stored_types import StoredType, always_converts

# Matching recurses on each wildcard, as far as a row's text lets it.
_MAX_WILDCARDS = 1000


class UnsafeError(Exception):
    """Its message names a construct that is not known to be safe."""


def check_cast(source: StoredType, target: StoredType, dialect: str) -> None:
    if not always_converts(source, target, dialect):
        raise UnsafeError(f"a conversion from {source.name} to {target.name}")


def check_pattern(pattern: str | None, dialect: str, escape: str = "\\") -> None:
    """A bad LIKE pattern fails only once a row is matched. It is None if it is not a constant."""
    if pattern is None:
        raise UnsafeError("LIKE with a pattern that is not a constant")
    if pattern.count("%") + pattern.count("_") > _MAX_WILDCARDS:
        raise UnsafeError(f"LIKE with more than {_MAX_WILDCARDS:,} wildcards")
    letters = iter(pattern)
    for letter in letters:
        if letter == escape:
            escaped = next(letters, None)
            if escaped is None or (dialect == "spark" and escaped not in ("%", "_", escape)):
                raise UnsafeError("LIKE with a stray escape character")


@contextmanager
def checking_view(table: str, more_advice: str = "") -> Iterator[None]:
    with _refusing(
        f"{table} is a view that uses",
        "declare the tables beneath it and write that part in the query, or store its rows as a "
        f"table{more_advice}",
    ):
        yield


@contextmanager
def checking_column(table: str, column: str) -> Iterator[None]:
    with _refusing(
        f"reading the column {table}.{column} takes",
        "leave it out of the query, compute it there from other columns, or store its values",
    ):
        yield


@contextmanager
def _refusing(subject: str, advice: str) -> Iterator[None]:
    try:
        yield
    except (UnsafeError, KeyError, RecursionError) as error:
        # A later release of an engine may shape its trees otherwise.
        construct = error if isinstance(error, UnsafeError) else "a form that dps4s cannot check"
        raise PolicyError(
            f"{subject} {construct}, through which a row could change other rows or raise an "
            f"error: {advice}"
        ) from None
