"""Joining a policy, an engine, the ledger and a mechanism."""

import os
from collections.abc import Mapping
from dataclasses import replace
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from dps4s._errors import InputError
from dps4s._options import PARAMETERS, Options, takes_options
from dps4s.queries import Policy
from dps4s.session._result import Result

if TYPE_CHECKING:
    from dps4s.mechanisms._randomness import Randomness
    from dps4s.queries.engines import Engine
    from dps4s.queries.sql._compile import CompiledQuery
    from dps4s.session._planning import QueryPlan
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
        self, sql: str, *, solver: str | None = None, seed: int | None = None, **options: Any
    ) -> Result:
        """Answer one SELECT with user-level (ε, δ)-differential privacy.

        The other arguments are those of `dps4s.release`. With a budget in the policy, the query is
        charged once: after all that can refuse it, and before any private row is read, except to
        guess the form of a text file where the policy does not pin it.
        """
        from dps4s.mechanisms._randomness import randomness_for

        return self._answer(sql, randomness_for(seed), solver, **options)

    @takes_options
    def explain(self, sql: str, *, solver: str | None = None, **options: Any) -> str:
        """The owners, added joins, groups and budget of a query, with the arguments of `query`.

        It spends nothing, and reads no private row, except to guess a text file's unpinned form.
        """
        from dps4s.session._explain import explain

        with self._engine.snapshot():
            plan = self._plan(sql, **options)
            self._solvers(solver, plan)
            return explain(plan, self._charge(plan) if self.policy.budget else None)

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

    def _answer(
        self, sql: str, randomness: "Randomness", solver: str | None, /, **options: Any
    ) -> Result:
        from dps4s.accounting import Ledger

        budget = self.policy.budget
        if budget and not randomness.private:
            raise InputError(
                "seed cannot go with a policy's budget: a seeded answer is not private"
            )
        with self._engine.snapshot():
            plan = self._plan(sql, **options)
            solvers = self._solvers(solver, plan)
            if budget:
                Ledger(budget.ledger, epsilon=budget.epsilon, delta=budget.delta).charge(
                    epsilon=self._charge(plan),
                    delta=plan.guarantee.delta,
                    mechanism=plan.options.mechanism,
                    label=sql,
                )
            return plan.run(randomness, solvers)

    def _compile(self, sql: str) -> "CompiledQuery":
        from dps4s.queries.sql._compile import compile_query

        return compile_query(sql, self.policy, self._engine)

    def _plan(self, sql: str, **arguments: Any) -> "QueryPlan":
        from dps4s.session._planning import QueryPlan

        if unknown := [name for name in arguments if name not in PARAMETERS]:
            raise InputError(f"unknown argument {unknown[0]}: choose from {', '.join(PARAMETERS)}")
        options = Options(**arguments)
        if options.max_units is None and self.policy.budget:
            options = replace(options, max_units=self.policy.budget.max_units)
        return QueryPlan(self._compile(sql), options, self._engine)

    def _solvers(self, solver: str | None, plan: "QueryPlan") -> "SolverChoice":
        from dps4s.solvers._choice import choose

        wishes = self.policy.solver
        name = self._solver if solver is None else solver
        choice = choose(name, lp=wishes.lp, cone=wishes.cone, options=wishes.options)
        choice.require(plan.programs)
        return choice

    def _charge(self, plan: "QueryPlan") -> float:
        """The ε to charge. A gain from sampling counts only on the curator's word for `Δ`.

        That word bounds a user's rows in one table. It covers no lower bound that a query gives,
        and no join that could repeat a row, since an analyst could repeat that join.
        """
        guarantee = plan.guarantee
        declared = self.policy.budget.max_units if self.policy.budget else None
        vouched = declared is not None and (plan.options.max_units or 0) >= declared
        gains = vouched and guarantee.epsilon < guarantee.unconditional_epsilon
        if gains and all(each.follows_keys for each in plan.compiled.aggregations):
            return guarantee.epsilon
        return guarantee.unconditional_epsilon
