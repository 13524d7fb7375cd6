"""What the SQL audits look for."""

from typing import NamedTuple

from dps4s.verification.sql._deletion import User

UNITS = "wrong changes of units"
IDS = "people split by their ids"
KEY_COUNTS = "wrong changes of key counts"
SPREAD = "users in too many groups"
SHOWN = "leaks in messages or keys"
ERRORS = "errors from rows"
ANSWERS = "wrong answers"
CHECKS = (UNITS, IDS, KEY_COUNTS, SPREAD, SHOWN, ERRORS, ANSWERS)


class Fault(NamedTuple):
    """It showed on `tame` rows, or else on deleting `user`. None is all that is not public."""

    check: str
    text: str
    user: User | None = None
    tame: bool = False


def failure(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error)[:300]}"
