"""Every entry of every family."""

from dps4s.queries.dialects.functions import _dates, _numbers, _text
from dps4s.queries.dialects.functions._entry import ScalarFunction

FUNCTIONS = {
    name: entry
    for family in (_numbers, _text, _dates)
    for name, entry in vars(family).items()
    if isinstance(entry, ScalarFunction)
}
