"""What the PostgreSQL and Spark guards share: the text that they convert, and the calendar's ends.

The patterns mean the same in PostgreSQL's regular expressions and in Java's. Each matches only
text that the engine's own cast accepts.
"""

MAX_NUMBER_LENGTH = 1000

_SPACE = r"[ \t\n\r]*"
NUMBER = f"^{_SPACE}[+-]?([0-9]+([.][0-9]*)?|[.][0-9]+)([eE][+-]?[0-9]{{1,3}})?{_SPACE}$"

_BY_FOUR = "(0[48]|[2468][048]|[13579][26])"
_LEAP_DAY = f"([0-9][0-9]{_BY_FOUR}|{_BY_FOUR}00)-0?2-29"
_OTHER_DAY = (
    "(?!0000)[0-9]{4}-((0?[1-9]|1[0-2])-(0?[1-9]|1[0-9]|2[0-8])"
    "|(0?[13-9]|1[0-2])-(29|30)|(0?[13578]|1[02])-31)"
)
_ZONE = "(Z|[+-](0[0-9]|1[0-5])(:?[0-5][0-9])?)"
_TIME = f"[ T]([01]?[0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.][0-9]{{1,9}})?{_ZONE}?)?"
MOMENT = f"^{_SPACE}({_OTHER_DAY}|{_LEAP_DAY})({_TIME})?{_SPACE}$"


def when(condition: str, result: str) -> str:
    return f"(CASE WHEN {condition} THEN {result} END)"


def on_calendar(operand: str) -> str:
    """A date or a timestamp, or NULL if it is outside the years 1 to 9999."""
    return when(f"{operand} >= DATE '0001-01-01' AND {operand} < DATE '10000-01-01'", operand)
