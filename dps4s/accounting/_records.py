"""What was released, as frozen records. `_composition` prices them."""

import json
from collections.abc import Callable, Mapping
from dataclasses import MISSING, asdict, dataclass, fields
from typing import Any, ClassVar

from dps4s._errors import InputError
from dps4s.accounting import _checks

_CHECKS: dict[str, Callable[[str, object], float]] = {
    "alpha": _checks.above_one,
    "delta": _checks.probability_or_zero,
    "max_units": _checks.whole,
    "sample_rate": _checks.rate,
}


@dataclass(frozen=True, kw_only=True)
class Record:
    """One release. Its JSON is an object with its `kind` and its fields.

    >>> Record.from_json(Laplace(scale=2).to_json())
    Laplace(scale=2.0, sensitivity=1.0)
    """

    kind: ClassVar[str]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _CHECKS.get(name, _checks.positive)(name, value))

    def to_json(self) -> str:
        """An object with the record's `kind` and its fields."""
        return json.dumps(record_to_dict(self))

    @staticmethod
    def from_json(text: str) -> "Record":
        """Read what `to_json` wrote, as a record of its kind."""
        return record_from_dict(parse_json(text))


@dataclass(frozen=True, kw_only=True)
class Laplace(Record):
    """Continuous Laplace noise on a query of this L1 sensitivity."""

    kind = "laplace"
    scale: float
    sensitivity: float = 1


@dataclass(frozen=True, kw_only=True)
class Gaussian(Record):
    """Gaussian noise on a query of this L2 sensitivity."""

    kind = "gaussian"
    sigma: float
    sensitivity: float = 1


@dataclass(frozen=True, kw_only=True)
class SampledLaplace(Record):
    """Algorithm 1, on a sample of its own."""

    kind = "sampled_laplace"
    scale: float
    tau: float
    max_units: int
    sample_rate: float


@dataclass(frozen=True, kw_only=True)
class SampledGaussian(Record):
    """Algorithm 3, on a sample of its own."""

    kind = "sampled_gaussian"
    sigma: float
    tau: float
    max_units: int
    sample_rate: float


@dataclass(frozen=True, kw_only=True)
class PureDP(Record):
    """Any ε-DP release."""

    kind = "pure"
    epsilon: float


@dataclass(frozen=True, kw_only=True)
class ApproximateDP(Record):
    """Any (ε, δ)-DP release."""

    kind = "approximate"
    epsilon: float
    delta: float


@dataclass(frozen=True, kw_only=True)
class RenyiDP(Record):
    """Any release that is Rényi DP at one order, and so at every lower one."""

    kind = "renyi"
    alpha: float
    rho: float


@dataclass(frozen=True, kw_only=True)
class ConcentratedDP(Record):
    """Any ρ-zCDP release."""

    kind = "zcdp"
    rho: float


# Fixed here, so that a subclass made elsewhere is never priced as its parent.
KINDS = {record.kind: record for record in Record.__subclasses__()}

NOISE_FIELDS: dict[type[Record], str] = {
    Laplace: "scale",
    SampledLaplace: "scale",
    Gaussian: "sigma",
    SampledGaussian: "sigma",
}
"""The records that describe their noise, and the field that holds its scale."""


def parse_json(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError("an object repeats a key")
        return found

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"the records are not valid JSON: {error}") from None


def record_to_dict(record: Record) -> dict[str, Any]:
    return {"kind": record.kind, **asdict(record)}


def record_from_dict(document: object) -> Record:
    if not isinstance(document, Mapping):
        raise InputError(f"a record must be an object with a kind, not {document!r}")
    values = dict(document)
    kind = values.pop("kind", None)
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    defaults = {field.name: field.default for field in fields(KINDS[kind])}
    for name in [*values, *defaults]:
        if name not in defaults:
            raise InputError(f"a {kind} record has no field {name!r}")
        if name not in values and defaults[name] is MISSING:
            raise InputError(f"a {kind} record needs {name}")
    return KINDS[kind](**values)
