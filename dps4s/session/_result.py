"""What a query makes public."""

import html
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from dps4s._display.rounding import meaningful
from dps4s._display.text import printable
from dps4s._process.extras import import_extra

ONLY_PUBLIC = "this reads only public tables, whose rows get no protection"

_SHOWN_ROWS = 200


@dataclass(frozen=True)
class Goal:
    """The accuracy that was asked for with `within`, and how near the answer came.

    Attributes:
        within: the share of a number that its interval was to reach, at most, to either side.
        reached: that share in the answer: for the median cell, in the worst column.
        ceiling: the ε that could have been spent. The guarantee that is known in advance is this,
            as the first release decides the ε of the second.
        short_of_budget: True if the ledger could not cover the second release.
    """

    within: float
    reached: float
    ceiling: float
    short_of_budget: bool = False

    @property
    def met(self) -> bool:
        """Whether the answer is as accurate as was asked."""
        return self.reached <= self.within

    def __str__(self) -> str:
        goal = f"the goal of ±{100 * self.within:g}%"
        reach = f"±{100 * self.reached:.3g}%" if self.reached < 10 else "no useful interval"
        if self.met:
            return f"{goal} is met, with {reach}, under a ceiling of ε = {self.ceiling:g}"
        if self.short_of_budget:
            return f"{goal} is NOT met, with {reach}: the budget cannot cover a second release"
        return f"{goal} is NOT met, with {reach}, under a ceiling of ε = {self.ceiling:g}"


@dataclass(frozen=True, eq=False)
class Result:
    """A noisy answer and its guarantee.

    Attributes:
        columns: the names of the columns.
        rows: one tuple for each row. Counts are whole, and noise can take them below zero.
        intervals: `(low, high)` for each noisy number in `rows`, and None for the other cells.
            They cover noise and sampling, but not truncation, which pulls a sum towards zero.
        confidence: the least chance with which each interval holds the truncated answer.
        epsilon, delta: the guarantee for the whole query. It holds under `assumptions`. With a
            `goal`, they are what its releases spent together.
        unconditional_epsilon: holds, at the same `delta`, even if `max_units` is false.
        mechanism: the name of the mechanism.
        assumptions: what was taken to be public or bounded.
        private: False if the noise came from a seed, or the answer is `public`.
        public: True if the query reads only tables that the policy marks public.
        goal: what was asked for with `within`, and whether it was met.
        charge_id, released_at: the ledger's last charge for this answer, and its time.
        reused: True if the answer was read from the ledger, at no cost.
    """

    columns: list[str]
    rows: list[tuple[Any, ...]]
    intervals: list[tuple[tuple[float, float] | None, ...]] = field(repr=False)
    confidence: float = field(repr=False)
    epsilon: float
    delta: float
    unconditional_epsilon: float
    mechanism: str
    assumptions: tuple[str, ...] = field(repr=False)
    private: bool
    public: bool = False
    goal: Goal | None = None
    charge_id: int | None = None
    released_at: datetime | None = field(default=None, repr=False)
    reused: bool = False

    @property
    def remarks(self) -> list[str]:
        """What a reader should know besides the guarantee."""
        remarks = [str(self.goal)] if self.goal else []
        if self.reused and self.released_at:
            when = f"{self.released_at:%Y-%m-%d %H:%M:%S} UTC"
            remarks.append(f"this is the answer of {when}, charge {self.charge_id}, at no new cost")
        return remarks

    def to_pandas(self) -> Any:
        """The rows as a pandas DataFrame."""
        return import_extra("pandas", extra="pandas").DataFrame(self.rows, columns=self.columns)

    def _repr_html_(self) -> str:
        head = "".join(f"<th>{_escaped(name)}</th>" for name in self.columns)
        shown = zip(self.rows[:_SHOWN_ROWS], self.intervals, strict=False)
        body = "".join(f"<tr><td>{'</td><td>'.join(map(_cell, *row))}</td></tr>" for row in shown)
        claim = "private" if self.private else "NOT PRIVATE, as it was seeded; calibrated"
        note = f"{claim} at ε = {self.epsilon:g}, δ = {self.delta:g}, by {self.mechanism}"
        if self.public:
            note = ONLY_PUBLIC
        elif self.unconditional_epsilon > self.epsilon:
            note += f" (ε = {self.unconditional_epsilon:g} if max_units is false)"
        note += f"; {100 * self.confidence:g}% intervals in brackets"
        note = "; ".join([note, *self.remarks])
        if len(self.rows) > _SHOWN_ROWS:
            note += f"; the first {_SHOWN_ROWS} of {len(self.rows):,} rows"
        # The classes stop a notebook from typesetting a key that holds dollar signs.
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}<p>{_escaped(note)}</p></div>'


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _cell(value: Any, interval: tuple[float, float] | None) -> str:
    if interval is None:
        return "NULL" if value is None else _escaped(str(value))
    middle, low, high = meaningful(value, *interval)
    return f"{middle} [{low} to {high}]"
