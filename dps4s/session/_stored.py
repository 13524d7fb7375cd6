"""An answer as the ledger keeps it, and the name under which it is found again."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from dps4s._options import PARAMETERS, Options
from dps4s.queries import Policy
from dps4s.queries.policy._urls import without_password
from dps4s.session._result import Goal, Result

# A cell that JSON has no form for is an object with one of these keys.
_READERS: dict[str, Callable[[str], object]] = {
    "decimal": Decimal,
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
}
_OF_THE_CHARGE = ("charge_id", "released_at", "reused")


class Request(NamedTuple):
    """What an analyst asks for."""

    sql: str
    options: Options
    within: float | None
    weights: Mapping[str, float]

    def name(self, policy: Policy) -> str:
        """Equal for the same query, whatever its spacing, on the same tables with the same options.

        The budget and the solver are left out, so that changing them loses no answer. So is
        whatever has its default, so that a later release with more options finds the same name.
        """
        from dps4s.queries.sql.resolve._syntax import words

        source = policy.source
        source = dataclasses.replace(source, url=source.url and without_password(source.url))
        asked = {
            name: getattr(self.options, name)
            for name, parameter in PARAMETERS.items()
            if getattr(self.options, name) != parameter.default
        }
        asked |= {"weights": self.weights} if self.weights else {}
        parts = [words(self.sql), source, policy.tables, asked, self.within]
        text = json.dumps(parts, default=_declared, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def _declared(value: Any) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if not dataclasses.is_dataclass(value):
        return str(value)
    given = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {field.name: each for field, each in given if each != field.default}


def as_text(result: Result) -> str:
    facts = {name: each for name, each in vars(result).items() if name not in _OF_THE_CHARGE}
    return json.dumps(facts, default=_tagged, separators=(",", ":"))


def _tagged(value: object) -> object:
    if isinstance(value, Goal):
        return vars(value)
    if isinstance(value, date):
        return {"datetime" if isinstance(value, datetime) else "date": value.isoformat()}
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    raise TypeError(f"a cell of type {type(value).__name__} cannot be stored")


def from_text(text: str) -> Result:
    facts = json.loads(text, object_hook=_untagged)
    facts["rows"] = list(map(tuple, facts["rows"]))
    facts["intervals"] = [tuple(ends and tuple(ends) for ends in row) for row in facts["intervals"]]
    facts["assumptions"] = tuple(facts["assumptions"])
    facts["goal"] = facts["goal"] and Goal(**facts["goal"])
    return Result(**facts)


def _untagged(fields: dict[str, Any]) -> object:
    for tag, read in _READERS.items():
        if tag in fields:
            return read(fields[tag])
    return fields
