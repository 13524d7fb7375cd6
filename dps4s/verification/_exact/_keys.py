"""Exact audits of the choice of group keys."""

import bisect
import itertools
import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from dps4s.accounting._zcdp import zcdp_within
from dps4s.mechanisms._allowance import Allowance
from dps4s.mechanisms._keys import KeySelection
from dps4s.verification._exact._arithmetic import PRECISE, Numbers
from dps4s.verification._exact._divergences import Divergences
from dps4s.verification._exact._driving import FAR, Draw, Scripted
from dps4s.verification._findings import Finding

_MAX_KEYS = 2
_SEVERAL_KEYS = 5
_REACH_IN_SIGMAS = 40


def by_laplace(*, epsilon: float, delta: float) -> Iterator[Finding]:
    return _audit(Allowance(epsilon, delta), epsilon, delta)


def in_zcdp(*, epsilon: float, delta: float) -> Iterator[Finding]:
    """Half of δ is the keys' own, and half converts ρ."""
    allowance = Allowance(zcdp_within(epsilon, delta / 2), delta / 2, concentrated=True)
    return _audit(allowance, epsilon, delta)


def _audit(allowance: Allowance, epsilon: float, delta: float) -> Iterator[Finding]:
    """Which of a user's keys are published, whether they alone have them or others do too."""
    selection = KeySelection(allowance, max_keys=_MAX_KEYS)
    if fault := _shared_noise(selection):
        yield Finding(check="ε", claimed=epsilon, found=math.inf, detail=fault)
        return
    recorder = Scripted()
    selection.choose([1], recorder)

    def outcomes(count: int) -> np.ndarray:
        """The chances that a key is published, and that it is not."""
        if not count:
            return np.array([0, 1])
        noises = range(-(2**30), 2**30)
        place = bisect.bisect(
            noises, False, key=lambda n: selection.choose([count], Scripted([n]))[0]
        )
        least = noises.start + place
        tail = _tail(recorder.draws[0], least if least > 0 else 1 - least)
        return np.array([tail, 1 - tail] if least > 0 else [1 - tail, tail])

    counts = {0, 1, *(max(0, selection.threshold + offset) for offset in (-2, -1, 0, 1))}
    keys = {count: (outcomes(count + 1), outcomes(count)) for count in sorted(counts)}

    def loss(others: tuple[int, ...]) -> float:
        laws = [
            reduce(np.multiply.outer, side) for side in zip(*map(keys.get, others), strict=True)
        ]
        return Divergences(np.array(laws, dtype=np.float64).reshape(2, -1)).epsilon(delta)

    worst = max(itertools.combinations_with_replacement(keys, _MAX_KEYS), key=loss)
    detail = f"when the user's keys have {' and '.join(map(str, worst))} other users"
    yield Finding(check="ε", claimed=epsilon, found=loss(worst), detail=detail)
    if allowance.concentrated:
        rho = _MAX_KEYS / (2 * recorder.draws[0].scale ** 2)
        yield Finding(check="ρ of one step", claimed=allowance.amount, found=rho)
    alone = float(_MAX_KEYS * outcomes(1)[0])
    yield Finding(check="chance of one user's keys", claimed=allowance.delta, found=alone)


def _tail(draw: Draw, least: int) -> Numbers:
    """The chance that discrete noise is at least a positive number."""
    if draw.family == "laplace":
        decay = PRECISE.exp(-1 / PRECISE.of(draw.scale))
        return decay**least / (1 + decay)
    weights = np.exp(-((np.arange(math.ceil(_REACH_IN_SIGMAS * draw.scale)) / draw.scale) ** 2) / 2)
    return weights[least:].sum() / (2 * weights.sum() - 1)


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
