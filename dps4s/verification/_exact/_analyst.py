"""The ledger against an analyst who picks each cost, rule and budget after seeing the last answer.

Each release is a pair of distributions on two outputs that uses all that it is charged. The best
strategy is found by backward induction, and its δ at the largest budget's ε is summed exactly.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from dps4s._errors import BudgetError
from dps4s.accounting import Charge, Ledger
from dps4s.accounting._costs import Price
from dps4s.accounting._filter import Pair
from dps4s.accounting._ledger import Pricing
from dps4s.verification._findings import Finding

_HALVINGS = 12
# Small first answers, as shares of ε, on which the later choices can turn.
_PROBES = (0.05, 0.2)
# A rare loss is tuned to these multiples of the order that the ledger is expected to take.
_ORDERS = (0.6, 1, 4)


class Release(NamedTuple):
    """`outputs` has each output's chance with the user, and its privacy loss."""

    name: str
    cost: Pair
    outputs: tuple[tuple[float, float], ...]
    pricing: Pricing | None = None


class Strategy(NamedTuple):
    delta: float
    text: str


History: TypeAlias = tuple[Charge, ...]
Admit: TypeAlias = Callable[[Release], Charge | None]
Move: TypeAlias = Callable[[Admit, float], Iterator[Release]]


def audit_ledger(epsilon: float, delta: float, *, deep: bool = False) -> Iterator[Finding]:
    """No budget is ever above (ε, δ), so all the answers together must be (ε, δ)-DP."""
    # Nothing is written: the analyst asks what a ledger would add to a given history.
    ledgers = [
        Ledger("unused", epsilon=epsilon, delta=delta, composition="renyi"),
        Ledger("unused", epsilon=epsilon, delta=delta, composition="sum"),
        Ledger("unused", epsilon=0.9 * epsilon, delta=delta / 4, composition="renyi"),
    ]
    analyst = _Analyst(epsilon, delta, ledgers)
    probe, rare, leak, rest = analyst.probe, analyst.rare_loss, analyst.leak, analyst.all_left
    plays: dict[str, Sequence[Move]] = {
        "a probe, a rare loss, two leaks": (probe, rare, leak, leak),
        "a rare loss, a pure release, a leak": (rare, rest, leak),
        "two pure releases, a leak": (rest, rest, leak),
    }
    if deep:
        plays["two probes, a rare loss, a leak"] = (probe, probe, rare, leak)
        plays["a probe, two rare losses, a leak"] = (probe, rare, rare, leak)
        plays["a probe, a rare loss, a pure release, a leak"] = (probe, rare, rest, leak)
    # Plain sums can always spend all of δ, which would hide how near the Rényi rule comes.
    for rules, player in (("any rule", analyst), ("Rényi", replace(analyst, ledgers=ledgers[:1]))):
        for play, moves in plays.items():
            found, text = player.best((), 0.0, moves)
            setting = f"{rules}: {play}"
            yield Finding(check="δ", claimed=delta, found=found, setting=setting, detail=text)


@dataclass(frozen=True)
class _Analyst:
    epsilon: float
    delta: float
    ledgers: Sequence[Ledger]

    def best(self, history: History, loss: float, moves: Sequence[Move]) -> Strategy:
        """Any move may be left out, and each is made under any of the ledgers."""
        if not moves or loss == math.inf:
            return Strategy(-math.expm1(min(0.0, self.epsilon - loss)), "stop")
        best = self.best(history, loss, moves[1:])
        for ledger in self.ledgers:
            admit = partial(_admit, ledger, history)
            for release in moves[0](admit, loss):
                if charge := admit(release):
                    chances, losses = zip(*release.outputs, strict=True)
                    then = [
                        self.best((*history, charge), loss + each, moves[1:]) for each in losses
                    ]
                    delta = math.fsum(p * each.delta for p, each in zip(chances, then, strict=True))
                    if delta > best.delta:
                        under = f"{ledger.composition} ({ledger.epsilon:g}, {ledger.delta:g})"
                        after = " or ".join(each.text for each in then)
                        best = Strategy(delta, f"{release.name} under {under}, then [{after}]")
        return best

    def probe(self, admit: Admit, loss: float) -> Iterator[Release]:
        return (_response(share * self.epsilon) for share in _PROBES)

    def all_left(self, admit: Admit, loss: float) -> Iterator[Release]:
        return _largest(_response, admit, self.epsilon / 100, 2 * self.epsilon)

    def leak(self, admit: Admit, loss: float) -> Iterator[Release]:
        return _largest(_leak, admit, self.delta / 100, 4 * self.delta)

    def rare_loss(self, admit: Admit, loss: float) -> Iterator[Release]:
        """A loss that ends ln(α/(α-1)) above ε is the worst case of the conversion at order α."""
        expected = -2 * math.log(self.delta) / self.epsilon
        for excess in (expected * factor for factor in _ORDERS):
            height = self.epsilon - loss + math.log1p(1 / excess)
            if height > 0:
                yield from _largest(partial(_rare_loss, height), admit, self.delta / 100, 0.5)


def _admit(ledger: Ledger, history: History, release: Release) -> Charge | None:
    try:
        return ledger._next_charge(history, release.cost, release.pricing, "", release.name)
    except BudgetError:
        return None


def _largest(
    make: Callable[[float], Release], admit: Admit, low: float, high: float
) -> Iterator[Release]:
    if admit(make(low)):
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if admit(make(middle)) else (low, middle)
        yield make(low)


def _response(epsilon: float) -> Release:
    """Randomised response."""
    outputs = tuple((1 / (1 + math.exp(-loss)), loss) for loss in (epsilon, -epsilon))
    return Release(f"ε = {epsilon:.3g}", Pair(Decimal(epsilon)), outputs)


def _leak(chance: float) -> Release:
    """It gives the user away, or else says nothing."""
    outputs = ((chance, math.inf), (1 - chance, 0.0))
    return Release(f"δ = {chance:.3g}", Pair(delta=Decimal(chance)), outputs)


def _rare_loss(height: float, chance: float) -> Release:
    """It is (0, `chance`)-DP, and a Rényi ledger is told its exact divergence."""
    logs = np.array([math.log(chance), math.log1p(-chance)])
    losses = np.array([height, logs[1] - math.log1p(-chance * math.exp(-height))])

    def pricing(alpha: float) -> Price:
        moments = (np.logaddexp(*(logs + power * losses)) for power in (alpha - 1, -alpha))
        return Price(Fraction(max(0.0, *moments) / (alpha - 1)))

    outputs = ((chance, height), (1 - chance, float(losses[1])))
    name = f"a loss of {height:.3g} with chance {chance:.3g}"
    return Release(name, Pair(delta=Decimal(chance)), outputs, pricing)
