"""Audits of a mechanism that is not part of dps4s."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dps4s._data.sample import Sampling
from dps4s._errors import InputError
from dps4s._options import Options
from dps4s.accounting import _checks
from dps4s.units import Units
from dps4s.verification._exact._distributions import DistributionAudit
from dps4s.verification._exact._laws import MOST_AXES, Branch, Noisy
from dps4s.verification._exact._models import Listing
from dps4s.verification._findings import Finding, Report
from dps4s.verification._hunt import Hunt
from dps4s.verification._neighbours import Neighbours, Shape
from dps4s.verification._statistical._black_box import audit_runs
from dps4s.verification._statistical._distinguishing import CONFIDENCE

_LEAST_RUNS = 100
_LARGEST_EPSILON = 200


def audit_black_box(
    mechanism: Callable[[Units], object],
    pair: Neighbours,
    *,
    epsilon: float,
    delta: float = 0.0,
    runs: int = 10_000,
    confidence: float = CONFIDENCE,
) -> Report:
    """Bound a mechanism's ε from below, by running it `runs` times on each database of the pair.

    It may return numbers, text or a `Release`, whose error bars are outputs too, or raise. A
    mechanism that keeps its claim fails with a chance of at most `1 - confidence`.

    >>> pair = Neighbours(Units([[0], [1]]), user=0)
    >>> audit_black_box(lambda units: len(units.owners), pair, epsilon=1, runs=400).passed
    False
    """
    claim = Options(epsilon=epsilon, delta=delta, confidence=confidence)
    if not callable(mechanism) or not isinstance(pair, Neighbours):
        raise InputError("audit_black_box takes a function of Units, and a Neighbours")
    if _checks.whole("runs", runs) < _LEAST_RUNS:
        raise InputError(f"runs must be at least {_LEAST_RUNS}, not {runs}")
    finding = audit_runs(
        [partial(mechanism, units) for units in (pair.units, pair.without_user)],
        pair,
        epsilon=claim.epsilon,
        delta=claim.delta,
        runs=int(runs),
        confidence=claim.confidence,
    )
    return _report([finding], mechanism, "")


def audit_noisy_statistic(
    statistic: Callable[[Units], ArrayLike],
    *,
    noise: Literal["laplace", "gaussian"],
    scale: float,
    epsilon: float,
    delta: float = 0.0,
    sample_rate: float = 1.0,
    n_owners: int = 2,
    n_groups: int = 1,
    weight_range: tuple[float, float] | None = None,
    max_units: int = 4,
    examples: int = 100,
    seed: int | None = None,
) -> Report:
    """Audit exactly: sample the units, compute `statistic`, and add noise of this scale.

    The statistic is up to four numbers, and must not depend on the order of the units. The pairs
    are a few fixed ones, and `examples` more from `strategies.neighbours`, which says what the
    arguments from `n_owners` to `max_units` mean.

    >>> count = lambda units: len(units.owners)
    >>> report = audit_noisy_statistic(count, noise="laplace", scale=1, epsilon=1)
    >>> round(report.worst.found, 6), report.worst.counterexample
    (4.0, Neighbours(Units([[1, 0], [2, 0]]), user=0))
    """
    claim = Options(epsilon=epsilon, delta=delta)
    scale, rate = _checks.positive("scale", scale), _checks.rate("sample_rate", sample_rate)
    if claim.epsilon > _LARGEST_EPSILON:
        raise InputError(f"an exact audit needs an epsilon of at most {_LARGEST_EPSILON}")
    if noise not in ("laplace", "gaussian"):
        raise InputError(f'noise must be "laplace" or "gaussian", not {noise!r}')
    if noise == "gaussian" and not claim.delta:
        raise InputError("Gaussian noise needs delta > 0")
    shape = Shape(
        n_owners=n_owners, n_groups=n_groups, weight_range=weight_range, max_units=max_units
    )

    def listing(sample: Units, _: bool) -> Listing:
        centres = np.asarray(statistic(sample), dtype=np.float64).ravel()
        if not 0 < len(centres) <= MOST_AXES or not np.isfinite(centres).all():
            raise InputError(f"the statistic must be 1 to {MOST_AXES} finite numbers")
        axes = tuple((Noisy(noise, centre, scale),) for centre in centres.tolist())
        return lambda _: [Branch(1, axes)]

    audit = DistributionAudit(listing, Sampling(rate), epsilon=claim.epsilon, delta=claim.delta)
    hunt = Hunt(examples and _checks.whole("examples", examples), seed, 6 if rate == 1 else 4)
    return _report(audit.run(shape, hunt), statistic, str(shape))


def _report(findings: list[Finding], function: object, setting: str) -> Report:
    name = getattr(function, "__name__", "the mechanism")
    return Report(tuple(replace(finding, subject=name, setting=setting) for finding in findings))
