"""What a query makes public."""

import html
from dataclasses import dataclass, field
from typing import Any

from dps4s._display.rounding import meaningful
from dps4s._display.text import printable
from dps4s._process.extras import import_extra

ONLY_PUBLIC = "this reads only public tables, whose rows get no protection"

_SHOWN_ROWS = 200


@dataclass(frozen=True, eq=False)
class Result:
    """A noisy answer and its guarantee.

    Attributes:
        columns: the names of the columns.
        rows: one tuple for each row. Counts are whole, and noise can take them below zero.
        intervals: `(low, high)` for each noisy number in `rows`, and None for the other cells.
            They cover noise and sampling, but not truncation, which pulls a sum towards zero.
        confidence: the least chance with which each interval holds the truncated answer.
        epsilon, delta: the guarantee for the whole query. It holds under `assumptions`.
        unconditional_epsilon: holds, at the same `delta`, even if `max_units` is false.
        mechanism: the name of the mechanism.
        assumptions: what was taken to be public or bounded.
        private: False if the noise came from a seed, or the answer is `public`.
        public: True if the query reads only tables that the policy marks public.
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
