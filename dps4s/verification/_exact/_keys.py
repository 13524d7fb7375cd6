"""Exact audits of the choice of group keys."""

import bisect
import itertools
import math
from collections.abc import Iterator
from functools import lru_cache, reduce

import numpy as np

from dps4s.accounting._zcdp import zcdp_within
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._keys import KeySelection
from dps4s.verification._exact._arithmetic import PRECISE, Numbers
from dps4s.verification._exact._divergences import Divergences
from dps4s.verification._exact._driving import FAR, Draw, Scripted
from dps4s.verification._findings import Finding

_SEVERAL_KEYS = 5
_REACH_IN_SIGMAS = 12


def by_laplace(*, epsilon: float, delta: float) -> Iterator[Finding]:
    return _audit(KeySelection(Allowance(epsilon, delta), weighted=False), epsilon, delta)


def in_zcdp(*, epsilon: float, delta: float) -> Iterator[Finding]:
    """Half of δ is the keys' own, and half converts ρ."""
    allowance = Allowance(zcdp_within(epsilon, delta / 2), delta / 2, concentrated=True)
    return _audit(KeySelection(allowance, weighted=True), epsilon, delta)


def with_whole_votes(*, delta: float) -> Iterator[Finding]:
    """At so large an ε, a user gives a whole vote to each of several keys."""
    return _audit(KeySelection(Allowance(1000, delta), weighted=True), 1000, delta)


def _audit(selection: KeySelection, epsilon: float, delta: float) -> Iterator[Finding]:
    """Which of a user's keys are published, whether they alone have them or others do too."""
    if fault := _shared_noise(selection):
        yield Finding(check="ε", claimed=epsilon, found=math.inf, detail=fault)
        return
    recorder = Scripted()
    selection.choose([1], recorder)
    draw, noises = recorder.draws[0], range(-(2**40), 2**40)
    place = bisect.bisect(noises, False, key=lambda n: selection.choose([0], Scripted([n]))[0])
    threshold = noises.start + place

    def outcomes(points: int) -> np.ndarray:
        """The chances that a key is published, and that it is not."""
        if not points:
            return np.array([0, 1])
        least = threshold - points
        if selection.choose([points], Scripted([least - 1]))[0]:
            return np.array([1, 0])
        tail = _tail(draw, least if least > 0 else 1 - least)
        return np.array([tail, 1 - tail] if least > 0 else [1 - tail, tail])

    sizes = np.arange(1, selection.max_keys + 1)
    votes, n_keys = selection.votes(sizes), min(selection.max_keys, 2)
    vote = int(votes[n_keys - 1])
    others = {0, vote, *(max(0, threshold + offset * vote) for offset in (-2, -1, 0, 1))}
    keys = {points: (outcomes(points + vote), outcomes(points)) for points in sorted(others)}

    def loss(others: tuple[int, ...]) -> float:
        laws = [
            reduce(np.multiply.outer, side) for side in zip(*map(keys.get, others), strict=True)
        ]
        return Divergences(np.array(laws, dtype=np.float64).reshape(2, -1)).epsilon(delta)

    worst = max(itertools.combinations_with_replacement(keys, n_keys), key=loss)
    detail = f"when the user's keys have {' and '.join(map(str, worst))} points from others"
    yield Finding(check="ε", claimed=epsilon, found=loss(worst), detail=detail)
    record = selection.cost
    if record.rho < math.inf:
        rho = float((sizes * (votes / draw.scale) ** 2).max() / 2)
        yield Finding(check="ρ of one step", claimed=record.rho, found=rho)
    # Of the users who give one vote, the one with most keys is likeliest to show.
    last = np.flatnonzero(np.diff(votes, append=-1))
    alone = max(float(sizes[place] * outcomes(int(votes[place]))[0]) for place in last)
    claimed = record.bad_chance or record.delta
    yield Finding(check="chance of one user's keys", claimed=claimed, found=alone)


def _tail(draw: Draw, least: int) -> Numbers:
    """The chance that discrete noise is at least a positive number."""
    if draw.family == "laplace":
        decay = PRECISE.exp(-1 / PRECISE.of(draw.scale))
        return decay**least / (1 + decay)
    tails = _gaussian_tails(draw.scale)
    return tails[min(least, len(tails) - 1)] / (2 * tails[0] - 1)


@lru_cache(maxsize=1)
def _gaussian_tails(sigma: float) -> np.ndarray:
    weights = np.exp(-((np.arange(math.ceil(_REACH_IN_SIGMAS * sigma)) / sigma) ** 2) / 2)
    return np.cumsum(weights[::-1])[::-1]


def _shared_noise(selection: KeySelection) -> str:
    """Why several keys are not decided each by a draw of its own and by its own count, if so."""
    rare, recorder = [1] * _SEVERAL_KEYS, Scripted()
    selection.choose(rare, recorder)
    sizes = [draw.size for draw in recorder.draws]
    lifts = (np.split(FAR * one, np.cumsum(sizes)[:-1]) for one in np.eye(sum(sizes)))
    kept = np.array([selection.choose(rare, Scripted(lift)) for lift in lifts])
    if not len(kept) or (kept.sum(axis=0) != 1).any() or (kept.sum(axis=1) > 1).any():
        return "the keys do not each have a draw of noise of their own"
    for popular in np.eye(_SEVERAL_KEYS, dtype=np.bool_):
        if (selection.choose(1 + int(FAR) * popular, Scripted()) != popular).any():
            return "whether a key is published depends on the users of another"
    return ""
