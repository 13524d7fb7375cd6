"""A column's type, range and values, as the policy declares them."""

import math
import numbers
import re
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import cast, get_args

from dps4s.queries._names import suggestion
from dps4s.queries._types import ColumnType, Kind
from dps4s.queries.policy._records import Bound, ColumnPolicy, Value
from dps4s.queries.policy._section import Section

COLUMN_KEYS = ("type", "range", "values", "include_null")
_KINDS = [kind for kind in get_args(Kind) if kind != "other"]
_FAMILIES = {"integer": "number", "decimal": "number", "float": "number", "timestamp": "date"}


def read_column(name: str, section: Section) -> ColumnPolicy:
    column_type = _read_type(section)
    kind = column_type.kind if column_type else None
    bounds, values = _read_range(section, kind), _read_values(section, kind)
    include_null = bool(section.flag("include_null")) or None in (values or ())
    if values is not None:
        listed = tuple(value for value in values if value is not None)
        if bounds and not all(_within(value, bounds) for value in listed):
            raise section.error("values", "lists a value outside the column's range")
        values = (*listed, None) if include_null else listed
    return ColumnPolicy(name, column_type, bounds, values, include_null)


def _read_type(section: Section) -> ColumnType | None:
    text = section.text("type")
    if text is None:
        return None
    if text.lower() in _KINDS:
        return ColumnType(cast(Kind, text.lower()))
    if match := re.fullmatch(r"decimal *\( *(\d{1,9}) *(?:, *(\d{1,9}) *)?\)", text.lower()):
        precision, scale = int(match[1]), int(match[2] or 0)
        if not (1 <= precision <= 38 and scale <= precision):
            raise section.error("type", "needs decimal(p,s) with 1 <= p <= 38 and s <= p")
        return ColumnType("decimal", precision, scale)
    hint = suggestion(text, _KINDS)
    raise section.error("type", f"must be {', '.join(_KINDS)} or decimal(p,s){hint}")


def _read_range(section: Section, kind: Kind | None) -> tuple[Bound, Bound] | None:
    ends = section.items.get("range")
    if ends is None:
        return None
    if isinstance(ends, list | tuple) and len(ends) == 2:
        low, high = (_literal(end, dates=True, kind=kind) for end in ends)
        if _family(low) == _family(high) and _family(low) in ("number", "date"):
            _check_kind(section, "range", _family(low), kind)
            low, high = cast(tuple[Bound, Bound], (low, high))
            if isinstance(low, datetime) or isinstance(high, datetime):
                low, high = _comparable(low), _comparable(high)
            if not _within(low, (low, high)) or low == math.inf or high == -math.inf:
                raise section.error("range", "must have low <= high")
            return low, high
    raise section.error("range", "must be [low, high], with two numbers or two dates")


def _read_values(section: Section, kind: Kind | None) -> tuple[Value, ...] | None:
    listed = section.items.get("values")
    if listed is None:
        return None
    if not isinstance(listed, list | tuple | range) or not listed:
        raise section.error("values", "must be a list with at least one value")
    dates = kind in ("date", "timestamp")
    values = [_literal(value, dates=dates, kind=kind) for value in listed]
    families = {_family(value) for value in values if value is not None}
    if len(families) > 1 or None in families or math.inf in values or -math.inf in values:
        raise section.error("values", "must be all text, finite numbers, booleans or dates")
    for family in families:
        _check_kind(section, "values", family, kind)
    if kind == "integer" and any(isinstance(value, float) for value in values):
        raise section.error("values", "must be whole numbers, as the column's type is integer")
    # A repeated group would be released twice for the price of one.
    if len(set(map(_comparable, values))) < len(values):
        raise section.error("values", "lists a value twice")
    return cast(tuple[Value, ...], tuple(values))


def _literal(value: object, *, dates: bool, kind: Kind | None) -> object:
    """A value in the plain Python type that stands for its kind."""
    if dates and isinstance(value, str):
        try:
            value = (date if len(value) <= 10 else datetime).fromisoformat(value)
        except ValueError:
            return value
    if isinstance(value, datetime):
        if value.tzinfo:
            value = value.astimezone(UTC).replace(tzinfo=None)
        return value.date() if kind == "date" else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        return _comparable(value) if kind == "timestamp" else value
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < 10**100 else math.nan
    number = float(value)
    return int(number) if kind == "integer" and number.is_integer() else number


def _family(value: object) -> str | None:
    if isinstance(value, bool):
        return "boolean"
    if isinstance(value, int | float):
        return None if math.isnan(value) else "number"
    return "text" if isinstance(value, str) else "date" if isinstance(value, date) else None


def _check_kind(section: Section, key: str, family: str | None, kind: Kind | None) -> None:
    if kind is not None and family != _FAMILIES.get(kind, kind):
        raise section.error(key, f"holds {family} values, but the column's type is {kind}")


def _comparable(value: object) -> Bound:
    """Python does not compare a date with a timestamp, so make it one."""
    return datetime.combine(value, time()) if type(value) is date else cast(Bound, value)


def _within(value: object, bounds: tuple[Bound, Bound]) -> bool:
    low, middle, high = map(_comparable, (bounds[0], value, bounds[1]))
    return _family(middle) == _family(low) and low <= middle <= high  # type: ignore[operator]
