"""The sample that an engine holds must answer as the one in memory does, bit for bit.

The other audits bound what a user can change in memory. This one carries that over to SQL.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dps4s._data.sample import Histogram, Sample, Sampling, Side
from dps4s.units import MemorySource, Units
from dps4s.verification._findings import Finding
from dps4s.verification._holders import in_sql
from dps4s.verification._neighbours import Shape

_SIGNED = (-2.0, 2.0)
# With three columns, this many users are more than an engine fetches at one go.
_USERS, _UNITS = 80, 400
# Every coin lands, so the SQL that samples gives the same units.
_ALL_BY_COINS = Sampling(1 - 2.0**-50, b"audit")


class Population(NamedTuple):
    """Random units of one shape, with the kind of user in each owner column."""

    kinds: str
    n_groups: int
    weight_range: tuple[float, float] | None

    def units(self, random: np.random.Generator) -> Units:
        size = (_UNITS, len(self.kinds))
        # An engine numbers its users by their kind first.
        firsts = [_USERS * self.kinds.index(kind) for kind in self.kinds]
        owners = (random.random(size) ** 2 * _USERS).astype(np.int64) + firsts
        owners[random.random(size) < 0.1] = -1
        weights = random.normal(size=_UNITS) if self.weight_range else None
        groups = random.integers(self.n_groups, size=_UNITS)
        return Units(owners, weights, groups, self.n_groups, self.weight_range)

    def __str__(self) -> str:
        n_owners, n_groups, weights = len(self.kinds), self.n_groups, self.weight_range
        shape = Shape(n_owners=n_owners, n_groups=n_groups, weight_range=weights)
        return f"{shape}, 2 kinds of user" if len(set(self.kinds)) > 1 else str(shape)


QUICK = (Population("a", 3, _SIGNED), Population("aba", 3, _SIGNED), Population("ab", 1, None))
DEEP = tuple(
    itertools.starmap(
        Population,
        itertools.product(
            ("a", "aa", "ab", "aba"), (1, 3), (None, (0.0, 2.0), _SIGNED, (-math.inf, math.inf))
        ),
    )
)


class _Question(NamedTuple):
    side: Side | None
    method: str
    arguments: tuple[object, ...] = ()

    def answer(self, sample: Sample) -> list[Any]:
        asked = sample.side(self.side) if self.side else sample
        answer = getattr(asked, self.method)(*self.arguments)
        arrays = vars(answer).values() if dataclasses.is_dataclass(answer) else [answer]
        return [(array.shape, array.tolist()) for array in arrays]

    def __str__(self) -> str:
        side = f"side({self.side!r})." if self.side else ""
        return f"{side}{self.method}({', '.join(map(str, self.arguments))})"


def audit_pushdown(population: Population, shuffles: int, seed: int | None) -> list[Finding]:
    """Each order of the questions is also tried backwards, since a cache may mix two of them up."""
    random = np.random.default_rng(seed)
    units, wrong = population.units(random), []
    with MemorySource(units).sample(Sampling()) as reference:
        every = (*_questions(reference), *_with_caps(reference, population.kinds))
        expected = {question: question.answer(reference) for question in every}
    questions = list(expected)
    with in_sql(units, population.kinds) as source:
        for _ in range(shuffles):
            order = [questions[place] for place in random.permutation(len(questions))]
            for asked, sampling in ((order, Sampling()), (order[::-1], _ALL_BY_COINS)):
                with source.sample(sampling) as sample:
                    wrong += [each for each in asked if each.answer(sample) != expected[each]]
    detail = f"of {2 * shuffles * len(questions)}" + (f"; the first is {wrong[0]}" if wrong else "")
    return [Finding(check="answers unlike memory's", claimed=0, found=len(wrong), detail=detail)]


def _questions(reference: Sample) -> Iterator[_Question]:
    """Every method of the protocol, on each side that it is defined for."""
    sides: tuple[Side | None, ...] = (None, "absolute", "positive", "negative")
    for side in sides:
        sample = reference.side(side) if side else reference
        yield _Question(side, "totals")
        for norm in (1, 2):
            yield _Question(side, "norm_histogram", (norm,))
            for tau in _thresholds(sample.norm_histogram(norm)) * (sample.layout.n_owners == 1):
                step = 2.0 ** (math.frexp(tau)[1] - 39)
                yield _Question(side, "clipped_totals", (tau, norm, step))
        if not (side is None and sample.layout.grid.signed):
            yield _Question(side, "load_histogram")
            for method, sizes in (
                ("reduce_lp", sample.load_histogram()),
                ("reduce_cone", sample.norm_histogram(2)),
            ):
                yield from (_Question(side, method, (tau,)) for tau in _thresholds(sizes))


def _with_caps(reference: Sample, kinds: str) -> Iterator[_Question]:
    """With each kind of user in turn at a higher cap than the rest."""
    for raised in sorted(set(kinds)) if len(set(kinds)) > 1 else ():
        columns = tuple(place for place, kind in enumerate(kinds) if kind == raised)
        factors = tuple(2.5 if kind == raised else 1.0 for kind in kinds)
        yield _Question("absolute", "load_histogram", (columns,))
        for tau in _thresholds(reference.side("absolute").load_histogram()):
            yield _Question("absolute", "reduce_lp", (tau, factors))


def _thresholds(sizes: Histogram) -> list[float]:
    """One at which most users are heavy, and one at which few are."""
    values = np.repeat(sizes.values, sizes.counts)
    return np.quantile(values, [0.1, 0.9], method="lower").tolist() if len(values) else [1.0]
