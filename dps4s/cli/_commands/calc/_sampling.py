"""Questions about sampling: what it gains, the inverses, and the ladders."""

import math
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

import typer

from dps4s._errors import InputError
from dps4s.cli._commands.calc._options import (
    Alpha,
    Check,
    Delta,
    Epsilon,
    MaxUnits,
    Plot,
    Rho,
    SampleRate,
    Target,
    Tau,
    option,
)
from dps4s.cli._commands.calc._presenting import Curve, Figures, Question, formula, present
from dps4s.cli._numbers import number
from dps4s.cli._output import Format, FormatOption


def amplify(
    epsilon: Epsilon,
    tau: Tau,
    max_units: MaxUnits,
    sample_rate: SampleRate,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The ε of Laplace noise τ/ε on a sample."""
    inputs = {"epsilon": epsilon, "tau": tau, "max_units": max_units, "sample_rate": sample_rate}
    curve = Curve("sample_rate", "amplified_epsilon")
    present(formula("amplify_pure", inputs, curve, curve.y), form, check, plot)


def amplify_renyi(
    alpha: Alpha,
    rho: Rho,
    tau: Tau,
    max_units: MaxUnits,
    sample_rate: SampleRate,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The Rényi cost of Gaussian noise on a sample."""
    inputs = {"alpha": alpha, "rho": rho, "tau": tau}
    inputs |= {"max_units": max_units, "sample_rate": sample_rate}
    curve = Curve("sample_rate", "amplified_rho")
    present(formula("amplify_renyi", inputs, curve), form, check, plot)


def amplify_vector(
    epsilon: Epsilon,
    delta: Delta,
    alpha: Alpha,
    max_units: MaxUnits,
    sample_rate: SampleRate,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The ε of the paper's mechanism for groups, on a sample."""
    inputs = {"epsilon": epsilon, "delta": delta, "alpha": alpha}
    inputs |= {"max_units": max_units, "sample_rate": sample_rate}
    curve = Curve("sample_rate", "amplified_epsilon")
    present(formula("amplify_vector", inputs, curve, curve.y), form, check, plot)


def _inverse(unknown: str, forward: str, inputs: Figures, x: str) -> Question:
    """The largest `unknown` for a target, checked by what the oracle says that it costs."""

    def arguments(given: Figures, found: float) -> Figures:
        return {name: given[name] for name in given if name != "target"} | {unknown: found}

    def answer(accounting: Any, given: Figures) -> Figures:
        found = getattr(accounting, f"largest_{unknown}")(**given)
        return {unknown: found, "cost": getattr(accounting, forward)(**arguments(given, found))}

    def check(oracle: Any, figures: Figures) -> Figures:
        return {"cost": getattr(oracle, forward)(**arguments(inputs, figures[unknown]))}

    cost = "cost" if forward == "amplify_pure" else ""
    return Question(inputs, answer, check, Curve(x, unknown), cost)


def largest_epsilon(
    target: Target,
    tau: Tau,
    max_units: MaxUnits,
    sample_rate: SampleRate,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The largest ε that sampling brings down to a target."""
    inputs = {"target": target, "tau": tau, "max_units": max_units, "sample_rate": sample_rate}
    present(_inverse("epsilon", "amplify_pure", inputs, "sample_rate"), form, check, plot)


def largest_rho(
    target: Target,
    alpha: Alpha,
    tau: Tau,
    max_units: MaxUnits,
    sample_rate: SampleRate,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The largest Rényi cost that sampling brings down to a target."""
    inputs = {"target": target, "alpha": alpha, "tau": tau}
    inputs |= {"max_units": max_units, "sample_rate": sample_rate}
    present(_inverse("rho", "amplify_renyi", inputs, "sample_rate"), form, check, plot)


def largest_sample_rate(
    target: Target,
    epsilon: Epsilon,
    tau: Tau,
    max_units: MaxUnits,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The largest sample rate that brings ε down to a target."""
    inputs = {"target": target, "epsilon": epsilon, "tau": tau, "max_units": max_units}
    present(_inverse("sample_rate", "amplify_pure", inputs, "target"), form, check, plot)


def ladder(
    epsilon: Epsilon,
    max_units: Annotated[int | None, option("The most units Δ that one user owns.")] = None,
    sample_rate: SampleRate = 1,
    delta: Annotated[float, option("Above 0, the noise is Gaussian.")] = 0,
    ladder_base: Annotated[float, option("The ratio between thresholds.")] = 2,
    taus: Annotated[
        str | None, typer.Option(metavar="LIST", help="Thresholds, such as 1,10,100.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="With --delta: the exact price, not the Rényi bound.")
    ] = False,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The noise on each rung of a ladder of thresholds, and their joint cost."""
    try:
        thresholds = None if taus is None else [number(tau) for tau in taus.split(",")]
    except typer.BadParameter as error:
        raise InputError(f"--taus: {error.message}") from None
    if exact and not delta:
        raise InputError("--exact is for Gaussian noise, which needs a --delta above 0")
    name = "gaussian_ladder" if exact else "renyi_ladder" if delta else "pure_ladder"
    sampling = {"max_units": max_units, "sample_rate": sample_rate}
    inputs = {"epsilon": epsilon, **sampling, "ladder_base": ladder_base, "taus": thresholds}

    def answer(accounting: Any, given: Figures) -> Figures:
        figures = asdict(getattr(accounting, name)(**given))
        del figures["slacks"]
        spread = 1 if delta else math.sqrt(2)
        return figures | {"noise_std": tuple(spread * scale for scale in figures["scales"])}

    def checked(oracle: Any, figures: Figures) -> Figures:
        rungs = {name: figures[name] for name in ("taus", "scales")}
        rungs["slacks"] = [0] * len(figures["taus"])
        if exact or not delta:
            price = oracle.pure_ladder_epsilon
            if exact:
                price = partial(oracle.gaussian_ladder_epsilon, delta=delta)
            return {
                "epsilon": price(**rungs, **sampling),
                "unconditional_epsilon": price(**rungs, max_units=None),
            }
        rho = oracle.renyi_ladder_rho(alpha=figures["alpha"], **rungs, **sampling)
        # The cost at order 2 is twice the zCDP cost.
        zcdp = oracle.renyi_ladder_rho(alpha=2, **rungs, max_units=None) * 0.5
        return {
            "rho": rho,
            "epsilon": oracle.renyi_to_epsilon(alpha=figures["alpha"], rho=rho, delta=delta),
            "unconditional_epsilon": oracle.zcdp_to_epsilon(rho=zcdp, delta=delta),
        }

    inputs |= {"delta": delta} if delta else {}
    present(Question(inputs, answer, checked, Curve("taus", "noise_std")), form, check, plot)


QUESTIONS = (
    amplify,
    amplify_renyi,
    amplify_vector,
    largest_epsilon,
    largest_rho,
    largest_sample_rate,
    ladder,
)
