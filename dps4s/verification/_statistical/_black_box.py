"""Running a mechanism on two neighbours, and keeping all that it shows."""

import zlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from dps4s._data.sample import Sampling
from dps4s._errors import InputError
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._release import Release
from dps4s.solvers._choice import SolverChoice
from dps4s.units import MemorySource, Units
from dps4s.verification._exact._driving import programs_of
from dps4s.verification._findings import Finding
from dps4s.verification._neighbours import Neighbours, subset
from dps4s.verification._statistical._coins import landed
from dps4s.verification._statistical._distinguishing import CONFIDENCE, distinguish


def audit_runs(
    mechanisms: Sequence[Callable[[], object]],
    pair: Neighbours,
    *,
    epsilon: float,
    delta: float,
    runs: int,
    confidence: float = CONFIDENCE,
) -> Finding:
    """`mechanisms` run on the pair's two databases. An exception is an output like any other."""
    outputs = [[_attempt(mechanism) for _ in range(runs)] for mechanism in mechanisms]
    first = outputs[0][0]
    if isinstance(first, Exception) and all(repr(o) == repr(first) for s in outputs for o in s):
        raise first
    seen = [[_observed(output) for output in side] for side in outputs]
    names = list({name: None for side in seen for row in side for name in row})
    tables = [
        np.array([[row.get(name, np.nan) for name in names] for row in side]) for side in seen
    ]
    finding = distinguish(
        tables[0], tables[1], names, epsilon=epsilon, delta=delta, confidence=confidence
    )
    return replace(finding, pair=pair, counterexample=None if finding.passed else pair)


def releasing(
    plan: Plan, units: Units, randomness: Randomness, solvers: SolverChoice
) -> Callable[[], Release]:
    """The production code with its own coins, but solving each sample that recurs only once."""
    solved: dict[bytes, Programs] = {}

    def sampler(sampling: Sampling) -> nullcontext[Programs]:
        kept = landed(units.owners, sampling)
        if kept.tobytes() not in solved:
            solved[kept.tobytes()] = programs_of(subset(units, kept), solvers)
        return nullcontext(solved[kept.tobytes()])

    if type(plan).run is not Plan.run:
        return lambda: plan.run(MemorySource(units), randomness, solvers)
    return lambda: plan.trace(sampler, randomness)[0]


def _attempt(mechanism: Callable[[], object]) -> object:
    try:
        return mechanism()
    except Exception as error:
        return error


def _observed(output: object) -> dict[str, float]:
    """An output as named numbers. Whatever is not a number counts by its text."""
    if isinstance(output, Exception):
        return {"the code of the error": zlib.crc32(repr(output).encode())}
    bars: dict[str, float] = {}
    rest: object = None
    if isinstance(output, Release):
        for group, (low, high) in enumerate(output.intervals.tolist()):
            # Rounding lets equal widths recur, whatever the value that they were added to.
            bars[f"the width of interval {group}"] = float(f"{high - low:.7g}")
            bars[f"the start of interval {group}"] = low
        rest = [
            value for name, value in vars(output).items() if name not in ("values", "intervals")
        ]
        output = output.values
    try:
        values = np.asarray(output, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        if type(output).__repr__ is object.__repr__:
            kind = type(output).__name__
            raise InputError(
                f"a mechanism must return numbers, text or a Release, not {kind}"
            ) from None
        values, rest = np.zeros(0), output
    named = {f"value {place}": value for place, value in enumerate(values.tolist())}
    if len(named) > 1:
        named["the sum of the values"] = sum(named.values())
    form = repr((rest, np.isnan(values).tolist()))
    return named | bars | {"the code of all else": zlib.crc32(form.encode())}
