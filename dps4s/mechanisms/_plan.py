"""A mechanism, once everything public about it is fixed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Literal, TypeAlias

from dps4s import accounting
from dps4s._data.layout import COUNT_GRID, Layout
from dps4s._data.sample import Sampling, Side, UnitSource
from dps4s._display.progress import stage
from dps4s._options import Options
from dps4s.accounting._costs import AllOf, Cost, Guarantee, Step, Total, admit, outline
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._meter import Meter
from dps4s.mechanisms._programs import Programs
from dps4s.mechanisms._randomness import Randomness
from dps4s.mechanisms._release import Release
from dps4s.solvers._choice import SolverChoice

Sampler: TypeAlias = Callable[[Sampling], AbstractContextManager[Programs]]

_UNDECLARED = "the whole mechanism"


class Plan(ABC):
    """Building a plan checks and calibrates all that it can, and reads no data.

    A user-level guarantee on the sample holds on the whole data too: couple the coins, and the
    two samples differ by the one user's units.
    """

    programs: tuple[Literal["lp", "cone"], ...] = ("lp",)
    """The kinds of program that a solver may be asked for."""

    sample_by: Literal["unit", "first_owner"] = "unit"

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout = layout
        self.options = options
        self.assumptions: tuple[str, ...] = (public_things(layout), *_group_bounds(layout))
        self.cost: Cost = Step(_UNDECLARED, options.epsilon, options.delta)
        """A subclass replaces this by the records of its own steps."""

    @cached_property
    def guarantee(self) -> Guarantee:
        """What a release claims. There is none, and so no release, if `cost` does not fit."""
        return admit(self.cost, epsilon=self.options.epsilon, delta=self.options.delta)

    @property
    def declares_steps(self) -> bool:
        return not (isinstance(self.cost, Step) and self.cost.name == _UNDECLARED)

    @property
    def steps(self) -> list[tuple[str, Total]]:
        """What the budget is spent on, for display."""
        return list(outline(self.cost))

    @abstractmethod
    def estimate(self, programs: Programs, randomness: Randomness) -> Estimate:
        """The private answer on a sample."""

    def run(self, source: UnitSource, randomness: Randomness, solvers: SolverChoice) -> Release:
        """Sample the units and release the answer."""

        @contextmanager
        def sampler(sampling: Sampling) -> Iterator[Programs]:
            with source.sample(sampling) as sample:
                yield Programs(sample, solvers)

        return self.trace(sampler, Meter(randomness, self.guarantee))[0]

    def trace(self, sampler: Sampler, randomness: Randomness) -> tuple[Release, Estimate]:
        """The release, with the secret estimate behind it."""
        rate = self.options.rate
        stage("reading the units")
        with sampler(Sampling(rate, randomness.key(), self.sample_by)) as programs:
            stage("truncating and adding noise")
            estimate = self.estimate(programs, randomness)
        return self._publish(estimate, rate, randomness), estimate

    def _publish(self, estimate: Estimate, rate: float, randomness: Randomness) -> Release:
        guarantee, confidence = self.guarantee, self.options.confidence
        lump = self.layout.grid.bound if self.sample_by == "unit" else float("inf")
        return Release(
            values=estimate.values / rate,
            intervals=estimate.intervals(rate=rate, lump=lump, confidence=confidence),
            confidence=confidence,
            epsilon=guarantee.epsilon,
            delta=guarantee.delta,
            unconditional_epsilon=guarantee.unconditional_epsilon,
            mechanism=self.options.mechanism,
            sample_rate=rate,
            assumptions=self.assumptions,
            private=randomness.private,
        )


class OneSidedPlan(Plan):
    """A mechanism for non-negative weights, as all of the paper's are.

    Unless the public range excludes negative weights, it releases two sums, each with half the
    budget. No unit is in both, so their samples are independent and even amplified costs add up.
    """

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.n_sides = 2 if layout.grid.signed else 1
        shares = [1] * self.n_sides
        self.side_options = replace(
            options,
            epsilon=accounting.split_budget(options.epsilon, shares)[0],
            delta=accounting.split_budget(options.delta, shares)[0],
            sample_rate=options.rate,
            confidence=1 - (1 - options.confidence) / self.n_sides,
        )

    @abstractmethod
    def estimate_side(self, programs: Programs, side: Side, randomness: Randomness) -> Estimate:
        """The private answer for the weights of one sign, at `side_options`."""

    def estimate(self, programs: Programs, randomness: Randomness) -> Estimate:
        positive = self.estimate_side(programs, "positive", randomness)
        if self.n_sides == 1:
            return positive
        return positive - self.estimate_side(programs, "negative", randomness)

    @property
    def steps(self) -> list[tuple[str, Total]]:
        signs = ("",) if self.n_sides == 1 else (" (positive weights)", " (negative weights)")
        return [(text + sign, spent) for sign in signs for text, spent in outline(self._side)]

    def _spend(self, *on_each_side: Cost) -> None:
        self._side = AllOf(on_each_side)
        self.cost = AllOf((self._side,) * self.n_sides)


def public_things(layout: Layout) -> str:
    things = f"the number of owner columns ({layout.n_owners}) and of groups ({layout.n_groups})"
    if layout.grid == COUNT_GRID:
        return f"{things} are public"
    span = f"[{layout.grid.low:g}, {layout.grid.high:g}]"
    return f"{things} are public, and so is the range {span} to which weights are clamped"


def _group_bounds(layout: Layout) -> Iterator[str]:
    for column, bound in enumerate(layout.max_groups, 1):
        if bound is not None:
            groups = "1 group" if bound == 1 else f"{bound} groups"
            yield f"it is public that no user of owner column {column} is in more than {groups}"
