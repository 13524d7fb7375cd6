"""The flags and the output that the releasing commands share."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Protocol

import typer

from dps4s._errors import InputError
from dps4s._result import ONLY_PUBLIC
from dps4s._rounding import meaningful
from dps4s.cli._numbers import whole_number
from dps4s.cli._output import Format, note, print_json, print_rows

Epsilon = Annotated[
    float, typer.Option(help="The privacy loss ε to spend. Smaller is more private.")
]
Delta = Annotated[float, typer.Option(help="The δ to spend. Groups gain from one such as 1e-7.")]
Mechanism = Annotated[str, typer.Option(help="auto, s4s, r2t, pmsja, sample-explore or global.")]
SampleRate = Annotated[
    str, typer.Option(metavar="RATE", help="The share of units to use, such as 0.25, 1/64 or auto.")
]
MaxUnits = Annotated[
    int | None,
    typer.Option(
        parser=whole_number,
        metavar="NUMBER",
        help="A public bound Δ on the units of one user, such as 1024 or 2^20. auto needs none.",
    ),
]
Solver = Annotated[str | None, typer.Option(help="The solver backend: see `dps4s solvers`.")]
Confidence = Annotated[float, typer.Option(help="The confidence of the error bars.")]

_PAPER = "The paper's mechanisms"
Tau = Annotated[
    float | None,
    typer.Option(help="A public threshold, in place of a chosen one.", rich_help_panel=_PAPER),
]
LadderBase = Annotated[
    float, typer.Option(help="The ratio between thresholds.", rich_help_panel=_PAPER)
]
Beta = Annotated[float, typer.Option(help="The failure chance β.", rich_help_panel=_PAPER)]
Calibration = Annotated[
    str, typer.Option(help="tight or paper: the noise of s4s on groups.", rich_help_panel=_PAPER)
]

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


def parse_rate(text: str) -> float | Literal["auto"]:
    """The value of `--sample-rate`."""
    if text == "auto":
        return "auto"
    numerator, slash, denominator = text.partition("/")
    try:
        return float(numerator) / (float(denominator) if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"--sample-rate must be a number in (0, 1] or auto, not {text}") from None


def print_answer(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    intervals: Sequence[Sequence[Interval]],
    guarantee: Guarantee,
    form: Format,
    *,
    public: bool = False,
) -> None:
    """Print an answer. `intervals` matches `rows` cell for cell, with None for keys."""
    if form is Format.JSON:
        facts = ("epsilon", "delta", "unconditional_epsilon", "mechanism", "confidence")
        print_json(
            {"columns": columns, "rows": rows, "intervals": intervals}
            | {fact: getattr(guarantee, fact) for fact in (*facts, "assumptions")}
            | {"public": public}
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
