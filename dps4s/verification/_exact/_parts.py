"""Exact audits of steps that take no units, on the worst inputs that their assumptions allow."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dps4s.mechanisms._scores import SCORE_PER_USER
from dps4s.mechanisms.paper._pmsja import Pmsja
from dps4s.mechanisms.paper._rdp_ss import SmoothNoise
from dps4s.mechanisms.paper._sparse_vector import REMOVED_SENSITIVITY, Truncated
from dps4s.verification import oracle
from dps4s.verification._exact._arithmetic import PRECISE
from dps4s.verification._exact._divergences import Divergences, gaussian_renyi
from dps4s.verification._exact._driving import Draw, Scripted
from dps4s.verification._exact._laws import Branch, Noisy, tabulate
from dps4s.verification._findings import Finding

_STEP = 2.0**-20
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
