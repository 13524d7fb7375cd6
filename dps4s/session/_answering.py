"""The order of a paid answer: charge, then read and release, then keep."""

from dataclasses import dataclass, replace

from dps4s._display.progress import stage
from dps4s._errors import BudgetError
from dps4s.accounting import Charge
from dps4s.mechanisms._randomness import Randomness
from dps4s.session import _goal
from dps4s.session._account import Account
from dps4s.session._planning import Drawn, QueryPlan
from dps4s.session._result import Goal, Result
from dps4s.solvers._choice import SolverChoice


@dataclass(frozen=True)
class Answering:
    """One query. `label` is what the ledger shows of it, and `request` what finds its answer."""

    randomness: Randomness
    solvers: SolverChoice
    account: Account | None
    label: str
    request: str | None

    def once(self, plan: QueryPlan) -> Result:
        charge, drawn = self._release(plan)
        return self._kept(charge, plan.result(drawn), self.request)

    def to_goal(self, ceiling: QueryPlan, within: float) -> Result:
        """Two releases within the ceiling. The second's ε comes from the first's numbers alone."""

        def judged(drawn: Drawn, short_of_budget: bool = False) -> Result:
            result = ceiling.result(drawn)
            reached = _goal.reach(result.rows, result.intervals)
            goal = Goal(within, reached, ceiling.options.epsilon, short_of_budget)
            return replace(result, goal=goal)

        charge, first = self._release(_goal.first_plan(ceiling, within))
        result = judged(first)
        if result.goal and result.goal.met:
            return self._kept(charge, result, self.request)
        # Kept at once, as the second may fail. It is not the answer to reuse.
        self._kept(charge, result, None)
        stage("releasing again, at the ε that the goal needs")
        try:
            charge, second = self._release(_goal.second_plan(ceiling, first, within))
        except BudgetError:
            return self._kept(charge, judged(first, short_of_budget=True), self.request)
        both = _goal.combined(first, second, ceiling.options.confidence)
        return self._kept(charge, judged(both), self.request)

    def _release(self, plan: QueryPlan) -> tuple[Charge | None, Drawn]:
        charge, payment = self.account.pay(plan, self.label) if self.account else (None, None)
        return charge, plan.draw(self.randomness, self.solvers, payment)

    def _kept(self, charge: Charge | None, result: Result, request: str | None) -> Result:
        return self.account.keep(charge, request, result) if self.account and charge else result
