"""All that is public about a query's release, and the order in which it runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dps4s._display.progress import stage
from dps4s._options import Options
from dps4s.accounting import split_budget
from dps4s.accounting._costs import AllOf, Cost, OneOf, Step, admit
from dps4s.mechanisms._meter import Meter, Payment
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms.auto._spread import SpreadTest
from dps4s.queries.engines import Engine
from dps4s.queries.sql._answer import Figures
from dps4s.queries.sql._compile import CompiledQuery
from dps4s.session._bundles import Means, needs
from dps4s.session._grouping import Ranking
from dps4s.session._parts import Part, Terms, Way
from dps4s.session._result import Result
from dps4s.session._strategies import strategies
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._programs import Kind

_TEST_SHARE, _MOST_FOR_TEST = 0.02, 0.05


@dataclass(frozen=True)
class Drawn:
    """The released numbers of each part, and what they cost."""

    figures: Sequence[Figures]
    assumptions: Sequence[str]
    epsilon: float
    delta: float
    unconditional_epsilon: float
    private: bool


class QueryPlan:
    """Building it checks all it can, and spends nothing.

    If there are several `ways`, a `test` with an ε of its own picks one. Each way keeps to the rest
    of ε and all of δ, so the two compose by plain sums.
    """

    def __init__(
        self, compiled: CompiledQuery, options: Options, engine: Engine, terms: Terms
    ) -> None:
        self.compiled, self.options = compiled, options
        self._engine, self._terms = engine, terms
        compiled = compiled.capped if options.mechanism == "auto" else compiled
        n_measures = sum(sum(needs(each, options).values()) for each in compiled.aggregations)
        self.strategies = strategies(compiled, options, n_measures, renyi=terms.renyi)
        self.test, left = None, options
        if self.strategies.tested:
            share = min(_TEST_SHARE, _MOST_FOR_TEST / options.epsilon)
            own, rest = split_budget(options.epsilon, [share, 1 - share])
            self.test, left = (
                SpreadTest(self.strategies.limits, own),
                replace(options, epsilon=rest),
            )
        self.ways = [Way(compiled, each, left, terms) for each in self.strategies.each]
        self.cost: Cost = self.ways[0].cost
        self.guarantee = self.ways[0].guarantee
        if self.test:
            self.cost = AllOf((self.test.cost, OneOf(tuple(way.cost for way in self.ways))))
            claims = OneOf(tuple(Step("", *way.guarantee[:3]) for way in self.ways))
            whole = AllOf((self.test.cost, claims))
            self.guarantee = admit(whole, epsilon=options.epsilon, delta=options.delta)
        statements = [sql for part in self._all_parts for sql in part.statements(engine)]
        statements += [self.strategies.tested.pairs.spread] if self.strategies.tested else []
        for sql in dict.fromkeys(statements):
            engine.validate(sql)

    def at(self, epsilon: float, delta: float) -> "QueryPlan":
        """The same query on another budget."""
        options = replace(self.options, epsilon=epsilon, delta=delta)
        return QueryPlan(self.compiled, options, self._engine, self._terms)

    @property
    def parts(self) -> list[Part]:
        """Those of the first way."""
        return self.ways[0].parts

    @property
    def programs(self) -> list[Kind]:
        """The kinds of program that a solver may be asked for."""
        plans = (p.plan for part in self._all_parts for b in part.bundles for p in b.unplaced)
        kinds = {kind for each in plans for kind in each.programs}
        ranks = any(isinstance(part.choosing, Ranking) for part in self._all_parts)
        return sorted(kinds | {"lp"} if ranks else kinds)

    @property
    def is_public(self) -> bool:
        return all(part.is_public for part in self.parts)

    @property
    def _all_parts(self) -> list[Part]:
        return [part for way in self.ways for part in way.parts]

    def draw(
        self, randomness: Randomness, solvers: SolverChoice, payment: Payment | None = None
    ) -> Drawn:
        """Read the private rows, and release the numbers. The caller has charged for them."""
        randomness, way = Meter(randomness, None, payment), self.ways[0]
        if self.test and self.strategies.tested:
            stage("counting the users' groups")
            users = dict(self._engine.fetch_private(self.strategies.tested.pairs.spread))
            own = admit(self.test.cost, epsilon=self.test.cost.epsilon, delta=0)
            way = self.ways[self.test.passed(users, Meter(randomness, own))]
        figures, assumptions = way.draw(Means(self._engine, randomness, solvers, payment))
        epsilon, delta, unconditional, _ = self.guarantee
        return Drawn(figures, assumptions, epsilon, delta, unconditional, randomness.private)

    def result(self, drawn: Drawn) -> Result:
        """The outer query, which reads nothing but released numbers."""
        answer = self.compiled.outer.answer(drawn.figures)
        return Result(
            columns=list(self.compiled.outer.columns),
            rows=answer.rows,
            intervals=answer.intervals,
            confidence=self.options.confidence,
            epsilon=drawn.epsilon,
            delta=drawn.delta,
            unconditional_epsilon=drawn.unconditional_epsilon,
            mechanism=self.options.mechanism,
            assumptions=tuple(dict.fromkeys(drawn.assumptions)),
            private=drawn.private and not self.is_public,
            public=self.is_public,
        )
