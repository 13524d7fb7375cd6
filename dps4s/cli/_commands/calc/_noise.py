"""Questions about noise: how much for a budget, and what budget for an error."""

from dataclasses import asdict
from enum import StrEnum
from typing import Annotated, Any

import typer

from dps4s._errors import InputError
from dps4s.cli._commands.calc._options import Check, Delta, Dim, Epsilon, Plot, Sensitivity, option
from dps4s.cli._commands.calc._presenting import Curve, Figures, Question, formula, present
from dps4s.cli._output import Format, FormatOption

_NoiseDelta = Annotated[float, option("At 0 the noise is Laplace, and above 0 Gaussian.")]
_Bound = Annotated[float, option("The bound B on the local sensitivity.")]


class _Calibration(StrEnum):
    TIGHT = "tight"
    PAPER = "paper"
    BASELINE = "baseline"


def noise(
    epsilon: Epsilon,
    delta: _NoiseDelta = 0,
    sensitivity: Sensitivity = 1,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The Laplace scale, or the Gaussian σ, for a budget."""
    inputs = {"epsilon": epsilon, "sensitivity": sensitivity}
    if delta:
        question = formula("gaussian_sigma", inputs | {"delta": delta}, Curve("epsilon", "sigma"))
    else:
        question = formula("laplace_scale", inputs, Curve("epsilon", "scale"))
    present(question, form, check, plot)


def gaussian_epsilon(
    sigma: Annotated[float, option("The standard deviation σ of the noise.")],
    delta: Delta,
    sensitivity: Sensitivity = 1,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The ε of Gaussian noise."""
    inputs = {"sigma": sigma, "delta": delta, "sensitivity": sensitivity}
    present(formula("gaussian_epsilon", inputs, Curve("sigma", "epsilon")), form, check, plot)


def epsilon_for_error(
    error: Annotated[float, option("The most that the noise should add or take away.")],
    confidence: Annotated[float, option("The chance that it stays within that.")] = 0.95,
    sensitivity: Sensitivity = 1,
    delta: _NoiseDelta = 0,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The budget for a wanted error."""
    inputs = {"error": error, "confidence": confidence, "sensitivity": sensitivity, "delta": delta}
    present(formula("epsilon_for_error", inputs, Curve("error", "epsilon")), form, check, plot)


def smooth(
    epsilon: Epsilon,
    delta: Delta,
    dim: Dim,
    method: Annotated[
        _Calibration, typer.Option(help="Which analysis to use.")
    ] = _Calibration.TIGHT,
    bound: _Bound = 1,
    alpha: Annotated[float | None, option("A Rényi order, in place of the best one.")] = None,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The Gaussian noise for a smooth bound on the sensitivity (RDP-SS)."""
    budget = {"epsilon": epsilon, "delta": delta, "dim": dim}
    if method is _Calibration.BASELINE and alpha is not None:
        raise InputError("--alpha does not apply to the baseline, which has no Rényi order")

    def answer(accounting: Any, given: Figures) -> Figures:
        if method is _Calibration.BASELINE:
            found = accounting.smooth_baseline(**{name: given[name] for name in budget})
        else:
            found = accounting.smooth_calibration(**given)
        sigma = found.eta * accounting.smooth_bound(bound=bound, gamma=found.gamma)
        return asdict(found) | {"sigma": sigma}

    def checked(oracle: Any, figures: Figures) -> Figures:
        if method is _Calibration.TIGHT:
            noise = {name: figures[name] for name in ("alpha", "eta")}
            return {"rho": oracle.smooth_rho(**noise, gamma=figures["accounted_gamma"], dim=dim)}
        if method is _Calibration.PAPER:
            gamma, eta = oracle.smooth_paper(alpha=figures["alpha"], rho=figures["rho"], dim=dim)
        else:
            gamma, eta = oracle.smooth_baseline(**budget)
        sigma = eta * oracle.smooth_bound(bound=bound, gamma=gamma)
        return {"gamma": gamma, "eta": eta, "sigma": sigma}

    inputs = budget | {"method": method.value, "bound": bound, "alpha": alpha}
    present(Question(inputs, answer, checked, Curve("dim", "sigma")), form, check, plot)


def smooth_bound(
    bound: _Bound,
    gamma: Annotated[float, option("The smoothness γ.")],
    step: Annotated[float, option("How far one user can move B.")] = 1,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """The smooth bound G."""
    inputs = {"bound": bound, "gamma": gamma, "step": step}
    present(formula("smooth_bound", inputs, Curve("gamma", "smooth_bound")), form, check, plot)


QUESTIONS = (noise, gaussian_epsilon, epsilon_for_error, smooth, smooth_bound)
