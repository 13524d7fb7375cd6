"""`dps4s budget`: what is spent, on what, and what is left."""

from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dps4s._display.rounding import percent
from dps4s._errors import PolicyError
from dps4s.cli._output import Format, FormatOption, note, print_json, print_rows

if TYPE_CHECKING:
    from dps4s.accounting import Ledger, Statement

_COLUMNS = ("time", "epsilon", "delta", "mechanism", "label", "id")


def command(
    policy: Annotated[Path, typer.Option(metavar="FILE", help="The policy, with its budget.")],
    show: Annotated[
        int | None, typer.Option(metavar="ID", help="Print the answer that this charge paid for.")
    ] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Show what is spent of the privacy budget, on what, and what is left."""
    from dps4s.cli._answers import print_result
    from dps4s.queries import Policy
    from dps4s.session._account import Account

    budget = Policy.load(policy).budget
    if budget is None:
        raise PolicyError(f"{policy} has no [budget] section, so no release is recorded")
    account = Account(budget)
    if show is not None:
        print_result(account.show(show), form)
        return
    ledger, statement = account.ledger, account.ledger.statement()
    charges = [
        (c.time.isoformat(), c.epsilon, c.delta, c.mechanism, c.label, c.id)
        for c in statement.charges
    ]
    if form is Format.JSON:
        totals = _totals(ledger, statement).items()
        print_json(
            {"ledger": ledger.path, "composition": ledger.composition}
            | {name: {"epsilon": pair[0], "delta": pair[1]} for name, pair in totals}
            | {"share_left": statement.share_left, "more_like_last": statement.more_like_last}
            | {"charges": [dict(zip(_COLUMNS, charge, strict=True)) for charge in charges]}
        )
    elif form is Format.CSV:
        print_rows(_COLUMNS, charges, form)
    else:
        _print_tables(ledger, statement)
    for remark in _remarks(ledger, statement):
        note(remark)


def _totals(ledger: "Ledger", statement: "Statement") -> dict[str, tuple[Decimal, Decimal]]:
    return {
        "budget": (ledger.epsilon, ledger.delta),
        "spent": (statement.spent_epsilon, statement.spent_delta),
        "remaining": (statement.remaining_epsilon, statement.remaining_delta),
    }


def _print_tables(ledger: "Ledger", statement: "Statement") -> None:
    from dps4s.accounting._amounts import figure

    left = f"{percent(statement.share_left)} of the budget is left"
    if (more := statement.more_like_last) is not None:
        count = "about 1 more query" if more == 1 else f"about {more:,} more queries"
        left += f", enough for {count if more else 'no more queries'} like the last"
    print(f"{left}\n")
    totals = [(name, *map(figure, pair)) for name, pair in _totals(ledger, statement).items()]
    print_rows(("", "epsilon", "delta"), totals, Format.TABLE)
    if statement.period and statement.charges:
        print("This remains for one query with no δ. By the Rényi rule, several go further.")
    if statement.charges:
        print()
        rows = [
            (c.id, c.time.isoformat(), figure(c.epsilon), figure(c.delta), c.mechanism, label)
            for c in statement.charges
            for label in [" ".join(c.label.split())]
        ]
        print_rows(("id", *_COLUMNS[:-1]), rows, Format.TABLE)


def _remarks(ledger: "Ledger", statement: "Statement") -> Iterator[str]:
    from dps4s.accounting._amounts import figure

    if ledger.composition == "renyi" and not ledger.delta:
        yield 'composition = "renyi" needs a delta in the budget, so ε is added up instead'
    if not statement.charges:
        yield f"nothing has been charged to {ledger.path}"
        return
    last = statement.charges[-1]
    if (last.budget_epsilon, last.budget_delta) != (ledger.epsilon, ledger.delta):
        was = f"ε = {figure(last.budget_epsilon)}, δ = {figure(last.budget_delta)}"
        yield f"the budget has changed: at the last charge it was {was}"
    if last.period and last.period != statement.period:
        yield (
            "the next charge closes the last Rényi period, which then counts as shown under spent; "
            'to go on with it, restore its budget and composition = "renyi" first'
        )
