"""Sharing one budget among the steps of a query, under one strategy.

Each step has noise and a sample of its own, so their costs add up, even the amplified ones. They
add up in ε and δ, or in zCDP.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from dps4s._display.progress import stage
from dps4s._errors import QueryError
from dps4s._options import Options
from dps4s.accounting import split_budget
from dps4s.accounting._costs import AllOf, admit
from dps4s.accounting._zcdp import zcdp_within
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._keys import KeySelection
from dps4s.mechanisms._meter import Meter
from dps4s.mechanisms.auto._spread import BusyGroups
from dps4s.queries.engines import Engine
from dps4s.queries.sql._aggregation import Aggregation, Measured
from dps4s.queries.sql._answer import Figures
from dps4s.queries.sql._compile import CompiledQuery
from dps4s.queries.sql.ir._tree import is_public
from dps4s.queries.sql.plan._domains import count
from dps4s.queries.sql.plan._measures import Measure
from dps4s.session._bundles import Bundle, Means, adapts, bundled, needs
from dps4s.session._grouping import Ranking, Surveying, Voting
from dps4s.session._strategies import AMPLE_EPSILON, Strategy
from dps4s.session._weights import measure_weights

# The shares of an aggregation's budget that go to choosing its keys, or its top groups.
_KEY_SHARE, _TOP_SHARE = 0.3, 0.65
# From so many public groups up, a little goes to finding how many are in use.
_MANY_GROUPS, _SURVEY_SHARE = 40, 0.02
# The keys' share of δ, where the rest has a use.
_KEY_DELTA = 0.5
# A Rényi ledger must add up the keys' δ, and a small one raises their threshold only a little.
_KEY_DELTA_ON_RENYI = 0.125
# Covers the rounding of ρ, which is worked out again from the δ that the keys really take.
_WITHIN_ROUNDING = 1 - 1e-9

Weights = Mapping[Measure, float]


@dataclass(frozen=True)
class Terms:
    """What shapes a plan besides its options: the analyst's weights, and how the ledger charges.

    `unconditional` says that it gives no discount for sampling.
    """

    weights: Mapping[str, float]
    renyi: bool = False
    unconditional: bool = False

    def options_for(self, aggregation: Aggregation, options: Options) -> Options:
        """The exact price of a sample lowers the noise, and so would raise such a charge."""
        is_scalar = aggregation.groups().size == 1
        return (
            replace(options, calibration="paper") if self.unconditional and is_scalar else options
        )


class Part:
    """An aggregation with its budget. Until keys are chosen, `groups` has none."""

    def __init__(
        self,
        aggregation: Aggregation,
        strategy: Strategy,
        weights: Weights,
        options: Options,
        allowance: Allowance,
    ) -> None:
        self.aggregation = aggregation
        self.choosing, allowance = _choosing(aggregation, strategy, options, allowance)
        self.groups = aggregation.groups(whole_keys=bool(strategy.top))
        if adapts(options):
            # The strategy has settled which noise is the smaller.
            allowance = replace(allowance, delta=0.0)
        shares = {m: need * weights[m] for m, need in needs(aggregation, options).items()}
        bundles = bundled(aggregation)
        allowances = allowance.divide([sum(shares[m] for m in each) for each in bundles])
        self.bundles = [
            Bundle(
                self.groups,
                {m: shares[m] for m in each},
                {m: weights[m] for m in each},
                options,
                own,
            )
            for each, own in zip(bundles, allowances, strict=True)
        ]
        keys = [self.choosing.cost] if self.choosing else []
        self.cost = AllOf((*keys, *(each.cost for each in self.bundles)))

    @property
    def is_public(self) -> bool:
        """Whether it reads public tables alone, so that there is nobody to protect."""
        return all(is_public(branch.block) for branch in self.aggregation.branches)

    def statements(self, engine: Engine) -> Iterator[str]:
        """SQL of each form that may be run."""
        yield from self.choosing.statements if self.choosing else ()
        yield from (sql for each in self.bundles for sql in each.statements(self.groups, engine))

    def draw(self, means: Means) -> tuple[Figures, list[str]]:
        """The released numbers, and what they assume."""
        groups, assumptions = self.groups, []
        if self.choosing:
            stage("choosing the groups")
            groups = self.choosing.groups(means)
        measured: dict[Measure, Measured] = {}
        for bundle in self.bundles:
            own, said = bundle.draw(groups, means)
            measured |= own
            assumptions += said
        if self.is_public:
            texts = ", ".join(measure.text for measure in self.aggregation.measures)
            assumptions.append(f"only public tables, which get no protection, give {texts}")
        return groups.figures(measured), assumptions


class Way:
    """A whole query under one strategy, within the options' ε and δ."""

    def __init__(
        self, compiled: CompiledQuery, strategy: Strategy, options: Options, terms: Terms
    ) -> None:
        self.strategy, aggregations = strategy, compiled.aggregations
        weights, renyi = measure_weights(compiled, terms.weights), terms.renyi
        sizes = [
            sum(need * weights[each][m] for m, need in needs(each, options).items())
            for each in aggregations
        ]
        choices = [int(each.choice is not None) for each in aggregations]
        amount, deltas = options.epsilon, split_budget(options.delta, sizes)
        if strategy.concentrated:
            # An aggregation's δ is for its keys alone. The rest converts the sum of ρ to ε.
            conversion = max(sum(choices), 1) * (
                1 / (_KEY_DELTA_ON_RENYI if renyi else _KEY_DELTA) - 1
            )
            shared = split_budget(options.delta, [conversion, *choices])
            amount, deltas = zcdp_within(options.epsilon, shared[0]) * _WITHIN_ROUNDING, shared[1:]
        # A cell's interval holds whenever those of all its measures do.
        if (cell := compiled.outer.measures_per_cell) > 1:
            options = replace(options, confidence=1 - (1 - options.confidence) / cell)
        amounts = zip(split_budget(amount, sizes), deltas, strict=True)
        allowances = (Allowance(own, delta, strategy.concentrated) for own, delta in amounts)
        self.parts = [
            Part(each, strategy, weights[each], terms.options_for(each, options), allowance)
            for each, allowance in zip(aggregations, allowances, strict=True)
        ]
        self.cost = AllOf(tuple(part.cost for part in self.parts))
        self.guarantee = admit(self.cost, epsilon=options.epsilon, delta=options.delta)

    def draw(self, means: Means) -> tuple[list[Figures], list[str]]:
        means = means._replace(randomness=Meter(means.randomness, self.guarantee))
        drawn = [part.draw(means) for part in self.parts]
        return [figures for figures, _ in drawn], [text for _, said in drawn for text in said]


def _choosing(
    aggregation: Aggregation, strategy: Strategy, options: Options, allowance: Allowance
) -> tuple[Voting | Ranking | Surveying | None, Allowance]:
    """How the groups are found, and what that leaves."""
    choice = aggregation.choice
    if choice and not allowance.delta:
        raise QueryError(
            f"GROUP BY {choice.names} {choice.problem}, and to choose them privately "
            f"needs delta > 0: give --delta 1e-7, or {choice.advice}"
        )
    delta_share = 1 if allowance.concentrated or adapts(options) else _KEY_DELTA
    if strategy.top:
        own, rest = allowance.split(_TOP_SHARE, delta_share=delta_share if choice else 0)
        return Ranking.of_largest(aggregation, *strategy.top, own), rest
    if not choice:
        size = count(aggregation.factors)
        if size < _MANY_GROUPS or len(aggregation.owner_kinds) > 1 or not adapts(options):
            return None, allowance
        own, rest = allowance.split(_SURVEY_SHARE)
        most = 1 if aggregation.has_one_group_each else size
        return Surveying(aggregation, BusyGroups(most, own.pure_epsilon)), rest
    own, rest = allowance.split(_KEY_SHARE, delta_share=delta_share)
    if not choice.pairs:
        return Ranking.of_every_key(aggregation, own), rest
    weighted = allowance.concentrated or options.epsilon >= AMPLE_EPSILON
    return Voting(aggregation, KeySelection(own, weighted=weighted)), rest
