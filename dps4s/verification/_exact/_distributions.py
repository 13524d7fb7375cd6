"""Exact audits of whole output distributions: list every sample, and compare the two mixtures."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from dps4s._data.sample import Floats, Sampling
from dps4s.mechanisms._plan import Plan
from dps4s.solvers._choice import SolverChoice
from dps4s.units import Units
from dps4s.verification._exact._arithmetic import FLOATS, PRECISE, Arithmetic
from dps4s.verification._exact._divergences import Divergences
from dps4s.verification._exact._driving import Departure, drive, programs_of
from dps4s.verification._exact._laws import Branch, CellChances, Law, tabulate
from dps4s.verification._exact._models import Listing, Model
from dps4s.verification._findings import Curves, Finding
from dps4s.verification._hunt import Hunt
from dps4s.verification._neighbours import Neighbours, Row, Shape, owned_by, rows_of, subset

_MOST_RUNGS_DRAWN = 48


def samples(units: Units, sampling: Sampling) -> Iterator[tuple[float, Units]]:
    """Every sample that the coins can give, with its chance. Equal units are not told apart."""
    rate, rows = sampling.rate, rows_of(units)
    if rate == 1:
        yield 1.0, units
        return
    coins: dict[int | tuple[int], list[Row]] = {}
    for place, row in enumerate(rows):
        owners = [owner for owner in row.owners if owner >= 0]
        by_owner = owners and sampling.by == "first_owner"
        coins.setdefault((owners[0],) if by_owner else place, []).append(row)
    kinds = Counter(tuple(decided) for decided in coins.values())
    for counts in itertools.product(*(range(n + 1) for n in kinds.values())):
        chance, places = 1.0, []
        for (decided, n), k in zip(kinds.items(), counts, strict=True):
            chance *= math.comb(n, k) * rate**k * (1 - rate) ** (n - k)
            places += [rows.index(row) for row in decided] * k
        yield chance, subset(units, places)


class DistributionAudit:
    """Holds the outputs of a mechanism, which `listing` gives for each sample, to (ε, δ).

    `listing` is also told whether the user is absent from the sample.
    """

    def __init__(
        self,
        listing: Callable[[Units, bool], Listing],
        sampling: Sampling,
        *,
        epsilon: float,
        delta: float,
        model: Model | None = None,
    ) -> None:
        self._listing, self._sampling, self._model = listing, sampling, model
        self._epsilon, self._delta = epsilon, delta
        self._listed: dict[tuple[tuple[Row, ...], bool], Listing] = {}

    def run(self, shape: Shape, hunt: Hunt) -> list[Finding]:
        """Search in floats, and then work the worst pairs out again in mpmath."""
        worst = hunt.worst(lambda pair: self.measure(pair, FLOATS), shape)
        pairs = {found.pair for found in worst if found.pair}
        precise = {pair: {f.check: f for f in self.measure(pair, PRECISE)} for pair in pairs}
        return [
            replace(precise[f.pair][f.check], pair=f.pair, counterexample=f.counterexample)
            for f in worst
            if f.pair
        ]

    def measure(self, pair: Neighbours, arithmetic: Arithmetic) -> Iterator[Finding]:
        """Every claim, on one pair."""
        epsilon, delta, model = self._epsilon, self._delta, self._model
        try:
            laws = [self._law(u, pair.user, arithmetic) for u in (pair.units, pair.without_user)]
        except Departure as departure:
            if model is None or model.guessed:
                raise
            detail = f"the code departs from its privacy argument: {departure}"
            yield Finding(check="ε", claimed=epsilon, found=math.inf, detail=detail)
            return
        tables = tabulate(laws[0], laws[1], arithmetic)
        if model is None or model.whole:
            divergences = Divergences(np.hstack([table.chances.reshape(2, -1) for table in tables]))
            yield Finding(
                check="ε",
                claimed=epsilon,
                found=divergences.epsilon(delta),
                detail=f"at the claimed ε, δ is {divergences.delta(epsilon):.3g}{_leak(laws)}",
                _curves=_most_telling(tables).curves(),
            )
            if model and model.by_renyi:
                found, alpha = divergences.epsilon_by_renyi(delta)
                detail = f"at order {alpha:.4g}, the divergence is {divergences.renyi(alpha):.6g}"
                yield Finding(check="ε by Rényi", claimed=epsilon, found=found, detail=detail)
        for way, claimed in model.choices.items() if model else ():
            chances = _chances_of_rungs(tables, way)
            shown = chances[:, :_MOST_RUNGS_DRAWN]
            yield Finding(
                check=f"ε of {way}",
                claimed=claimed,
                found=Divergences(chances).epsilon(0),
                _curves=Curves("rung", np.arange(shown.shape[1], dtype=np.float64), *shown),
            )

    def _law(self, units: Units, user: int, arithmetic: Arithmetic) -> Law:
        law: list[Branch] = []
        for chance, sample in samples(units, self._sampling):
            key = tuple(sorted(rows_of(sample))), not owned_by(sample, user).any()
            if key not in self._listed:
                self._listed[key] = self._listing(sample, key[1])
            law += [replace(b, chance=b.chance * chance) for b in self._listed[key](arithmetic)]
        return law


def audit_plan(
    plan: Plan, model: Model, shape: Shape, solvers: SolverChoice, hunt: Hunt
) -> list[Finding]:
    """The exact findings on a plan. There are none if it is a stranger that fits no model.

    Without the user, the LP's values are made as low as a certified solver may leave them, so the
    slack must have been paid for.
    """

    def listing(sample: Units, user_is_absent: bool) -> Listing:
        return model.listing(programs_of(sample, solvers, erring=user_is_absent))

    sampling = drive(plan, programs_of(shape.pair([]).units, solvers)).samplings[0]
    epsilon, delta = plan.options.epsilon, plan.options.delta
    audit = DistributionAudit(listing, sampling, epsilon=epsilon, delta=delta, model=model)
    try:
        return audit.run(shape, hunt)
    except Departure:
        return []


def _chances_of_rungs(tables: list[CellChances], way: str) -> Floats:
    chosen = [table for table in tables if table.choice[0] == way]
    chances = np.zeros((2, 1 + max(table.choice[1] for table in chosen)))
    for table in chosen:
        chances[:, table.choice[1]] += table.chances.reshape(2, -1).sum(axis=1)
    return chances


def _most_telling(tables: list[CellChances]) -> CellChances:
    answered = (table for table in tables if len(table.first_axis))
    return max(answered, key=lambda table: Divergences(table.chances.reshape(2, -1)).epsilon(0))


def _leak(laws: list[Law]) -> str:
    first, second = ({branch.marks for branch in law} for law in laws)
    return "" if first == second else "; equal values come with unequal error bars or other fields"
