"""Audits of the production noise, which no seed can reach."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dps4s import accounting
from dps4s._data.sample import Floats
from dps4s.mechanisms._noise import SLACK, Noise, to_floats
from dps4s.mechanisms._randomness import Family, SecureRandomness
from dps4s.mechanisms.paper._rdp_ss import rdp_ss
from dps4s.verification._exact._arithmetic import FLOATS
from dps4s.verification._findings import Finding
from dps4s.verification._statistical._distinguishing import CONFIDENCE, distinguish

# A δ small enough for real use would put the telling event beyond the reach of any test.
_VISIBLE_DELTA = 0.05
_GEOMETRIC_SCALE = 2.0**14
_WIDE_SCALE = 2.0**64


def noise(family: Family, runs: int) -> Iterator[Finding]:
    """Noise for a sensitivity of 1 at ε = 1: does it hide that, and has it the right shape?"""
    delta = 0.0 if family == "laplace" else _VISIBLE_DELTA
    if delta:
        scale = accounting.gaussian_sigma(epsilon=1, delta=delta)
    else:
        scale = accounting.laplace_scale(epsilon=1)
    source = Noise.within(SLACK, family, scale)
    one, zero = (
        source.add(SecureRandomness(), np.full(runs, round(value / source.step), dtype=object))
        for value in (1, 0)
    )
    found = distinguish(one[:, None], zero[:, None], ["the value"], epsilon=1.0, delta=delta)
    yield replace(found, setting=f"δ = {delta:g}" if delta else "")
    yield _fit(
        FLOATS.below(family, np.sort(np.append(one - 1, zero)) / scale), 1 / source.scale_in_steps
    )


def geometric_noise(runs: int) -> Finding:
    """The one-sided noise with which `auto` chooses."""
    draws = to_floats(SecureRandomness().geometric(_GEOMETRIC_SCALE, runs), 1 / _GEOMETRIC_SCALE)
    return _fit(FLOATS.below("geometric", np.sort(draws)), 1 / _GEOMETRIC_SCALE)


def gumbel_noise(runs: int) -> Iterator[Finding]:
    """The noise with which `auto` chooses in zCDP: on a coarse grid, and beyond floats."""
    for scale, count in ((2.0, runs), (_WIDE_SCALE, runs // 20)):
        draws = SecureRandomness().gumbel(scale, count)
        steps, counts = np.unique(to_floats(draws, 1.0), return_counts=True)
        gaps = np.cumsum(counts) / count - np.exp(-np.exp(-(steps + 1) / scale))
        yield replace(distance_from_law(gaps, count, 0), setting=f"scale {scale:g}")


def wide_noise(runs: int) -> Iterator[Finding]:
    """Noise too large for 64 bits: it must not saturate, nor leave the answer's last bits bare."""
    for family in ("laplace", "gaussian"):
        draws = SecureRandomness().noise(family, _WIDE_SCALE, runs)
        levels = FLOATS.below(family, np.sort(to_floats(draws, 1 / _WIDE_SCALE)))
        last_bits = np.sort(to_floats(draws % 2**10, 2.0**-10))
        for finding in (_fit(levels, 0), _fit(last_bits, 2.0**-10)):
            yield replace(finding, setting=family.title())


def smooth_noise(runs: int) -> Finding:
    """The noise of the function `rdp_ss`."""
    calibration = accounting.smooth_calibration(epsilon=1, delta=_VISIBLE_DELTA, dim=runs)
    sigma = calibration.eta * accounting.smooth_bound(bound=1, gamma=calibration.gamma)
    draws = rdp_ss(np.zeros(runs), bound=1, epsilon=1, delta=_VISIBLE_DELTA)
    return _fit(FLOATS.below("gaussian", np.sort(draws) / sigma), 1 / runs)


def _fit(levels: Floats, grain: float) -> Finding:
    """`levels` is the claimed distribution function at the sorted draws."""
    runs = len(levels)
    return distance_from_law(np.arange(1, runs + 1) / runs - levels, runs, grain + 1 / runs)


def distance_from_law(gaps: Floats, runs: int, allowance: float) -> Finding:
    """The Kolmogorov distance, against the bound of Dvoretzky, Kiefer, Wolfowitz and Massart."""
    return Finding(
        check="distance from its law",
        claimed=math.sqrt(math.log(2 / (1 - CONFIDENCE)) / (2 * runs)) + allowance,
        found=float(np.abs(gaps).max()),
        method="statistical",
        detail=f"in {runs:,} draws; the bound holds at a confidence of {CONFIDENCE:.10g}",
    )
