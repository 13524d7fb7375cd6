"""Exact audits of steps that take no units, on the worst inputs that their assumptions allow."""

import bisect
import itertools
import math
from collections.abc import Iterator
from functools import reduce

import numpy as np

from dps4s.mechanisms._keys import KeySelection
from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.paper._pmsja import Pmsja
from dps4s.mechanisms.paper._rdp_ss import SmoothNoise
from dps4s.mechanisms.paper._sparse_vector import REMOVED_SENSITIVITY, Truncated
from dps4s.verification import oracle
from dps4s.verification._exact._arithmetic import PRECISE
from dps4s.verification._exact._divergences import Divergences, gaussian_renyi
from dps4s.verification._exact._driving import FAR, Draw, Scripted
from dps4s.verification._exact._laws import Branch, Noisy, tabulate
from dps4s.verification._findings import Finding

_STEP = 2.0**-20
_MAX_KEYS = 2
_SEVERAL_KEYS = 5
_REMOVED = 1.0


def smooth_noise(*, epsilon: float, delta: float, dim: int, method: str) -> Iterator[Finding]:
    """Algorithm 4, on bounds `B` and `B + 1` whose answers are as far apart as they may be."""
    smooth = SmoothNoise(epsilon=epsilon, delta=delta, dim=dim, method=method, guess=1.0)
    claim = smooth.calibration

    def sigma(bound: float) -> float:
        recorder = Scripted()
        smooth.at(bound, unit=1.0, step=_STEP).draw(recorder, dim)
        return recorder.draws[0].scale * _STEP

    def renyi(bound: float) -> float:
        orders = itertools.permutations(PRECISE.of([sigma(bound), sigma(bound + 1)]))
        return max(gaussian_renyi(claim.alpha, dim, bound, *sigmas) for sigmas in orders)

    # The smooth bound meets B itself at 1/γ, and its ratio starts to fall just below that.
    knee = 1 / claim.gamma
    bounds = [
        0.0,
        1.0,
        *(knee * share for share in (0.25, 0.5, 2)),
        *(knee - np.arange(0, 3, 0.25)),
    ]
    bound = max((float(bound) for bound in bounds if bound >= 0), key=renyi)
    detail = f"at order {claim.alpha:.4g}, between B = {bound:.6g} and B + 1"
    yield Finding(check="Rényi divergence", claimed=claim.rho, found=renyi(bound), detail=detail)
    if dim == 1:
        first = [Branch(1, ((Noisy("gaussian", bound, sigma(bound + 1)),),))]
        second = [Branch(1, ((Noisy("gaussian", 0, sigma(bound)),),))]
        (table,) = tabulate(first, second, PRECISE)
        found = Divergences(table.chances).epsilon(delta)
        yield Finding(check="ε", claimed=epsilon, found=found, _curves=table.curves())


def pmsja_answer(plan: Pmsja) -> Finding:
    """The cost of PMSJA's noisy `Ê`, plus that of its answer when `Ê` is as low as δ allows."""
    delta = plan.side_options.delta / 2
    truncated = Truncated(1.0, _REMOVED, np.zeros(plan.layout.n_groups, dtype=object), _STEP)

    def draws(lift: int) -> list[Draw]:
        recorder = Scripted([lift])
        plan.release(truncated, recorder)
        return recorder.draws

    scale = draws(0)[0].scale
    # The greatest m with P[noise ≤ -m] > δ/2.
    unlucky = math.ceil(-scale * (math.log(delta) + math.log1p(math.exp(-1 / scale)))) - 1
    sigma = draws(-unlucky)[1].scale * _STEP
    reach = 2 * (_REMOVED + truncated.headroom(2))
    found = REMOVED_SENSITIVITY * SCORE_PER_USER / scale
    found += float(oracle.gaussian_epsilon(sigma=sigma, delta=delta, sensitivity=reach))
    return Finding(check="ε of the answer", claimed=plan.release_epsilon, found=found)


def key_selection(*, epsilon: float, delta: float) -> Finding:
    """Which of a user's keys are published, whether they alone have them or others do too."""
    selection = KeySelection(epsilon=epsilon, delta=delta, max_keys=_MAX_KEYS)
    if fault := _shared_noise(selection):
        return Finding(check="ε", claimed=epsilon, found=math.inf, detail=fault)
    recorder = Scripted()
    selection.choose([1], recorder)
    decay = PRECISE.exp(-1 / PRECISE.of(recorder.draws[0].scale))

    def outcomes(count: int) -> np.ndarray:
        """The chances that a key is published, and that it is not."""
        if not count:
            return np.array([0, 1])
        noises = range(-(2**30), 2**30)
        place = bisect.bisect(
            noises, False, key=lambda n: selection.choose([count], Scripted([n]))[0]
        )
        least = noises.start + place
        tail = decay ** (least if least > 0 else 1 - least) / (1 + decay)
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
    return Finding(check="ε", claimed=epsilon, found=loss(worst), detail=detail)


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
