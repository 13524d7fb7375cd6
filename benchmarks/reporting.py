"""What a part says about its figures: targets, tables and plots.

A figure that was not measured reads as NaN, so it shows as a dash and can never meet a target.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Show = Callable[[float], str]
Verdict = Literal["met", "missed", "not shown"]

_ABSENT = "–"


class Row(dict[str, Any]):
    """Saved figures, with NaN for the absent ones."""

    def __missing__(self, key: str) -> float:
        return math.nan

    @property
    def note(self) -> str:
        """Why figures are absent."""
        if "failed" in self:
            return f"failed: {self['failed']}"
        return f"stopped after {duration(self['stopped_after'])}" if "stopped_after" in self else ""


@dataclass(frozen=True)
class Target:
    claim: str
    measured: str
    verdict: Verdict


@dataclass(frozen=True)
class Report:
    """`blocks` are pieces of Markdown. Each of `plots` draws the picture of that name."""

    targets: Sequence[Target] = ()
    blocks: Sequence[str] = ()
    plots: Mapping[str, Callable[["Figure"], None]] = field(default_factory=dict)


def number(value: float) -> str:
    """Three significant digits, or all those before the point.

    >>> number(0.012345), number(12345.6)
    ('0.0123', '12,346')
    """
    if math.isnan(value):
        return _ABSENT
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _in_unit(unit: str, size: float) -> Show:
    return lambda value: _ABSENT if math.isnan(value) else number(value / size) + unit


percent = _in_unit("%", 0.01)
times = _in_unit("×", 1)
duration = _in_unit(" s", 1)
milliseconds = _in_unit(" ms", 1e-3)
gigabytes = _in_unit(" GB", 1e9)


def at_most(claim: str, values: Mapping[str, float], limit: float, show: Show = times) -> Target:
    """A target that every one of the named values must meet."""
    return _target(f"{claim}: at most {show(limit)}", values, limit, show, sign=1)


def at_least(claim: str, values: Mapping[str, float], limit: float, show: Show = times) -> Target:
    """A target that every one of the named values must meet."""
    return _target(f"{claim}: at least {show(limit)}", values, limit, show, sign=-1)


def _target(claim: str, values: Mapping[str, float], limit: float, show: Show, sign: int) -> Target:
    known = {name: value for name, value in values.items() if not math.isnan(value)}
    if not known:
        return Target(claim, _ABSENT, "not shown")
    worst = max(known, key=lambda name: sign * known[name])
    misses = sum(sign * value > sign * limit for value in known.values())
    measured = show(known[worst]) + (f" at worst ({worst})" if len(values) > 1 else "")
    if misses and len(values) > 1:
        measured += f"; {misses} of {len(values)} miss"
    if len(known) < len(values):
        measured += f"; {len(values) - len(known)} not measured"
    verdict: Verdict = "missed" if misses else "met" if len(known) == len(values) else "not shown"
    return Target(claim, measured, verdict)


def geometric_mean(values: Mapping[str, float]) -> dict[str, float]:
    """In the form that a target takes. It is NaN if any value is."""
    logs = [math.log(value) for value in values.values()]
    return {"geometric mean": math.exp(sum(logs) / len(logs)) if logs else math.nan}


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table, without the columns that are empty in every row."""
    cells = [[str(cell) for cell in row] for row in rows]
    used = [index for index in range(len(columns)) if any(row[index] for row in cells)]
    lines = [columns, ["---"] * len(columns), *cells]
    return "\n".join("| " + " | ".join(line[index] for index in used) + " |" for line in lines)


def runs_note(rows: Mapping[str, Row]) -> str:
    """How many runs lie behind the `points` of a plot, and which of its panels are incomplete."""
    runs = [point["runs"] for row in rows.values() for point in row.get("points", [])] or [0]
    notes = [f" Incomplete: {name}, {row.note}." for name, row in rows.items() if row.note]
    return f"Each of our points is from {min(runs)} to {max(runs)} runs." + "".join(notes)
