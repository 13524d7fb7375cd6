"""`dps4s budget`: what is spent, on what, and what is left."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from dps4s._errors import PolicyError
from dps4s.cli._output import Format, FormatOption, note, print_json, print_rows

_COLUMNS = ("time", "epsilon", "delta", "mechanism", "label")


def command(
    policy: Annotated[Path, typer.Option(metavar="FILE", help="The policy, with its budget.")],
    form: FormatOption = Format.TABLE,
) -> None:
    """Show what is spent of the privacy budget, on what, and what is left."""
    from dps4s.accounting import Ledger
    from dps4s.queries import Policy

    budget = Policy.load(policy).budget
    if budget is None:
        raise PolicyError(f"{policy} has no [budget] section, so no release is recorded")
    ledger = Ledger(budget.ledger, epsilon=budget.epsilon, delta=budget.delta)
    statement = ledger.statement()
    totals = {
        "budget": (ledger.epsilon, ledger.delta),
        "spent": (statement.spent_epsilon, statement.spent_delta),
        "remaining": (statement.remaining_epsilon, statement.remaining_delta),
    }
    charges = [
        (charge.time.isoformat(), charge.epsilon, charge.delta, charge.mechanism, charge.label)
        for charge in statement.charges
    ]
    if form is Format.JSON:
        print_json(
            {"ledger": ledger.path}
            | {name: {"epsilon": pair[0], "delta": pair[1]} for name, pair in totals.items()}
            | {"charges": [dict(zip(_COLUMNS, charge, strict=True)) for charge in charges]}
        )
    elif form is Format.CSV:
        print_rows(_COLUMNS, charges, form)
    else:
        print_rows(
            ("", "epsilon", "delta"),
            [(name, *map(_figure, pair)) for name, pair in totals.items()],
            form,
        )
        if charges:
            print()
            rows = [
                (time, _figure(epsilon), _figure(delta), mechanism, " ".join(label.split()))
                for time, epsilon, delta, mechanism, label in charges
            ]
            print_rows(_COLUMNS, rows, form)
    if not statement.charges:
        note(f"nothing has been charged to {ledger.path}")
        return
    last = statement.charges[-1]
    if (last.budget_epsilon, last.budget_delta) != totals["budget"]:
        note(
            "the budget has changed: at the last charge it was "
            f"ε = {_figure(last.budget_epsilon)}, δ = {_figure(last.budget_delta)}"
        )


def _figure(amount: Decimal) -> str:
    """Every digit, without the zeros that exact sums trail."""
    digits, mark, exponent = f"{amount:g}".partition("e")
    if "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    return f"{digits}{mark}{exponent}" if amount else "0"
