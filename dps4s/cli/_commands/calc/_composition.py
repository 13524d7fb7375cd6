"""Questions about a list of releases: its ε, its δ, its noise, and the best test against it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dps4s._errors import InputError
from dps4s._process.live_files import refuse_database
from dps4s.cli._commands.calc._meaning import FALSE_ALARMS
from dps4s.cli._commands.calc._options import Check, Delta, Epsilon, Plot, option
from dps4s.cli._commands.calc._presenting import Curve, Figures, Question, formula, present
from dps4s.cli._output import Format, FormatOption

if TYPE_CHECKING:
    from dps4s.accounting import Accountant, Bound

_Records = Annotated[Path, typer.Argument(help="A JSON list of records.")]


def compose(
    file: _Records,
    delta: Delta = 0,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The total cost of a list of releases."""
    accountant = _read(file)

    def answer(_: Any, given: Figures) -> Figures:
        return _figures(accountant.bound(**given), "epsilon")

    def checked(oracle: Any, figures: Figures) -> Figures:
        return {"epsilon": oracle.composed_epsilon(**_claim(accountant, figures), delta=delta)}

    question = Question({"delta": delta}, answer, checked, Curve("delta", "epsilon"))
    present(question, form, check, plot)


def compose_delta(
    file: _Records,
    epsilon: Epsilon,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The δ of a list of releases, at a given ε."""
    accountant = _read(file)

    def answer(_: Any, given: Figures) -> Figures:
        return _figures(accountant.bound_at(**given), "delta")

    def checked(oracle: Any, figures: Figures) -> Figures:
        return {"delta": oracle.composed_delta(**_claim(accountant, figures), epsilon=epsilon)}

    question = Question({"epsilon": epsilon}, answer, checked, Curve("epsilon", "delta"))
    present(question, form, check, plot)


def compose_noise(
    file: _Records,
    epsilon: Epsilon,
    delta: Delta = 0,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The least multiple of their noise at which a list of releases fits a budget."""
    accountant = _read(file)

    def answer(_: Any, given: Figures) -> Figures:
        factor = accountant.noise_factor(**given)
        scaled = accountant.scaled(factor=factor)
        noisy = [(r, name) for r in _entries(scaled) for name in ("scale", "sigma") if name in r]
        return {
            "kind": tuple(record["kind"] for record, _ in noisy),
            "count": tuple(record["count"] for record, _ in noisy),
            "noise": tuple(record[name] for record, name in noisy),
            "factor": factor,
        } | _figures(scaled.bound(delta=delta), "epsilon")

    def checked(oracle: Any, figures: Figures) -> Figures:
        claim = _claim(accountant.scaled(factor=figures["factor"]), figures)
        return {"epsilon": oracle.composed_epsilon(**claim, delta=delta)}

    inputs = {"epsilon": epsilon, "delta": delta}
    present(Question(inputs, answer, checked, Curve("epsilon", "factor")), form, check, plot)


def tradeoff(
    file: Annotated[
        Path | None, typer.Argument(help="A JSON list of records, in place of --epsilon.")
    ] = None,
    epsilon: Annotated[float | None, option("The ε of any (ε, δ)-DP release.")] = None,
    delta: Annotated[float | None, option("Its δ, if it has one.")] = None,
    false_alarms: Annotated[
        float, option("How often the test says that an absent user is in the data.")
    ] = FALSE_ALARMS,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The best that an attacker's test can do: its detections against its false alarms."""
    inputs, curve = {"false_alarms": false_alarms}, Curve("false_alarms", "detections")
    if file is None and epsilon is not None:
        inputs = {"epsilon": epsilon, "delta": delta or 0} | inputs
        question = formula("most_detections", inputs, curve)
    elif file is not None and epsilon is None and delta is None:
        accountant = _read(file)
        question = Question(
            inputs,
            lambda _, given: {"detections": accountant.most_detections(**given)},
            lambda oracle, _: {
                "detections": oracle.composed_detections(records=_entries(accountant), **inputs)
            },
            curve,
        )
    else:
        raise InputError("tradeoff needs either a file of records, or --epsilon with any --delta")
    present(question, form, check, plot)


def _read(file: Path) -> "Accountant":
    from dps4s.accounting import Accountant

    refuse_database(file, "a JSON list of records")
    try:
        return Accountant.from_json(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"cannot read {file}: it is not UTF-8 text") from None


def _figures(bound: "Bound", answer: str) -> Figures:
    return {name: getattr(bound, name) for name in (answer, "method", "alpha")}


def _entries(accountant: "Accountant") -> list[Figures]:
    return list(json.loads(accountant.to_json())["records"])


def _claim(accountant: "Accountant", figures: Figures) -> Figures:
    """What the oracle needs to price the records by the same theorem."""
    return {"records": _entries(accountant), "method": figures["method"], "alpha": figures["alpha"]}


QUESTIONS = (compose, compose_delta, compose_noise, tradeoff)
