"""What a plan costs: a frozen record for each noisy step, and the one place that adds them up.

Steps add up in ε and δ, in zCDP, or in Rényi divergence at one order. Each sum is taken on the
dearest path, and so holds even where a step's outcome decides which step is next.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, TypeAlias, TypeVar

from dps4s._errors import Error
from dps4s.accounting._rounding import round_down, round_up
from dps4s.accounting._zcdp import pure_renyi, zcdp_within

Exact: TypeAlias = Fraction | float
"""Only an infinite amount is a float."""


class OverspendError(Error):
    """A plan would cost more than was asked. This is a fault in dps4s, and nothing is released."""


@dataclass(frozen=True)
class Step:
    """One use of noise. It is made where that noise is calibrated, and from the same numbers.

    Attributes:
        epsilon, delta: its guarantee. A step that is calibrated in zCDP has an infinite ε.
        unconditional_epsilon: its ε if `max_units` is false, where that is more than `epsilon`.
        rho: its cost in zCDP with no assumption, where its argument gives one. This stands
            in place of `epsilon` and `delta`.
        bad_chance: the chance of an event outside which `rho` holds.
        sampled_renyi: its Rényi cost at an order, in the worse direction, if `max_units` is true.
    """

    name: str
    epsilon: float = math.inf
    delta: float = 0.0
    unconditional_epsilon: float = 0.0
    rho: float = math.inf
    bad_chance: float = 0.0
    sampled_renyi: Callable[[float], float] | None = field(default=None, compare=False)

    @property
    def worst_epsilon(self) -> float:
        return max(self.epsilon, self.unconditional_epsilon)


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
    """The plain sums, and the sums in zCDP. Either is a guarantee."""

    epsilon: Exact = Fraction(0)
    delta: Exact = Fraction(0)
    unconditional_epsilon: Exact = Fraction(0)
    rho: Exact = Fraction(0)
    bad_chance: Exact = Fraction(0)


class Price(NamedTuple):
    """A Rényi divergence at some order, outside an event of chance `bad_chance`."""

    divergence: Exact = Fraction(0)
    bad_chance: Exact = Fraction(0)


class Guarantee(NamedTuple):
    """What a release claims, and the `limits` on its steps' sums that make the claim true."""

    epsilon: float
    delta: float
    unconditional_epsilon: float
    limits: Total


_Sums = TypeVar("_Sums", Total, Price)


def total(cost: Cost) -> Total:
    """The most that any path spends, of each amount.

    >>> paths = OneOf((Step("one way", 0.5), Step("another", 0.25, delta=0.125)))
    >>> [float(sum) for sum in total(AllOf((Step("a choice", 0.25), paths)))]
    [0.75, 0.125, 0.75, 0.15625, 0.125]
    """
    return _dearest(cost, _step_total, Total())


def price(cost: Cost, alpha: float, *, sampled: bool = False) -> Price:
    """The most that any path spends at order α. `sampled` takes `max_units` to be true."""

    def cheapest(step: Step) -> Price:
        epsilon = step.epsilon if sampled else step.worst_epsilon
        prices = [
            Price(Fraction(alpha) * _exact(step.rho), _exact(step.bad_chance)),
            Price(_exact(pure_renyi(epsilon, alpha)), _exact(step.delta)),
        ]
        if sampled and step.sampled_renyi:
            prices.append(Price(_exact(step.sampled_renyi(alpha))))
        return min(prices)

    return _dearest(cost, cheapest, Price())


def added(first: _Sums, second: _Sums) -> _Sums:
    return type(first)(*(one + other for one, other in zip(first, second, strict=True)))


def admit(cost: Cost, *, epsilon: float, delta: float) -> Guarantee:
    """The guarantee of a plan that was asked for (ε, δ). Refuses one that could spend more."""
    spent, inf = total(cost), math.inf
    if spent.epsilon < inf:
        unconditional = max(epsilon, round_up(spent.unconditional_epsilon))
        limits = Total(Fraction(epsilon), Fraction(delta), _exact(unconditional), inf, inf)
    else:
        unconditional, conversion = epsilon, round_down(Fraction(delta) - spent.bad_chance)
        rho = zcdp_within(epsilon, conversion) if conversion > 0 else 0
        limits = Total(inf, inf, inf, Fraction(rho), spent.bad_chance)
    require_within(spent, limits)
    return Guarantee(epsilon, delta, unconditional, limits)


def require_within(spent: _Sums, limits: _Sums) -> None:
    for name, amount, limit in zip(spent._fields, spent, limits, strict=True):
        if amount > limit:
            raise OverspendError(
                f"the plan would spend {name} {float(amount)!r}, where {float(limit)!r} was asked: "
                "this is a fault in dps4s, and nothing is released"
            )


def outline(cost: Cost) -> Iterator[tuple[str, Total]]:
    """The name and the cost of each step on the first path."""
    if isinstance(cost, OneOf):
        yield from outline(cost.paths[0])
    elif isinstance(cost, Step) or cost.name:
        yield cost.name, total(cost)
    else:
        for part in cost.parts:
            yield from outline(part)


def _dearest(cost: Cost, of_step: Callable[[Step], _Sums], nothing: _Sums) -> _Sums:
    if isinstance(cost, Step):
        return of_step(cost)
    inner, join = (cost.paths, max) if isinstance(cost, OneOf) else (cost.parts, sum)
    amounts = zip(nothing, *(_dearest(each, of_step, nothing) for each in inner), strict=True)
    return type(nothing)(*map(join, amounts))


def _step_total(step: Step) -> Total:
    epsilon, delta, worst = map(_exact, (step.epsilon, step.delta, step.worst_epsilon))
    # Outside an event of chance δ, an (ε, δ)-DP step is ε²/2-zCDP.
    concentrated = min((worst**2 / 2, delta), (_exact(step.rho), _exact(step.bad_chance)))
    return Total(epsilon, delta, worst, *concentrated)


def _exact(amount: float) -> Exact:
    return Fraction(amount) if amount < math.inf else math.inf
