"""The shapes of data and the options on which a mechanism is audited."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

from dps4s._options import Options
from dps4s.accounting._zcdp import zcdp_within
from dps4s.mechanisms import _registry
from dps4s.mechanisms._plan import Plan
from dps4s.verification._neighbours import Shape

DELTA = 1e-6
# With so few groups, it takes a large δ to make Gaussian noise the better choice.
_LARGE_DELTA = 0.05


@dataclass(frozen=True)
class Setting:
    """A mechanism that refuses a setting is not audited on it."""

    shape: Shape
    delta: float = 0.0
    sample_rate: float | Literal["auto"] = 1.0
    tau: float | None = None
    in_zcdp: bool = False
    """As `auto` is planned for a Rényi ledger."""
    as_in_paper: bool = False
    """With the calibration of `s4s` that the paper has."""

    def plan(self, mechanism: str, epsilon: float) -> Plan:
        rho = zcdp_within(epsilon, self.delta) if self.in_zcdp else None
        return _registry.plan(self.shape.layout, self.options(mechanism, epsilon), rho)

    def options(self, mechanism: str, epsilon: float) -> Options:
        return Options(
            epsilon=epsilon,
            delta=self.delta,
            mechanism=mechanism,
            sample_rate=self.sample_rate,
            max_units=self.shape.max_units,
            tau=self.tau,
            calibration="paper" if self.as_in_paper else "tight",
        )

    def __str__(self) -> str:
        words = [str(self.shape)]
        words += [f"δ={self.delta:g}"] * bool(self.delta)
        words += [f"q={self.sample_rate}"] * (self.sample_rate != 1)
        words += [f"τ={self.tau:g}"] if self.tau else []
        words += ["in zCDP"] * self.in_zcdp
        words += ["the paper's calibration"] * self.as_in_paper
        return ", ".join(words)


_SIGNED = (-2.0, 2.0)

QUICK = (
    Setting(Shape()),
    Setting(Shape(), tau=2),
    Setting(Shape(), sample_rate=0.25, tau=2),
    Setting(Shape(), sample_rate=0.25),
    Setting(Shape(), DELTA, sample_rate=0.25, tau=2),
    Setting(Shape(), DELTA, sample_rate=0.25, tau=2, as_in_paper=True),
    Setting(Shape(n_owners=1), DELTA, tau=2),
    Setting(Shape(n_groups=2), DELTA),
    Setting(Shape(n_groups=2), _LARGE_DELTA, tau=1),
    Setting(Shape(n_owners=1, weight_range=_SIGNED)),
    Setting(Shape(n_owners=1, n_groups=2, weight_range=_SIGNED), DELTA, sample_rate=0.25),
    Setting(Shape(), sample_rate="auto"),
    Setting(Shape(n_owners=1), DELTA, in_zcdp=True),
)
# Too large to list their outputs, so only their draws are priced.
WIDE = (
    Setting(Shape(n_groups=5)),
    Setting(Shape(weight_range=_SIGNED, max_units=8), DELTA, sample_rate=0.05),
    Setting(Shape(n_owners=3, n_groups=6, weight_range=_SIGNED), _LARGE_DELTA, tau=1),
    Setting(Shape(n_owners=1, n_groups=6, weight_range=_SIGNED), _LARGE_DELTA, sample_rate=0.25),
    Setting(Shape(n_owners=1, weight_range=_SIGNED), _LARGE_DELTA, sample_rate="auto"),
    Setting(Shape(n_groups=5), DELTA, in_zcdp=True),
    Setting(Shape(n_owners=1, n_groups=6, weight_range=_SIGNED), DELTA, "auto", in_zcdp=True),
    Setting(Shape(n_groups=6, max_groups=(2, None))),
    Setting(Shape(n_groups=6, weight_range=_SIGNED, max_groups=(1, 3)), DELTA, in_zcdp=True),
)

_MORE_SHAPES = (
    Shape(),
    Shape(n_owners=1),
    Shape(n_owners=3, weight_range=(0.0, 3.0)),
    Shape(weight_range=_SIGNED),
    Shape(n_owners=1, weight_range=(-math.inf, math.inf)),
    Shape(n_groups=2),
    Shape(n_owners=1, n_groups=2, weight_range=(0.0, 3.0)),
)
_MORE = (
    Setting(shape, delta, rate, tau)
    for shape, delta, (rate, tau) in itertools.product(
        _MORE_SHAPES, (0.0, DELTA), [(1.0, None), (0.25, 2.0)]
    )
)
_RARE = (
    Setting(Shape(n_groups=2, max_groups=(1, None)), DELTA),
    Setting(Shape(n_groups=2, weight_range=_SIGNED, max_groups=(1, 1)), tau=1),
    Setting(Shape(), DELTA, in_zcdp=True),
    Setting(Shape(n_groups=2, weight_range=_SIGNED), DELTA, tau=2, in_zcdp=True),
    Setting(Shape(), DELTA, sample_rate=0.25),
    Setting(Shape(), DELTA, tau=2, as_in_paper=True),
    Setting(Shape(max_units=16), sample_rate=0.05),
    Setting(Shape(n_owners=1, n_groups=2, weight_range=_SIGNED), _LARGE_DELTA),
)
DEEP = tuple(dict.fromkeys([*QUICK, *_RARE, *_MORE]))
