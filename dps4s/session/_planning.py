"""Sharing one budget among the parts of a query, and running them.

The parts are the choice of keys and one mechanism for each count or sum. Each has noise and a
sample of its own, so their costs add up, even the amplified ones. They add up in ε and δ, or, for a
Rényi ledger, in zCDP.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dps4s._data.layout import Layout
from dps4s._display.progress import stage
from dps4s._errors import QueryError
from dps4s._options import Options
from dps4s.accounting import split_budget
from dps4s.accounting._costs import AllOf, admit
from dps4s.accounting._zcdp import zcdp_within
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._keys import KeySelection
from dps4s.mechanisms._meter import Meter, Payment
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._registry import plan
from dps4s.queries.engines import Engine
from dps4s.queries.sql._answer import Figures
from dps4s.queries.sql._compile import Aggregation, CompiledQuery, Groups
from dps4s.queries.sql.ir._tree import is_public
from dps4s.queries.sql.plan._domains import Key, in_order
from dps4s.queries.sql.plan._key_choice import KEYS_PER_USER
from dps4s.session._result import Result
from dps4s.solvers._choice import SolverChoice
from dps4s.solvers._programs import Kind

# The shares of an aggregation's ε and δ that go to choosing its keys.
_KEY_EPSILON, _KEY_DELTA = 0.3, 0.5
# A Rényi ledger must add up the keys' δ, and a small one raises their threshold only a little.
_KEY_DELTA_IN_ZCDP = 0.125
# Covers the rounding of ρ, which is worked out again from the δ that the keys really take.
_WITHIN_ROUNDING = 1 - 1e-9


@dataclass(frozen=True)
class Part:
    """An aggregation with its budget. Until keys are chosen, `groups` has none.

    Each measure has the same `options`, and in zCDP the same `rho`.
    """

    aggregation: Aggregation
    choosing: KeySelection | None
    groups: Groups
    options: Options
    rho: float | None
    plans: Sequence[Plan]

    @property
    def cost(self) -> AllOf:
        keys = [self.choosing.cost] if self.choosing else []
        return AllOf((*keys, *(each.cost for each in self.plans)))

    @property
    def is_public(self) -> bool:
        """Whether it reads public tables alone, so that there is nobody to protect."""
        return all(is_public(branch.block) for branch in self.aggregation.branches)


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
    """All that is public about a release. Building it checks all it can, and spends nothing."""

    def __init__(
        self, compiled: CompiledQuery, options: Options, engine: Engine, *, renyi: bool = False
    ) -> None:
        self.compiled = compiled
        self.options = options
        self._engine, self._renyi = engine, renyi
        self.concentrated = renyi and options.delta > 0 and options.mechanism == "auto"
        allowances = self._in_zcdp() if self.concentrated else self._in_plain_sums()
        self.parts = list(map(self._part, compiled.aggregations, allowances))
        self.cost = AllOf(tuple(part.cost for part in self.parts))
        self.guarantee = admit(self.cost, epsilon=options.epsilon, delta=options.delta)
        for part in self.parts:
            choice = [part.aggregation.choice.sql] if part.aggregation.choice else []
            for sql in (*choice, *(units.sql for units in part.groups.units)):
                engine.validate(sql)

    def at(self, epsilon: float, delta: float) -> "QueryPlan":
        """The same query on another budget."""
        options = replace(self.options, epsilon=epsilon, delta=delta)
        return QueryPlan(self.compiled, options, self._engine, renyi=self._renyi)

    def _in_plain_sums(self) -> Iterator[Allowance]:
        sizes = [len(aggregation.measures) for aggregation in self.compiled.aggregations]
        totals = self.options.epsilon, self.options.delta
        return map(Allowance, *(split_budget(amount, sizes) for amount in totals))

    def _in_zcdp(self) -> Iterator[Allowance]:
        """An aggregation's δ is for its keys alone. The rest converts the sum of ρ to ε."""
        aggregations, delta = self.compiled.aggregations, self.options.delta
        choices = [int(aggregation.choice is not None) for aggregation in aggregations]
        conversion = max(sum(choices), 1) * (1 / _KEY_DELTA_IN_ZCDP - 1)
        delta, *deltas = split_budget(delta, [conversion, *choices])
        rho = zcdp_within(self.options.epsilon, delta) * _WITHIN_ROUNDING
        rhos = split_budget(rho, [len(aggregation.measures) for aggregation in aggregations])
        return (Allowance(*own, concentrated=True) for own in zip(rhos, deltas, strict=True))

    def _part(self, aggregation: Aggregation, allowance: Allowance) -> Part:
        aggregation = aggregation.capped() if self.options.mechanism == "auto" else aggregation
        choosing = None
        if choice := aggregation.choice:
            if not allowance.delta:
                raise QueryError(
                    f"GROUP BY {choice.names} has no public groups, and to choose them privately "
                    f"needs delta > 0: give --delta 1e-7, or {choice.advice}"
                )
            delta_share = 1 if self.concentrated else _KEY_DELTA
            keys, allowance = allowance.split(_KEY_EPSILON, delta_share=delta_share)
            choosing = KeySelection(keys, max_keys=KEYS_PER_USER)
        shares = [1] * len(aggregation.measures)
        amount, delta = (split_budget(a, shares)[0] for a in (allowance.amount, allowance.delta))
        # A cell's interval holds whenever those of all its measures do.
        cell = self.compiled.outer.measures_per_cell
        confidence = self.options.confidence
        confidence = 1 - (1 - confidence) / cell if cell > 1 else confidence
        options, rho = replace(self.options, confidence=confidence), None
        if self.concentrated:
            rho = amount
        else:
            options = replace(options, epsilon=amount, delta=delta)
        groups = aggregation.groups()
        plans = [plan(units.layout, options, rho) for units in groups.units]
        return Part(aggregation, choosing, groups, options, rho, plans)

    @property
    def programs(self) -> list[Kind]:
        """The kinds of program that a solver may be asked for."""
        return sorted(
            {kind for part in self.parts for each in part.plans for kind in each.programs}
        )

    @property
    def is_public(self) -> bool:
        return all(part.is_public for part in self.parts)

    def draw(
        self, randomness: Randomness, solvers: SolverChoice, payment: Payment | None = None
    ) -> Drawn:
        """Read the private rows, and release the numbers. The caller has charged for them."""
        randomness, figures = Meter(randomness, self.guarantee, payment), []
        assumptions: list[str] = []
        for part in self.parts:
            groups, plans = part.groups, part.plans
            if part.choosing:
                stage("choosing the groups")
                groups = part.aggregation.groups(self._choose(part, part.choosing, randomness))
                plans = [
                    _again(priced, units.layout, part.rho, payment)
                    for priced, units in zip(part.plans, groups.units, strict=True)
                ]
            releases = [
                each.run(self._engine.units(units), randomness, solvers)
                for each, units in zip(plans, groups.units, strict=True)
            ]
            values, intervals = [r.values for r in releases], [r.intervals for r in releases]
            figures.append(Figures(groups.keys, values, intervals))
            assumptions += [text for release in releases for text in release.assumptions]
            if part.is_public:
                texts = ", ".join(measure.text for measure in part.aggregation.measures)
                assumptions.append(f"only public tables, which get no protection, give {texts}")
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

    def _choose(self, part: Part, choosing: KeySelection, randomness: Randomness) -> list[Key]:
        users = count_users(part.aggregation, self._engine)
        kept = choosing.choose(list(users.values()), randomness)
        return [key for key, keep in zip(users, kept, strict=True) if keep]


def count_users(aggregation: Aggregation, engine: Engine) -> dict[Key, int]:
    """The exact number of users under each key that may be chosen. This is secret."""
    rows = engine.fetch_private(aggregation.choice.sql) if aggregation.choice else []
    users: Counter[Key] = Counter()
    for *key, count in rows:
        users[tuple(key)] += count
    return {key: users[key] for key in in_order(list(users))}


def _again(priced: Plan, layout: Layout, rho: float | None, payment: Payment | None) -> Plan:
    """A plan for the keys that were chosen. Where more groups would cost more, it adds noise."""

    def excess(planned: Plan) -> float:
        ratio = planned.guarantee.unconditional_epsilon / priced.guarantee.unconditional_epsilon
        if payment:
            due, paid = (payment.price(each.cost).divergence for each in (planned, priced))
            return max(ratio, float(due / paid))
        return ratio

    planned = plan(layout, priced.options, rho)
    while (factor := excess(planned)) > 1:
        factor = max(factor, 1.001)
        if rho is None:
            options = replace(priced.options, epsilon=planned.options.epsilon / factor)
        else:
            options, rho = priced.options, rho / factor
        planned = plan(layout, options, rho)
    return planned
