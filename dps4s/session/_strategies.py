"""How a query's steps add up, and whether its top groups are chosen first.

Public things decide, and where they cannot, one released fact: in how many groups the users lie.
All of it bears on accuracy alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dps4s._options import Options
from dps4s.accounting._zcdp import zcdp_within
from dps4s.queries.sql._aggregation import Aggregation
from dps4s.queries.sql._answer import Top
from dps4s.queries.sql._compile import CompiledQuery
from dps4s.queries.sql.plan._domains import count
from dps4s.queries.sql.plan._measures import Measure
from dps4s.session._bundles import adapts

_LARGEST_TOP, _LEAST_EPSILON_FOR_TOP = 50, 1e-4
# From here up, even plain sums let weighted votes find any key of a few users.
AMPLE_EPSILON = 100
# The typical error of Laplace noise, in its scales, beside that of Gaussian noise in σ.
_LAPLACE_ERROR = 1.25
# A user's L1 norm over their L2 norm is about this times the root of their number of groups.
_UNEVENNESS = 0.85
# With this many keys to a user, weighted votes find more keys than the Gaussian's noise costs.
_KEYS_FOR_WEIGHTS = 3
_GUESSED_KEYS = 30


@dataclass(frozen=True)
class Strategy:
    """`top` has the measure by which the groups are chosen first, and how many are."""

    concentrated: bool
    top: tuple[Measure, int] | None = None


@dataclass(frozen=True)
class Strategies:
    """If there are several, the users of `tested` pass as many `limits` as the one's number."""

    each: Sequence[Strategy]
    limits: Sequence[float] = ()
    tested: Aggregation | None = None


def strategies(
    compiled: CompiledQuery, options: Options, n_measures: float, *, renyi: bool
) -> Strategies:
    """`n_measures` is the sum of the measures' shares, of which a main one has 1."""
    may_concentrate = options.mechanism == "auto" and options.delta > 0
    if not may_concentrate and not adapts(options):
        return Strategies([Strategy(False)])
    aggregations = compiled.aggregations
    # Gaussian noise is the smaller if the users' L1 sensitivity passes their L2 by this ratio.
    even = math.inf
    if may_concentrate:
        sigma = math.sqrt(n_measures / (2 * zcdp_within(options.epsilon, options.delta)))
        even = 0 if renyi else sigma * options.epsilon / (_LAPLACE_ERROR * n_measures)
    if not adapts(options):
        # A single step is best calibrated by itself.
        is_alone = n_measures == 1 and not renyi
        return Strategies([Strategy(not is_alone and even < max(map(_guess, aggregations)))])

    unknown = [each for each in aggregations if _most_groups(each) > 1 and _has_one_owner(each)]
    known = max((_guess(each) for each in aggregations if each not in unknown), default=1)
    chooses = [each for each in aggregations if each.choice and not each.has_one_group_each]
    limit = (even / _UNEVENNESS) ** 2
    if chooses and options.epsilon < AMPLE_EPSILON:
        limit = min(limit, _KEYS_FOR_WEIGHTS)
        known = math.inf if set(chooses) - set(unknown) else known
    # Keys that are chosen one by one add up far better in zCDP.
    if any(each.choice and not each.choice.pairs for each in aggregations):
        known = math.inf if options.epsilon < AMPLE_EPSILON**2 else known
    tested = max(unknown, key=_most_groups, default=None)
    most = _most_groups(tested) if tested else 1
    ways, limits = [Strategy(may_concentrate and even < known)], []
    if may_concentrate and not ways[0].concentrated and limit < most:
        ways, limits = [*ways, Strategy(True)], [limit]

    if options.epsilon >= _LEAST_EPSILON_FOR_TOP and (top := _top(compiled, compiled.outer.top)):
        size = top[1]
        by_gumbel = 0 if renyi else even * math.sqrt(n_measures / size) * _LAPLACE_ERROR / 2
        ranking = Strategy(may_concentrate and (by_gumbel < 1 or ways[0].concentrated), top)
        if not tested:
            return Strategies([ranking])
        if limits and limits[0] >= 2 * size:
            ways, limits = ways[:1], []
        ways, limits = [*ways, ranking], [*limits, 2 * size]
    return Strategies(ways, limits, tested if limits else None)


def _has_one_owner(aggregation: Aggregation) -> bool:
    return len(aggregation.owner_kinds) == 1


def _most_groups(aggregation: Aggregation) -> float:
    """In which one user is likely to lie."""
    if aggregation.has_one_group_each:
        return 1
    return math.inf if aggregation.choice else max(count(aggregation.factors), 1)


def _guess(aggregation: Aggregation) -> float:
    """The ratio of the L1 sensitivity to the L2."""
    groups = _most_groups(aggregation)
    groups = groups if groups < math.inf else _GUESSED_KEYS * max(count(aggregation.factors), 1)
    groups = min(groups, max((m or math.inf for m in aggregation.max_groups), default=math.inf))
    return math.pow(groups, 0.25 if _has_one_owner(aggregation) else 0.5)


def _top(compiled: CompiledQuery, top: Top | None) -> tuple[Measure, int] | None:
    """The ranking, if it is by a measure of one sign, and of few groups among many."""
    [aggregation, *others] = compiled.aggregations
    if others or not top or top.size > _LARGEST_TOP or _most_groups(aggregation) <= 4 * top.size:
        return None
    measure = aggregation.ranking(top.aggregate)
    return (measure, top.size) if measure and not measure.grid.signed else None
