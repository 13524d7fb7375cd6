"""Converting one kind of guarantee to another."""

from enum import StrEnum
from typing import Annotated

import typer

from dps4s._errors import InputError
from dps4s.cli._commands.calc._options import Check, Plot, option
from dps4s.cli._commands.calc._presenting import Curve, Figures, formula, present
from dps4s.cli._output import Format, FormatOption


class _Conversion(StrEnum):
    TIGHT = "tight"
    PAPER = "paper"


# The flags that were given choose the conversion.
_CONVERSIONS = {
    ("epsilon",): ("pure_to_zcdp", Curve("epsilon", "zcdp")),
    ("epsilon", "alpha"): ("pure_to_renyi", Curve("alpha", "rho")),
    ("zcdp", "alpha"): ("zcdp_to_renyi", Curve("alpha", "rho")),
    ("zcdp", "delta"): ("zcdp_to_epsilon", Curve("delta", "epsilon")),
    ("alpha", "rho", "delta"): ("renyi_to_epsilon", Curve("delta", "epsilon")),
}


def convert(
    epsilon: Annotated[float | None, option("From pure DP: to zCDP, or with --alpha.")] = None,
    zcdp: Annotated[float | None, option("From zCDP's ρ, with --alpha or --delta.")] = None,
    alpha: Annotated[float | None, option("The Rényi order to convert to, or from.")] = None,
    rho: Annotated[float | None, option("From Rényi DP, with --alpha and --delta.")] = None,
    delta: Annotated[float | None, option("To (ε, δ)-DP at this δ.")] = None,
    method: Annotated[_Conversion, typer.Option(help="Which formulas to use.")] = _Conversion.TIGHT,
    form: FormatOption = Format.TABLE,
    check: Check = False,
    plot: Plot = None,
) -> None:
    """Convert between pure DP, Rényi DP, zCDP and (ε, δ)."""
    flags = {"epsilon": epsilon, "zcdp": zcdp, "alpha": alpha, "rho": rho, "delta": delta}
    given = {name: value for name, value in flags.items() if value is not None}
    if tuple(given) not in _CONVERSIONS:
        choices = "; ".join(" ".join(f"--{flag}" for flag in choice) for choice in _CONVERSIONS)
        raise InputError(f"convert needs one of: {choices}")
    name, curve = _CONVERSIONS[tuple(given)]
    inputs: Figures = {"rho" if flag == "zcdp" else flag: value for flag, value in given.items()}
    if name not in ("pure_to_zcdp", "zcdp_to_renyi"):
        inputs["method"] = method.value
    present(formula(name, inputs, curve), form, check, plot)


QUESTIONS = (convert,)
