"""A release from units in memory."""

from typing import Literal

from dps4s._errors import InputError
from dps4s._memory import MemorySource
from dps4s._sample import UnitSource
from dps4s.mechanisms._options import Options
from dps4s.mechanisms._randomness import randomness_for
from dps4s.mechanisms._registry import plan
from dps4s.mechanisms._release import Release
from dps4s.solvers._choice import choose
from dps4s.units import Units


def release(
    units: Units,
    *,
    epsilon: float,
    delta: float = 0.0,
    mechanism: str = "auto",
    sample_rate: float | Literal["auto"] = 1.0,
    max_units: int | None = None,
    tau: float | None = None,
    ladder_base: float = 2.0,
    beta: float = 0.1,
    calibration: str = "tight",
    confidence: float = 0.95,
    solver: str | None = None,
    seed: int | None = None,
) -> Release:
    """Release each group's total weight with user-level (ε, δ)-differential privacy.

    Args:
        mechanism: `"auto"`, `"s4s"`, `"r2t"`, `"pmsja"`, `"sample-explore"` or `"global"`.
        sample_rate: the chance with which each unit is used. `auto` can choose it: `"auto"`.
        max_units: the paper's `Δ`, a public bound on the units of one user. It is never tested
            against the data. `global` needs it, `s4s` gains from sampling with it, and the ladder
            of `s4s` and `r2t` ends there.
        tau: a public threshold on a user's sampled load, in place of a privately chosen one.
        ladder_base, beta: the ladder's ratio and the failure chance in the paper's mechanisms.
        calibration: `"tight"` or `"paper"`, for the RDP-SS noise of `s4s` on groups.
        confidence: of the error bars.
        solver: the name of a backend.
        seed: makes the noise repeatable, and the result not private.

    >>> import numpy as np
    >>> friendships = Units(np.arange(20_000).reshape(-1, 2))
    >>> result = release(friendships, epsilon=1)
    >>> bool(abs(result.values[0] - 10_000) < 5_000)
    True
    """
    if not isinstance(units, Units):
        raise InputError(f"units must be a dps4s.Units, not {type(units).__name__}")
    options = Options(
        epsilon=epsilon,
        delta=delta,
        mechanism=mechanism,
        sample_rate=sample_rate,
        max_units=max_units,
        tau=tau,
        ladder_base=ladder_base,
        beta=beta,
        calibration=calibration,
        confidence=confidence,
    )
    return release_source(MemorySource(units), options, solver=solver, seed=seed)


def release_source(
    source: UnitSource, options: Options, *, solver: str | None = None, seed: int | None = None
) -> Release:
    """Refuse what can be refused, and only then read the units."""
    planned, randomness, solvers = (
        plan(source.layout, options),
        randomness_for(seed),
        choose(solver),
    )
    solvers.require(planned.programs)
    return planned.run(source, randomness, solvers)
