"""A policy's ledger, as a session uses it: to pay for a plan, and to keep and find its answer."""

import warnings
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from dps4s._errors import InputError
from dps4s.accounting import Charge, Ledger, Quote
from dps4s.accounting._costs import Price, price
from dps4s.accounting._ledger_file import LedgerFile, opened
from dps4s.mechanisms._meter import Payment
from dps4s.queries.policy._records import Budget
from dps4s.session._result import Result
from dps4s.session._stored import as_text, from_text

if TYPE_CHECKING:
    from dps4s.session._planning import QueryPlan


class Account:
    def __init__(self, budget: Budget) -> None:
        self._max_units = budget.max_units
        self.ledger = Ledger(
            budget.ledger,
            epsilon=budget.epsilon,
            delta=budget.delta,
            composition=budget.composition,
        )

    def pay(self, plan: "QueryPlan", label: str) -> tuple[Charge, Payment | None]:
        """The charge, and under the Rényi rule what the release must then stay within."""
        sampled = self._credits_sampling(plan)
        cost = self._cost(plan, sampled)
        charge = self.ledger.charge(**cost, mechanism=plan.options.mechanism, label=label)
        if charge.period is None:
            return charge, None
        paid = Price(Fraction(charge.divergence), Fraction(charge.bad_chance))
        return charge, Payment(paid, charge.period.alpha, sampled)

    def quote(self, plan: "QueryPlan") -> Quote:
        return self.ledger.quote(**self._cost(plan, self._credits_sampling(plan)))

    def epsilon(self, plan: "QueryPlan") -> float:
        """The ε that would be charged."""
        return float(self._cost(plan, self._credits_sampling(plan))["epsilon"])

    def keep(self, charge: Charge, request: str | None, result: Result) -> Result:
        """The answer is paid for, so it is handed over even if the ledger cannot keep it."""
        try:
            with opened(self.ledger.path, writing=True) as file:
                file.keep(charge, request, as_text(result))
        except InputError as error:
            warnings.warn(f"this answer is not kept for reuse: {error}", stacklevel=2)
        return replace(result, charge_id=charge.id, released_at=charge.time)

    def find(self, request: str) -> Result | None:
        """The last answer to this request."""
        with opened(self.ledger.path) as file:
            charge_id = file.last_answered(request)
            return None if charge_id is None else self._stored(file, charge_id)

    def show(self, charge_id: int) -> Result:
        with opened(self.ledger.path) as file:
            return self._stored(file, charge_id)

    def _stored(self, file: LedgerFile, charge_id: int) -> Result:
        charges = file.charges()
        if type(charge_id) is not int or not 1 <= charge_id <= len(charges):
            known = f"its ids are 1 to {len(charges)}" if charges else "it has none"
            raise InputError(f"the ledger has no charge {charge_id!r}: {known}")
        if (text := file.answer(charge_id)) is None:
            raise InputError(
                f"the ledger has no answer for charge {charge_id}: its query is still running, "
                "did not finish, or was charged by a program that keeps no answers"
            )
        try:
            result = from_text(text)
        except (ArithmeticError, KeyError, TypeError, ValueError):
            raise InputError(f"the answer to charge {charge_id} is damaged in the ledger") from None
        time = charges[charge_id - 1].time
        return replace(result, charge_id=charge_id, released_at=time, reused=True)

    def _cost(self, plan: "QueryPlan", sampled: bool) -> dict[str, Any]:
        guarantee = plan.guarantee
        return {
            "epsilon": guarantee.epsilon if sampled else guarantee.unconditional_epsilon,
            "delta": guarantee.delta,
            "rho": partial(price, plan.cost, sampled=sampled),
        }

    def _credits_sampling(self, plan: "QueryPlan") -> bool:
        """A gain from sampling counts only on the curator's word for `Δ`.

        That word bounds a user's rows in one table. It covers no lower bound that a query gives,
        and no join that could repeat a row, since an analyst could repeat that join.
        """
        declared, guarantee = self._max_units, plan.guarantee
        vouched = declared is not None and (plan.options.max_units or 0) >= declared
        gains = vouched and guarantee.epsilon < guarantee.unconditional_epsilon
        return gains and all(each.follows_keys for each in plan.compiled.aggregations)
