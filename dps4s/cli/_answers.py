"""Printing an answer with its guarantee."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from dps4s._display.rounding import meaningful
from dps4s.cli._output import Format, note, print_json, print_rows
from dps4s.session._result import ONLY_PUBLIC, Result

Interval = Sequence[float] | None


class Guarantee(Protocol):
    """What a `Release` and a `Result` say about themselves."""

    @property
    def epsilon(self) -> float: ...
    @property
    def delta(self) -> float: ...
    @property
    def unconditional_epsilon(self) -> float: ...
    @property
    def mechanism(self) -> str: ...
    @property
    def confidence(self) -> float: ...
    @property
    def assumptions(self) -> Sequence[str]: ...


def print_result(result: Result, form: Format) -> None:
    """Print a query's answer, with how it was paid for."""
    goal, time = result.goal, result.released_at
    facts = {
        "goal": goal and vars(goal) | {"met": goal.met},
        "charge_id": result.charge_id,
        "released_at": time and time.isoformat(),
        "reused": result.reused,
    }
    answer = result.columns, result.rows, result.intervals
    print_answer(*answer, result, form, public=result.public, more=facts)
    for remark in result.remarks if form is not Format.JSON else ():
        note(remark)


def print_answer(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    intervals: Sequence[Sequence[Interval]],
    guarantee: Guarantee,
    form: Format,
    *,
    public: bool = False,
    more: Mapping[str, Any] | None = None,
) -> None:
    """Print an answer. `intervals` matches `rows` cell for cell, with None for keys."""
    if form is Format.JSON:
        facts = ("epsilon", "delta", "unconditional_epsilon", "mechanism", "confidence")
        print_json(
            {"columns": columns, "rows": rows, "intervals": intervals}
            | {fact: getattr(guarantee, fact) for fact in (*facts, "assumptions")}
            | {"public": public, **(more or {})}
        )
        return
    if form is Format.CSV:
        print_rows(columns, rows, form)
    else:
        print_rows(*_with_error_bars(columns, rows, intervals, guarantee.confidence), form)
    if public:
        note(ONLY_PUBLIC)
        return
    note(f"private at ε = {guarantee.epsilon:g}, δ = {guarantee.delta:g}, by {guarantee.mechanism}")
    if guarantee.unconditional_epsilon > guarantee.epsilon:
        note(f"that assumes: {'; '.join(guarantee.assumptions)}")
        loss = math.ceil(guarantee.unconditional_epsilon * 1000) / 1000
        note(f"if the bound on a user's units is false, ε = {loss:g}")
    if form is Format.TABLE:
        note("intervals cover noise and sampling, but not truncation, which pulls towards zero")


def _with_error_bars(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    intervals: Sequence[Sequence[Interval]],
    confidence: float,
) -> tuple[list[str], list[list[Any]]]:
    noisy = [any(row[index] is not None for row in intervals) for index in range(len(columns))]
    header = []
    for name, has_bars in zip(columns, noisy, strict=True):
        header += [name, f"{100 * confidence:g}% interval"] if has_bars else [name]
    lines = []
    for row, bars in zip(rows, intervals, strict=True):
        line: list[Any] = []
        for cell, bar, has_bars in zip(row, bars, noisy, strict=True):
            if bar is None or cell is None:
                line += [cell, None] if has_bars else [cell]
            else:
                value, low, high = meaningful(cell, *bar)
                line += [value, f"{low} to {high}"]
        lines.append(line)
    return header, lines
