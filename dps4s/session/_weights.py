"""From the weights that an analyst gives to output columns, to those of the measures."""

from collections.abc import Mapping
from typing import Any

from dps4s._errors import InputError
from dps4s._options import as_float
from dps4s.queries._names import fold
from dps4s.queries.sql._aggregation import Aggregation
from dps4s.queries.sql._compile import CompiledQuery
from dps4s.queries.sql.plan._measures import Measure

_LEAST, _MOST = 1e-3, 1e3


def checked_weights(weights: Any) -> dict[str, float]:
    if not isinstance(weights, Mapping | None):
        raise InputError(f'weights must be a dict such as {{"revenue": 3}}, not {weights!r}')
    checked = {}
    for name, weight in (weights or {}).items():
        number = as_float(weight)
        if not (isinstance(name, str) and _LEAST <= number <= _MOST):
            raise InputError(
                f"weights must give a column's name a number from {_LEAST:g} to {_MOST:g}, "
                f"not {name!r}: {weight!r}"
            )
        checked[name] = number
    return checked


def measure_weights(
    compiled: CompiledQuery, weights: Mapping[str, float]
) -> dict[Aggregation, dict[Measure, float]]:
    """A measure has the largest weight among the columns that it is in, or else 1."""
    outer, given = compiled.outer, {fold(name): weight for name, weight in weights.items()}
    noisy = [place for place in range(len(outer.columns)) if outer.measures_of(place)]
    for name in weights:
        if fold(name) not in (fold(outer.columns[place]) for place in noisy):
            names = ", ".join(outer.columns[place] for place in noisy)
            raise InputError(
                f"weights names {name}, which is no column with noise: those are {names}"
            )
    found: dict[object, float] = {}
    for place in noisy:
        for each in outer.measures_of(place):
            found[each] = max(found.get(each, 0), given.get(fold(outer.columns[place]), 1))
    return {
        aggregation: {m: found.get((source, m.index), 1) for m in aggregation.measures}
        for source, aggregation in zip(outer.releases, compiled.aggregations, strict=True)
    }
