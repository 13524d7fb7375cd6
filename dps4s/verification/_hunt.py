"""The search for the pair of databases that comes nearest to breaking a claim."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import TypeAlias

import numpy as np

from dps4s.verification._findings import Finding
from dps4s.verification._neighbours import Neighbours, Shape, subset

Measure: TypeAlias = Callable[[Neighbours], Iterable[Finding]]


def can_search() -> bool:
    """Whether Hypothesis is installed. Without it, only the fixed pairs are tried."""
    return find_spec("hypothesis") is not None


@contextmanager
def leaving_no_files() -> Iterator[None]:
    """Keep the caches of Hypothesis out of the working directory."""
    if not can_search():
        yield
        return
    from hypothesis.configuration import set_hypothesis_home_dir

    with TemporaryDirectory() as folder:
        set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            set_hypothesis_home_dir(None)


@dataclass(frozen=True)
class Hunt:
    """Try a shape's fixed pairs, and then let Hypothesis climb towards the worst."""

    examples: int
    seed: int | None
    max_distinct: int = 6

    def worst(self, measure: Measure, shape: Shape) -> list[Finding]:
        """The worst finding of each check. The search ends at the first violation."""
        worst: dict[str, Finding] = {}

        def settled() -> bool:
            return not all(finding.passed for finding in worst.values())

        def visit(pair: Neighbours) -> float:
            nearest = 0.0
            for finding in measure(pair):
                nearest += min(finding.closeness, 2)
                if finding.check not in worst or finding.closeness > worst[finding.check].closeness:
                    worst[finding.check] = replace(finding, pair=pair)
            return nearest

        for pair in shape.landmarks():
            visit(pair)
        if self.examples and can_search() and not settled():
            self._search(lambda pair: 0.0 if settled() else visit(pair), shape)
        for check, found in worst.items():
            if found.pair and not found.passed:
                worst[check] = replace(found, counterexample=_shrunk(found.pair, check, measure))
        return list(worst.values())

    def _search(self, visit: Callable[[Neighbours], float], shape: Shape) -> None:
        import hypothesis

        from dps4s.verification.strategies import neighbours

        @hypothesis.settings(
            max_examples=self.examples,
            phases=[hypothesis.Phase.generate, hypothesis.Phase.target],
            derandomize=False,
            database=None,
            deadline=None,
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        @hypothesis.given(neighbours(**asdict(shape), max_distinct=self.max_distinct))
        def climb(pair: Neighbours) -> None:
            hypothesis.target(visit(pair))

        (climb if self.seed is None else hypothesis.seed(self.seed)(climb))()


def _shrunk(pair: Neighbours, check: str, measure: Measure) -> Neighbours:
    """A pair that still fails the check, but would not with any one unit fewer."""
    places = np.arange(len(pair.units.owners))
    for dropped in places[::-1] if len(places) > 1 else ():
        smaller = Neighbours(subset(pair.units, places != dropped), pair.user)
        if any(found.check == check and not found.passed for found in measure(smaller)):
            return _shrunk(smaller, check, measure)
    return pair
