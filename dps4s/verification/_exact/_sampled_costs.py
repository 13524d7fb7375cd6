"""What Gaussian noise on a sample costs, at the shift measured for each number of sampled units.

The audit of distributions sees only a race's winner. This one prices every noisy rung, as the
step's record does, and so comes near that record.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from itertools import accumulate

import numpy as np

from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.solvers._choice import SolverChoice
from dps4s.verification._exact._driving import Departure, programs_of
from dps4s.verification._exact._pricing import departed
from dps4s.verification._exact._recording import Path, Recorded, Recorder
from dps4s.verification._findings import Finding
from dps4s.verification._neighbours import Row, Shape
from dps4s.verification.oracle._mixtures import measured_costs

# Each is (α - 1) times the longest shift: from where the usual K decides to where the rarest does.
_TILTS = (1, 4, 16)


def audit_sampled_costs(plan: Plan, shape: Shape, solvers: SolverChoice) -> list[Finding]:
    """The worst finding of each kind, over the steps that claim a Rényi cost on a sample."""
    try:
        findings = list(_findings(plan, shape, solvers))
    except Departure as fault:
        return [departed(plan.options.epsilon, fault)]
    return list({f.check: f for f in sorted(findings, key=lambda f: f.closeness)}.values())


def _findings(plan: Plan, shape: Shape, solvers: SolverChoice) -> Iterator[Finding]:
    steps = _steps(plan, programs_of(shape.pair([]).units, solvers))
    if not any(step.cost.sampled_renyi for step in steps):
        return
    by_count = [_shifts(plan, shape, solvers, k) for k in range(1, shape.max_units + 1)]
    for step, measured in zip(steps, zip(*by_count, strict=True), strict=True):
        record, shifts = step.cost, list(accumulate(measured, max, initial=0.0))
        if not record.sampled_renyi or not shifts[-1]:
            continue
        orders = [1 + tilt / shifts[-1] for tilt in _TILTS]
        epsilon, rhos = measured_costs(shifts, plan.options.rate, record.delta, orders)
        yield Finding(check="ε on a sample", claimed=record.epsilon, found=float(epsilon))
        for alpha, rho in zip(orders, rhos, strict=True):
            yield Finding(
                check="Rényi cost on a sample",
                claimed=record.sampled_renyi(alpha),
                found=float(rho),
                detail=f"at order {alpha:.4g}",
            )


def _shifts(plan: Plan, shape: Shape, solvers: SolverChoice, count: int) -> list[float]:
    """For each step, the farthest that this many units move its values, in units of its noise."""
    found = []
    for weight in set(shape.extremes):
        # Beside a heavy user, whom a solver may get wrong until the new one arrives.
        pair = shape.pair([Row((0,), weight)] * count + [Row((1,), weight)] * shape.max_units)
        first = _steps(plan, programs_of(pair.units, solvers))
        second = _steps(plan, programs_of(pair.without_user, solvers, erring=True), first)
        found.append(list(map(_shift, first, second)))
    return [max(shifts) for shifts in zip(*found, strict=True)]


def _shift(step: Recorded, other: Recorded) -> float:
    if not step.cost.sampled_renyi:
        return 0.0
    plain = step.use == "added" and {draw.family for draw in step.draws} == {"gaussian"}
    if not plain or step.draws != other.draws or len(step.noise) != len(step.values):
        raise Departure(f"each value does not get Gaussian noise of a public σ: {step.cost.name}")
    sigmas = np.repeat([draw.scale for draw in step.draws], [draw.size for draw in step.draws])
    return float(np.linalg.norm(np.asarray(step.values - other.values, np.float64) / sigmas))


def _steps(plan: Plan, programs: Programs, earlier: list[Recorded] | None = None) -> list[Recorded]:
    recorder = Recorder(Path(0, 0), earlier)
    plan.trace(lambda _: nullcontext(programs), recorder)
    return recorder.steps
