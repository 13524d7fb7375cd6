"""Reaching an accuracy with two releases. All of it is worked out from released numbers."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from dps4s._errors import InputError
from dps4s.accounting import split_budget
from dps4s.accounting._rounding import round_down, round_up
from dps4s.queries.sql._answer import Figures, Interval
from dps4s.session._planning import Drawn, QueryPlan

# The first release's ε is what the goal would need if the table had this many equal users.
_GUESSED_USERS = 4000
# Below this ε, truncation makes the first release a poor guide on a table of that size.
_LEAST_EPSILON, _MOST_SHARE = 0.06, 0.25
_FIRST_DELTA = 0.25
# A larger ε chooses a higher threshold, so intervals shrink more slowly than ε grows.
_SHRINKING = 0.87
# It also finds better centres, which speeds that up, and smaller groups, which slows it down.
_WITH_CENTRES, _WITH_KEYS = 1.35, 0.8
# The margin is for the luck of both thresholds, and a count of users has little of that.
_MARGIN, _STEADY_MARGIN = 2.0, 1.25
_LEAST_STEADY_EPSILON = 0.01
_HALVINGS = 8
# A first release whose noise, for its ε, is below this share of the second's was truncated harder.
_ALIKE = 0.7
# From here up, Laplace noises that are added are no wider than their sum in quadrature.
_QUADRATURE_FROM = 0.95


def first_plan(ceiling: QueryPlan, within: float) -> QueryPlan:
    """The cheap release. Its ε follows from public things."""
    top, delta = ceiling.options.epsilon, ceiling.options.delta
    wanted = _noise_in_users(ceiling) / (_GUESSED_USERS * within)
    least = _LEAST_STEADY_EPSILON if _is_steady(ceiling) else _LEAST_EPSILON
    epsilon = float(f"{min(max(wanted, least), top * _MOST_SHARE):.2g}")
    delta = split_budget(delta, [1, 1 / _FIRST_DELTA - 1])[0]
    try:
        return ceiling.at(epsilon, delta)
    except InputError as error:
        raise InputError(f"epsilon is too small to be shared by two releases: {error}") from None


def _is_steady(plan: QueryPlan) -> bool:
    return all(each.one_each for part in plan.parts for each in part.aggregation.measures)


def _noise_in_users(plan: QueryPlan) -> float:
    """Roughly, at ε = 1, a cell's interval as a number of the whole table's users."""
    measures = sum(len(part.aggregation.measures) for part in plan.parts)
    groups = max(10 if part.aggregation.choice else len(part.groups.keys) for part in plan.parts)
    noise = 12 * math.sqrt(measures) if plan.ways[0].strategy.concentrated else 4 * measures
    return noise * plan.compiled.outer.measures_per_cell * math.pow(max(groups, 1), 0.75)


def reach(rows: Sequence[Sequence[Any]], intervals: Sequence[Sequence[Interval | None]]) -> float:
    """How far intervals reach from their numbers, as a share: the median, in the worst column."""
    medians = []
    for cells, bars in zip(zip(*rows, strict=True), zip(*intervals, strict=True), strict=True):
        noisy = [(float(cell), *bar) for cell, bar in zip(cells, bars, strict=True) if bar]
        if noisy:
            values, low, high = np.array(noisy).T
            with np.errstate(all="ignore"):
                shares = np.maximum(high - values, values - low) / np.abs(values)
            shares = np.sort(np.where(low == high, 0, np.where(shares >= 0, shares, np.inf)))
            medians.append(float(shares[len(shares) // 2]))
    return max(medians, default=math.inf)


def second_plan(ceiling: QueryPlan, first: Drawn, within: float) -> QueryPlan:
    """At about the least ε that meets the goal, or else at all that the ceiling has left."""
    most, delta = _left(ceiling.options.epsilon, first.epsilon), ceiling.options.delta
    low, high = first.epsilon, most
    margin, power = (_STEADY_MARGIN, 1.0) if _is_steady(ceiling) else (_MARGIN, _power(ceiling))
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        factor = margin * (first.epsilon / middle) ** power
        low, high = (low, middle) if _foreseen(ceiling, first, factor) <= within else (middle, high)
    return ceiling.at(
        min(float(f"{high:.3g}"), most) if high < most else most, _left(delta, first.delta)
    )


def _power(plan: QueryPlan) -> float:
    """Intervals shrink by about this power of ε."""
    centred = any(len(bundle.measures) > 1 for part in plan.parts for bundle in part.bundles)
    chosen = any(part.aggregation.choice for part in plan.parts)
    return _SHRINKING * (_WITH_CENTRES if centred else 1) * (_WITH_KEYS if chosen else 1)


def _left(whole: float, spent: float) -> float:
    """What is left, whether the three are read as floats or as the decimals that they print as."""
    binary, printed = (
        read(whole) - read(spent) for read in (Fraction, lambda x: Fraction(repr(x)))
    )
    return split_budget(round_down(min(binary, printed)), [1])[0]


@np.errstate(all="ignore")
def _foreseen(plan: QueryPlan, first: Drawn, factor: float) -> float:
    """The reach of an answer with these numbers, if its intervals were `factor` times as wide."""
    narrowed = []
    for figures in first.figures:
        assert figures.intervals is not None
        intervals = [
            values[:, None] + factor * (ends - values[:, None])
            for values, ends in zip(figures.values, figures.intervals, strict=True)
        ]
        narrowed.append(Figures(figures.keys, figures.values, intervals))
    answer = plan.compiled.outer.answer(narrowed)
    return reach(answer.rows, answer.intervals)


def combined(first: Drawn, second: Drawn, confidence: float) -> Drawn:
    """The second release's groups, each averaged with the first's where that helps."""
    figures = [
        _averaged(rough, fine, second.epsilon / first.epsilon, confidence)
        for rough, fine in zip(first.figures, second.figures, strict=True)
    ]

    def spent(name: str) -> float:
        return round_up(sum(Fraction(getattr(each, name)) for each in (first, second)))

    return Drawn(
        figures=figures,
        assumptions=[*first.assumptions, *second.assumptions],
        epsilon=spent("epsilon"),
        delta=spent("delta"),
        unconditional_epsilon=spent("unconditional_epsilon"),
        private=second.private,
    )


@np.errstate(all="ignore")
def _averaged(rough: Figures, fine: Figures, ratio: float, confidence: float) -> Figures:
    """The weights follow the intervals' widths, and never the noisy numbers themselves."""
    places = {key: place for place, key in enumerate(rough.keys)}
    shared = np.array([place for place, key in enumerate(fine.keys) if key in places], dtype=int)
    earlier = np.array([places[fine.keys[place]] for place in shared], dtype=int)
    assert rough.intervals is not None and fine.intervals is not None
    values, intervals = [each.copy() for each in fine.values], [e.copy() for e in fine.intervals]
    for index, (value, ends) in enumerate(zip(values, intervals, strict=True)):
        both = np.array([rough.values[index][earlier], value[shared]])
        bars = np.array([rough.intervals[index][earlier], ends[shared]])
        widths = np.ptp(bars, axis=2)
        usable = np.isfinite(widths).all(axis=0) & (widths[0] > _ALIKE * ratio * widths[1])
        both, bars, widths = both[:, usable], bars[:, usable], widths[:, usable]
        weights = (widths[::-1] / np.hypot(*widths)) ** 2
        reaches = weights[..., None] * np.abs(bars - both[..., None])
        sides = np.hypot(*reaches) if confidence >= _QUADRATURE_FROM else reaches.sum(axis=0)
        value[shared[usable]] = (weights * both).sum(axis=0)
        ends[shared[usable]] = value[shared[usable], None] + sides * [-1, 1]
    return Figures(fine.keys, values, intervals)
