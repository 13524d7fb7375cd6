"""What a plan costs: a frozen record for each noisy step, and the one place that adds them up.

Steps compose by plain sums, which hold even where a step's outcome decides which step is next.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from dps4s._errors import Error
from dps4s.accounting._rounding import round_up


class OverspendError(Error):
    """A plan would cost more than was asked. This is a fault in dps4s, and nothing is released."""


@dataclass(frozen=True)
class Step:
    """One use of noise. It is made where that noise is calibrated, and from the same numbers.

    `unconditional_epsilon` is its ε if `max_units` is false, where that is more than `epsilon`.
    """

    name: str
    epsilon: float
    delta: float = 0.0
    unconditional_epsilon: float = 0.0


@dataclass(frozen=True)
class AllOf:
    """Parts that all run, each with noise of its own. With a `name`, they are shown as one."""

    parts: tuple["Cost", ...]
    name: str = ""


@dataclass(frozen=True)
class OneOf:
    """Paths of which a released value picks one. The first is the one that is shown."""

    paths: tuple["Cost", ...]


Cost: TypeAlias = Step | AllOf | OneOf


class Total(NamedTuple):
    """Exact sums. Only an infinite one is a float."""

    epsilon: Fraction | float
    delta: Fraction | float
    unconditional_epsilon: Fraction | float


def total(cost: Cost) -> Total:
    """The most that any path spends, of each of the three.

    >>> paths = OneOf((Step("one way", 0.5), Step("another", 0.25, delta=0.125)))
    >>> [float(sum) for sum in total(AllOf((Step("a choice", 0.25), paths)))]
    [0.75, 0.125, 0.75]
    """
    if isinstance(cost, Step):
        amounts = cost.epsilon, cost.delta, max(cost.epsilon, cost.unconditional_epsilon)
        return Total(*(Fraction(each) if each < math.inf else math.inf for each in amounts))
    if isinstance(cost, OneOf):
        return Total(*map(max, zip(*map(total, cost.paths), strict=True)))
    return Total(*map(sum, zip(Total(0, 0, 0), *map(total, cost.parts), strict=True)))


def admit(cost: Cost, *, epsilon: float, delta: float) -> Step:
    """The guarantee of a plan that was asked for (ε, δ). Refuses one that could spend more."""
    unconditional = max(epsilon, round_up(total(cost).unconditional_epsilon))
    guarantee = Step("the whole release", epsilon, delta, unconditional)
    require_within(total(cost), guarantee)
    return guarantee


def require_within(spent: Total, guarantee: Step) -> None:
    for name, amount, limit in zip(Total._fields, spent, total(guarantee), strict=True):
        if amount > limit:
            raise OverspendError(
                f"the plan would spend {name} {float(amount)!r}, where {float(limit)!r} was asked: "
                "this is a fault in dps4s, and nothing is released"
            )


def outline(cost: Cost) -> Iterator[tuple[str, float]]:
    """The name and the ε of each step on the first path."""
    if isinstance(cost, OneOf):
        yield from outline(cost.paths[0])
    elif isinstance(cost, Step) or cost.name:
        yield cost.name, float(total(cost).epsilon)
    else:
        for part in cost.parts:
            yield from outline(part)
