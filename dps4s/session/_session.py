"""Joining a policy, an engine, the ledger and a mechanism."""

import os
from collections.abc import Mapping
from dataclasses import replace
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from dps4s._errors import InputError
from dps4s._options import PARAMETERS, Options, checked_goal, takes_options
from dps4s.queries import Policy
from dps4s.session._result import Result

if TYPE_CHECKING:
    from dps4s.mechanisms._randomness import Randomness
    from dps4s.queries.engines import Engine
    from dps4s.queries.sql._compile import CompiledQuery
    from dps4s.session._account import Account
    from dps4s.session._planning import QueryPlan
    from dps4s.session._stored import Request
    from dps4s.solvers._choice import SolverChoice


def connect(
    policy: str | os.PathLike[str] | Policy | Mapping[str, Any],
    source: Any = None,
    *,
    tables: Mapping[str, Any] | None = None,
    spark: Any = None,
    solver: str | None = None,
) -> "Session":
    """Open the data that a policy describes.

    Args:
        policy: the path of a policy file, a `Policy`, or a dict with the file's keys.
        source: short for `tables` or for `spark`.
        tables: pandas, Polars or Arrow tables, by their names in the policy.
        spark: a `SparkSession` in which to run.
        solver: the solver backend for every query that names none.

    >>> import pyarrow
    >>> people = pyarrow.table({"id": range(1000)})
    >>> policy = {"tables": {"people": {"key": ["id"], "private": True}}}
    >>> with connect(policy, tables={"people": people}) as session:
    ...     result = session.query("SELECT count(*) AS n FROM people", epsilon=1)
    >>> result.columns, result.epsilon, len(result.rows)
    (['n'], 1.0, 1)
    """
    from dps4s.queries.engines import open_engine

    if isinstance(policy, Mapping):
        policy = Policy.from_dict(policy)
    elif isinstance(policy, str | os.PathLike):
        policy = Policy.load(policy)
    elif not isinstance(policy, Policy):
        raise InputError(f"policy must be a path, a Policy or a dict, not {type(policy).__name__}")
    if isinstance(source, Mapping) and tables is None:
        tables = source
    elif hasattr(source, "catalog") and spark is None:
        spark = source
    elif source is not None:
        raise InputError("connect's second argument is a dict of tables or a SparkSession, once")
    if not isinstance(tables, Mapping | None):
        raise InputError('tables must be a dict of tables by name, such as {"orders": frame}')
    return Session(policy, open_engine(policy, tables=tables, spark=spark), solver)


class Session:
    """Answers queries on one source, under one policy. Get one from `connect`."""

    def __init__(self, policy: Policy, engine: "Engine", solver: str | None = None) -> None:
        self.policy = policy
        self._open_engine: Engine | None = engine
        self._solver = solver

    @takes_options
    def query(
        self,
        sql: str,
        *,
        within: float | None = None,
        reuse: bool = False,
        weights: Mapping[str, float] | None = None,
        solver: str | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> Result:
        """Answer one SELECT with user-level (ε, δ)-differential privacy.

        With a budget in the policy, each release is charged after all that can refuse it, and
        before any private row is read, except to guess the form of a text file where the policy
        does not pin it. The other arguments are those of `dps4s.release`.

        Args:
            within: an accuracy such as 0.02, which makes `epsilon` a ceiling. A cheap first
                release shows how much is needed, and a second spends that.
            reuse: return the ledger's answer to the same query, policy and options, at no cost,
                if it has one.
            weights: for output columns by name, how many times its usual share of the budget each
                gets, such as `{"revenue": 3}`.
        """
        from dps4s.mechanisms._randomness import randomness_for

        return self._answer(sql, randomness_for(seed), solver, within, reuse, weights, **options)

    @takes_options
    def explain(
        self,
        sql: str,
        *,
        within: float | None = None,
        reuse: bool = False,
        weights: Mapping[str, float] | None = None,
        solver: str | None = None,
        **options: Any,
    ) -> str:
        """The owners, added joins, groups and budget of a query, with the arguments of `query`.

        It spends nothing, and reads no private row, except to guess a text file's unpinned form.
        """
        from dps4s.session._explain import explain

        request = self._request(sql, within, weights, options)
        stored = self._reused(request, reuse)
        with self._engine.snapshot():
            plan = self._plan_for(request)
            self._solvers(solver, plan)
            return explain(plan, self._account, request.within, stored)

    def stored(self, charge_id: int) -> Result:
        """The answer that one of the ledger's charges paid for, at no cost."""
        return self._required_account("stored").show(charge_id)

    def close(self) -> None:
        """Free the source. A session is also a context manager that does this."""
        engine, self._open_engine = self._open_engine, None
        if engine:
            engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    @property
    def _engine(self) -> "Engine":
        if self._open_engine is None:
            raise InputError("the session is closed: call connect again")
        return self._open_engine

    @property
    def _account(self) -> "Account | None":
        from dps4s.session._account import Account

        return Account(self.policy.budget) if self.policy.budget else None

    def _required_account(self, use: str) -> "Account":
        if account := self._account:
            return account
        raise InputError(f"{use} needs a ledger to keep the answers: add [budget] to the policy")

    def _answer(
        self,
        sql: str,
        randomness: "Randomness",
        solver: str | None,
        within: float | None = None,
        reuse: bool = False,
        weights: Mapping[str, float] | None = None,
        /,
        **options: Any,
    ) -> Result:
        from dps4s.session._answering import Answering

        if self.policy.budget and not randomness.private:
            raise InputError(
                "seed cannot go with a policy's budget: a seeded answer is not private"
            )
        engine, request = self._engine, self._request(sql, within, weights, options)
        if stored := self._reused(request, reuse):
            return stored
        with engine.snapshot():
            plan, account = self._plan_for(request), self._account
            name = request.name(self.policy) if account else None
            answering = Answering(randomness, self._solvers(solver, plan), account, sql, name)
            if request.within is None:
                return answering.once(plan)
            return answering.to_goal(plan, request.within)

    def _request(self, sql: str, within: Any, weights: Any, options: dict[str, Any]) -> "Request":
        from dps4s.session._stored import Request
        from dps4s.session._weights import checked_weights

        return Request(
            sql, self._options(**options), checked_goal(within), checked_weights(weights)
        )

    def _reused(self, request: "Request", reuse: bool) -> Result | None:
        if not isinstance(reuse, bool):
            raise InputError(f"reuse must be True or False, not {reuse!r}")
        return self._required_account("reuse").find(request.name(self.policy)) if reuse else None

    def _compile(self, sql: str) -> "CompiledQuery":
        from dps4s.queries.sql._compile import compile_query

        return compile_query(sql, self.policy, self._engine)

    def _options(self, **arguments: Any) -> Options:
        if unknown := [name for name in arguments if name not in PARAMETERS]:
            raise InputError(f"unknown argument {unknown[0]}: choose from {', '.join(PARAMETERS)}")
        return Options(**arguments)

    def _plan(self, sql: str, **arguments: Any) -> "QueryPlan":
        return self._plan_for(self._request(sql, None, None, arguments))

    def _plan_for(self, request: "Request") -> "QueryPlan":
        from dps4s.session._parts import Terms
        from dps4s.session._planning import QueryPlan

        account, compiled = self._account, self._compile(request.sql)
        terms = Terms(
            request.weights, account is not None and account.ledger.composition == "renyi"
        )
        options = request.options
        if options.max_units is None and self.policy.budget:
            options = replace(options, max_units=self.policy.budget.max_units)
        plan = QueryPlan(compiled, options, self._engine, terms)
        if account and account.epsilon(plan) > plan.guarantee.epsilon:
            terms = replace(terms, unconditional=True)
            return QueryPlan(compiled, options, self._engine, terms)
        return plan

    def _solvers(self, solver: str | None, plan: "QueryPlan") -> "SolverChoice":
        from dps4s.solvers._choice import choose

        wishes = self.policy.solver
        name = self._solver if solver is None else solver
        choice = choose(name, lp=wishes.lp, cone=wishes.cone, options=wishes.options)
        choice.require(plan.programs)
        return choice
