"""The measures of one value, which share its centre and its scale."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dps4s._data.layout import Layout, Placing
from dps4s._display.progress import stage
from dps4s._options import Options
from dps4s.accounting._costs import AllOf, Cost, OneOf
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._meter import Payment
from dps4s.mechanisms._plan import Plan, public_things
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._registry import plan
from dps4s.mechanisms.auto._locating import Locator, Operand, UnusualValues
from dps4s.queries.engines import Engine
from dps4s.queries.sql._aggregation import Aggregation, Groups, Measured
from dps4s.queries.sql.ir._operators import Primitive
from dps4s.queries.sql.ir._tree import FLOAT
from dps4s.queries.sql.plan._measures import Measure
from dps4s.solvers._choice import SolverChoice

# The share of a measure whose noise matters little, beside that of any other.
_MINOR_SHARE = 0.3
# That of the count in one average, whose centre is then nearly the answer.
_LEAST_SHARE = 0.12
_EXAMPLE = Placing(1.5, 2.0, fitted=True)


class Means(NamedTuple):
    """What a release runs on."""

    engine: Engine
    randomness: Randomness
    solvers: SolverChoice
    payment: Payment | None


@dataclass(frozen=True)
class Priced:
    """A measure's plan as it was paid for. In zCDP it has a `rho`."""

    measure: Measure
    plan: Plan
    rho: float | None

    @classmethod
    def within(
        cls, measure: Measure, layout: Layout, options: Options, allowance: Allowance
    ) -> "Priced":
        rho = allowance.amount if allowance.concentrated else None
        if rho is None:
            options = replace(options, epsilon=allowance.amount, delta=allowance.delta)
        return cls(measure, plan(layout, options, rho), rho)

    def on(self, layout: Layout, payment: Payment | None) -> Plan:
        """The plan for the released keys and scale. Where those would cost more, it adds noise."""
        priced, rho = self.plan, self.rho
        if layout == priced.layout:
            return priced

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


def adapts(options: Options) -> bool:
    """Whether the values may be centred and scaled. A given threshold is on them as they are."""
    return options.mechanism == "auto" and options.tau is None


def bundled(aggregation: Aggregation) -> list[list[Measure]]:
    """The measures, with the count and the sums that are about one centre together."""
    together: dict[int, list[Measure]] = {}
    for measure in aggregation.measures:
        leader = aggregation.released.sibling(measure.index, Primitive.DEVIATIONS)
        if leader is None or measure.aggregate.function is Primitive.COUNT_DISTINCT:
            leader = measure.index
        together.setdefault(leader, []).append(measure)
    return list(together.values())


def needs(aggregation: Aggregation, options: Options) -> dict[Measure, float]:
    """Each measure's share of the budget, before any weights."""
    released = aggregation.released
    major = set(range(len(released.aggregate_texts))) - released.minor
    major = {part for index in major for part in released.measures_of(index)}
    shares = {}
    for each in aggregation.measures:
        is_plain = not aggregation.key_texts and len(aggregation.owner_kinds) == 1
        is_plain &= released.sibling(each.index, Primitive.SQUARES) is None
        share = _LEAST_SHARE if is_plain else _MINOR_SHARE
        shares[each] = share if adapts(options) and each.index not in major else 1
    return shares


class Bundle:
    """One or more measures, and the steps that place their values first.

    `ways` has the measures' plans for each number of users that `locator` tells apart. A plain sum
    is `unplaced`, unless it is of floats and `unusual` finds many that the default grid would lose.
    """

    def __init__(
        self,
        groups: Groups,
        shares: Mapping[Measure, float],
        weights: Mapping[Measure, float],
        options: Options,
        allowance: Allowance,
    ) -> None:
        self.measures, self._options = list(shares), options
        self.summed = next((each for each in self.measures if each.power == 1), None)
        self.unusual: UnusualValues | None = None
        self.locator: Locator | None = None
        self.ways: list[list[Priced]] = []
        aggregation, centring = groups.aggregation, len(shares) > 1

        def priced(left: Allowance, parts: Mapping[Measure, float]) -> list[Priced]:
            own = zip(parts, left.divide(list(parts.values())), strict=True)
            placing = Placing() if adapts(options) else None
            return [Priced.within(m, groups.layout(m, placing), options, a) for m, a in own]

        wanted = self.summed and (centring or self.summed.type == FLOAT)
        if not (self.summed and wanted and adapts(options) and Locator.is_possible(allowance)):
            self.unplaced = priced(allowance, shares)
            self.cost: Cost = _cost(self.unplaced)
            return
        bounds, n_owners = self.summed.bounds, len(aggregation.owner_kinds)
        if not centring:
            self.unusual = UnusualValues(n_owners, allowance)
            allowance = self.unusual.rest
        ends = (0.0, 0.0) if bounds.empty else (float(bounds.low), float(bounds.high))
        self.locator = Locator(Operand(*ends, n_owners, centring), allowance)
        # With no centre, no measure's noise matters little.
        self.ways = [priced(left, shares if way else weights) for way, left in self.locator.ways]
        paths = [
            AllOf((*([way.cost] if way else []), _cost(plans)))
            for (way, _), plans in zip(self.locator.ways, self.ways, strict=True)
        ]
        self.cost = AllOf((self.locator.counter.cost, OneOf(tuple(reversed(paths)))))
        self.unplaced = self.ways[0]
        if self.unusual:
            self.unplaced = priced(allowance, shares)
            self.cost = AllOf((self.unusual.counter.cost, OneOf((_cost(self.unplaced), self.cost))))

    def statements(self, groups: Groups, engine: Engine) -> Iterator[str]:
        """SQL of each form that may be run."""
        placings: list[Placing | None] = [Placing() if adapts(self._options) else None]
        if self.locator and self.summed:
            placings = [*placings[: bool(self.unusual)], _EXAMPLE]
            yield from groups.aggregation.values(self.summed, engine).statements
            if self.unusual:
                yield groups.aggregation.values(self.summed, engine, unusual=True).statements[0]
        yield from (groups.units_of(m, placing).sql for m in self.measures for placing in placings)

    def draw(self, groups: Groups, means: Means) -> tuple[dict[Measure, Measured], list[str]]:
        """The measures' figures, and what they assume."""
        plans, placing = self._placed(groups.aggregation, means)
        measured: dict[Measure, Measured] = {}
        assumptions: list[str] = []
        for priced in plans:
            measure = priced.measure
            units = groups.units_of(measure, placing)
            planned = priced.on(units.layout, means.payment)
            release = planned.run(means.engine.units(units), means.randomness, means.solvers)
            measured[measure] = Measured(release.values, release.intervals, placing)
            said = release.assumptions
            if placing and measure.power:
                said = (public_things(replace(units.layout, grid=measure.grid)), *said[1:])
            assumptions += said
        return measured, assumptions

    def _placed(
        self, aggregation: Aggregation, means: Means
    ) -> tuple[list[Priced], Placing | None]:
        engine, randomness, solvers, _ = means
        if not (self.locator and self.summed):
            return self.unplaced, Placing() if adapts(self._options) else None
        stage("finding where the values lie")
        if self.unusual:
            odd = aggregation.values(self.summed, engine, unusual=True)
            if not self.unusual.are_many(odd, solvers, randomness):
                return self.unplaced, Placing()
        values = aggregation.values(self.summed, engine)
        way, placing = self.locator.locate(values, solvers, randomness)
        return self.ways[way], placing


def _cost(plans: Sequence[Priced]) -> Cost:
    return AllOf(tuple(each.plan.cost for each in plans))
