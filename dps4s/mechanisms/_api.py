"""A release from units in memory."""

from typing import Any

from dps4s._data.sample import UnitSource
from dps4s._errors import InputError
from dps4s._options import Options, takes_options
from dps4s.mechanisms._randomness import randomness_for
from dps4s.mechanisms._registry import plan
from dps4s.mechanisms._release import Release
from dps4s.solvers._choice import choose
from dps4s.units import MemorySource, Units


@takes_options
def release(
    units: Units, *, solver: str | None = None, seed: int | None = None, **options: Any
) -> Release:
    """Release each group's total weight with user-level (ε, δ)-differential privacy.

    Args:
        {options}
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
    return release_source(MemorySource(units), Options(**options), solver=solver, seed=seed)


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
