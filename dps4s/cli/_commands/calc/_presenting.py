"""Printing, checking and drawing the answer to any question."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from dps4s._errors import InputError
from dps4s.cli._commands.calc import _meaning
from dps4s.cli._output import Format, print_json, print_rows
from dps4s.cli._plotting import drawing

Figures = dict[str, Any]

_POINTS = 41
_DECADES = 6


class Curve(NamedTuple):
    """The figure `y` against `x`, which is a list among the figures, or else an input to vary."""

    x: str
    y: str


@dataclass(frozen=True)
class Question:
    """`answer` takes `dps4s.accounting` and the inputs. `check` takes the oracle and the answer.

    `cost` names the figure, or else the input, that is the release's ε, if it has one.
    """

    inputs: Figures
    answer: Callable[[Any, Figures], Figures]
    check: Callable[[Any, Figures], Figures]
    curve: Curve
    cost: str = "epsilon"


def formula(name: str, inputs: Figures, curve: Curve, cost: str = "epsilon") -> Question:
    """A question that the accountant and the oracle each answer with the function `name`."""
    return Question(
        inputs,
        lambda accounting, given: {curve.y: getattr(accounting, name)(**given)},
        lambda oracle, _: {curve.y: getattr(oracle, name)(**inputs)},
        curve,
        cost,
    )


def present(question: Question, form: Format, check: bool, plot: Path | None) -> None:
    accounting = import_module("dps4s.accounting")
    figures = question.answer(accounting, question.inputs)
    if plot is not None:
        draw = _draw_tradeoff if question.curve.x == "false_alarms" else _draw
        draw(question, accounting, figures, plot)
    checked = question.check(import_module("dps4s.verification.oracle"), figures) if check else {}
    meaning = _meaning_of(question, figures)
    if form is Format.JSON:
        oracle = {"oracle": {name: float(value) for name, value in checked.items()}}
        extras = (oracle if check else {}) | ({"meaning": meaning} if meaning else {})
        print_json({"inputs": question.inputs} | figures | extras)
        return
    lists = {name: value for name, value in figures.items() if isinstance(value, tuple)}
    if lists and form is Format.TABLE:
        rows = [[str(cell) for cell in row] for row in zip(*lists.values(), strict=True)]
        print_rows(list(lists), rows, form)
        print()
        figures = {name: value for name, value in figures.items() if name not in lists}
    # Every digit is printed: a rounded cost could be too low.
    rows = [
        [name, str(value), *(_beside(value, checked.get(name)) if check else [])]
        for name, value in _flattened(figures)
    ]
    print_rows(["quantity", "value", *(["oracle", "relative gap"] if check else [])], rows, form)
    if meaning and form is Format.TABLE:
        print(f"\n{meaning}")


def _meaning_of(question: Question, figures: Figures) -> str | None:
    known = question.inputs | figures
    if question.cost in known:
        false_alarms = known.get("false_alarms", _meaning.FALSE_ALARMS)
        return _meaning.of_guarantee(known[question.cost], known.get("delta", 0), false_alarms)
    if "detections" in known:
        return _meaning.of_releases(known["false_alarms"], known["detections"])
    return None


def _flattened(figures: Figures) -> Iterator[tuple[str, Any]]:
    for name, value in figures.items():
        if isinstance(value, tuple):
            yield from ((f"{name}[{i}]", item) for i, item in enumerate(value))
        elif value is not None:
            yield name, value


def _beside(value: float, exact: Any) -> list[str]:
    if exact is None:
        return ["", ""]
    return [repr(float(exact)), f"{float((value - exact) / exact) if exact else value:.1e}"]


def _draw(question: Question, accounting: Any, figures: Figures, path: Path) -> None:
    x, y = question.curve
    with drawing(path) as figure:
        axes = figure.subplots()
        if not isinstance(figures.get(x), tuple):
            points = list(_points(question, accounting))
            axes.plot(*zip(*points, strict=True))
            if question.inputs[x]:
                axes.plot(question.inputs[x], figures[y], "o", label="as asked")
                axes.legend()
            heights = [height for _, height in points]
        else:
            heights = figures[y]
            axes.plot(figures[x], heights, "o-")
        wide = 0 < 10 * min(heights) < max(heights)
        axes.set(xscale="log", yscale="log" if wide else "linear")
        axes.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "))
        axes.set_title(_held(question), fontsize="medium")
        axes.grid(alpha=0.3)


def _draw_tradeoff(question: Question, accounting: Any, figures: Figures, path: Path) -> None:
    """The whole curve, and its corner in logarithms, where a careful attacker works."""
    asked = question.inputs["false_alarms"]
    rare = [10 ** (-power / 8) for power in range(8 * _DECADES + 1)]
    rates = sorted({asked, *rare, *(step / 200 for step in range(201))})
    found = [
        question.answer(accounting, question.inputs | {"false_alarms": rate})["detections"]
        for rate in rates
    ]
    with drawing(path, size=(9, 4.5)) as figure:
        whole, corner = figure.subplots(1, 2)
        for axes, scale, least in ((whole, "linear", 0), (corner, "log", rare[-1])):
            axes.plot(rates, found, label="the most that any test can do")
            axes.plot(rates, rates, "--", color="grey", label="guessing")
            axes.plot(asked, figures["detections"], "o", label="as asked")
            axes.set(xscale=scale, yscale=scale, xlim=(least, 1), ylim=(least, 1))
            axes.set(xlabel="false alarms", ylabel="detections")
            axes.grid(alpha=0.3)
        whole.legend(loc="lower right")
        figure.suptitle(_held(question), fontsize="medium")


def _held(question: Question) -> str:
    """The inputs that stay the same along the curve."""
    return ", ".join(
        f"{name} = {value:g}"
        for name, value in question.inputs.items()
        if name != question.curve.x and isinstance(value, int | float)
    )


def _points(question: Question, accounting: Any) -> Iterator[tuple[float, float]]:
    """The curve around the point that was asked for, as far as the domain goes."""
    x, y = question.curve
    asked = question.inputs[x]
    low, high = {
        "sample_rate": (min(asked / 10, 1e-4), 1),
        "delta": (min(asked / 100, 1e-12) or 1e-12, max(asked, 0.01)),
        "dim": (1, max(asked * 4, 4096)),
    }.get(x, (asked / 30, asked * 30))
    if y == "delta":
        # δ falls through every float within a few times ε.
        low, high = (asked / 30, asked * 2) if asked else (1e-3, 1)
    shares = [i / (_POINTS - 1) for i in range(_POINTS)]
    values = [low ** (1 - share) * high**share for share in shares]
    for value in sorted({asked or low, *(map(round, values) if x == "dim" else values)}):
        with suppress(InputError):
            yield value, question.answer(accounting, question.inputs | {x: value})[y]
