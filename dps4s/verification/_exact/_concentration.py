"""What the noise that was drawn costs in zCDP and at a Rényi order, at the measured sensitivity."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dps4s.accounting._costs import Step, price
from dps4s.verification import oracle
from dps4s.verification._exact._recording import Recorded
from dps4s.verification._findings import Finding

# What the floor of Gumbel noise and the ties add to the range of a choice's loss, in points.
_FLOORING = 4


class RenyiCharge(NamedTuple):
    """What a Rényi ledger recorded for a release."""

    alpha: float
    divergence: float
    bad_chance: float


class Measured(NamedTuple):
    """A step's record, its ε at the record's δ, and its ρ if its noise has one of its own."""

    record: Step
    epsilon: float
    rho: float


def gumbel_range(step: Recorded, other: Recorded) -> float:
    """The length of an interval that holds a choice's loss, if it is by one draw of that noise."""
    kinds = {(draw.family, draw.scale) for draw in (*step.draws, *other.draws)}
    [(family, scale), *others] = kinds or [("", 0.0)]
    if others or family != "gumbel" or (step.use == "least" and len(step.noise) < len(step.values)):
        return math.inf
    moves = np.asarray(step.values - other.values, dtype=np.float64)
    return float((np.ptp(np.append(moves, 0)) + _FLOORING) / scale)


def measured_rho(step: Recorded, other: Recorded) -> float:
    """Infinite for noise that is known only by its ε."""
    if step.use in ("keys", "point") and len(step.values) != len(other.values):
        return 0.0
    if step.use in ("least", "point"):
        return gumbel_range(step, other) ** 2 / 8
    if step.draws != other.draws or len({draw.family for draw in step.draws}) != 1:
        return math.inf
    moves = np.asarray(step.values - other.values, dtype=np.float64)
    scales = np.repeat([draw.scale for draw in step.draws], [draw.size for draw in step.draws])
    match step.use, step.draws[0].family:
        case "added", "gaussian":
            return float(np.square(moves / scales).sum() / 2)
        case "keys", "gaussian":
            return float(np.square(moves / scales.min()).sum() / 2)
    return math.inf


def own_rhos(steps: Sequence[Measured]) -> Iterator[Finding]:
    for record, _, rho in steps:
        if record.rho < math.inf:
            yield Finding(check="ρ of one step", claimed=record.rho, found=rho, detail=record.name)


def converted(check: str, steps: Sequence[Measured], epsilon: float, delta: float) -> Finding:
    """The sum in zCDP, as an ε at the δ that the steps' bad events leave."""
    rhos = [s.rho if s.record.rho < math.inf else s.epsilon**2 / 2 for s in steps]
    left = delta - math.fsum(s.record.bad_chance + s.record.delta for s in steps)
    rho, found = math.fsum(rhos), math.inf
    if left > 0 and rho < math.inf:
        found = float(oracle.zcdp_to_epsilon(rho=rho, delta=left)) if rho else 0.0
    terms = (f"ρ = {own:.4g} for {s.record.name}" for s, own in zip(steps, rhos, strict=True))
    return Finding(check=check, claimed=epsilon, found=found, detail="; ".join(terms))


def against_charge(steps: Sequence[Measured], charge: RenyiCharge) -> Iterator[Finding]:
    """A step that has two arguments is held to the one whose δ its plan set aside."""
    divergence = bad_chance = 0.0
    for record, epsilon, rho in steps:
        set_aside = price(record, charge.alpha).bad_chance
        if record.rho < math.inf and not 0 < record.delta <= set_aside:
            divergence, bad_chance = divergence + charge.alpha * rho, bad_chance + record.bad_chance
            continue
        bad_chance += record.delta
        if 0 < epsilon < math.inf:
            epsilon = float(oracle.pure_to_renyi(epsilon=epsilon, alpha=charge.alpha))
        divergence += epsilon
    yield Finding(check="Rényi charge", claimed=charge.divergence, found=divergence)
    if bad_chance > charge.bad_chance:
        yield Finding(check="δ of the Rényi charge", claimed=charge.bad_chance, found=bad_chance)
