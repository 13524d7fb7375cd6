"""What the noise that was drawn costs, at the sensitivity that was measured.

The prices come from the oracle and from the two runs. Of a step's own record they use only its δ,
and any split of δ is valid if the parts add up.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from dps4s._data.sample import Sampling
from dps4s._options import Options
from dps4s.accounting._costs import OverspendError, Step
from dps4s.mechanisms._randomness import Randomness
from dps4s.verification import oracle
from dps4s.verification._exact import _concentration
from dps4s.verification._exact._concentration import Measured, RenyiCharge
from dps4s.verification._exact._divergences import gaussian_renyi, renyi_as_epsilon
from dps4s.verification._exact._driving import Departure
from dps4s.verification._exact._recording import Path, Recorded, Recorder, paths_for
from dps4s.verification._findings import Finding
from dps4s.verification._neighbours import Neighbours

DRAWS = "ε of all draws"

_RECORDS = "sum of the steps' records"
_ORDERS = 1 + np.geomspace(1e-2, 1e7, 400)


class Publication(NamedTuple):
    """All that a run publishes, the guarantee that it claims, and the samples that it read."""

    published: Hashable
    claim: Step
    samplings: tuple[Sampling, ...]
    charge: RenyiCharge | None = None


Runner: TypeAlias = Callable[[Randomness], Publication]


class Case(NamedTuple):
    """One release with a user and without. `bounded` says that `max_units` is true of both."""

    with_user: Runner
    without_user: Runner
    bounded: bool
    pair: Neighbours | None = None
    priced: bool = True
    """Databases that are not neighbours have no price, but must still publish the same."""


@dataclass(frozen=True)
class _Priced:
    records: tuple[Step, ...]
    prices: tuple[float, ...]
    rhos: tuple[float, ...]
    claim: Step
    charge: RenyiCharge | None
    conditional: bool
    """Whether the smaller claim applies. A gain from sampling is for the audit of distributions."""
    pair: Neighbours | None


def audit_costs(cases: Iterable[Case], asked: Options, paths: Iterable[Path] = ()) -> list[Finding]:
    """On each path, give each step the highest price that any case shows, and add them up."""
    runs: dict[Hashable, list[_Priced]] = {}
    paths = tuple(paths) or paths_for(asked)
    for case in cases:
        for path in paths:
            try:
                run = _priced(case, path)
            except (Departure, OverspendError) as fault:
                return [replace(departed(asked.epsilon, fault), pair=case.pair)]
            if case.priced:
                runs.setdefault((path, run.records, run.claim), []).append(run)
    worst: dict[str, Finding] = {}
    for finding in (found for alike in runs.values() for found in _findings(alike, asked)):
        if finding.check not in worst or finding.closeness > worst[finding.check].closeness:
            worst[finding.check] = finding
    return list(worst.values())


def departed(epsilon: float, fault: Exception) -> Finding:
    """A plan that dps4s itself refuses, or that the audit cannot price."""
    cause = "" if isinstance(fault, OverspendError) else "the code departs from its argument: "
    return Finding(check=DRAWS, claimed=epsilon, found=math.inf, detail=f"{cause}{fault}")


def _priced(case: Case, path: Path) -> _Priced:
    first = Recorder(path)
    outcome = case.with_user(first)
    second = Recorder(path, first.steps)
    if case.without_user(second) != outcome or len(first.steps) != len(second.steps):
        raise Departure("the release shows something that no step's noise hides")
    keys = [sampling.key for sampling in outcome.samplings if sampling.rate < 1]
    if len(set(keys) & set(first.keys)) < len(keys):
        raise Departure("a sample's coins do not come from a fresh key")
    prices = tuple(map(_price, first.steps, second.steps)) if case.priced else ()
    records = tuple(step.cost for step in first.steps)
    rhos = tuple(map(_concentration.measured_rho, first.steps, second.steps))
    conditional = case.bounded and not keys
    return _Priced(records, prices, rhos, outcome.claim, outcome.charge, conditional, case.pair)


def _findings(runs: list[_Priced], asked: Options) -> Iterator[Finding]:
    records, claim = runs[0].records, runs[0].claim
    epsilon, delta = min(claim.epsilon, asked.epsilon), min(claim.delta, asked.delta)
    highest = np.max([(run.prices, run.rhos) for run in runs], axis=0).tolist()
    measured = list(map(Measured, records, *highest))
    yield from _concentration.own_rhos(measured)
    if runs[0].charge:
        yield from _concentration.against_charge(measured, runs[0].charge)
    own, unconditional = [each.epsilon for each in records], [r.worst_epsilon for r in records]
    if math.inf in own:
        yield _concentration.converted(DRAWS, measured, epsilon, delta)
        return
    prefix = "unconditional " * (claim.unconditional_epsilon > epsilon)
    for name, claimed, limits, chosen in (
        ("", epsilon, own, [run for run in runs if run.conditional]),
        (prefix, claim.unconditional_epsilon, unconditional, runs),
    ):
        if chosen and records:
            prices = np.max([run.prices for run in chosen], axis=0).tolist()
            pair = max(chosen, key=lambda run: sum(run.prices)).pair
            yield replace(_sum(name + DRAWS, claimed, records, prices), pair=pair)
            for record, limit, price in zip(records, limits, prices, strict=True):
                step = _sum(f"{name}ε of one step", limit, [record], [price])
                yield replace(step, pair=pair)
    # These usually equal their claims, which says nothing of how near a pair came.
    sums = (
        _sum(_RECORDS, epsilon, records, own),
        _sum(_RECORDS, claim.unconditional_epsilon, records, unconditional),
        _sum("δ of all draws", delta, records, [each.delta for each in records]),
    )
    yield from (each for each in sums if not each.passed)


def _sum(check: str, claimed: float, records: Iterable[Step], amounts: list[float]) -> Finding:
    terms = (f"{amount:.4g} for {r.name}" for r, amount in zip(records, amounts, strict=True))
    return Finding(check=check, claimed=claimed, found=math.fsum(amounts), detail="; ".join(terms))


def _price(step: Recorded, other: Recorded) -> float:
    """The ε of one step between the two runs, at the δ of its record."""
    name, families = step.cost.name, {draw.family for draw in (*step.draws, *other.draws)}
    if step.use in ("keys", "point") and len(step.values) != len(other.values):
        # A key that only the user has is the event that δ pays for, and has an audit of its own.
        return 0.0
    if step.use == "point" or (step.use, families) == ("least", {"gumbel"}):
        return _concentration.gumbel_range(step, other)
    if len(families) != 1 or len(step.noise) != len(other.noise):
        raise Departure(f"the noise is not of one kind and size in: {name}")
    if len(step.noise) < (2 if step.use == "first" else len(step.values)):
        raise Departure(f"there is not a draw of noise for each value in: {name}")
    moves = np.asarray(step.values - other.values, dtype=np.float64)
    scales, rivals = (
        np.repeat([draw.scale for draw in run.draws], [draw.size for draw in run.draws])
        for run in (step, other)
    )
    match step.use, families.pop():
        case "added", "gaussian":
            return _gaussian(moves, scales, rivals, step.cost.delta)
        case _ if (scales != rivals).any():
            return math.inf
        case "added", "laplace":
            return float((np.abs(moves) / scales).sum())
        case "keys", "laplace":
            return float(np.abs(moves).sum() / scales.min())
        case "keys", "gaussian":
            own = step.cost.delta - step.cost.bad_chance
            return _gaussian(moves, scales[1:], rivals[1:], max(own, 0))
        case "least", "geometric":
            return float(np.ptp(np.append(moves, 0)) / scales.min())
        case "first", "geometric" | "laplace" if len(step.draws) == 2:
            # The limit's noise keeps every failure, and the last query's keeps the success.
            limit, query = (draw.scale for draw in step.draws)
            return float(np.abs(moves).max() / limit + np.ptp(np.append(moves, 0)) / query)
    raise Departure(f"no argument covers the noise in: {name}")


def _gaussian(moves: np.ndarray, sigmas: np.ndarray, rivals: np.ndarray, delta: float) -> float:
    if not delta:
        return math.inf
    if (sigmas == rivals).all():
        return _shifted_gaussian(float(np.linalg.norm(moves / sigmas)), delta)
    if np.ptp(sigmas) or np.ptp(rivals):
        return math.inf
    shift, both = float(np.linalg.norm(moves)), (float(sigmas[0]), float(rivals[0]))

    def epsilon(alpha: float) -> float:
        rho = max(gaussian_renyi(alpha, len(moves), shift, *way) for way in (both, both[::-1]))
        return renyi_as_epsilon(rho, alpha, delta)

    return max(0.0, min(map(epsilon, _ORDERS.tolist())))


@cache
def _shifted_gaussian(shift: float, delta: float) -> float:
    return float(oracle.gaussian_epsilon(sigma=1, delta=delta, sensitivity=shift)) if shift else 0.0
